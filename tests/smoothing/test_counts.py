"""`measurement="poisson"` against CVXPY's exponential cone."""

from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import xlogy

import plq

N = 80
RATE = 4 * np.exp(np.sin(np.arange(N) / 9))
EVEN = np.arange(float(N))
UNEVEN = np.cumsum(np.random.default_rng(1).uniform(0.2, 3.0, N))


def counts(rate=RATE):
    return np.random.default_rng(0).poisson(rate).astype(float)


def walk(x, t, intensity):
    return cp.sum_squares(cp.diff(x) / np.sqrt(intensity * np.diff(t))) / 2


def assert_solves(fit, y, log_rate, cost, limits=(), sigma=1.0):
    """The loss is half the deviance."""
    seen = np.flatnonzero(~np.isnan(y))
    y, x = y[seen], log_rate[seen]
    loss = cp.sum(cp.exp(x)) - y @ x + np.sum(xlogy(y, y) - y)
    problem = cp.Problem(cp.Minimize(loss / sigma**2 + cost), list(limits))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    assert fit.converged
    assert_allclose(fit.objective, problem.value, rtol=1e-6)
    assert_allclose(fit.signal, np.exp(log_rate.value), rtol=1e-3)


@pytest.mark.parametrize("t", [EVEN, UNEVEN], ids=["even", "uneven"])
@pytest.mark.parametrize(("scale", "sigma"), [(1, 1.0), (0.05, 1.0), (30, 2.5)])
def test_a_walk_is_optimal_and_keeps_the_total(t, scale, sigma):
    y, x = counts(scale * RATE), cp.Variable(N)
    y[[0, 30, 31]] = np.nan
    fit = plq.smooth(y, plq.Trend(1, 0.02), t=t, measurement="poisson", sigma=sigma)
    assert_solves(fit, y, x, walk(x, t, 0.02), sigma=sigma)
    assert_allclose(fit.signal[~np.isnan(y)].sum(), np.nansum(y), rtol=1e-8)


def test_steps():
    y, x = counts(np.where(EVEN < 40, 2.0, 15.0)), cp.Variable(N)
    fit = plq.smooth(y, plq.Steps(12.0), measurement="poisson")
    assert_solves(fit, y, x, 12 * cp.norm1(cp.diff(x)))
    assert fit.jumps.tolist() == [40]


def test_bounds_are_on_the_rate():
    y, x = counts(), cp.Variable(N)
    fit = plq.smooth(y, plq.Trend(1, 0.05), measurement="poisson", bounds=(2.5, 7))
    assert_solves(fit, y, x, walk(x, EVEN, 0.05), [x >= np.log(2.5), x <= np.log(7)])


def test_a_fixed_season():
    y, x, b = counts(), cp.Variable(N), cp.Variable(2)
    model = plq.Trend(1, 0.001) + plq.Seasonal(56, 1, amplitude=0.7)
    waves = np.column_stack([wave(2 * np.pi * EVEN / 56) for wave in (np.cos, np.sin)])
    cost = walk(x, EVEN, 0.001) + cp.sum_squares(b / 0.7) / 2
    assert_solves(plq.smooth(y, model, measurement="poisson"), y, x + waves @ b, cost)


def test_a_stretch_of_zeros():
    y, x = counts(), cp.Variable(N)
    y[20:65] = 0
    fit = plq.smooth(y, plq.Trend(1, 0.3), measurement="poisson")
    assert_solves(fit, y, x, walk(x, EVEN, 0.3))


@pytest.mark.parametrize("model", [plq.Trend(1, 0.1), plq.Trend(2, 0.01), plq.Steps(2.0)], ids=repr)
@pytest.mark.parametrize("events", [[], [0], [200], [3, 4, 399]], ids=str)
def test_next_to_no_events_keep_their_total(model, events):
    y = np.zeros(400)
    y[events] = 1
    fit = plq.smooth(y, model, measurement="poisson")
    assert fit.converged and np.isfinite(fit.objective)
    assert_allclose(fit.signal.sum(), len(events), atol=1e-5)
    assert not np.isnan(fit.interval()).any() and not np.isnan(fit.interval(kind="reading")).any()


@pytest.mark.parametrize("scale", [1e6, 1e10, 1e14])
def test_huge_counts_are_their_logarithms_with_known_noise(scale):
    y, model = counts(scale * RATE), plq.Trend(2, 1e-3)
    fit = plq.smooth(y, model, measurement="poisson")
    logs = plq.smooth(np.log(y), model, sigma=y**-0.5, measurement="l2")
    assert fit.converged
    assert_allclose(fit.signal, np.exp(logs.signal), rtol=1e-8)


def test_too_few_rounds_are_not_called_converged():
    with pytest.warns(plq.ConvergenceWarning):
        fit = plq.smooth(counts(), plq.Trend(1, 0.02), measurement="poisson", max_iter=2)
    assert fit.status == "iteration limit"


def test_a_negative_count_is_refused():
    with pytest.raises(plq.InputError, match="counts of 0 or more"):
        plq.smooth([1, -2, 3], plq.Trend(1, 0.1), measurement="poisson")


def test_a_later_round_of_rejection_ends_where_a_fresh_start_does():
    """The first round leaves two more readings out, and the second starts at its rate."""
    y, x = counts(30 * np.cos((EVEN - 10) / 18) ** 8), cp.Variable(N)
    y[10] = 58
    smooth = partial(plq.smooth, model=plq.Trend(1, 0.05), measurement="poisson", sigma=1.0)
    fit = smooth(y, reject=3.5)
    assert fit.outliers[10]
    kept = np.where(fit.outliers, np.nan, y)
    assert_solves(fit, kept, x, walk(x, EVEN, 0.05))
    assert_allclose(fit.signal, smooth(kept).signal, rtol=1e-8)
