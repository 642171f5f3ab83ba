"""A stream follows a lasting change if its settings were chosen, and otherwise tells of it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import plq

K = np.arange(200)
NOISE = np.random.default_rng(0).standard_normal(200)
STIFF = {"model": plq.Trend(1, 0.0), "sigma": 1.0, "reject": 3.5}
CHOSEN = STIFF | {"faults": "screen"}


def run(y, lag=20, stream=None, **settings):
    stream = stream or plq.Stream(lag=lag, **settings)
    points = [*filter(None, map(stream.update, y)), *stream.flush()]
    return np.array([p.signal for p in points]), np.array([p.outlier for p in points])


@pytest.mark.parametrize(("size", "unit"), [(3, 1), (-8, 1e-6), (1e7, 1), (8, 1e6)])
def test_a_step_is_followed(size, unit):
    truth = size * (K >= 100)
    signal, _ = run(unit * (truth + NOISE), **CHOSEN | {"sigma": unit})
    assert np.abs(signal / unit - truth)[105:].max() < 1


def test_at_a_short_lag_rows_are_flagged_until_it_follows():
    signal, outlier = run(20 * (K >= 100) + NOISE, 0, **CHOSEN)
    assert (outlier | (np.abs(signal - 20) < 1))[100:].all() and not outlier[125:].any()


def test_only_the_channel_that_changed_moves():
    truth = np.column_stack([0 * K, 10 * (K >= 100)])
    signal, _ = run(truth + np.column_stack([NOISE, NOISE[::-1]]), **CHOSEN)
    assert np.abs(signal - truth).max() < 1


@pytest.mark.parametrize(("length", "lag"), [(12, 0), (12, 20), (35, 50)])
def test_a_burst_is_not_followed(length, lag):
    signal, _ = run(NOISE + 20 * ((K >= 100) & (100 + length > K)), lag, **CHOSEN)
    assert np.abs(signal[20:]).max() < 1


def test_given_settings_keep_their_numbers_and_tell():
    with pytest.warns(UserWarning, match="does not follow") as told:
        signal, outlier = run(20 * (K >= 60) + NOISE, **STIFF)
    assert len(told) == 1 and outlier[60:].all()
    assert_allclose(signal[100:], NOISE[:60].mean(), atol=0.3)


@pytest.mark.parametrize(("factor", "word"), [(10, "noisier"), (0.1, "quieter")])
def test_a_wrong_sigma_is_told_once(factor, word):
    with pytest.warns(UserWarning, match=word) as told:
        run(NOISE * np.where(K < 40, 1, factor), **CHOSEN)
    assert len(told) == 1


@pytest.mark.parametrize("stop", [110, 125])
def test_resuming_amid_a_change(stop, tmp_path):
    y, stream = 8 * (K >= 100) + NOISE, plq.Stream(lag=20, **CHOSEN)
    for value in y[:stop]:
        stream.update(value)
    stream.save(tmp_path / "s.json")
    loaded = plq.Stream.load(tmp_path / "s.json")
    assert_array_equal(run(y[stop:], stream=loaded), run(y[stop:], stream=stream))


def test_a_track_that_leaps_is_followed():
    truth = np.column_stack([10 + 0.05 * (K >= 100), 0 * K + 30])
    y = truth + 2e-5 * np.column_stack([NOISE, NOISE[::-1]])
    signal, _ = run(y, **CHOSEN | {"model": plq.Track(1e-8, 1e6), "sigma": 2.2})
    assert np.abs(signal - truth)[140:].max() < 1e-4
