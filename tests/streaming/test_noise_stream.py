"""Streams with noise terms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import plq

WALK, ROUGH = plq.Trend(1, 0.05), plq.Matern(1, 2.0, 0.5)
LONG, SHORT = plq.Seasonal(17.0, amplitude=[1.0, 0.4]), plq.Seasonal(5.0, amplitude=[0.7])
RNG = np.random.default_rng(0)
T = np.cumsum(RNG.uniform(0.5, 1.5, 110))
Y = 5 + T / 40 + np.sin(T / 3) + RNG.normal(0, 0.4, 110)
Y[[9, 60, 61]] = np.nan


@pytest.mark.parametrize(
    ("model", "noise"),
    [
        (WALK, ROUGH),
        (WALK + LONG, ROUGH),
        (WALK + LONG, SHORT + ROUGH),
        (WALK, plq.Seasonal(5.0, 1, 0.01)),
    ],
)
def test_a_gaussian_window_is_the_end_of_the_batch_fit(model, noise):
    fit = plq.smooth(Y, model, t=T, noise=noise, sigma=0.3, measurement="l2")
    stream = plq.Stream(lag=5, **fit.settings)
    for y, t in zip(Y, T, strict=True):
        stream.update(y, t)
    assert_allclose(stream.signal, fit.signal[-6:], atol=1e-7)
    for kind in ("signal", "reading"):
        ends = np.array(fit.interval(kind=kind))[:, -6:]
        assert_allclose(stream.interval(kind=kind), ends, atol=1e-7)


@pytest.mark.parametrize(
    ("model", "noise", "extra"),
    [
        (WALK, ROUGH, {"bounds": (5.5, 7.0)}),
        (WALK, ROUGH, {"reject": 4.0, "transform": "log"}),
        (WALK + plq.Matern(1, 3.0, 0.3), ROUGH, {"prior": "l1"}),
    ],
)
def test_a_long_lag_gives_the_robust_batch_fit(model, noise, extra):
    y = np.where(np.arange(110) == 40, 300.0, Y)
    fit = plq.smooth(y, model, t=T, noise=noise, sigma=0.3, **extra)
    stream = plq.Stream(lag=80, **fit.settings)
    points = [point for point in [*map(stream.update, y, T), *stream.flush()] if point]
    assert_allclose([point.signal for point in points], fit.signal, atol=1e-4)
    assert [point.outlier for point in points] == fit.outliers.tolist()


@pytest.mark.parametrize("limit", [{"bounds": (5.5, 7.0)}, {"monotone": "increasing"}])
def test_limits_pass_over_a_season_that_is_noise(limit):
    y = Y + np.sin(2 * np.pi * T / 5)
    fit = plq.smooth(y, WALK + LONG, t=T, noise=SHORT + ROUGH, sigma=0.3, **limit)
    stream = plq.Stream(lag=len(y), **fit.settings)
    for reading, t in zip(y, T, strict=True):
        stream.update(reading, t)
    assert_allclose(stream.signal, fit.signal, atol=1e-4)


def test_a_saved_stream_goes_on_with_its_noise_and_that_noises_clock(tmp_path):
    times = pd.date_range("2024-03-29", periods=110, freq="h", tz="Europe/Berlin")
    noise = plq.Matern(1, "2h", 0.5) + plq.Seasonal("1d", amplitude=[1.0], clock="local")
    fit = plq.smooth(Y, plq.Trend(1, 1e-5), t=times, noise=noise, sigma=0.3, measurement="l2")
    stream = plq.Stream(lag=3, **fit.settings)
    list(map(stream.update, Y[:45], times[:45]))
    stream.save(tmp_path / "stream.json")
    loaded = plq.Stream.load(tmp_path / "stream.json")
    for each in (stream, loaded):
        list(map(each.update, Y[45:], times[45:]))
    assert_array_equal(loaded.signal, stream.signal)
    assert_allclose(loaded.signal, fit.signal[-4:], atol=1e-7)


def test_open_noise_is_refused():
    with pytest.raises(plq.InputError, match="left open in noise=Matern"):
        plq.Stream(WALK, sigma=1.0, noise=plq.Matern())
