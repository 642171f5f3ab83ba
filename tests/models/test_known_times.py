"""Shifts at known times, and seasons that start at one, against plain least squares."""

import numpy as np
import pandas as pd
import pytest

import plq
from plq.models.forms import model_text, parse_model

TIMES = pd.date_range("2024-03-01 00:00:00.1", periods=200, freq="h", tz="Asia/Tokyo")
K = np.arange(200)
Y = (
    2.0 * (K >= 70)
    + (K >= 120) * np.sin(np.pi * K / 12)
    + np.random.default_rng(0).normal(0, 0.2, 200)
)
MODEL = plq.Steps(1e3, at=[TIMES[70]]) + plq.Seasonal("1d", 1, amplitude=1e3, start=TIMES[120])


def test_the_fit_is_that_of_the_regressors_that_they_stand_for():
    def columns(k):
        return np.c_[
            k * 0 + 1,
            k >= 70,
            (k >= 120) * np.sin(np.pi * k / 12),
            (k >= 120) * np.cos(np.pi * k / 12),
        ]

    coefficients = np.linalg.lstsq(columns(K), Y)[0]
    fit = plq.smooth(Y, MODEL, t=TIMES, sigma=0.2, measurement="l2")
    assert fit.signal == pytest.approx(columns(K) @ coefficients, abs=1e-3)
    assert fit.jumps.tolist() == [70]
    hours = np.array([60.5, 119.5, 120.5, 230])
    others = TIMES[0] + pd.to_timedelta(hours, "h")
    assert fit.at(others) == pytest.approx(columns(hours) @ coefficients, abs=1e-3)


def test_a_known_shift_that_the_readings_do_not_show_is_no_jump():
    assert plq.smooth(Y[:60], plq.Steps(1e3, at=[30, 500]), sigma=0.2).jumps.size == 0


def test_a_stream_ends_where_the_batch_does():
    given = {"model": MODEL, "sigma": 0.2, "measurement": "l2"}
    stream = plq.Stream(**given, lag=5)
    for y, t in zip(Y, TIMES, strict=True):
        stream.update(y, t)
    last = stream.flush()[-1]
    assert last.signal == pytest.approx(plq.smooth(Y, t=TIMES, **given).signal[-1], abs=0.02)


def test_the_text_keeps_the_times():
    assert parse_model(model_text(MODEL)) == MODEL


def test_a_drifting_season_cannot_start():
    with pytest.raises(plq.InputError, match="amplitude"):
        plq.Seasonal(7, start=3)


def test_the_band_ahead_allows_for_shifts_that_recur():
    y = 10.0 * (K // 40 % 2) + np.random.default_rng(0).normal(0, 0.2, 200)
    fit = plq.smooth(y, plq.Steps(1e3, at=[40, 80, 120, 160]), sigma=0.2, measurement="l2")
    low, high = fit.interval(times=[239])
    assert (high - low) / 2 == pytest.approx(1.96 * np.sqrt(3 * 100 * 40 / 199), rel=0.02)
