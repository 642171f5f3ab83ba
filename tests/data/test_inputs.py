"""What `plq.smooth` takes, what it gives back, and what it refuses."""

import copy

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import plq
from plq.errors import UnobservableError
from random_models import random_case

SIZE = 40


@pytest.fixture
def t():
    return np.cumsum(np.random.default_rng(0).integers(1, 4, SIZE)).astype(float)


@pytest.fixture
def y(t):
    readings = np.sin(t / 8) + 0.1 * np.random.default_rng(1).standard_normal(SIZE)
    readings[[7, 20]] = np.nan, 6.0
    return readings


def smooth(y, sigma=0.1, **options):
    return plq.smooth(y, plq.Trend(order=2, intensity=1e-3), sigma=sigma, **options)


def assert_close(actual, expected):
    assert_allclose(np.asarray(actual), expected, rtol=0, atol=1e-6, equal_nan=False)


def as_dates(seconds):
    return pd.Timestamp("2024-02-28 23:59:30") + pd.to_timedelta(seconds, unit="s")


def test_a_list_gives_an_array(y):
    signal = smooth(y.tolist()).signal
    assert isinstance(signal, np.ndarray)
    assert_close(signal, smooth(y).signal)


@pytest.mark.parametrize("dtype", [np.int32, np.uint8, np.float32])
def test_other_number_types_are_smoothed_as_doubles(dtype):
    counts = np.array([3, 1, 4, 1, 5, 9, 2, 6])
    assert_close(smooth(counts.astype(dtype)).signal, smooth(counts.astype(float)).signal)


@pytest.mark.parametrize("hidden", [1e9, np.inf])
def test_a_mask_hides_whatever_is_under_it(y, hidden):
    signal = smooth(np.ma.array(np.nan_to_num(y, nan=hidden), mask=np.isnan(y))).signal
    assert not np.ma.is_masked(signal)
    assert_close(signal, smooth(y).signal)


def test_a_single_column_keeps_its_shape(y):
    fit = smooth(y[:, None])
    assert fit.signal.shape == fit.outliers.shape == (SIZE, 1)
    assert fit.states.shape == (SIZE, 2)


@pytest.mark.parametrize("dtype", ["float64", "Float64"])
def test_a_pandas_series_keeps_its_index_and_name(y, dtype):
    series = pd.Series(y, index=[f"row {k}" for k in range(SIZE)], name="flow", dtype=dtype)
    fit = smooth(series)
    for result in (fit.signal, fit.residuals, fit.outliers, *fit.interval()):
        assert isinstance(result, pd.Series)
        assert result.index.equals(series.index)
    assert fit.signal.name == "flow"
    assert_close(fit.signal, smooth(y).signal)


def test_a_polars_series_keeps_its_name_and_null_is_missing(y):
    signal = smooth(pl.Series("flow", y, nan_to_null=True)).signal
    assert isinstance(signal, pl.Series)
    assert signal.name == "flow"
    assert_close(signal, smooth(y).signal)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame], ids=["pandas", "polars"])
def test_each_column_of_a_frame_is_a_series_of_its_own(y, frame):
    columns = {"flow": y, "head": 3 - y[::-1]}
    signal = smooth(frame(columns)).signal
    assert isinstance(signal, frame)
    assert list(signal.columns) == list(columns)
    for name, readings in columns.items():
        assert_close(signal[name], smooth(readings).signal)


def test_residuals_and_outliers_line_up_with_the_readings(y):
    fit = smooth(y)
    assert_allclose(fit.residuals, y - fit.signal, atol=1e-12)
    assert fit.outliers.dtype == bool
    assert fit.outliers[20]
    assert not fit.outliers[7]


@pytest.mark.parametrize(
    "convert",
    [
        lambda dates: dates,
        lambda dates: dates.to_numpy().astype("datetime64[s]"),
        lambda dates: dates.to_numpy().astype("datetime64[ns]"),
        lambda dates: dates.to_pydatetime().tolist(),
        lambda dates: pd.Series(dates.tz_localize("UTC")),
        lambda dates: pl.Series(dates.to_numpy().astype("datetime64[ms]")),
    ],
    ids=["index", "seconds", "nanoseconds", "datetimes", "time zone", "polars"],
)
def test_dates_count_in_seconds(y, t, convert):
    assert_close(smooth(y, t=convert(as_dates(t))).signal, smooth(y, t=t).signal)


def test_a_time_index_is_the_default_time(y, t):
    series = pd.Series(y, index=as_dates(t))
    assert_close(smooth(series).signal, smooth(y, t=t).signal)
    assert_close(smooth(series, t=np.arange(SIZE)).signal, smooth(y).signal)


def test_unsorted_times_come_back_in_the_order_given(y, t):
    rng = np.random.default_rng(2)
    order, sigma = rng.permutation(SIZE), rng.uniform(0.05, 0.2, SIZE)
    ordered, shuffled = smooth(y, sigma, t=t), smooth(y[order], sigma[order], t=t[order])
    assert_close(shuffled.signal, ordered.signal[order])
    assert_close(shuffled.states, ordered.states[order])
    assert_close(shuffled.state_cov, ordered.state_cov[order])
    assert_array_equal(shuffled.outliers, ordered.outliers[order])


def test_two_readings_at_each_time_count_as_their_mean(y, t):
    twice = smooth(np.r_[y + 0.3, y - 0.3], t=np.r_[t, t], measurement="l2")
    once = smooth(y, 0.1 / np.sqrt(2), t=t, measurement="l2")
    assert_close(twice.signal, np.tile(once.signal, 2))


@pytest.mark.parametrize(("y_unit", "t_unit"), [(1e-9, 1e6), (1e9, 1e-6)])
def test_the_automatic_fit_does_not_depend_on_units_or_origin(y, t, y_unit, t_unit):
    moved = plq.smooth((y + 100) * y_unit, t=(t + 1000) * t_unit)
    assert_close(moved.signal / y_unit - 100, plq.smooth(y, t=t).signal)


def test_settings_repeat_the_fit(y, t):
    fit = plq.smooth(y, t=t)
    assert_close(plq.smooth(y, t=t, **fit.settings).signal, fit.signal)


def test_readings_times_and_scales_are_not_modified(y, t):
    y[30] = 9.99e15
    given = {"y": y, "t": t[::-1].copy(), "sigma": np.full(SIZE, 0.1)}
    before = copy.deepcopy(given)
    smooth(**given).interval()
    np.testing.assert_equal(given, before)


def test_the_matrices_of_a_model_are_not_modified():
    y, model = random_case(0, varying=True, offsets=True, proper=True, missing=0.2)
    before = copy.deepcopy((y, model))
    plq.smooth(y, plq.StateSpace(**model)).interval()
    np.testing.assert_equal((y, model), before)


def test_read_only_and_strided_arrays_are_accepted(y):
    view = np.repeat(y, 2)[::2]
    view.flags.writeable = False
    assert_close(smooth(view).signal, smooth(y).signal)


BAD_ARGUMENTS = {
    "y is empty": ("y", []),
    "y is all missing": ("y", [np.nan] * 5),
    "y is a number": ("y", 1.0),
    "y has three axes": ("y", np.ones((5, 2, 2))),
    "y is text": ("y", list("abcde")),
    "y is complex": ("y", np.arange(5) * 1j),
    "y is infinite": ("y", [1, 2, 3, np.inf, 5]),
    "t is too short": ("t", [0, 1, 2]),
    "t has two axes": ("t", np.ones((5, 2))),
    "t is missing": ("t", [0, 1, 2, np.nan, 4]),
    "t is infinite": ("t", [0, 1, 2, np.inf, 4]),
    "t is not a time": ("t", pd.to_datetime(["2024-01-01"] * 4 + [None])),
    "sigma is too short": ("sigma", [1, 1]),
    "sigma is negative": ("sigma", -1.0),
    "sigma is infinite": ("sigma", np.inf),
    "measurement is unknown": ("measurement", "hubert"),
    "process is unknown": ("process", "l3"),
    "tol is negative": ("tol", -1.0),
    "max_iter is negative": ("max_iter", -1),
}


@pytest.mark.parametrize(("name", "value"), BAD_ARGUMENTS.values(), ids=BAD_ARGUMENTS)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(plq.PLQError, match=rf"\b{name}\b"):
        smooth(**{"y": [1.0, 2.0, 4.0, 3.0, 5.0], name: value})


def test_the_row_of_an_infinite_reading_is_named(y):
    y[23] = -np.inf
    with pytest.raises(plq.PLQError, match=r"\b23\b"):
        smooth(y, t=-np.arange(SIZE))


INDEFINITE = [[1.0, 2.0], [2.0, 1.0]]
BAD_MATRICES = {
    "transition is not square": ("transition", np.ones((2, 3))),
    "transition has N entries": ("transition", np.tile(np.eye(2), (5, 1, 1))),
    "transition is infinite": ("transition", [[1, np.inf], [0, 1]]),
    "observation is too wide": ("observation", np.ones((2, 3))),
    "observation has N - 1 entries": ("observation", np.tile(np.eye(2), (4, 1, 1))),
    "observation holds NaN": ("observation", [[1, np.nan], [0, 1]]),
    "process_cov is too large": ("process_cov", np.eye(3)),
    "process_cov is indefinite": ("process_cov", INDEFINITE),
    "process_cov is tiny and indefinite": ("process_cov", 1e-20 * np.array(INDEFINITE)),
    "process_cov is not symmetric": ("process_cov", [[1, 0.5], [0, 1]]),
    "process_factor beside process_cov": ("process_factor", np.eye(2)),
    "measurement_cov is negative": ("measurement_cov", -1.0),
    "measurement_cov is indefinite once": ("measurement_cov", [np.eye(2)] * 4 + [INDEFINITE]),
    "measurement_cov has a zero pivot": ("measurement_cov", [[0, 1], [1, 1]]),
    "initial_cov is indefinite": ("initial_cov", INDEFINITE),
    "initial_mean is too long": ("initial_mean", np.zeros(3)),
    "transition_offset is too long": ("transition_offset", np.zeros(3)),
    "observation_offset is infinite": ("observation_offset", [0, np.inf]),
}


@pytest.mark.parametrize(("name", "value"), BAD_MATRICES.values(), ids=BAD_MATRICES)
def test_a_bad_matrix_is_named(name, value):
    y, model = random_case(0, n=2, m=2, N=5, proper=True)
    with pytest.raises(plq.PLQError, match=rf"\b{name}\b"):
        plq.smooth(y, plq.StateSpace(**model | {name: value}))


def test_readings_need_a_column_for_each_channel():
    y, model = random_case(0, m=2)
    with pytest.raises(plq.PLQError, match=r"\b(y|observation)\b"):
        plq.smooth(y[:, 0], plq.StateSpace(**model))


@pytest.mark.parametrize(("name", "value"), [("order", 0), ("order", 1.5), ("intensity", -1.0)])
def test_a_bad_trend_parameter_is_named(y, name, value):
    with pytest.raises(plq.PLQError, match=name):
        plq.smooth(y, plq.Trend(**{name: value}))


@pytest.mark.parametrize("measurement", ["l2", "huber", "l1"])
@pytest.mark.parametrize("observation", [[[1.0, 0.0]], [[0.3, 0.7]]], ids=["unseen", "confounded"])
def test_a_state_that_the_readings_cannot_determine(y, observation, measurement):
    with pytest.raises(UnobservableError, match="initial_cov"):
        plq.smooth(y, plq.StateSpace(np.eye(2), observation, 1.0, 1.0), measurement=measurement)


@pytest.mark.parametrize(
    ("readings", "times"),
    [([np.nan, 1.0, np.nan], [0, 1, 2]), ([1.0, 2.0, 3.0], [4, 4, 4])],
    ids=["one reading", "one time"],
)
def test_a_slope_needs_readings_at_two_times(readings, times):
    with pytest.raises(UnobservableError):
        smooth(readings, t=times)
