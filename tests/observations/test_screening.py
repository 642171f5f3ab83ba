"""`valid`, `min_outlier`, arguments by name, and what follows from the flags."""

import json

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest

import plq
from plq.observations import screening
from plq.observations.flags import Flag, as_qartod, as_words

WALK = plq.Trend(1, intensity=1e-3)
GIVEN = {"model": WALK, "sigma": 0.1}


def level(size=120):
    return 10 + np.random.default_rng(0).uniform(-0.1, 0.1, size)


def damaged():
    y = level()
    y[[20, 40, 50]], y[80:90] = (np.nan, 10.8, 14.0), 30 + np.arange(10)
    return y


def reasons(flags):
    return {i: str(word) for i, word in enumerate(flags) if word != "good"}


REASONS = {20: "missing", 40: "suspect", 50: "outlier"} | dict.fromkeys(range(80, 90), "invalid")


def test_flags_have_words_and_qartod_codes():
    codes = dict(zip(as_words(list(Flag)), as_qartod(list(Flag)), strict=True))
    replaced = dict.fromkeys(["outlier", "fault", "invalid", "dropped"], 4)
    assert codes == {"good": 1, "kept": 1, "suspect": 3, "missing": 9} | replaced


@pytest.mark.parametrize("unit", [1.0, 1e3])
@pytest.mark.parametrize("scale", ["none", "log", "angles"])
def test_the_range_and_the_least_size_are_in_the_units_of_y(scale, unit):
    y, size = unit * damaged(), 0.1 if scale == "log" else unit
    given = {"wrap": 360 * unit} if scale == "angles" else {"transform": scale}
    given |= {"valid": (None, 20 * unit), "min_outlier": unit, "reject": 3.0}
    fit = plq.smooth(y, plq.Trend(1, 1e-3 * size**2), sigma=0.1 * size, **given)
    assert reasons(fit.flags) == REASONS
    assert np.flatnonzero(fit.cleaned != y).tolist() == [20, 50, *range(80, 90)]
    assert np.flatnonzero(fit.outliers).tolist() == [50, *range(80, 90)]
    assert np.array_equal(plq.smooth(y, **fit.settings).signal, fit.signal)


def test_a_small_departure_is_not_rejected():
    y = level()
    y[40] = 10.8
    fit = plq.smooth(y, **GIVEN, reject=3.0, min_outlier=1.0)
    assert np.allclose(fit.signal, plq.smooth(y, **GIVEN).signal)


def test_the_least_size_is_in_counts_or_metres():
    counts = np.full(60, 100.0)
    counts[[20, 40]] = 170, 300
    fit = plq.smooth(counts, plq.Trend(1, 1e-6), measurement="poisson", min_outlier=100)
    assert reasons(fit.flags) == {20: "suspect", 40: "outlier"}
    fixes = np.column_stack([50 + 1e-4 * np.arange(60), np.full(60, 8.0)])
    fixes[[20, 40], 0] += np.array([30, 300]) / 111_000
    fit = plq.smooth(fixes, plq.Track(intensity=1e-3), sigma=2.0, min_outlier=100)
    assert reasons(fit.flags[:, 1]) == {20: "suspect", 40: "outlier"}


def test_invalid_readings_play_no_part_in_the_choice():
    y = level()
    y[80:90] = -3 - np.arange(10)
    fit, blank = (
        plq.smooth(y, valid=(y[:80].min() - 1, y.max())),
        plq.smooth(np.where(y < 0, np.nan, y)),
    )
    assert np.array_equal(fit.signal, blank.signal)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("order", ["ab", "ba"])
def test_arguments_go_by_name(frame, order):
    y = frame({name: damaged() for name in order})
    named = {"valid": {"a": (0, 20)}, "min_outlier": {"a": 1}, "bounds": {"b": (None, 9)}}
    fit = plq.smooth(y, dict.fromkeys("ab", WALK), sigma={"a": 0.1, "b": 0.2}, **named)
    assert reasons(fit.flags["a"]) == REASONS
    alone = plq.smooth(damaged(), WALK, sigma=0.2, bounds=(None, 9))
    assert np.allclose(fit.signal["b"], alone.signal)
    assert plq.smooth(y, **fit.settings).flags.equals(fit.flags)


def test_lists_cubes_and_dask_arrays_have_flags():
    given = GIVEN | {"valid": (0, 20), "min_outlier": 1.0}
    cube = np.tile(damaged()[:, None, None], (1, 2, 2))
    lazy = plq.smooth(da.from_array(cube, (60, 1, 2)), axis=0, **given).flags.compute()
    assert np.array_equal(lazy, plq.smooth(cube, axis=0, **given).flags)
    assert reasons(lazy[:, 1, 0]) == REASONS
    named = [pd.Series(damaged(), name=name) for name in "ab"]
    first, second = plq.smooth(named, **given | {"valid": {"a": (0, 20)}})
    assert reasons(first.flags) == REASONS
    assert "invalid" not in set(second.flags)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"valid": (3, 1)}, "in that order"),
        ({"valid": 3}, "a pair"),
        ({"valid": [(0, 1)] * 3}, "lists 3 entries"),
        ({"valid": (0, 1)}, "outside valid"),
        ({"min_outlier": -1}, "0 or more"),
        ({"reject": {"z": 3}}, "reject names 'z'.*the columns are 'y'"),
    ],
)
def test_bad_arguments_are_refused(given, message):
    with pytest.raises(plq.InputError, match=message):
        plq.smooth(level(), **GIVEN | given)


def test_events_list_runs_by_reason():
    fit = plq.smooth(damaged()[::-1], t=np.arange(120)[::-1], **GIVEN, valid=(0, 20), min_outlier=1)
    assert fit.events[["time", "event", "until", "count"]].fillna(0).to_numpy().tolist() == [
        [80, "invalid", 89, 10],
        [50, "outlier", 0, 0],
        [40, "suspect", 40, 1],
    ]
    assert list(plq.smooth(level(), **GIVEN).events)[-2:] == ["smooth", "size"]


def test_faults_are_sought_once_and_a_spike_stays_an_outlier(monkeypatch):
    calls = []

    def finder(column, rule, least, times):
        calls.append(least)
        return [screening.Fault(7, 8, screening.SPIKE, column[7])]

    monkeypatch.setattr(screening, "find_faults", finder)
    fit = plq.smooth(level(), min_outlier=0.5)
    assert reasons(fit.flags) == {7: "outlier"}
    assert repr(fit)
    assert calls == [0.5]


def test_readings_past_a_bound_rest_the_signal_on_it():
    k = np.arange(200)
    y = np.maximum(4 - 0.05 * k, -2) + level(200) - 10
    y[170] = -50
    fit = plq.smooth(y, plq.Trend(2, 1e-4), sigma=0.1, bounds=(0, None), reject=3.0)
    assert fit.signal[110:].max() < 0.05
    assert np.flatnonzero(fit.outliers).tolist() == [170]


@pytest.mark.parametrize("given", [{"faults": "bridge"}, {"valid": (0, None)}])
def test_what_is_left_out_is_a_gap(given):
    y = level()
    y[50:70] = -9999
    fit = plq.smooth(y, **GIVEN, **given, max_gap=5)
    assert np.flatnonzero(np.isnan(fit.cleaned)).tolist() == list(range(50, 70))
    stream = plq.Stream(lag=8, **fit.settings)
    points = [p for p in [*map(stream.update, y), *stream.flush()] if p]
    assert [p.t for p in points if np.isnan(p.signal)] == list(range(50, 70))


@pytest.mark.parametrize("given", [{"transform": "log"}, {"measurement": "poisson"}])
def test_a_chosen_scale_refuses_no_reading(given):
    y = level()
    y[50] = -1
    assert reasons(plq.smooth(y, **GIVEN, **given, faults="screen").flags) == {50: "outlier"}
    y = np.linspace(3, -1, 120)
    with pytest.warns(UserWarning, match="left out as outliers; choose the settings again"):
        assert plq.smooth(y, **GIVEN, **given, faults="screen").outliers[y < 0].all()
    with pytest.raises(plq.InputError, match="give reject"):
        plq.smooth(y, **given)


def test_angles_lose_their_error_codes_and_nothing_else():
    y = (level() + 350) % 360
    y[50:60], y[90:100] = 999, 180
    flags = plq.smooth(y, wrap=360).flags
    assert np.flatnonzero(flags == "fault").tolist() == list(range(50, 60))


@pytest.mark.parametrize("given", [{}, {"reject": 3.0}, {"measurement": "l1"}])
def test_a_stream_flags_as_a_batch_does(given, tmp_path):
    stream = plq.Stream(lag=5, **GIVEN, **given, valid=(0, 20), min_outlier=1.0)
    points = list(map(stream.update, damaged()[:85]))
    stream.save(tmp_path / "stream.json")
    stream = plq.Stream.load(tmp_path / "stream.json")
    points = [p for p in [*points, *map(stream.update, damaged()[85:]), *stream.flush()] if p]
    assert reasons(p.flag for p in points) == REASONS
    assert [t for t, _, _, _, outlier in points if outlier] == [50, *range(80, 90)]


@pytest.mark.parametrize("unit", [1.0, 1e-4])
@pytest.mark.parametrize("penalty", ["huber", "l1"])
def test_a_stream_flags_a_stretch_that_ends_within_its_lag(unit, penalty):
    y = level(160)
    y[60] += 5
    y[90:102] += 6 + np.sin(np.arange(12))
    y[130:] += 5  # a real shift
    given = {"sigma": 0.1 * unit, "measurement": penalty, "faults": "screen"}
    stream = plq.Stream(plq.Trend(1, 0.01 * unit**2), lag=25, **given)
    points = [p for p in [*map(stream.update, unit * y), *stream.flush()] if p]
    expected = {60: "outlier"} | dict.fromkeys(range(90, 102), "fault")
    assert reasons(p.flag for p in points[:125]) == expected
    assert max(p.signal for p in points[:120]) < 10.2 * unit
    assert "fault" not in {p.flag for p in points[125:]}


def test_a_stream_of_version_2_goes_on(tmp_path):
    stream, path = plq.Stream(lag=5, **GIVEN, faults="bridge"), tmp_path / "stream.json"
    list(map(stream.update, damaged()[:48]))
    stream.save(path)
    document = json.loads(path.read_text())
    del document["decisions"], document["rows"]["sensors"][0]["marks"]
    path.write_text(json.dumps(document | {"version": 2}))
    loaded = plq.Stream.load(path)
    for y in damaged()[48:60]:
        old, new = stream.update(y), loaded.update(y)
        assert (old.signal, old.flag) == (new.signal, new.flag)
