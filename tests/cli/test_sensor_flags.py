"""--faults, --sigma local and --measurement poisson, and what is said of them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import plq
from plq.cli.choices import overridden
from sensors import FLOW, SCALE, TRUTH, N, broken, counts, noise

WHEN = pd.date_range("2024-05-01", periods=N, freq="h")


def read_sheet(path):
    return pd.read_excel(path, engine="calamine")


@pytest.fixture
def sensors(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    level = broken("dropout", 300, 340)[0]
    level[[50, 51, 52]] = -99.99
    columns = {"loud": TRUTH + SCALE * noise(), "calls": counts(), "level": level}
    frame = pd.DataFrame({"when": WHEN, **columns, "flow": FLOW})
    frame.to_csv("log.csv", index=False)
    return frame


@pytest.mark.parametrize(
    ("column", "name", "word", "told"),
    [
        ("loud", "sigma", "local", "changes with time"),
        ("calls", "measurement", "poisson", "readings are counts"),
        ("level", "faults", "bridge", "--faults keep"),
    ],
)
def test_the_flags_are_the_arguments(sensors, smoothed, column, name, word, told):
    flags = ["--column", column, "--model", "trend(1, 1e-6)", "--sigma", "1", f"--{name}", word]
    result = smoothed("log.csv", *flags)
    fit = plq.smooth(sensors[column], plq.Trend(1, 1e-6), t=WHEN, **{"sigma": 1} | {name: word})
    assert_allclose(result[f"{column}_smooth"], fit.signal, atol=1e-9)
    assert told in result.attrs["err"]


def test_choices_are_told_listed_and_saved(sensors, smoothed):
    result = smoothed("log.csv", "--save-settings", "s.json", "--events", "e.csv")
    told = result.attrs["err"]
    for words in ("changes with time", "counts", "dropout at 0 (40 readings", "--bounds none none"):
        assert words in told
    assert "may mark" not in told
    assert smoothed("log.csv", "--settings", "s.json").attrs["out"] == result.attrs["out"]
    events = pd.read_csv("e.csv", parse_dates=["when", "until"])
    assert events[events.event != "suspect"].dropna(subset="until")[
        ["when", "until", "column", "event", "reading", "count"]
    ].to_numpy().tolist() == [
        [WHEN[50], WHEN[52], "level", "error code", -99.99, 3],
        [WHEN[300], WHEN[339], "level", "dropout", 0, 40],
    ]
    assert np.sum((events.column == "level") & (events.event == "outlier")) >= 43


@pytest.mark.parametrize("ending", ["csv", "parquet", "xlsx"])
@pytest.mark.parametrize("times", [np.arange(N), np.arange(N) / 2, WHEN.tz_localize("UTC")])
def test_a_run_is_listed_under_any_times_and_format(sensors, smoothed, times, ending):
    y = sensors.level.where(sensors.index != 9, 99.0)
    pd.DataFrame({"time": times, "y": y})[::-1].to_csv("log.csv", index=False)
    flags = ["--model", "trend(1, 1)", "--sigma", "1", "--faults", "bridge", "--time", "time"]
    smoothed("log.csv", *flags, "--events", f"e.{ending}")
    read = {"csv": pd.read_csv, "parquet": pd.read_parquet, "xlsx": read_sheet}[ending]
    events = read(f"e.{ending}")
    assert events["count"].dropna().tolist() == [40, 3]
    assert events["until"].dropna().iloc[0] == events["time"].iloc[0]


@pytest.mark.parametrize("mode", [[], ["--follow"]])
def test_a_code_that_is_kept_is_still_pointed_out(sensors, smoothed, mode):
    sensors[["when", "level"]][:70].to_csv("log.csv", index=False)
    assert "--missing -99.99" in smoothed("log.csv", "--faults", "keep", *mode).attrs["err"]
    assert "may mark" not in smoothed("log.csv", *mode).attrs["err"]


@pytest.mark.slow
def test_following_takes_the_choices_and_resumes_within_a_fault(sensors, smoothed):
    smoothed("log.csv", "--save-settings", "s.json")
    for name, rows in {"all": slice(260, 360), "a": slice(260, 320), "b": slice(320, 360)}.items():
        sensors[rows].to_csv(f"{name}.csv", index=False)
    flags = ["--follow", "--settings", "s.json", "--lag", "0"]
    whole = smoothed("all.csv", *flags)
    halves = [smoothed(name, *flags, "--state", "state.json") for name in ("a.csv", "b.csv")]
    assert np.array_equal(np.vstack(halves), whole)
    assert whole.level_outlier[44:80].all() and whole.flow_lower.min() >= 0
    assert "sensors" in Path("state.json").read_text()


def test_counts_and_plain_readings_do_not_share_a_model():
    saved = {"model": plq.Trend(1, 1), "sigma": 1.0, "measurement": "poisson"}
    assert overridden(saved, {"measurement": plq.l2()}) == {"measurement": plq.l2()}
    assert overridden(saved, {"sigma": "local"}) == {"sigma": "local"}
    assert overridden(saved, {"measurement": "poisson"}) == saved
