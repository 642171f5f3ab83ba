"""Times that a stream must not take at face value."""

import datetime
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import plq


@pytest.mark.parametrize(("calendar", "days"), [("360_day", 360), ("noleap", 365)])
def test_a_year_is_that_of_the_calendar(calendar, days):
    cftime = pytest.importorskip("cftime")
    elapsed = 73 * np.arange(30)
    t = [
        cftime.datetime(2000, 1, 1, calendar=calendar) + datetime.timedelta(int(k)) for k in elapsed
    ]
    y = np.sin(2 * np.pi * elapsed / days)
    stream = plq.Stream(plq.Trend(1, 0) + plq.Seasonal("1y", 1, 0), sigma=1, measurement="l2")
    for k in range(len(y)):
        stream = pickle.loads(pickle.dumps(stream)) if k in (0, 20) else stream
        stream.update(y[k], t[k])
    assert_allclose(stream.signal, y, atol=1e-8)
    with pytest.raises(plq.InputError, match=f"calendar {calendar}"):
        plq.Stream(plq.Seasonal("1y", 1, 0, clock="local"), sigma=1).update(0.0, t[0])


@pytest.mark.parametrize("count", [2, 40])
@pytest.mark.parametrize("late", [np.datetime64("2300-01-01"), datetime.datetime(2700, 1, 1)])
def test_nanoseconds_go_on_after_2262(count, late):
    fine, coarse = (plq.Stream(plq.Trend(1, 1e-9), sigma=1, lag=0) for _ in range(2))
    for stream, unit in ((fine, "ns"), (coarse, "us")):
        for k in range(count):
            stream.update(0.0, np.datetime64("2024-01-01", unit) + np.timedelta64(k, "D"))
    point, expected = fine.update(1.0, late), coarse.update(1.0, late)
    assert point.t == np.datetime64(late)
    assert_allclose(point.signal, expected.signal)


def test_times_that_no_unit_holds_are_refused():
    stream = plq.Stream(plq.Trend(1, 1e-9), sigma=1)
    stream.update(0.0, np.datetime64(1, "ns"))
    with pytest.raises(plq.InputError, match="no one unit"):
        stream.update(0.0, np.datetime64("2300-01-01"))
