"""Bands for derivatives, against least squares, dense Gaussian processes and simulation."""

import numpy as np
import pandas as pd
import pytest

import dense_process as dense
import plq

Z = 1.959963984540054
RNG = np.random.default_rng(0)
T = np.cumsum(RNG.uniform(0.5, 1.5, 40))
Y = np.sin(T / 4) + 0.3 * RNG.normal(size=40)
OTHER = np.array([T[0] - 2.5, T[3] + 0.2, T[9], T[20] - 0.1, T[-1] + 0.4, T[-1] + 6])


def smooth(model, y=Y, t=T, sigma=0.3, **more):
    return plq.smooth(y, model, t=t, sigma=sigma, measurement="l2", **more)


def moments(fit, order=1, times=None):
    lower, upper = map(np.asarray, fit.interval(times=times, derivative=order))
    return np.array([(upper + lower) / 2, (upper - lower) / (2 * Z)])


def combination(kernels, wanted, times, rows, y=Y):
    """The mean and deviation of rows @ (a free level plus the wanted processes at the times)."""
    precision = np.linalg.inv(dense.total(kernels, T, T) + 0.09 * np.eye(len(T)))
    cross = rows @ dense.total(wanted, times, T)
    gain = cross @ precision
    left = (rows.sum(axis=1) - gain.sum(axis=1)) / precision.sum()
    variance = np.diag(rows @ dense.total(wanted, times, times) @ rows.T - gain @ cross.T)
    mean = gain @ y + left * (precision @ y).sum()
    return np.array([mean, np.sqrt(variance + left**2 * precision.sum())])


def stencil(times, h=1e-4):
    eye = np.eye(len(times))
    return np.r_[times - h, times + h], np.hstack([-eye, eye]) / (2 * h)


@pytest.mark.parametrize("times", [None, OTHER])
def test_a_line_with_an_offset_has_the_interval_of_least_squares(times):
    X = np.c_[T**0, T, T > 20]
    fit = smooth(plq.Trend(2, 0) + plq.Regressors(T > 20, 0))
    slope, error = np.linalg.lstsq(X, Y, rcond=None)[0][1], np.linalg.inv(X.T @ X)[1, 1] ** 0.5
    assert np.allclose(moments(fit, 1, times).T, [slope, 0.3 * error])
    assert np.allclose(fit.derivative(), slope)


@pytest.mark.parametrize("times", [T, OTHER])
def test_seasons_count_and_noise_terms_do_not(times):
    model = plq.Trend(1, 0) + plq.Matern(2, 5, 1) + plq.Seasonal(7, amplitude=[0.5, 0.2])
    fit = smooth(model, noise=plq.Matern(1, 2, 0.2) + plq.Seasonal(3, amplitude=[0.3]))
    wanted = [dense.matern(2, 5, 1), dense.season(7, [0.5, 0.2])]
    kernels = [*wanted, dense.matern(1, 2, 0.2), dense.season(3, [0.3])]
    expected = combination(kernels, wanted, *stencil(times))
    assert np.allclose(moments(fit, 1, times), expected, rtol=2e-4, atol=1e-6)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_random_walk_has_the_band_of_its_quotient(order):
    fit = smooth(plq.Trend(1, 0.1) + plq.Seasonal(7, amplitude=[0.5]))
    after, before = np.minimum(np.arange(40) + 1, 39), np.maximum(np.arange(40) - 1, 0)
    quotient = (np.eye(40)[after] - np.eye(40)[before]) / (T[after] - T[before])[:, None]
    rows, turn = np.linalg.matrix_power(quotient, order), 2 * np.pi / 7
    waves = np.exp(1j * turn * T)
    steep = (1j * turn) ** order * waves
    X = np.c_[np.eye(40), waves.real, waves.imag]
    changes = np.diff(np.eye(40, 42), axis=0) / np.sqrt(0.1 * np.diff(T))[:, None]
    cov = np.linalg.inv(X.T @ X / 0.09 + changes.T @ changes + np.diag([0] * 40 + [4, 4]))
    rows = np.c_[rows, steep.real, steep.imag]
    expected = [rows @ cov @ X.T @ Y / 0.09, np.sqrt(np.diag(rows @ cov @ rows.T))]
    assert np.allclose(moments(fit, order), expected)


def test_a_random_walk_has_the_quotient_of_one_step_in_a_gap_and_ahead():
    t = np.r_[0:20.0, 30:50.0]
    fit, times = smooth(plq.Trend(1, 0.1), t=t), np.array([-3, 4.5, 24.5, 55])
    grid = np.arange(-5.0, 60)
    filled = smooth(plq.Trend(1, 0.1), pd.Series(Y, t).reindex(grid).to_numpy(), grid)
    draws = np.diff(filled.sample(4000, 0), axis=1)[:, (times + 5).astype(int)]
    assert np.allclose(moments(fit, 1, times)[1], draws.std(axis=0), rtol=0.04)


@pytest.mark.parametrize(
    ("model", "order"),
    [
        (plq.Trend(2, 0.02), 1),
        (plq.Trend(3, 0.02), 2),
        (plq.Trend(2, 0.02, damping=4), 1),
        (plq.Trend(3, 0.02, damping=4), 2),
        (plq.Matern(3, 5, 1), 2),
    ],
)
def test_other_times_agree_with_the_states_of_missing_rows(model, order):
    full = smooth(model, np.r_[Y, OTHER * np.nan], np.r_[T, OTHER])
    expected = [full.states[:, order], np.sqrt(full.state_cov[:, order, order])]
    assert np.allclose(moments(full, order), expected)
    assert np.allclose(moments(smooth(model), order, np.r_[T, OTHER]), expected)


def test_a_drifting_season_is_covered():
    rng, t, turn = np.random.default_rng(1), np.arange(60.0), 2 * np.pi / 12
    amplitudes = np.cumsum(rng.normal(0, 0.1, (60, 300, 2)) @ [1, 1j], axis=0)
    waves = np.exp(1j * turn * t)[:, None]
    y = (amplitudes * waves).real + 0.3 * rng.normal(size=(60, 300))
    rate = ((np.gradient(amplitudes, axis=0) + 1j * turn * amplitudes) * waves).real
    fit = smooth(plq.Seasonal(12, 1, 0.01), y[:40], t[:40])
    lower, upper = fit.interval(times=t, derivative=1)
    held = (lower < rate) & (rate < upper)
    assert 0.94 < held[:40].mean() < 0.96
    assert 0.93 < held[40:].mean() < 0.98


@pytest.mark.parametrize("times", [T, OTHER])
def test_the_log_scale_joins_the_level_and_the_slope(times):
    model = plq.Trend(1, 0) + plq.Matern(2, 5, 1) + plq.Seasonal(7, amplitude=[0.5])
    kernels, (points, slope) = [dense.matern(2, 5, 1), dense.season(7, [0.5])], stencil(times)
    level = np.abs(slope) * 1e-4
    g, rate = (combination(kernels, kernels, points, rows)[0] for rows in (level, slope))
    error = combination(kernels, kernels, points, slope + rate[:, None] * level)[1]
    found = moments(smooth(model, np.exp(Y), transform="log"), 1, times)
    assert np.allclose(found, np.exp(g) * [rate, error], rtol=2e-4, atol=1e-6)


def test_counts_with_an_offset_agree_with_the_states():
    counts = np.random.default_rng(2).poisson(20 * np.exp(Y))
    model = plq.Trend(2, 0.01) + plq.Regressors(T > 20, 0)
    fit = plq.smooth(counts, model, t=T, measurement="poisson")
    slope = fit.states[:, 1]
    rows = fit.signal[:, None] * np.c_[slope, T**0, slope * (T > 20)]
    error = np.sqrt(np.einsum("ki,kij,kj->k", rows, fit.state_cov, rows))
    assert np.allclose(moments(fit), [fit.signal * slope, error])


def test_kinks_count_and_steps_do_not():
    fit = smooth(plq.Kinks(20) + plq.Steps(5))
    error = np.sqrt(fit.state_cov[:, 1, 1])
    assert np.allclose(moments(fit), [fit.states[:, 1], error])
    between, near, far = moments(fit, 1, [T[5] + 0.2, T[-1] + 1, T[-1] + 9])[1]
    assert np.isclose(between, error[5])
    assert error[-1] < near < far


def test_dates_order_columns_and_repeated_missing_rows_do_not_matter():
    def model(day):
        return plq.Trend(2, 0.02 / day**3) + plq.Matern(1, 3 * day, 0.2)

    rows = np.random.default_rng(3).permutation(43)
    y, t = np.r_[Y, [np.nan] * 3][rows], np.r_[T, T[[0, 7, 39]]][rows]
    dates = pd.Timestamp("2024") + pd.to_timedelta(t, "D")
    fit = smooth(model(86400), pd.DataFrame({"a": -y, "b": y}, dates), None)
    assert np.allclose(86400 * moments(fit)[:, :, 1], moments(smooth(model(1)), 1, t))
    assert list(fit.interval(derivative=1)[0]) == ["a", "b"]


def test_gaps_are_blank_and_bounds_and_whole_turns_do_not_matter():
    model, y = plq.Trend(2, 0.02), np.where((T > 10) & (T < 20), np.nan, Y)
    plain = moments(smooth(model, y))
    assert np.array_equal(np.isnan(moments(smooth(model, y, max_gap=5))[1]), np.isnan(y))
    assert np.allclose(moments(smooth(model, y + 50, bounds=(40, 60))), plain, atol=1e-5)
    assert np.allclose(moments(smooth(model, y % 360, wrap=360)), plain)


def test_a_track_has_degrees_in_unit_time():
    metres = np.array([111_412.3, 55_800.0])  # in a degree, at 60 north
    fixes = [60, 10] + np.c_[Y, -Y] / metres
    found = moments(smooth(plq.Track(0.02, 30), fixes), 1, OTHER) * metres
    expected = moments(smooth(plq.Trend(2, 0.02, 30), np.c_[Y, -Y]), 1, OTHER)
    assert np.allclose(found, expected, rtol=5e-3, atol=1e-4)


def test_a_lazy_cube_has_the_same_band():
    da, cube = pytest.importorskip("dask.array"), np.c_[Y, -Y, 2 * Y]
    lazy = smooth(plq.Trend(2, 0.02), da.from_array(cube, (40, 2)))
    assert np.allclose(moments(lazy, 1, OTHER), moments(smooth(plq.Trend(2, 0.02), cube), 1, OTHER))


@pytest.mark.parametrize(
    ("model", "arguments", "words"),
    [
        (plq.Trend(2, 1), {"derivative": 1, "kind": "reading"}, "noise has no derivative"),
        (plq.Trend(2, 1), {"derivative": -1}, "derivative"),
        (plq.Trend(2, 1), {"derivative": 0.5}, "derivative"),
        (plq.Trend(1, 1), {"derivative": 2, "times": OTHER}, "add rows of NaN"),
        (plq.Regressors(T, 0), {"derivative": 1}, "fit.states"),
    ],
)
def test_what_has_no_band_is_refused(model, arguments, words):
    with pytest.raises(plq.InputError, match=words):
        smooth(model).interval(**arguments)


def test_one_time_has_no_quotient():
    with pytest.raises(plq.InputError, match="two times"):
        smooth(plq.Trend(1, 1), [1.0, 2.0], [0, 0]).interval(derivative=1)
