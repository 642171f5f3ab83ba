"""--valid, --min-outlier, --flags, --decisions and --events."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import plq
from plq.cli import main

GIVEN = ["--order", "1", "--intensity", "1e-7", "--sigma", "0.05"]
TIMES = pd.date_range("2024-05-01", periods=120, freq="h", name="time")
HEADER = "column,start,end,action,amount,note\n"
MODES = [[], ["--follow", "--lag", "5"]]


@pytest.fixture
def sonde(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noise = np.random.default_rng(0).uniform(-0.05, 0.05, (120, 2))
    frame = pd.DataFrame(np.add(noise, [8.0, 2.0]), TIMES, ["ph", "temp"])
    frame.iloc[[20, 30, 40, 50], 0] = 9.5, 8.4, 14.0, np.nan
    frame.iloc[60, 1] = -3.0
    frame.to_csv("sonde.csv")
    return frame


def decide(*rows):
    lines = [f"{name},{TIMES[a]},{TIMES[b]},{rest},\n" for name, a, b, rest in rows]
    Path("decisions.csv").write_text(HEADER + "".join(lines))
    return "--decisions", "decisions.csv"


def unusual(flags):
    return flags[flags != "good"].to_dict()


@pytest.mark.parametrize("mode", MODES)
def test_each_column_has_its_own_rules(sonde, smoothed, mode):
    rules = ["--valid", "PH=,11", "--valid", "-1,35", "--min-outlier", "ph=1"]
    table = smoothed("--flags", "sonde.csv", *rules, *GIVEN, *mode)
    assert unusual(table.ph_flag) == {20: "outlier", 30: "suspect", 40: "invalid", 50: "missing"}
    assert unusual(table.temp_flag) == {60: "invalid"}
    codes = smoothed("--flags", "qartod", "sonde.csv", *rules, *GIVEN, *mode).ph_flag
    assert codes[[10, 20, 30, 40, 50]].tolist() == [1, 4, 3, 4, 9] and codes.dtype.kind == "i"
    assert "ph_flag" not in smoothed("sonde.csv", *rules, *GIVEN, *mode)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--valid", "11,5"], "--valid: valid must be LOW,HIGH, in that order"),
        (["--valid", "ph=5"], "got '5'"),
        (["--valid", "oxygen=0,20"], "--valid: there is no column 'oxygen'"),
        (["--min-outlier", "ph=big"], "--min-outlier: "),
        (["--min-outlier", "ph=-1"], "--min-outlier: "),
        (["--decisions", "absent.csv"], "absent.csv"),
        (["--decisions", "decisions.csv"], "'oxygen'"),
        (["--decisions", "decisions.csv", "--follow"], "'oxygen'"),
        (["--decisions", "decisions.csv", "-o", "decisions.csv"], "the file of --decisions"),
    ],
)
def test_bad_rules_are_refused(sonde, capsys, flags, message):
    decide(("oxygen", 1, 2, "drop,"))
    assert main(["smooth", "sonde.csv", *GIVEN, *flags]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("mode", [*MODES, ["--follow", "--warm-up", "100"]])
def test_decisions_overrule_and_correct(sonde, smoothed, mode):
    rows = ("ph", 20, 20, "keep,"), ("", 70, 72, "drop,"), ("temp", 0, 9, "offset,5")
    flags = *decide(*rows, ("ph", 80, 90, "drift,0.02")), *GIVEN * ("--warm-up" not in mode)
    table = smoothed("sonde.csv", "--column", "ph", "--clean", "--flags", *flags, *mode)
    assert table.ph_flag[[20, 70, 72, 73]].tolist() == ["kept", "dropped", "dropped", "good"]
    assert table.ph_clean[20] == 9.5 and table.ph_outlier[70] and not table.ph_outlier[20]
    assert_allclose(table.ph, sonde.ph)
    assert_allclose((table.ph_clean - table.ph)[80:91], np.linspace(0, 0.02, 11), atol=1e-12)


@pytest.mark.parametrize("stop", [22, 85])
def test_a_resumed_run_flags_as_one_run_does(sonde, smoothed, stop):
    decisions = decide(("ph", 20, 20, "keep,"), ("ph", 80, 90, "drift,0.02"))
    flags = "--follow", "--lag", "5", "--clean", "--flags", "--valid", "ph=5,11", *GIVEN, *decisions
    sonde[:stop].to_csv("first.csv")
    sonde[stop:].to_csv("second.csv")
    parts = [smoothed(name, *flags, "--state", "s.json") for name in ("first.csv", "second.csv")]
    whole, joined = smoothed("sonde.csv", *flags), pd.concat(parts, ignore_index=True)
    assert joined.ph_flag.equals(whole.ph_flag)
    assert_allclose(joined.ph_clean[stop:], whole.ph_clean[stop:])
    assert json.loads(Path("s.json").read_text())["version"] == 3


def test_a_resumed_run_takes_new_decisions(sonde, smoothed):
    sonde[:60].to_csv("first.csv")
    sonde[60:].to_csv("second.csv")
    flags = "--follow", "--lag", "5", "--flags", "--state", "s.json", *GIVEN
    smoothed("first.csv", *flags)
    table = smoothed("second.csv", *flags, *decide(("ph", 70, 71, "drop,")))
    assert unusual(table.ph_flag) == {10: "dropped", 11: "dropped"}


@pytest.mark.parametrize("mode", MODES)
def test_a_decision_may_be_for_one_group(sonde, smoothed, mode):
    stacked = pd.concat([sonde.assign(site="north"), sonde.assign(site="south")])
    stacked.sort_index(kind="stable").to_csv("sites.csv")
    rows = ("ph [site=north]", 5, 5, "drop,"), ("ph", 7, 7, "drop,")
    flags = "--by", "site", "--flags", *decide(*rows)
    table = smoothed("sites.csv", *flags, *GIVEN, *mode)
    assert sorted(table.site[table.ph_flag == "dropped"]) == ["north", "north", "south"]


def test_new_times_have_no_readings_to_flag(sonde, smoothed):
    grid = "--resample", "30min", "--forecast", "1h"
    flags = smoothed("sonde.csv", "--flags", "--valid", "ph=5,11", *grid, *GIVEN).ph_flag
    assert flags[[0, 40, 80]].tolist() == ["good", "outlier", "invalid"]
    assert set(flags[1::2]) == set(flags[-2:]) == {"missing"}


def test_the_events_are_those_of_the_fit(sonde, smoothed):
    rules = *decide(("ph", 70, 72, "drop,")), "--valid", "-1,11", "--min-outlier", "1"
    told = smoothed("sonde.csv", "--events", "events.csv", *rules, *GIVEN).attrs["err"]
    given = {"sigma": 0.05, "valid": (-1, 11), "min_outlier": 1, "decisions": "decisions.csv"}
    events = plq.smooth(sonde, plq.Trend(1, 1e-7), **given).events
    written = pd.read_csv("events.csv", parse_dates=["time", "until"])
    pd.testing.assert_frame_equal(written, events, check_dtype=False)
    assert "replaces 1 outlying, 1 invalid and 3 dropped readings, and leaves 1 suspect" in told


def test_rules_are_saved_for_each_column(sonde, smoothed):
    rules = "--valid", "ph=,11", "--min-outlier", "ph=1", *GIVEN
    first = smoothed("sonde.csv", "--flags", *rules, "--save-settings", "s.json")
    assert smoothed("sonde.csv", "--flags", "--settings", "s.json").equals(first)


def test_rules_serve_many_files_and_wide_ones(sonde):
    Path("a.csv").write_text(Path("sonde.csv").read_text())
    rules = ["--flags", *decide(("ph", 5, 5, "drop,")), *GIVEN]
    assert main(["smooth", "sonde.csv", "a.csv", "-o", "out", "--valid", "ph=5,11", *rules]) == 0
    for name in "sonde", "a":
        flags = pd.read_csv(f"out/{name}_smooth.csv").ph_flag
        assert flags[[5, 40]].tolist() == ["dropped", "invalid"]
    sonde.T.rename_axis("sensor").to_csv("wide.csv")
    decide(("value", 5, 5, "drop,"))
    assert main(["smooth", "wide.csv", "-o", "long.csv", "--valid", "value=0,11", *rules]) == 0
    counts = pd.read_csv("long.csv").value_flag.value_counts()
    assert counts["dropped"] == counts["invalid"] == 2


def test_a_calibration_log_gives_the_technicians_corrections(shared, tmp_path, smoothed):
    station = shared / "data" / "river" / "MainStreet2019.csv.gz"
    log = pd.read_csv(station.with_name("MainStreet_ph_calib_dates.csv"), skiprows=1)
    drifts = log.rename(columns={"gap": "amount"}).assign(column="ph", action="drift")
    drifts.to_csv(path := tmp_path / "drifts.csv", index=False)
    flags = "--column", "ph", "--missing", "-9999", "--clean", "--decisions", str(path)
    table, theirs = smoothed(str(station), *flags, *GIVEN), pd.read_csv(station).ph_cor
    times = pd.to_datetime(table.datetime)
    is_logged = np.any([times.between(row.start, row.end) for row in log.itertuples()], axis=0)
    rows = is_logged & (theirs != -9999) & table.ph.notna() & ~table.ph_outlier
    before, after = ((table[x] - theirs)[rows].abs() <= 0.01 for x in ("ph", "ph_clean"))
    assert rows.sum() > 10_000 and before.mean() < 0.1 and after.mean() > 0.99
