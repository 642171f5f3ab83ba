"""What a fit offers: other times, derivatives, jumps, a table and a summary."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import make_smoothing_spline

import plq

RNG = np.random.default_rng(0)
T = np.cumsum(RNG.uniform(0.3, 2, 30))
Y = np.sin(T / 3) * 4 + RNG.normal(size=30)
NOISE = RNG.normal(size=2000)
MODELS = [plq.Trend(order, 0.4) for order in (1, 2, 3, 4)] + [
    plq.Seasonal(7, 2, 0.3) + plq.Trend(2, 0.1)
]


def gaussian(y, model, sigma=1.0, **options):
    return plq.smooth(y, model, sigma=sigma, **{"measurement": "l2"} | options)


def hourly_line(zone="Europe/Paris"):
    index = pd.date_range("2024-03-30", periods=48, freq="h", tz=zone, name="when")
    return gaussian(pd.Series(np.arange(48.0), index, name="level"), plq.Trend(2, 1e-12))


def test_another_grid():
    fit = gaussian([1, 2.4, 7.2, 9], plq.Trend(2, 1), t=[0, 0.7, 3.1, 4])
    assert_allclose(fit.at(range(5)), [1, 3, 5, 7, 9])
    assert fit.at(-2) == pytest.approx(-3)
    assert isinstance(fit.at(2.5), float)
    assert fit.at([]).shape == (0,)


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize(
    "options",
    [{}, {"process": 3 * plq.l2()}, {"measurement": plq.l2().compose([[1, 0.5], [0, 1]])}],
    ids=["independent", "scaled", "tied"],
)
def test_other_times_equal_a_fit_with_missing_readings_there(model, options):
    times = np.concatenate([[50, -3, T[4], T[-1], T[0]], np.linspace(0, 40, 23)])
    y = np.column_stack([Y, Y[::-1]])
    fit = gaussian(y, model, t=T, **options)
    padded = np.vstack([y, np.full((len(times), 2), np.nan)])
    full = gaussian(padded, model, t=np.concatenate([T, times]), **options)
    assert_allclose(fit.at(times), full.signal[30:], atol=1e-7)
    assert_allclose(fit.interval(0.9, times), np.array(full.interval(0.9))[:, 30:], atol=1e-6)


def test_order_two_is_the_cubic_smoothing_spline():
    fit, spline = gaussian(Y, plq.Trend(2, 0.5), t=T), make_smoothing_spline(T, Y, lam=2)
    times = np.linspace(T[0], T[-1], 77)
    assert_allclose(fit.at(times), spline(times), atol=1e-8)
    for order in (0, 1, 2):
        assert_allclose(fit.derivative(order), spline(T, order), atol=1e-8)


@pytest.mark.parametrize("gap", [0, 1e-13, 1e-8])
def test_nearly_repeated_times_are_like_repeated_ones(gap):
    y, model = np.append(Y, 3), plq.Trend(3, 1)
    near, same = (gaussian(y, model, t=np.append(T, T[9] + g)) for g in (gap, 0))
    times = T[9] + np.array([gap / 2, 0.1])
    assert_allclose(near.at(times), same.at(times), atol=1e-6)
    assert_allclose(near.interval(times=times), same.interval(times=times), atol=1e-6)
    assert_allclose(near.derivative(4), same.derivative(4), atol=1e-4)


def test_steps_hold_their_level_even_if_a_time_is_rounded():
    fit = gaussian([0] * 3 + [10] * 3, plq.Steps(3), t=0.1 * np.arange(6))
    assert_allclose(fit.at([-1, 0.29, 0.3, 9]), [1, 1, 9, 9], atol=1e-6)
    assert not fit.derivative().any()


@pytest.mark.parametrize("model", [plq.Steps(2), plq.Kinks(2)], ids=repr)
def test_a_piecewise_forecast_equals_a_fit_with_missing_readings(model):
    fit, full = gaussian(Y, model), gaussian(np.pad(Y, 4, constant_values=np.nan), model)
    assert_allclose(fit.interval(times=np.arange(-4, 34)), full.interval(), atol=1e-3)


def test_dates_keep_their_zone_and_count_in_seconds():
    fit = hourly_line()
    times = pd.DatetimeIndex(["2024-03-30 10:30", "2024-03-29 23:00"], tz="UTC")
    pd.testing.assert_series_equal(fit.at(times), pd.Series([11.5, 0], times, name="level"))
    assert_allclose(fit.at(times.to_numpy("datetime64[s]")), [11.5, 0], atol=1e-9)
    assert fit.at(times[0]) == pytest.approx(11.5)
    for local in (["2024-03-30 10:30"], times[:1].tz_localize(None), ["2024-03-30T09:30Z"]):
        assert fit.at(local).iloc[0] == pytest.approx(10.5)
    assert fit.at(["2024-03-30 10:30"]).index[0] == pd.Timestamp("2024-03-30 09:30Z")
    assert_allclose(fit.derivative(), 1 / 3600)


def test_periods_serve_as_times():
    y = pd.DataFrame({"a": np.arange(9.0)}, pd.period_range("2024-01-01", periods=9, freq="D"))
    fit = gaussian(y, plq.Trend(2, 0))
    assert_allclose(fit.at(y.index + 9), y + 9)
    assert fit.at(y.index[-1] + 1)["a"] == pytest.approx(9)


def test_a_state_space_forecasts_whole_steps():
    model = plq.StateSpace(
        [[0.9, 1], [0, 0.7]], [[1, 0], [1, 2]], [[1, 0.3], [0.3, 0.5]],
        transition_offset=[0.1, 0.2], observation_offset=[5, 6],
    )  # fmt: skip
    y, rows = np.column_stack([Y, T]), [42, 3, 30, 37]
    fit, full = gaussian(y, model), gaussian(np.vstack([y, np.full((13, 2), np.nan)]), model)
    assert_allclose(fit.interval(times=rows), np.array(full.interval())[:, rows])


@pytest.mark.parametrize(
    ("model", "t", "times", "message"),
    [
        (plq.StateSpace(1, 1, 1), None, [1, 2.5], "row 1 .* whole steps past"),
        (plq.StateSpace(1, 1, 1), None, -1, "whole steps past"),
        (plq.StateSpace(1, 1, 1), T, 99, "uneven times"),
        (plq.StateSpace(np.ones((29, 1, 1)), 1, 1), None, 30, "vary in time"),
        (plq.Trend(1, 1) + plq.Regressors(T, 0), None, 30, "add rows to X"),
        (plq.Trend(1, 1), None, ["2024-01-01"], "times must be numbers"),
        (plq.Trend(1, 1), None, [1, np.nan], "times must be finite"),
        (plq.Trend(1, 1), None, [[1, 2]], "1-D"),
    ],
)
def test_times_out_of_reach_are_explained(model, t, times, message):
    fit = gaussian(Y, model, t=t)
    assert_allclose(fit.at([7, 2] if t is None else t[[7, 2]]), fit.signal[[7, 2]])
    with pytest.raises(plq.InputError, match=message):
        fit.at(times)


def test_a_time_that_clocks_skip_is_refused():
    with pytest.raises(plq.InputError, match="skip or repeat"):
        hourly_line().at("2024-03-31 02:30")


def test_derivatives_of_a_line_and_a_wave():
    model = plq.Trend(2, 0) + plq.Seasonal(2 * np.pi, 2, 0) + plq.Steps(50)
    t = T[::-1]
    fit = gaussian(3 * t + np.sin(2 * t), model, t=t)
    assert_allclose(fit.derivative(), 3 + 2 * np.cos(2 * t), atol=1e-6)
    assert_allclose(fit.derivative(3), -8 * np.cos(2 * t), atol=1e-6)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_the_derivative_is_the_slope_of_the_curve(model):
    fit, t = gaussian(Y, model), np.arange(1, 29)
    assert_allclose(fit.derivative()[t], (fit.at(t + 1e-5) - fit.at(t - 1e-5)) / 2e-5, atol=1e-4)


def test_a_random_walk_has_a_second_derivative():
    fit = gaussian(np.arange(20.0) ** 2, plq.Trend(1, 1e9))
    assert_allclose(fit.derivative(2)[2:-2], 2, atol=1e-5)


def test_derivatives_out_of_reach_are_explained():
    with pytest.raises(plq.InputError, match=r"fit\.states"):
        gaussian(Y, plq.StateSpace(1, 1, 1)).derivative()
    with pytest.raises(plq.InputError, match="order must be a whole number"):
        gaussian(Y, plq.Trend(1, 1)).derivative(1.5)


@pytest.mark.parametrize("weight", [0.01, 0.02, 0.03, 0.04])
def test_the_nile_shifts_in_1899(weight):
    from statsmodels.datasets import nile

    data = nile.load().data
    fit = plq.smooth(data["volume"], plq.Steps(weight), sigma=125)
    assert data["year"][fit.jumps].tolist() == [1899]


@pytest.mark.parametrize("weight", [0.5, 2, 10, 50])
def test_noise_has_no_jumps(weight):
    jumps = plq.smooth(NOISE, plq.Steps(weight), sigma=1).jumps
    assert (jumps.shape, jumps.dtype.kind) == ((0,), "i")


@pytest.mark.parametrize(
    ("model", "process"),
    [
        (plq.Trend(2, 1e-4) + plq.Steps(3), "l2"),
        (plq.Trend(1, 0.25), "l1"),
        (plq.Trend(1, 0.25), "huber"),
        (plq.Trend(2, 1), "l1"),
        (plq.StateSpace(1, 1, 0.25), "l1"),
    ],
    ids=repr,
)
def test_shifts_are_found_on_a_moving_level(model, process):
    t = np.arange(2000)
    smooth = 10 * np.sin(t / 100) + NOISE
    shifted = smooth + 15 * (t >= 500) - 20 * (t >= 1300)
    assert plq.smooth(shifted, model, sigma=1, process=process).jumps.tolist() == [500, 1300]
    assert not plq.smooth(smooth, model, sigma=1, process=process).jumps.size


def test_a_gaussian_process_has_no_jumps_and_a_steep_curve_none_either():
    assert not gaussian([0] * 9 + [99] * 9, plq.Trend(1, 100)).jumps.size
    steep = 1000 * np.sin(np.arange(2000) / 16) + NOISE
    assert not gaussian(steep, plq.Trend(1, 100), process="l1").jumps.size


@pytest.mark.parametrize("measurement", ["huber", plq.stack(plq.huber(), plq.huber(2))])
def test_jumps_are_rows_as_given_in_any_column_and_skip_gaps(measurement):
    t = np.arange(100)[::-1]
    y = 1e-6 * (NOISE[:200].reshape(100, 2) + 12 * (t[:, None] >= [30, 65]))
    y[(t > 60) & (t < 70), 1] = np.nan
    fit = plq.smooth(y, plq.Steps(3e6), t=t, sigma=1e-6, measurement=measurement)
    assert t[fit.jumps].tolist() == [70, 30]


def test_the_frame_of_an_array():
    fit = gaussian(np.column_stack([Y, T]), plq.Trend(2, 1), t=T[::-1])
    frame = fit.to_frame()
    assert list(frame)[:7] == [
        "time",
        "y0",
        "y0_smooth",
        "y0_lower",
        "y0_upper",
        "y0_outlier",
        "y1",
    ]
    expected = [T[::-1], Y, fit.signal[:, 0], *(end[:, 0] for end in fit.interval())]
    assert_allclose(frame.iloc[:, :5].T, expected)
    assert frame["y1_outlier"].dtype == bool
    assert list(gaussian(Y, plq.Trend(2, 1)).to_frame())[:2] == ["time", "y"]


def test_the_frame_keeps_the_index_and_the_zone():
    fit = hourly_line()
    frame = fit.to_frame()
    assert frame.index.equals(fit.signal.index)
    assert frame["when"].dtype == frame.index.dtype
    assert (frame.sort_values("when")["when"] == frame.index).all()


def test_polars_gets_polars():
    t = pl.Series("at", np.arange(30).astype("datetime64[h]").astype("datetime64[us]"))
    t = t.dt.replace_time_zone("Asia/Tokyo")
    fit = gaussian(pl.Series("v", Y), plq.Trend(1, 1e-4), t=t)
    assert fit.to_frame()["at"].equals(t, check_dtypes=True)
    assert fit.to_frame()["v_smooth"].equals(fit.signal)
    assert fit.at(t[3:5]).equals(fit.signal[3:5])


def test_clashing_names_are_refused():
    with pytest.raises(plq.InputError, match="'a_smooth'; rename"):
        gaussian(pd.DataFrame({"a": Y, "a_smooth": Y}), plq.Trend(1, 1)).to_frame()


def test_a_fit_says_what_was_chosen_and_pickles():
    y = np.repeat([0.0, 10.0], 20) + 50 * (np.arange(40) == 7)
    fit = plq.smooth(y, plq.Steps(10 / 3), sigma=0.5)
    copy = pickle.loads(pickle.dumps(fit))
    for text in (": converged", "may jump", "noise is about 0.5", "1 outlier (2.5%", "at row 20"):
        assert text in repr(copy)
    assert copy.settings == fit.settings
    assert_allclose(copy.interval(times=[3.5, 50]), fit.interval(times=[3.5, 50]))


def test_a_single_reading_offers_everything():
    fit = gaussian([3.0], plq.Trend(1, 1))
    assert_allclose(fit.at([-1, 0, 2]), 3)
    assert fit.interval(times=3)[1] == pytest.approx(3 + 2 * 1.959964)
    assert fit.derivative().tolist() == [0]
    assert "no jumps" in repr(fit)
