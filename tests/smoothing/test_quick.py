"""The quick solve, against the interior point method on the same problems."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import plq
from plq.sets import Box
from plq.smoothing import driver
from plq.smoothing.problem import Problem
from plq.solver.interior_point import InteriorPoint

TREND = plq.Trend(2, 1e-3)
SUM = plq.Trend(1, 1e-3) + plq.Matern(2, 9.0, 0.7)
SEASONAL = TREND + plq.Seasonal(7, 2, amplitude=0.5)
LOPSIDED = 3 * plq.Penalty(Box(-0.4, 1.1), 0.7, 0.2, -1.3)


@pytest.fixture
def plain_solves(monkeypatch):
    """A list that grows by one whenever the interior point method runs."""
    calls, solve = [], InteriorPoint.solve
    monkeypatch.setattr(InteriorPoint, "solve", lambda *given: calls.append(1) or solve(*given))
    return calls


def plainly(*given, **settings):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Problem, "suits_quick_solve", lambda *_: False)
        patch.setattr(driver, "estimate_by_plan", lambda _: None)
        return plq.smooth(*given, **settings)


def readings(length, rng):
    noise = np.where(rng.random(length) < 0.1, 4.0, 0.2) * rng.standard_normal(length)
    y = 50 + np.sin(np.arange(length) / 12) + noise
    return np.where(rng.random(length) < 0.1, np.nan, y)


def assert_same_fit(fit, expected):
    assert fit.converged and expected.converged
    assert_allclose(fit.states, expected.states, rtol=0, atol=1e-6)
    assert fit.objective == pytest.approx(expected.objective, rel=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_random_problems(seed, plain_solves):
    rng, quick = np.random.default_rng(seed), 0
    for _ in range(10):
        length = int(rng.choice([12, 60, 150]))
        settings = {
            "model": [TREND, SUM, SEASONAL][rng.integers(3)],
            "t": [None, np.cumsum(rng.choice([0, 0.1, 1, 4], length))][rng.integers(2)],
            "sigma": [0.2, rng.uniform(0.05, 1, length)][rng.integers(2)],
            "measurement": ["l2", "huber", "huber:0.3", LOPSIDED][rng.integers(4)],
            "process": ["l2", "huber", 2 * plq.l2()][rng.integers(3)],
            "prior": ["l2", "huber:0.5"][rng.integers(2)],
        }
        y, before = readings(length, rng), len(plain_solves)
        fit = plq.smooth(y, **settings)
        quick += len(plain_solves) == before
        assert_same_fit(fit, plainly(y, **settings))
    assert quick >= 8


@pytest.mark.parametrize("model", [TREND, SUM])
def test_a_plan_gives_the_numbers_of_a_problem_to_each_thread(model, monkeypatch):
    rng = np.random.default_rng(0)
    ys, smooth = (
        [readings(150, rng) for _ in range(40)],
        partial(plq.smooth, model=model, sigma=0.2),
    )
    with monkeypatch.context() as patch, ThreadPoolExecutor(4) as pool:
        patch.delattr(Problem, "solve")
        fits = list(pool.map(smooth, ys))
    monkeypatch.setattr(driver, "estimate_by_plan", lambda _: None)
    for fit, expected in zip(fits, map(smooth, ys), strict=True):
        assert np.array_equal(fit.states, expected.states) and fit.objective == expected.objective


def test_a_long_state_space_with_offsets(plain_solves):
    rng = np.random.default_rng(0)
    offsets = {"transition_offset": [0.1, -0.2], "observation_offset": [50, 49]}
    start = {"initial_mean": [1, 2], "initial_cov": np.eye(2)}
    noises = {"process_cov": 0.01, "measurement_cov": [[0.04, 0.01], [0.01, 0.09]]}
    model = plq.StateSpace([[0.9, 0.2], [-0.1, 0.8]], [[1, 0], [1, 2]], **offsets | start | noises)
    y = np.column_stack([readings(2100, rng), readings(2100, rng)])
    fit = plq.smooth(y, model)
    assert not plain_solves
    assert_same_fit(fit, plainly(y, model))


def test_a_long_stiff_trend_takes_fewer_steps():
    y, settings = readings(20_000, np.random.default_rng(0)), {"sigma": 0.5}
    fit, plain = (f(y, plq.Trend(2, 1e-10), **settings) for f in (plq.smooth, plainly))
    assert_same_fit(fit, plain)
    assert fit.iterations < plain.iterations


@pytest.mark.parametrize("model", [TREND, SUM, SEASONAL])
def test_rounds_of_rejection_start_warm(model, plain_solves):
    y, settings = readings(150, np.random.default_rng(1)), {"sigma": 0.1, "reject": 2.5}
    fit = plq.smooth(y, model, **settings)
    assert not plain_solves
    plain = plainly(y, model, **settings)
    assert len(plain_solves) > 1 and fit.iterations < plain.iterations
    assert_same_fit(fit, plain)
    # Draws rebuild the states from the start's inputs, so those must have followed the origin.
    assert_allclose(fit.sample(20, 0).mean(axis=0), fit.signal, atol=0.3)


@pytest.mark.parametrize("high", [60.0, 50.5])
@pytest.mark.parametrize("model", [TREND, SEASONAL])
def test_bounds_need_no_barrier(model, high, plain_solves):
    y, settings = readings(150, np.random.default_rng(2)), {"sigma": 0.2, "bounds": (0, high)}
    fit = plq.smooth(y, model, **settings)
    assert not plain_solves
    assert_same_fit(fit, plain := plainly(y, model, **settings))
    assert_allclose(fit.interval(), plain.interval(), atol=1e-5)


@pytest.mark.parametrize(
    ("added", "sigma"), [(1e16, 0.2), (-1e300, 0.2), (1e7, 0.2), (0.0, 1e-9), (0.0, 1e9)]
)
def test_sentinels_and_wrong_sigmas(added, sigma):
    y = readings(150, np.random.default_rng(3))
    y[[0, 70, 71]] = 50 + added
    assert_same_fit(plq.smooth(y, TREND, sigma=sigma), plainly(y, TREND, sigma=sigma))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("season", [False, True])
def test_units_do_not_matter(unit, season, plain_solves):
    y, fits = readings(150, np.random.default_rng(5)), []
    for size in 1.0, unit:
        model = plq.Trend(2, 1e-3 * size**2)
        model = model + plq.Seasonal(7, 2, amplitude=0.5 * size) if season else model
        fits.append(plq.smooth(y * size, model, sigma=0.2 * size))
    assert not plain_solves
    assert_allclose(fits[1].signal / unit, fits[0].signal, rtol=1e-9)


@pytest.mark.parametrize("process", ["l2", "huber"])
def test_a_flat_minimum_is_the_plain_method_s(process):
    """Two readings pull equally and oppositely on a constant, or on the level between two jumps."""
    y = [0, 1, 2, 9, 10, 40] if process == "l2" else [0, 0.1, 0, 90, -30, 8, 8.1, 8]
    t = None if process == "l2" else [0, 1, 2, 3, 3, 4, 5, 6]
    model = plq.Trend(1, 0.0 if process == "l2" else 0.1)
    settings = {"t": t, "sigma": 0.1, "process": process}
    assert_same_fit(plq.smooth(y, model, **settings), plainly(y, model, **settings))


def test_what_it_cannot_vouch_for_is_left_to_the_plain_method():
    with pytest.raises(plq.UnobservableError):
        plq.smooth([np.nan, 1.0, np.nan], TREND, sigma=1.0)
    with pytest.warns(plq.ConvergenceWarning):
        fit = plq.smooth(readings(150, np.random.default_rng(4)), TREND, sigma=0.2, max_iter=2)
    assert (fit.status, fit.iterations) == ("iteration limit", 2)


def test_arguments_that_passed_once_do_not_let_their_equals_pass():
    plq.smooth([1.0, 2.0, 4.0], TREND, sigma=1.0, measurement="l2", max_iter=1)
    with pytest.raises(plq.InputError, match="max_iter"):
        plq.smooth([1.0, 2.0, 4.0], TREND, sigma=1.0, measurement="l2", max_iter=True)
