"""Components against CVXPY and closed forms, and the split of a fit into them."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import plq


def gaussian(y, model, sigma=1.0, **options):
    return plq.smooth(y, model, sigma=sigma, measurement="l2", **options)


def uneven(count, seed=0):
    rng = np.random.default_rng(seed)
    return np.cumsum(rng.uniform(0.2, 2, count)), rng.normal(size=count)


def minimum(cost):
    problem = cp.Problem(cp.Minimize(cost))
    return problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)


def projection(y, *columns):
    basis = np.column_stack(columns)
    return basis @ np.linalg.lstsq(basis, y, rcond=1e-9)[0]


def waves(t, period, harmonics):
    angles = np.outer(t, np.arange(1, harmonics + 1)) * 2 * np.pi / period
    return np.hstack([np.cos(angles), np.sin(angles)])


def test_total_variation():
    fit = gaussian([0] * 4 + [10] * 4, plq.Steps(2))
    assert_allclose(fit.signal, [0.5] * 4 + [9.5] * 4, atol=1e-6)
    assert fit.jumps.tolist() == [4]


def test_steps_match_cvxpy():
    t, noise = uneven(60)
    y, x = noise + 4 * (t > 30), cp.Variable(60)
    best = minimum(cp.sum_squares(y - x) / 2 / 0.7**2 + 3 * cp.norm1(cp.diff(x)))
    fit = gaussian(y, plq.Steps(3), 0.7, t=t)
    assert fit.objective == pytest.approx(best, rel=1e-6)
    assert_allclose(fit.signal, x.value, atol=1e-4)


def test_kinks_on_uneven_times_match_cvxpy():
    t, noise = uneven(60)
    y, x = noise + np.abs(t - 30), cp.Variable(60)
    best = minimum(cp.sum_squares(y - x) / 2 + 5 * cp.norm1(cp.diff(cp.diff(x) / np.diff(t))))
    fit = gaussian(y, plq.Kinks(5), t=t)
    assert fit.objective == pytest.approx(best, rel=1e-6)
    assert_allclose(fit.signal, x.value, atol=1e-4)
    assert_allclose(fit.derivative()[:-1], np.diff(fit.signal) / np.diff(t), atol=1e-8)


def test_terms_that_share_a_level_and_a_slope_match_cvxpy():
    t, noise = uneven(50)
    y = 100 + noise + 6 * (t > 20) + np.abs(t - 35)
    walk, steps, line = (cp.Variable(50) for _ in range(3))
    best = minimum(
        cp.sum(cp.huber(y - walk - steps - line, 1.345)) / 2
        + cp.sum_squares(cp.diff(walk) / np.sqrt(0.1 * np.diff(t))) / 2
        + cp.norm1(cp.diff(steps))
        + 4 * cp.norm1(cp.diff(cp.diff(line) / np.diff(t)))
    )
    fit = plq.smooth(y, plq.Trend(1, 0.1) + plq.Steps(1) + plq.Kinks(4), t=t, sigma=1)
    assert fit.objective == pytest.approx(best, rel=1e-6)
    assert_allclose(np.diff(fit.components["steps"]), np.diff(steps.value), atol=1e-3)


@pytest.mark.parametrize(("period", "harmonics"), [(7.3, 2), (4, 2), (4, 3), (4, 5), (2, 1)])
def test_a_fixed_season_is_least_squares_even_if_harmonics_alias(period, harmonics):
    t, y = np.arange(40.0), uneven(40)[1] + 5
    fit = gaussian(y, plq.Trend(2, 0) + plq.Seasonal(period, harmonics, 0))
    assert_allclose(fit.signal, projection(y, t**0, t, waves(t, period, harmonics)), atol=1e-7)


@pytest.mark.parametrize("is_even", [False, True])
def test_a_drifting_season_matches_cvxpy(is_even):
    t, noise = uneven(40)
    t = np.arange(40.0) if is_even else t
    y, amplitudes = noise + 3 * np.sin(np.pi * t / 2), cp.Variable((40, 4))
    signal = cp.sum(cp.multiply(amplitudes, waves(t, 4, 2)), axis=1)
    drift = cp.diff(amplitudes, axis=0) / np.sqrt(0.2 * np.diff(t))[:, None]
    minimum(cp.sum_squares(y - signal) + cp.sum_squares(drift))
    assert_allclose(gaussian(y, plq.Seasonal(4, 2, 0.2), t=t).signal, signal.value, atol=1e-6)


@pytest.mark.parametrize("day", [pd.Timedelta("1D"), np.timedelta64(24, "h"), 86400])
def test_a_period_may_be_a_time_delta(day):
    y = pd.Series(uneven(72)[1], pd.date_range("2024-01-01", periods=72, freq="h"))
    fit = gaussian(y, plq.Seasonal(day, 2, 0))
    assert_allclose(fit.signal, projection(y, waves(np.arange(72), 24, 2)), atol=1e-8)


def test_drifting_regressors_follow_their_rows_and_match_cvxpy():
    (t, y), rng = uneven(40), np.random.default_rng(1)
    X, beta, rows = rng.normal(size=(40, 2)), cp.Variable((40, 2)), rng.permutation(40)
    signal = cp.sum(cp.multiply(X, beta), axis=1)
    drift = cp.diff(beta, axis=0) / np.sqrt(0.3 * np.diff(t))[:, None]
    minimum(cp.sum_squares(y - signal) + cp.sum_squares(drift))
    fit = gaussian(y[rows], plq.Regressors(X[rows], 0.3), t=t[rows])
    assert_allclose(fit.components["regressors"], signal.value[rows], atol=1e-6)


def test_a_constant_or_repeated_regressor_leaves_the_sum_well_posed():
    t, y = uneven(40)
    X = np.column_stack([t**0, np.sin(t), 2 * np.sin(t), t])
    fit = gaussian(y + 50, plq.Regressors(X, 0) + plq.Trend(2, 0), t=t)
    assert_allclose(fit.signal, projection(y + 50, X), atol=1e-7)


@pytest.mark.parametrize("measurement", ["huber", plq.stack(plq.huber(), plq.huber(2))])
def test_components_are_named_and_sum_to_the_signal(measurement):
    t, noise = uneven(50)
    y = pd.DataFrame({"a": noise + 9, "b": t + noise[::-1]}, index=np.arange(50) + 7)
    model = plq.Steps(2) + plq.Trend(2, 0.1) + plq.Seasonal(5, 1, 0) + plq.Seasonal(9, 1, 0.1)
    fit = plq.smooth(y, model, t=t[::-1], sigma=1, measurement=measurement)
    assert list(fit.components) == ["steps", "trend", "seasonal", "seasonal_2"]
    pd.testing.assert_frame_equal(sum(fit.components.values()), fit.signal)
    season = fit.components["seasonal"]["b"]
    assert_allclose(season, projection(season, waves(t[::-1], 5, 1)), atol=1e-8)


def test_a_column_without_a_term_has_zeros_for_it():
    fit = gaussian(np.column_stack(uneven(20)), [plq.Trend(1, 1), plq.Steps(1)])
    assert_allclose(fit.components["trend"], fit.signal * [1, 0])
    assert_allclose(fit.components["steps"], fit.signal * [0, 1])


def test_a_state_space_has_no_components():
    assert gaussian([1, 2, 3], plq.StateSpace(1, 1, 1)).components == {}


@pytest.mark.parametrize("whole", [plq.StateSpace(1, 1), plq.NonlinearStateSpace(np.sin, 1)])
@pytest.mark.parametrize("other", [plq.Steps(), plq.Track(), plq.StateSpace(1, 1)])
def test_a_state_space_is_no_term_of_a_sum(whole, other):
    for left, right in ((whole, other), (other, whole)):
        with pytest.raises(plq.InputError, match=r"whole model.*further states") as caught:
            left + right
        assert isinstance(caught.value, TypeError)
