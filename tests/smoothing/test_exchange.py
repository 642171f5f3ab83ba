"""Shifts and bounds without a barrier, against CVXPY and the interior point method."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import plq
from plq.smoothing.problem import Problem
from plq.solver.interior_point import InteriorPoint

SIGMA, WEIGHT = 0.3, 12.0


@pytest.fixture
def no_barrier(monkeypatch):
    monkeypatch.delattr(InteriorPoint, "solve")


def plainly(*given, **settings):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Problem, "suits_quick_solve", lambda *_: False)
        return plq.smooth(*given, **settings)


def shifting(seed, length=160):
    rng = np.random.default_rng(seed)
    levels = np.repeat(rng.normal(0, 3, length // 40), 40)
    return levels + SIGMA * rng.standard_t(4, length)


@pytest.mark.parametrize("unit", [1e-7, 1.0, 1e7])
@pytest.mark.parametrize("seed", range(4))
def test_known_and_unknown_shifts_within_bounds(seed, unit, no_barrier):
    y = shifting(seed)
    (low, high), x = np.quantile(y, [0.15, 0.85]), cp.Variable(len(y))
    costs = np.where(np.arange(1, len(y)) == 80, WEIGHT / 1e4, WEIGHT)
    cost = cp.sum(cp.huber((y - x) / SIGMA, 2.5)) / 2 + costs @ cp.abs(cp.diff(x))
    least = cp.Problem(cp.Minimize(cost), [low <= x, x <= high]).solve(cp.CLARABEL)
    settings = {"sigma": SIGMA * unit, "bounds": (low * unit, high * unit)}
    fit = plq.smooth(y * unit, plq.Steps(WEIGHT / unit, [80]), measurement="huber:2.5", **settings)
    assert fit.converged and fit.objective == pytest.approx(least, rel=1e-7)
    assert_allclose(fit.signal / unit, x.value, atol=1e-4)


@pytest.mark.parametrize("share", [0.0, 0.1])
@pytest.mark.parametrize("other", [plq.Matern(1, 9.0, 0.2), plq.Seasonal(7, 2, amplitude=0.5)])
def test_rounds_of_rejection_start_from_the_last(other, share, monkeypatch):
    y, model = shifting(5), plq.Steps(WEIGHT) + other
    y[[20, 21, 100]] += 1.5
    bounds = tuple(np.quantile(y, [share, 1 - share])) if share else None
    settings = {"sigma": SIGMA, "reject": 3, "bounds": bounds, "measurement": "l2"}
    expected = plainly(y, model, **settings)
    monkeypatch.delattr(InteriorPoint, "solve")
    fit = plq.smooth(y, model, **settings)
    assert fit.objective == pytest.approx(expected.objective, rel=1e-10)
    assert_allclose(fit.signal[~fit.outliers], expected.signal[~fit.outliers], atol=1e-5)
    assert fit.iterations < expected.iterations


def test_a_shift_within_a_gap_is_spread_evenly(no_barrier):
    y = np.r_[np.zeros(10), np.full(4, np.nan), np.full(10, 5.0)]
    shrinkage = WEIGHT * SIGMA**2 / 10
    fit = plq.smooth(y, plq.Steps(WEIGHT), sigma=SIGMA)
    assert_allclose(fit.signal[9:15], np.linspace(shrinkage, 5 - shrinkage, 6), atol=1e-7)


def test_a_shift_that_could_lie_elsewhere_is_the_plain_method_s():
    """Two readings on opposite tails leave the level between two shifts open."""
    y, settings = np.r_[np.zeros(20), 9, -3, np.full(20, 5.0)], {"sigma": SIGMA}
    fit, expected = (f(y, plq.Steps(WEIGHT), **settings) for f in (plq.smooth, plainly))
    assert_allclose(fit.signal, expected.signal, atol=1e-6)


def test_limits_that_contradict_each_other_are_still_refused():
    low, high = np.full(40, -np.inf), np.full(40, np.inf)
    low[5], high[30] = 1.0, 0.0
    with pytest.raises(plq.InfeasibleError):
        plq.smooth(shifting(0, 40), plq.Trend(1, 0.0), sigma=SIGMA, bounds=(low, high))
