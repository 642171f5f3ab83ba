"""Transforms, long gaps and the band for a reading, in streams."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import plq

Y = np.exp(np.sin(np.arange(160) / 9))
GIVEN = {"model": plq.Trend(2, 1e-3), "sigma": 0.1, "measurement": "l2"}


def test_a_stream_of_logs_ends_like_the_batch_fit():
    stream = plq.Stream(**GIVEN, lag=5, transform="log")
    for y in Y:
        stream.update(y)
    with pytest.raises(plq.InputError, match="above 0"):
        stream.update(-1.0)
    fit = plq.smooth(Y, **GIVEN, transform="log")
    assert_allclose(
        stream.interval(0.9, "reading"), np.array(fit.interval(0.9, None, "reading"))[:, -6:]
    )
    assert_allclose([point.signal for point in stream.flush()], fit.signal[-5:])


def test_a_rejected_zero_is_an_outlier():
    stream = plq.Stream(**GIVEN, lag=2, transform="log", reject=5)
    points = [*filter(None, map(stream.update, np.where(np.arange(160) == 50, 0.0, Y)))]
    assert [p.t for p in points if p.outlier] == [50]
    assert points[50].y == 0 and points[50].signal == pytest.approx(Y[50], rel=0.05)


@pytest.mark.parametrize("monotone", [None, "increasing"])
def test_a_gap_longer_than_the_window_is_remembered_across_a_save(monotone, tmp_path):
    y, times = np.arange(160.0), np.datetime64("2024-01-01T00") + np.arange(160)
    y[10:30] = y[50:130] = np.nan
    stream = plq.Stream(plq.Trend(1, 1e-3), sigma=0.1, lag=5, max_gap="2d", monotone=monotone)
    points = list(map(stream.update, y[:90], times[:90]))
    stream.save(tmp_path / "stream.json")
    points += map(plq.Stream.load(tmp_path / "stream.json").update, y[90:], times[90:])
    # Row 93 is final at row 98, which is the first over 48 hours after the reading in row 49.
    assert list(np.flatnonzero([np.isnan(p.signal) for p in points if p])) == list(range(93, 130))


def test_a_gap_with_a_unit_needs_dates():
    with pytest.raises(plq.InputError, match="needs dates"):
        plq.Stream(**GIVEN, max_gap=np.timedelta64(6, "h")).update(1.0)
