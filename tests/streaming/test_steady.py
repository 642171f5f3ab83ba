"""The steady window, against the plain way through the same readings."""

import datetime
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal

import plq
from plq.sets import Box
from plq.streaming.rows import KeptRows
from plq.streaming.steady import SteadyWindow
from plq.streaming.stream import readouts_of, steady_of

LENGTH = 90
TREND = plq.Trend(2, 1e-3)
UNEVEN = np.cumsum(np.random.default_rng(0).choice([0, 0.25, 1, 3], LENGTH))
PARIS = pd.Timestamp("2024-03-31 01:00", tz="Europe/Paris") + pd.to_timedelta(UNEVEN, unit="min")
SLOW = {"model": plq.Trend(2, 1e-8)}
OFFSETS = {"transition_offset": [0.1, 0], "observation_offset": 4.0, "measurement_cov": 0.04}
STEPS, SEASON = plq.Steps(8.0), plq.Seasonal(12, amplitude=[0.5, 0, 0.1])
DAILY = plq.Seasonal("1h", 2, amplitude=0.3, clock="local")
SCREENED = {"faults": "screen", "reject": 3.5, "measurement": "huber:2.5", "tol": 1e-12}
CASES = {
    "season": ({"model": TREND + SEASON}, UNEVEN),
    "season under l2": ({"model": TREND + SEASON, "measurement": "l2"}, None),
    "screened": (SCREENED, None),
    "season and steps": (SCREENED | {"model": plq.Trend(1, 1e-3) + STEPS + SEASON}, None),
    "known shifts": (SCREENED | {"model": plq.Steps(8.0, at=[20, 49.5, 80]) + SEASON}, None),
    "steps and noise": (
        SCREENED | {"model": STEPS, "noise": plq.Matern(1, 3.0, 0.1) + SEASON, "bounds": (0, 50)},
        UNEVEN,
    ),
    "a season that starts": ({"model": TREND + plq.Seasonal(9, 1, amplitude=1, start=50)}, None),
    "local clock": ({"model": SLOW["model"] + DAILY, "reject": 3.0}, PARIS),
    "log of steps": (
        SCREENED | {"model": plq.Steps(40.0), "transform": "log", "sigma": 0.04},
        None,
    ),
    "l1 process": ({"process": "l1", "measurement": "l2", "tol": 1e-12}, None),
    "local scale": ({"sigma": "local", "faults": "bridge"}, UNEVEN),
    "l2": ({"measurement": "l2"}, None),
    "huber": ({"process": "huber:0.05"}, UNEVEN),
    "lopsided": ({"measurement": 3 * plq.Penalty(Box(-0.4, 1.1), 0.7, 0.2, -1.3)}, None),
    "whole times, then others": ({}, [*range(60), *(60 + UNEVEN[60:])]),
    "pandas' dates": (SLOW, PARIS),
    "zoned dates": (SLOW, PARIS.to_pydatetime()),
    "dates": (SLOW, [datetime.datetime(2024, 1, 1, k // 60, k % 60) for k in range(LENGTH)]),
    "finer dates": (
        SLOW,
        [
            np.datetime64(k, "m") if k < 60 else np.datetime64(60 * k + 1, "s")
            for k in range(LENGTH)
        ],
    ),
    "noise": ({"model": plq.Trend(1, 0.01), "noise": plq.Matern(2, 3.0, 0.1)}, UNEVEN),
    "state space": (
        {"model": plq.StateSpace([[0.9, 1], [0, 0.5]], [1, 0], 0.01, **OFFSETS), "sigma": None},
        None,
    ),
    "automatic": ({"reject": 3.0, "faults": "bridge", "transform": "log", "sigma": 0.04}, UNEVEN),
    "bounds": ({"bounds": (4.2, None)}, None),
    "max_gap": ({"max_gap": 2.5}, None),
}


def readings():
    rng = np.random.default_rng(1)
    y = 5 + np.sin(np.arange(LENGTH) / 12) + 0.2 * rng.standard_normal(LENGTH)
    y[[40, 63]], y[[45, 70, 71, 72]], y[66], y[77] = 9.0, np.nan, 9999.0, -1.0
    return y


def is_number(settings):
    return not isinstance(settings.get("sigma", "the model's"), str)


def fed(stream, t, rows=range(LENGTH)):
    y, found = readings(), []
    for k in rows:
        sigma = 0.5 if k == 55 and is_number(stream.__getstate__()["settings"]) else None
        found.append((stream.update(y[k], None if t is None else t[k], sigma=sigma), stream.signal))
    return found


@pytest.mark.parametrize("case", CASES)
def test_it_agrees_with_the_plain_way(case, monkeypatch, tmp_path):
    changes, t = CASES[case]
    settings = {"model": TREND, "sigma": 0.2, "lag": 3} | changes
    stream, plain, taken = plq.Stream(**settings), plq.Stream(**settings), []
    advance = SteadyWindow.advance
    monkeypatch.setattr(SteadyWindow, "advance", lambda *a: taken.append(advance(*a)) or taken[-1])
    found = fed(stream, t)
    assert sum(taken) >= (10 if case == "bounds" else 50)
    monkeypatch.setattr(KeptRows, "are_settled", lambda *_: False)
    # Across a reading that does not count, a step may be divided in any way.
    has_steps = any(isinstance(term, plq.Steps) for term in settings["model"].terms)
    is_unique = ~(has_steps & ~(np.abs(readings() - 5) < 3))
    for k, ((point, signal), (expected, window)) in enumerate(
        list(zip(found, fed(plain, t), strict=True))[3:]
    ):
        assert list(map(type, point)) == list(map(type, expected))
        assert_equal([point.t, point.y, point.flag], [expected.t, expected.y, expected.flag])
        if is_unique[k]:
            assert_allclose(
                [point.signal, *point.state], [expected.signal, *expected.state], 1e-7, 1e-7
            )
        rows = is_unique[k : k + 4]
        assert_allclose(signal[rows], window[rows], 1e-7, 1e-7)
    assert_allclose(stream.interval(), plain.interval(), 1e-6)
    stored = []
    for each in (stream, plain):
        each.save(tmp_path / "state.json")
        stored.append(json.loads((tmp_path / "state.json").read_text()))
        assert stored[-1]["rows"].pop("arrivals")
    assert stored[0] == stored[1]


@pytest.mark.parametrize(
    "case",
    [
        "huber",
        "automatic",
        "bounds",
        "pandas' dates",
        "known shifts",
        "steps and noise",
        "local clock",
    ],
)
def test_a_copy_goes_on_bit_for_bit(case):
    changes, t = CASES[case]
    stream = plq.Stream(**{"model": TREND, "sigma": 0.2, "lag": 3} | changes)
    fed(stream, t, range(68))
    twin = pickle.loads(pickle.dumps(stream))
    assert_equal(fed(twin, t, range(68, LENGTH)), fed(stream, t, range(68, LENGTH)))


@pytest.mark.parametrize(
    ("reading", "words"),
    [
        ({"y": np.inf, "t": 99.0}, "infinite"),
        ({"y": [1, 2], "t": 99.0}, "earlier readings had 1"),
        ({"y": -1.0, "t": 99.0}, "above 0"),
        ({"y": 1.0, "t": 3.0}, "goes back"),
        ({"y": 1.0, "t": np.nan}, "finite"),
        ({"y": 1.0, "t": np.inf}, "finite"),
        ({"y": 1.0, "t": np.datetime64("2024")}, "like the earlier times"),
        ({"y": 1.0}, "every reading"),
        ({"y": 1.0, "t": 99.0, "sigma": -1.0}, "at least 0"),
    ],
)
def test_a_bad_reading_leaves_no_trace(reading, words):
    t = np.arange(float(LENGTH))
    stream, twin = (plq.Stream(TREND, lag=3, sigma=0.05, transform="log") for _ in range(2))
    for each in (stream, twin):
        fed(each, t, range(40))
    with pytest.raises(plq.InputError, match=words):
        stream.update(**reading)
    assert_equal(fed(stream, t, range(40, 50)), fed(twin, t, range(40, 50)))


def test_a_step_across_a_gap_is_shared_evenly():
    stream = plq.Stream(plq.Steps(4.0), lag=20, sigma=0.5, measurement="l2")
    for y in [0.0] * 60 + [np.nan] * 2 + [3.0] * 10:
        stream.update(y)
    # Each level gives way by weight * sigma² over its number of readings.
    assert stream.signal[-1] == pytest.approx(3 - 1 / 10)
    assert_allclose(np.diff(stream.signal[-13:-9]), np.ptp(stream.signal) / 3)


def test_a_step_across_two_outliers_lies_between():
    """Their tails pull equally hard in opposite ways, so any level between them is a minimum."""
    stream = plq.Stream(plq.Steps(4.0), lag=20, sigma=1.0, measurement="huber:1")
    for y in [0.0] * 60 + [20.0, -20.0] + [10.0] * 10:
        stream.update(y)
    before, first, second, after = stream.signal[-13:-9]
    assert steady_of(stream) is not None
    assert first == pytest.approx(second) and before + 1 < first < after - 1


def test_the_leaps_are_those_of_the_interior_point_method():
    """Weak weights and narrow tails, so that leaps come and go and depend on each other."""
    y = np.random.default_rng(2).standard_t(2, 70).cumsum()
    model = plq.Steps(0.9) + plq.Kinks(2.3) + SEASON
    stream, plain = (plq.Stream(model, lag=5, sigma=1, measurement="huber:0.7") for _ in range(2))
    for each in y:
        stream.update(each)
    plain.__setstate__(stream.__getstate__())
    assert steady_of(stream) is not None
    assert_allclose(stream.signal, readouts_of(plain)[0].signal()[-6:, 0], atol=1e-6)


def test_a_local_scale_takes_no_sigma():
    stream = plq.Stream(TREND, lag=3, sigma="local")
    fed(stream, None, range(40))
    with pytest.raises(plq.InputError, match="its own"):
        stream.update(5.0, sigma=1.0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("odd", [[np.nan] * 35, [1e15, 5.0]], ids=["empty window", "sentinel"])
def test_a_dense_window_survives(odd):
    stream = plq.Stream(STEPS + SEASON, lag=3, sigma=0.2)
    for y in [*readings()[:39], *odd]:
        stream.update(y)
    found = stream.interval()
    assert_allclose(found, [x[-4:, 0] for x in readouts_of(stream)[0].band(0.95, "signal")], 1e-6)
    assert np.abs(stream.signal - 5).max() < 2
