"""Streams, against the batch smoother on the readings so far."""

import copy
import gc
import json
import pickle
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

import plq
from plq.sets import Box, Polyhedron

TREND = plq.Trend(2, 1e-4)
TRACKER = {"transition": [[1, 1], [0, 0.9]], "observation": [[1, 0], [1, 2]]}
NOISE = [[0.04, 0.01], [0.01, 0.09]]


def readings(length=110, width=None, missing=0.1, outliers=0.0):
    rng = np.random.default_rng(3)
    shape = (length, width or 1)
    y = np.sin(np.arange(length) / 15)[:, None] + 0.2 * rng.standard_normal(shape)
    y += 5 * rng.standard_normal(shape) * (rng.random(shape) < outliers)
    y[rng.random(shape) < missing] = np.nan
    return y if width else y[:, 0]


def fed(stream, y, t=None, flush=True):
    points = [stream.update(y[k], None if t is None else t[k]) for k in range(len(y))]
    return [*filter(None, points), *(stream.flush() if flush else [])]


def signals(points):
    return np.array([point.signal for point in points])


UNEVEN = np.cumsum(np.random.default_rng(0).choice([0, 0.01, 1, 3], 110))
GAPPED = np.arange(110.0) + 1e7 * (np.arange(110) > 40) + 1e5 * (np.arange(110) > 0)
DATES = pd.Timestamp("2024-03-31", tz="Europe/Paris") + pd.to_timedelta(UNEVEN, unit="min")
LATE_START = np.where(np.arange(110) < 45, np.nan, readings())
LATE_START[3] = 0.5
LATE_CHANNEL = np.column_stack([readings(), LATE_START])
SLOW_SEASON = TREND + plq.Seasonal(2000.0, 2, 1e-6)
TWIN_SEASONS = TREND + plq.Seasonal(4, 2, 1e-4) + plq.Seasonal(8, 2, 1e-4)
GAUSSIAN = {
    "trend": (readings(), None, {"model": TREND, "sigma": 0.2}),
    "uneven": (readings(), UNEVEN, {"model": plq.Trend(3, 1e-4), "sigma": 0.2}),
    "dates": (readings(), DATES, {"model": plq.Trend(2, 1e-9), "sigma": 0.2}),
    "gaps": (readings(), GAPPED, {"model": TREND, "sigma": 0.2}),
    "stiff": (readings(), None, {"model": plq.Trend(4, 1e-24), "sigma": 0.2}),
    "polynomial": (readings(), UNEVEN, {"model": plq.Trend(3, 0.0), "sigma": 0.2}),
    "far origin": (readings() + 1e7, None, {"model": TREND, "sigma": 0.2}),
    "late start": (LATE_START, None, {"model": TREND, "sigma": 0.2}),
    "exact": (readings(), None, {"model": TREND + plq.Seasonal(9, 1, 1e-3), "sigma": 0.0}),
    "season": (readings(), None, {"model": TREND + plq.Seasonal(12, 6, 1e-4), "sigma": 0.2}),
    "twin seasons": (readings(), None, {"model": TWIN_SEASONS, "sigma": 0.2}),
    "columns": (LATE_CHANNEL, None, {"model": [TREND, plq.Trend(1, 0.1)], "sigma": [0.2, 0.4]}),
    "tied columns": (
        readings(width=2),
        None,
        {"model": TREND, "sigma": 0.2, "measurement": plq.l2().compose([[1, 0.5], [0, 2]], [0, 1])},
    ),
    "singular Q": (
        readings(width=2),
        None,
        {"model": plq.StateSpace(**TRACKER, process_cov=np.ones((2, 2)), measurement_cov=NOISE)},
    ),
    "singular R": (
        readings(width=2),
        None,
        {"model": plq.StateSpace(**TRACKER, process_cov=0.1, measurement_cov=np.ones((2, 2)))},
    ),
    "singular G": (
        readings(),
        None,
        {
            "model": plq.StateSpace(
                [[0.8, 1], [0, 0]],
                [1, 0],
                process_factor=[[1], [0.4]],
                transition_offset=[0.1, 0],
                observation_offset=2.0,
                initial_mean=[1, 2],
                initial_cov=np.diag([3.0, 0.0]),
            ),
            "sigma": 0.3,
            "prior": 2 * plq.l2(),
        },
    ),
    "wide noise factor": (
        readings(width=2),
        None,
        {
            "model": plq.StateSpace(
                **TRACKER, process_cov=0.01, measurement_factor=[[1, 0, 0.5], [0, 1, 0.5]]
            )
        },
    ),
}


@pytest.mark.parametrize("lag", [0, 40])
@pytest.mark.parametrize("case", GAUSSIAN)
def test_a_gaussian_stream_is_the_batch_smoother_on_the_readings_so_far(case, lag):
    y, t, settings = GAUSSIAN[case]
    settings = {"measurement": "l2"} | settings
    stream = plq.Stream(lag=lag, **settings)
    for k in range(len(y)):
        point = stream.update(y[k], None if t is None else t[k])
        if k in (48, 49, 60, 76, 85, 109):
            fit = plq.smooth(y[: k + 1], t=None if t is None else t[: k + 1], **settings)
            close = {"rtol": 1e-14, "atol": 1e-7}
            np.testing.assert_allclose(stream.signal, fit.signal[-lag - 1 :], **close)
            np.testing.assert_allclose(point.signal, fit.signal[-lag - 1], **close)
    if case == "wide noise factor":  # the band of the same model, stated by its covariance
        model = plq.StateSpace(**TRACKER, process_cov=0.01, measurement_cov=np.eye(2) + 0.25)
        fit = plq.smooth(y, model, measurement="l2")
    np.testing.assert_allclose(stream.interval()[0], fit.interval()[0][-lag - 1 :], atol=1e-6)
    if "season" not in case:  # their states are not unique
        np.testing.assert_allclose(stream.states, fit.states[-lag - 1 :], **close)


def test_a_slow_season_does_not_spoil_the_start():
    y, settings = readings(700), {"sigma": 0.2, "measurement": "l2"}
    stream = plq.Stream(SLOW_SEASON, lag=5, **settings)
    fed(stream, y)
    expected = plq.smooth(y, SLOW_SEASON, **settings).signal[-6:]
    np.testing.assert_allclose(stream.signal, expected, atol=1e-7)


def test_each_reading_comes_out_once_and_in_order():
    stream, y = plq.Stream(TREND, lag=3, sigma=0.2), readings(50)
    assert stream.flush() == [] and stream.signal.size == 0
    assert [stream.update(y[k]) for k in range(3)] == [None] * 3
    points = fed(stream, y[3:20]) + fed(stream, y[20:])
    assert [point.t for point in points] == list(range(50))
    np.testing.assert_array_equal([point.y for point in points], y)


def test_what_the_readings_leave_open_is_nan():
    points = fed(plq.Stream(TREND, lag=0, sigma=0.1), [None, 1.0, None, 3.0, None])
    np.testing.assert_allclose(signals(points), [np.nan, 1, np.nan, 3, 4])


def test_a_reading_may_bring_its_own_sigma():
    y, sigma = readings(), np.where(np.arange(110) % 3, 0.2, 1.5)
    stream = plq.Stream(TREND, lag=4, sigma=0.2, measurement="l2")
    for k in range(110):
        stream.update(y[k], sigma=None if k % 3 else 1.5)
    expected = plq.smooth(y, TREND, sigma=sigma, measurement="l2").signal[-5:]
    np.testing.assert_allclose(stream.signal, expected, atol=1e-9)


def test_huber_nears_the_batch_fit_as_the_lag_grows():
    y = readings(250, outliers=0.1)
    batch = plq.smooth(y, TREND, sigma=0.2).signal
    streams = (plq.Stream(TREND, lag=lag, sigma=0.2) for lag in (5, 20, 80))
    errors = [np.abs(signals(fed(stream, y)) - batch).max() for stream in streams]
    assert errors[0] > 3 * errors[1] > 300 * errors[2]


OTHERS = {
    "l1": {"measurement": "l1"},
    "quantile": {"measurement": "quantile:0.8"},
    "vapnik": {"measurement": "vapnik:0.5"},
    "student": {"measurement": "student_t:4", "process": "student_t:4"},
    "l1 process": {"process": "l1"},
    "steps": {"model": TREND + plq.Steps(20.0)},
    "kinks": {"model": plq.Kinks(100.0)},
    "bounds": {"bounds": (-0.5, 0.8)},
    "constraints": {"constraints": LinearConstraint([[0, 1]], -0.04, 0.04)},
    "reject": {"reject": 3.0},
    "composed": {
        "measurement": 0.5 * plq.huber().compose(2.0, 0.1) + plq.Penalty(Box(-1, 2), 1, 0, 1),
        "process": plq.stack("l2", "huber"),
    },
    "coupled": {
        "process": plq.Penalty(Polyhedron([[1, 1], [-1, 0], [0, -1]], [3, 3, 3]), 1, 0, np.eye(2))
    },
}


@pytest.mark.parametrize("case", OTHERS)
def test_any_penalty_stays_near_the_batch_fit_and_resumes_identically(case, tmp_path):
    y, settings = readings(100, outliers=0.1), {"model": TREND, "sigma": 0.2} | OTHERS[case]
    stream = plq.Stream(lag=35, **settings)
    fed(stream, y[:85], flush=False)
    stream.save(tmp_path / "state.json")
    twins = [plq.Stream.load(tmp_path / "state.json"), pickle.loads(pickle.dumps(stream))]
    rest = fed(stream, y[85:])
    for twin in twins:
        np.testing.assert_equal(fed(twin, y[85:]), rest)
    np.testing.assert_allclose(stream.signal, plq.smooth(y, **settings).signal[-36:], atol=0.01)


@pytest.mark.parametrize("case", ["dates", "columns", "singular G", "twin seasons", "late start"])
@pytest.mark.parametrize("cut", [0, 1, 40])
def test_any_model_resumes_identically(case, cut, tmp_path):
    y, t, settings = GAUSSIAN[case]
    stream, later = plq.Stream(lag=3, **settings), None if t is None else t[cut:]
    fed(stream, y[:cut], t, flush=False)
    stream.save(tmp_path / "state.json")
    twin = plq.Stream.load(tmp_path / "state.json")
    np.testing.assert_equal(fed(twin, y[cut:55], later), fed(stream, y[cut:55], later))


def test_the_states_of_a_stream_keep_to_its_bounds():
    stream = plq.Stream(TREND, lag=5, sigma=0.2, bounds=(-0.5, 0.8))
    levels = [point.state[0] for point in fed(stream, readings(100))]
    np.testing.assert_allclose([min(levels), max(levels)], [-0.5, 0.8], rtol=0, atol=1e-6)


def test_a_monotone_stream_never_turns_back():
    y = np.arange(120) // 40 + 0.3 * readings(120)
    settings = {"model": TREND, "sigma": 0.1, "monotone": "increasing"}
    stream = plq.Stream(lag=35, **settings)
    points = fed(stream, y[:75], flush=False)  # the window now holds falling readings
    assert abs(np.diff(stream.states[:, 0]).min()) < 1e-9  # the signals are rounded; these are not
    assert (np.diff(signals(points + fed(stream, y[75:]))) >= 0).all()
    np.testing.assert_allclose(stream.signal, plq.smooth(y, **settings).signal[-36:], atol=0.01)


@pytest.mark.parametrize("row", [0, 1, 60])
@pytest.mark.parametrize(
    "settings", [{}, {"measurement": "l1"}, {"measurement": "student_t"}, {"reject": 4.0}]
)
def test_a_sentinel_does_no_more_harm_than_an_outlier(row, settings):
    def last_signal(value):
        y, stream = readings(missing=0), plq.Stream(TREND, lag=2, sigma=0.2, **settings)
        y[row] = value
        assert fed(stream, y)[row].outlier or row < 2
        return stream.signal

    np.testing.assert_allclose(last_signal(1e16), last_signal(1e3), atol=1e-5)


def test_a_sentinel_alone_in_the_window_does_no_harm():
    y = np.concatenate([readings(40), np.full(100, np.nan), readings(60)])
    y[90] = 1e16
    stream = plq.Stream(TREND, lag=2, sigma=0.2)
    fed(stream, y)
    np.testing.assert_allclose(
        stream.signal, plq.smooth(y, TREND, sigma=0.2).signal[-3:], atol=1e-3
    )


def test_a_fit_s_settings_serve_and_a_level_shift_is_not_rejected_for_ever():
    y = readings(400, outliers=0.05)
    settings = plq.smooth(y[:200]).settings
    assert "reject" in settings
    y[220:] += 10
    signal = signals(fed(plq.Stream(lag=20, **settings), y))
    assert np.abs(signal - 10 - np.sin(np.arange(400) / 15))[300:].max() < 0.4


def test_memory_stays_flat():
    stream, y = plq.Stream(TREND, lag=10, sigma=0.2, measurement="l2"), readings(900)
    fed(stream, y[:100], flush=False)  # compiling under tracemalloc is slow
    held = []
    tracemalloc.start()
    for part in (y[100:200], y[200:]):
        for value in part:
            stream.update(value)
        gc.collect()
        sys._clear_type_cache()  # it holds up to 4,096 names that numba looked up
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < 8 * 700  # less than one number for each reading


@pytest.mark.parametrize(
    ("reading", "words"),
    [
        ({"y": np.inf, "t": 99}, "infinite"),
        ({"y": "high", "t": 99}, "real numbers"),
        ({"y": [1, 2], "t": 99}, "earlier readings had 1"),
        ({"y": 1, "t": 3}, "goes back from 39 to 3"),
        ({"y": 1, "t": np.nan}, "finite"),
        ({"y": 1, "t": "2024-01-01"}, "like the earlier times"),
        ({"y": 1}, "every reading"),
        ({"y": 1, "t": 99, "sigma": -1}, "at least 0"),
        ({"y": 9, "t": 99, "sigma": 0}, "infeasible"),
    ],
)
def test_a_bad_reading_leaves_the_stream_as_it_was(reading, words):
    stream, y, t = plq.Stream(TREND, lag=2, sigma=0.2, bounds=(-2, 2)), readings(45), np.arange(45)
    fed(stream, y[:40], t, flush=False)
    twin = copy.deepcopy(stream)
    with pytest.raises(plq.PLQError, match=words):
        stream.update(**reading)
    np.testing.assert_equal(fed(stream, y[40:], t[40:]), fed(twin, y[40:], t[40:]))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"model": None}, r"cannot choose its model.*plq\.smooth"),
        ({"model": plq.Trend()}, "left open in Trend"),
        ({"model": plq.Seasonal(7, intensity=1)}, "left open in Seasonal"),
        ({"sigma": None}, "cannot choose sigma"),
        ({"model": plq.Regressors([1, 2], 1.0)}, "constant model"),
        ({"model": plq.StateSpace(np.ones((4, 1, 1)), 1, 1)}, "transition varies in time"),
        ({"lag": -1}, "lag must be"),
        ({"sigma": np.arange(1, 30)}, "one for each channel"),
    ],
)
def test_what_a_stream_cannot_do_is_refused(settings, words):
    with pytest.raises(plq.InputError, match=words):
        plq.Stream(**{"model": TREND, "sigma": 1.0} | settings).update(1.0)


# Never regenerate this: it stands for the files that users have.
VERSION_1 = """
{"format": "plq-stream", "version": 1, "lag": 2, "settings": {"model": {"type": "Trend", "of": [2,
0.01]}, "sigma": 0.5, "measurement": {"type": "Scaled", "of": [2.0, {"type": "named", "of":
["l2"]}]}, "process": {"type": "named", "of": ["l2"]}, "prior": {"type": "named", "of": ["l2"]},
"tol": 1e-09, "max_iter": 200}, "count": 40, "pending": 2, "is_timed": false, "last_signal": null,
"rows": {"times": {"type": "array", "of": ["int64", [32], [8, 9, 10, 11, 12, 13, 14, 15, 16, 17,
18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31, 32, 33, 34, 35, 36, 37, 38, 39]]},
"values": {"type": "array", "of": ["float64", [32], [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 0.0, 1.0, 2.0,
3.0, 4.0, 5.0, 6.0, 0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 0.0, 1.0,
2.0, 3.0, 4.0]]}, "sigma": null, "arrivals": [{"loadings": {"type": "array", "of": ["float64", [1,
2], [2.907035217927706, -0.35724923160608296]]}, "factor": {"type": "array", "of": ["float64", [2,
2], [0.37528521945044035, 0.13738847216064787, 0.0, 0.11596412040193788]]}, "information": {"type":
"array", "of": ["float64", [0, 1], []]}}]}}
"""


def test_version_1_stays_readable(tmp_path):
    (tmp_path / "state.json").write_text(VERSION_1)
    stream, y = plq.Stream.load(tmp_path / "state.json"), np.arange(45.0) % 7
    points = fed(stream, y[40:])
    assert [point.t for point in points] == list(range(38, 45))
    expected = plq.smooth(y, plq.Trend(2, 0.01), sigma=0.5, measurement=2 * plq.l2()).signal
    np.testing.assert_allclose(stream.signal, expected[-3:], atol=1e-9)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 4}, "version 4.*upgrade"),
        ({"format": "other"}, "not a plq-stream file"),
        ({"rows": {}}, "damaged"),
        ({"pending": 99}, "damaged"),
        ({"settings": {"model": {"type": "eval", "of": ["1"]}}}, "'eval' is missing or unknown"),
        ({"settings": {"model": {"type": "Trend", "of": [3, 1.0]}, "sigma": 1}}, "damaged"),
        (None, "not valid JSON"),
    ],
)
def test_a_newer_or_broken_file_is_refused(change, words, tmp_path):
    text = json.dumps(json.loads(VERSION_1) | change) if change else VERSION_1[:200]
    (tmp_path / "state.json").write_text(text)
    with pytest.raises(plq.InputError, match=words):
        plq.Stream.load(tmp_path / "state.json")
