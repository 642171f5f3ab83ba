"""A candidate's likelihood and its tests of each reading, against dense Gaussian algebra."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import plq
from plq.data.series import Series
from plq.estimation.student import deviances
from plq.estimation.unknown import Unknown
from plq.selection import candidate as candidates
from plq.selection.matrices import PER_FOLD
from plq.selection.noise import quick_terms
from plq.selection.priors import SHIFT_VARIANCE
from plq.selection.readings import Readings
from plq.selection.terms import CONSTANT, OpenTerm
from plq.smoothing.settings import Settings

RNG = np.random.default_rng(0)
TIMES = np.cumsum(2 * np.exp(RNG.integers(-1, 2, 600) * 64 / PER_FOLD))  # steps on the grid
Y = np.sin(TIMES / 50) + 0.3 * RNG.standard_normal(600)


def matern(order, size, time):
    return OpenTerm(plq.Matern(order), Unknown.fixed(size), Unknown.fixed(time), "length_scale")


def candidate(*terms, y=Y):
    readings = Readings.of(Series.unchecked(y, TIMES[: len(y)]), np.arange(len(y)))
    own = candidates.Candidate.of(readings, (CONSTANT, *terms), Unknown.fixed(0.1), Settings())
    return own.but(inliers=np.ones(len(y), bool))


def test_likelihood_and_left_out_errors_are_those_of_the_dense_covariance():
    own = candidate(matern(2, 0.3, np.e**3), matern(1, 0.05, np.e), y=Y[:80])
    own = own.but(shifts=np.array([30]))
    lags = np.abs(TIMES[:80, None] - TIMES[:80]) / own.readings.times.step
    after, r = np.arange(80) >= 30, np.sqrt(3) * lags / np.e**3
    cov = 1 + 0.09 * (1 + r) * np.exp(-r) + 0.0025 * np.exp(-lags / np.e) + 0.01 * np.eye(80)
    cov += SHIFT_VARIANCE * np.outer(after, after)
    values, precision, smoothed = own.readings.values, np.linalg.inv(cov), own.disturbances
    expected = -2 * multivariate_normal(cov=cov).logpdf(values)
    assert deviances(smoothed.v, smoothed.F, np.inf).sum() == pytest.approx(expected)
    assert smoothed.left_out == pytest.approx(precision @ values / precision.diagonal())
    assert smoothed.score[30] == pytest.approx(after @ precision @ values)
    assert smoothed.information[30] == pytest.approx(after @ precision @ after)
    table, kept = np.column_stack([values, after, np.cos(TIMES[:80])]), np.arange(80) % 7 > 0
    expected = table[kept].T @ np.linalg.solve(cov[np.ix_(kept, kept)], table[kept])
    assert own.but(inliers=kept).products(table) == pytest.approx(expected)


def test_both_filters_say_the_same_of_each_reading(monkeypatch):
    y = np.where(np.arange(600) % 50 == 7, np.nan, Y)
    readings = Readings.of(Series.unchecked(y, np.arange(600)), np.flatnonzero(~np.isnan(y)))
    terms = CONSTANT, matern(2, 0.3, np.e**3)._replace(given_in="model")
    own = candidates.Candidate.of(readings, terms, Unknown.fixed(0.1), Settings())
    in_lanes = own.but(shifts=np.array([300])).disturbances
    monkeypatch.setattr(candidates, "suits_lanes", lambda term: False)
    general = own.but(shifts=np.array([300])).disturbances
    for name in ("v", "F", "left_out", "left_out_variance", "weighted", "score", "information"):
        found, expected = getattr(general, name), getattr(in_lanes, name)
        # The level starts wide in one and diffuse in the other, which moves it by a thousandth.
        assert found[300:] == pytest.approx(expected[300:], abs=2e-3 * np.abs(expected[300:]).max())


def test_the_criterion_charges_for_what_is_not_needed():
    own = candidate(matern(2, 0.3, 40))
    assert own.but(shifts=np.array([300])).cost > own.cost
    assert own.but(inliers=np.arange(600) != 300).cost > own.cost
    assert candidate(matern(2, 0.3, 40), matern(1, 1e-6, 3)).cost > own.cost


@pytest.mark.parametrize(
    ("slow", "quick", "order", "is_noise"),
    [(100, 3, 1, True), (10, 3, 1, False), (1000, 30, 1, False), (100, 5, 2, False)],
)
def test_only_a_short_rough_time_is_noise(slow, quick, order, is_noise):
    term = matern(order, 0.1, quick)
    assert (term in quick_terms(candidate(matern(3, 0.3, slow), term))) is is_noise
