"""A candidate's likelihood and its tests of each reading, against dense Gaussian algebra."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import plq
from plq.data.series import Series
from plq.selection import structures
from plq.selection.background import Background, Coordinate, Slot
from plq.selection.candidate import Candidate
from plq.selection.matrices import PER_FOLD, SHIFT_VARIANCE
from plq.selection.noise import quick_slots
from plq.selection.readings import Readings
from plq.selection.student import deviances
from plq.smoothing.settings import Settings

RNG = np.random.default_rng(0)
TIMES = np.cumsum(2 * np.exp(RNG.integers(-1, 2, 600) * 64 / PER_FOLD))  # steps on the grid
Y = np.sin(TIMES / 50) + 0.3 * RNG.standard_normal(600)


def matern(order, size, memory):
    return Slot(plq.Matern(order), Coordinate.fixed(size), Coordinate.fixed(memory), "length_scale")


def candidate(*slots, y=Y):
    readings = Readings.of(Series.unchecked(y, TIMES[: len(y)]), np.arange(len(y)))
    background = Background((structures.CONSTANT, *slots), Coordinate.fixed(0.1))
    return Candidate.of(readings, background, Settings()).but(trusted=np.ones(len(y), bool))


def test_likelihood_and_left_out_errors_are_those_of_the_dense_covariance():
    own = candidate(matern(2, 0.3, np.e**3), matern(1, 0.05, np.e), y=Y[:80])
    own = own.but(shifts=np.array([30]))
    lags = np.abs(TIMES[:80, None] - TIMES[:80]) / own.readings.times.step
    after, r = np.arange(80) >= 30, np.sqrt(3) * lags / np.e**3
    cov = 1 + 0.09 * (1 + r) * np.exp(-r) + 0.0025 * np.exp(-lags / np.e) + 0.01 * np.eye(80)
    cov += SHIFT_VARIANCE * np.outer(after, after)
    values, precision, hindsight = own.readings.values, np.linalg.inv(cov), own.hindsight
    expected = -2 * multivariate_normal(cov=cov).logpdf(values)
    assert deviances(hindsight.v, hindsight.F, np.inf).sum() == pytest.approx(expected)
    assert hindsight.left_out == pytest.approx(precision @ values / precision.diagonal())
    assert hindsight.force[30] == pytest.approx(after @ precision @ values)
    assert hindsight.information[30] == pytest.approx(after @ precision @ after)


def test_the_score_charges_for_what_is_not_needed():
    own = candidate(matern(2, 0.3, 40))
    assert own.but(shifts=np.array([300])).score > own.score
    assert own.but(trusted=np.arange(600) != 300).score > own.score
    assert candidate(matern(2, 0.3, 40), matern(1, 1e-6, 3)).score > own.score


@pytest.mark.parametrize(
    ("slow", "quick", "order", "is_noise"),
    [(100, 3, 1, True), (10, 3, 1, False), (1000, 30, 1, False), (100, 5, 2, False)],
)
def test_only_a_short_rough_memory_is_noise(slow, quick, order, is_noise):
    slot = matern(order, 0.1, quick)
    assert (slot in quick_slots(candidate(matern(3, 0.3, slow), slot))) is is_noise
