"""Faults, a local scale and counts in a stream."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import plq
from sensors import FLOW, KINDS, RATE, SCALE, SOUND, TRUTH, K, broken, counts, noise

BRIDGING = {"model": plq.Trend(2, 1e-6), "sigma": 0.2, "measurement": "l2", "faults": "bridge"}


def streamed(y, lag=20, **settings):
    stream = plq.Stream(lag=lag, **settings)
    points = [*filter(None, map(stream.update, y)), *stream.flush()]
    return np.array([p.signal for p in points]), np.array([p.outlier for p in points])


@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_of_any_length_is_bridged_as_if_it_were_missing(kind):
    y, is_bad = broken(kind, 100, 800)
    signal, outliers = streamed(y, **BRIDGING)
    gappy, others = streamed(np.where(is_bad, np.nan, y), **BRIDGING | {"faults": "keep"})
    assert outliers[is_bad].all() and outliers[800:].sum() == others[800:].sum()
    # The first few readings of a run count until it is plain.
    assert_allclose(signal[100:], gappy[100:], atol=1e-6)
    assert np.abs(signal - TRUTH)[800:].max() < 0.4


def test_a_filter_leaves_out_a_code_at_once_even_at_the_start():
    y = broken("error code", 60, 70)[0][:100]
    y[:40] = -999
    signal, outliers = streamed(y, lag=0, **BRIDGING)
    assert_array_equal(outliers, y == -999)
    assert np.isnan(signal[:40]).all() and np.abs(signal - TRUTH[:100])[40:].max() < 1


def test_a_dropout_on_the_log_scale_and_its_short_return():
    y = broken("dropout", 60, 90)[0][:150]
    y[120:122] = 0
    settings = BRIDGING | {"model": plq.Trend(2, 1e-8), "sigma": 0.01}
    for own in (settings | {"transform": "log"}, BRIDGING | {"measurement": "huber"}):
        signal, outliers = streamed(y, **own)
        assert_array_equal(outliers, y == 0)
        assert np.abs(signal - TRUTH[:150]).max() < 0.4


@pytest.mark.parametrize("name", SOUND)
def test_signal_is_not_bridged(name):
    y = SOUND[name][:600]
    signal, _ = streamed(y, **BRIDGING | {"model": plq.Trend(1, 1e6)})
    first = 290 if name == "off half the time" else 0  # its first three stops look like dropouts
    assert_allclose(signal[first + 25 :], y[first + 25 :], atol=1e-3)


def test_a_local_scale_follows_the_noise():
    y, model = TRUTH + SCALE * noise(), plq.Trend(2, 1e-5)
    y[[150, 450, 750]] += 10 * SCALE[[150, 450, 750]]
    signal, outliers = streamed(y, model=model, sigma="local")

    told = plq.Stream(model, lag=20, sigma=1.0)
    points = [told.update(value, sigma=own) for value, own in zip(y, SCALE, strict=True)]
    best = [point.signal for point in points[20:] + told.flush()]
    assert outliers[[150, 450, 750]].all() and outliers.mean() < 0.01
    assert np.std(signal - TRUTH) < 1.2 * np.std(best - TRUTH)
    with pytest.raises(plq.InputError, match="cannot bring its own"):
        plq.Stream(model, sigma="local").update(1.0, sigma=2.0)


@pytest.mark.parametrize(
    "model",
    [
        plq.Trend(1, 0.01),
        plq.Trend(2, 1e-4),
        plq.Trend(1, 0.01) + plq.Seasonal(9, 2, amplitude=0.1),
    ],
    ids=repr,
)
def test_counts_give_the_rate_of_the_batch_fit(model):
    y = counts()[:200]
    signal, _ = streamed(y, lag=50, model=model, measurement="poisson")
    batch = plq.smooth(y, model, measurement="poisson").signal
    assert_allclose(signal[-50:], batch[-50:], rtol=0.01)


@pytest.mark.parametrize("model", [plq.Trend(1, 0.05), plq.Trend(2, 1e-3)], ids=repr)
@pytest.mark.parametrize("silence", [0.0, np.nan])
@pytest.mark.slow
def test_counts_recover_from_a_long_silence(model, silence):
    y = counts(10.0)[:400]
    y[:50] = y[120:320] = silence
    signal, _ = streamed(y, model=model, measurement="poisson", reject=5.25)
    assert_allclose([signal[60:110].mean(), signal[330:].mean()], 10, rtol=0.15)


def test_memory_is_bounded_and_a_damaged_past_is_refused(tmp_path):
    stream, path = plq.Stream(lag=3, **BRIDGING | {"sigma": "local"}), tmp_path / "s.json"
    for value in np.where(K % 20 < 6, 0.0, 9 + noise(1)).tolist() + noise().tolist()[:100]:
        stream.update(value)
    stream.save(path)
    document = json.loads(path.read_text())
    (sensor,) = document["rows"]["sensors"]
    assert sensor["past"]["of"][1] == [450] and len(sensor["runs"]["of"]) == 33
    document["rows"]["sensors"] = []
    path.write_text(json.dumps(document))
    with pytest.raises(plq.InputError, match="damaged"):
        plq.Stream.load(path)


@pytest.fixture(scope="module")
def mixed():
    columns = TRUTH + SCALE * noise(), counts(RATE), broken("dropout")[0], FLOW
    table = np.column_stack(columns)
    return table, plq.smooth(table)


def test_columns_with_different_choices_repeat(mixed):
    table, fit = mixed
    settings = fit.settings
    assert settings["sigma"][0, 0] == "local" and settings["measurement"][1] == "poisson"
    assert fit.outliers[300:420, 2].all() and settings["bounds"][0][0, 3] == 0
    again = plq.smooth(table, **settings)
    assert_array_equal(again.signal, fit.signal)
    assert_array_equal(again.interval(), fit.interval())


@pytest.mark.parametrize("stop", [3, 42, 90])
def test_columns_with_different_choices_stream_and_resume(mixed, stop, tmp_path):
    table, fit = mixed
    stream = plq.Stream(lag=10, **fit.settings)
    for row in table[260 : 260 + stop]:
        stream.update(row)
    stream.save(tmp_path / "s.json")
    loaded = plq.Stream.load(tmp_path / "s.json")
    for row in table[260 + stop : 275 + stop]:
        np.testing.assert_equal(loaded.update(row), stream.update(row))
    assert_array_equal(loaded.interval(kind="reading"), stream.interval(kind="reading"))
    assert np.abs(loaded.signal[:, 2] - TRUTH[264 + stop : 275 + stop]).max() < 2


def test_tuning_takes_those_choices(mixed):
    table, fit = mixed
    settings = fit.settings
    tuning = plq.tune(table, settings.pop("model"), {"reject": [4, 8]}, folds=2, **settings)
    assert tuning.errors.max() < 1 and tuning.settings["measurement"][1] == "poisson"
    chosen = plq.tune(table, None, {"reject": [4, 8]}, folds=2)
    assert chosen.errors.max() < 1 and chosen.settings["sigma"][0, 0] == "local"
