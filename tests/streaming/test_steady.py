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

LENGTH = 90
TREND = plq.Trend(2, 1e-3)
UNEVEN = np.cumsum(np.random.default_rng(0).choice([0, 0.25, 1, 3], LENGTH))
PARIS = pd.Timestamp("2024-03-31 01:00", tz="Europe/Paris") + pd.to_timedelta(UNEVEN, unit="min")
SLOW = {"model": plq.Trend(2, 1e-8)}
OFFSETS = {"transition_offset": [0.1, 0], "observation_offset": 4.0, "measurement_cov": 0.04}
CASES = {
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


def fed(stream, t, rows=range(LENGTH)):
    y, found = readings(), []
    for k in rows:
        sigma = 0.5 if k == 55 and "sigma" in stream.__getstate__()["settings"] else None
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
    for (point, signal), (expected, window) in list(zip(found, fed(plain, t), strict=True))[3:]:
        assert list(map(type, point)) == list(map(type, expected))
        assert_equal([point.t, point.y, point.outlier], [expected.t, expected.y, expected.outlier])
        assert_allclose(
            [point.signal, *point.state], [expected.signal, *expected.state], 1e-7, 1e-7
        )
        assert_allclose(signal, window, 1e-7, 1e-7)
    assert_allclose(stream.interval(), plain.interval(), 1e-6)
    stored = []
    for each in (stream, plain):
        each.save(tmp_path / "state.json")
        stored.append(json.loads((tmp_path / "state.json").read_text()))
        assert stored[-1]["rows"].pop("arrivals")
    assert stored[0] == stored[1]


@pytest.mark.parametrize("case", ["huber", "automatic", "bounds", "pandas' dates"])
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
