"""Streams that learn a fixed season's coefficients as readings come."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import plq

SHARP = plq.Seasonal(60, amplitude=1 / np.arange(1, 31))  # more coefficients than a window has rows
SMALL = plq.Seasonal(7, amplitude=[1.0, 0.0, 0.5])
MODELS = {
    "level": plq.Trend(1, 0.01) + SHARP,
    "line and two seasons": plq.Trend(2, 0) + SMALL + SHARP,
    "memory": plq.Trend(1, 0) + plq.Matern(2, 9.0, 0.5) + SMALL,
    "drifting season": plq.Trend(1, 0.01) + plq.Seasonal(60, 1, 1e-3) + SHARP,
    "no states": SHARP,
}


def readings(length=130):
    rng = np.random.default_rng(0)
    t = 1000 + np.cumsum(rng.uniform(0.5, 1.5, length))
    y = 0.05 * (t - 1000) + 2.0 * (t % 60 < 20) + rng.normal(0, 0.3, length)
    y[rng.random(length) < 0.1] = np.nan
    return t, y


def fed(stream, t, y):
    for time, value in zip(t, y, strict=True):
        stream.update(value, time)
    return stream


@pytest.mark.parametrize("name", MODELS)
def test_under_l2_a_stream_is_the_batch_fit(name):
    (t, y), settings = readings(), {"model": MODELS[name], "sigma": 0.3, "measurement": "l2"}
    stream = plq.Stream(lag=5, **settings)
    for start, end in ((0, 20), (20, 40), (40, 130)):
        fed(stream, t[start:end], y[start:end])
        fit = plq.smooth(y[:end], t=t[:end], **settings)
        assert_allclose(stream.signal, fit.signal[-6:], atol=1e-7)
        assert_allclose(stream.states, fit.states[-6:], atol=1e-6)
        assert_allclose(stream.interval(), np.array(fit.interval())[:, -6:], atol=1e-7)


def test_exact_readings_and_a_late_first_reading():
    t, y = readings()
    y[:40], y[-2] = np.nan, np.nan
    settings = {"model": MODELS["level"], "sigma": 0.0, "measurement": "l2"}
    stream, fit = fed(plq.Stream(lag=5, **settings), t, y), plq.smooth(y, t=t, **settings)
    assert_allclose(stream.signal, fit.signal[-6:], atol=1e-6)


@pytest.mark.parametrize(
    "extra",
    [
        {"reject": 3.5},
        {"measurement": "student_t"},
        {"process": "l1"},
        {"bounds": (0.5, 7)},
        {"monotone": "increasing"},
    ],
    ids=str,
)
@pytest.mark.slow
def test_other_settings_stay_within_the_noise_of_the_batch_fit(extra):
    t, y = readings()
    y[50::23] += 30
    settings = {"model": MODELS["level"], "sigma": 0.3} | extra
    stream, fit = fed(plq.Stream(lag=10, **settings), t, y), plq.smooth(y, t=t, **settings)
    assert_allclose(stream.signal, fit.signal[-11:], atol=0.3)


def test_tied_columns():
    t, y = readings(60)
    y = np.nan_to_num(np.column_stack([y, -y[::-1]]))
    square = plq.Penalty(
        plq.sets.Box([-np.inf] * 2, [np.inf] * 2), M=[[2, 1], [1, 2]], b=0, B=np.eye(2)
    )
    settings = {"model": MODELS["level"] + SMALL, "sigma": 0.3, "measurement": square}
    stream, fit = fed(plq.Stream(lag=3, **settings), t, y), plq.smooth(y, t=t, **settings)
    assert_allclose(stream.signal, fit.signal[-4:], atol=1e-7)
    assert_allclose(stream.interval(), np.array(fit.interval())[:, -4:], atol=1e-7)


@pytest.mark.parametrize("zone", ["Europe/Paris", datetime.timezone(datetime.timedelta(hours=2))])
@pytest.mark.parametrize("form", [{"amplitude": 1.0}, {"intensity": 1e-8}])
def test_the_zone_and_the_coefficients_are_saved(tmp_path, zone, form):
    t = pd.date_range("2024-03-28", periods=130, freq="h", tz=zone)
    y = 3.0 * (t.hour > 8) + np.random.default_rng(0).normal(0, 0.3, len(t))
    model = plq.Trend(1, 1e-7) + plq.Seasonal("1d", 3, clock="local", **form)
    settings = {"model": model, "sigma": 0.3, "measurement": "l2"}
    stream = fed(plq.Stream(lag=5, **settings), t[:60], y[:60])
    stream.save(tmp_path / "s.json")
    loaded = fed(plq.Stream.load(tmp_path / "s.json"), t[60:].tz_convert(None), y[60:])
    assert_array_equal(loaded.signal, fed(stream, t[60:], y[60:]).signal)
    assert_allclose(loaded.signal, plq.smooth(y, t=t, **settings).signal[-6:], atol=1e-7)


def test_a_file_whose_coefficients_do_not_fit_its_model_is_refused(tmp_path):
    path = tmp_path / "s.json"
    fed(plq.Stream(MODELS["level"], lag=5, sigma=0.3), *readings(40)).save(path)
    document = json.loads(path.read_text())
    del document["rows"]["arrivals"][0]["pattern"]
    path.write_text(json.dumps(document))
    with pytest.raises(plq.InputError, match="damaged"):
        plq.Stream.load(path)


def test_many_coefficients_are_saved_compactly_and_exactly(tmp_path):
    path, (t, y) = tmp_path / "s.json", readings(60)
    model = plq.Trend(1, 0.01) + plq.Seasonal(400, 100, amplitude=0.2)
    stream = fed(plq.Stream(model, lag=5, sigma=0.3), t[:50], y[:50])
    stream.save(path)
    assert path.stat().st_size < 8 * 200**2
    loaded = fed(plq.Stream.load(path), t[50:], y[50:])
    assert_array_equal(loaded.signal, fed(stream, t[50:], y[50:]).signal)
    document = json.loads(path.read_text())
    packed = document["rows"]["arrivals"][0]["pattern"]["of"]
    packed[0] = packed[0][32:]  # three numbers fewer
    path.write_text(json.dumps(document))
    with pytest.raises(plq.InputError, match="damaged"):
        plq.Stream.load(path)
