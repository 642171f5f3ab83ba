"""--follow through changes of the readings and the zone, on tracks, and beside another run."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

pytestmark = pytest.mark.slow

GIVEN = "--follow", "--model", "trend(1,1e-3)", "--sigma", "0.1", "--lag", "2"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def in_parts(smoothed, frame, stop, *flags):
    tables = []
    for part in (frame[:stop], frame[stop:]):
        part.to_csv("part.csv", index=False)
        tables.append(smoothed("part.csv", *flags, "--state", "s.json"))
    return pd.concat(tables, ignore_index=True)


def test_resuming_while_a_bound_is_refuted(smoothed):
    k, noise = np.arange(200), np.random.default_rng(0).normal(0, 0.2, 200)
    x = 5 * np.clip(np.sin(k / 7), 0, None)
    y = np.where(k < 100, np.maximum(x + noise * (x > 0), 0), -3 + noise)
    frame, flags = pd.DataFrame({"time": k, "v": y}), ("--follow", "--lag", "5", "--warm-up", "90")
    frame.to_csv("all.csv", index=False)
    whole = smoothed("all.csv", *flags)
    assert whole.attrs["err"].count("choosing the settings again") == 1
    assert np.abs(whole.v_smooth[140:] + 3).max() < 0.6
    parts = in_parts(smoothed, frame, 123, *flags)
    flushed = range(118, 123)  # the first run wrote these before they were final
    assert_allclose(parts.v_smooth.drop(flushed), whole.v_smooth.drop(flushed), rtol=1e-9)


@pytest.mark.parametrize("lag", ["2", "20"])
@pytest.mark.parametrize("start", ["2024-03-09 14:00", "2024-11-02 14:00"])
def test_the_name_of_a_zone_changes(smoothed, start, lag):
    times = pd.date_range(start, periods=30, freq="h", tz="America/New_York")
    frame = pd.DataFrame({"time": times.strftime("%Y-%m-%d %H:%M:%S %Z"), "v": np.arange(30) / 99})
    table = in_parts(smoothed, frame, 25, *GIVEN, "--lag", lag)
    assert list(pd.to_datetime(table.time, utc=True).diff()[1:]) == [pd.Timedelta("1h")] * 29


def test_a_track_is_that_of_the_whole_file(smoothed):
    k, noise = np.arange(60), np.random.default_rng(0).normal(0, 2e-5, (2, 60))
    east = (179.997 + 1e-4 * k + noise[0] + 180) % 360 - 180
    frame = pd.DataFrame({"time": k, "lon": east, "v": np.sin(k), "lat": 10 + noise[1]})
    frame.to_csv("all.csv", index=False)
    flags = "--track", "lat", "lon", "--model", "track(0.5, 1000)", "--sigma", "2"
    flags += "--measurement", "l2", "--clean"
    whole, live = smoothed("all.csv", *flags), in_parts(smoothed, frame, 5, *flags, "--follow")
    assert list(live) == list(whole)
    for name in ("lat_smooth", "lon_smooth", "lat_lower", "lon_upper"):
        assert_allclose(live[name][5:], whole[name][5:], rtol=0, atol=1e-5)
    assert_allclose(live.speed[5:], whole.speed[5:], rtol=1e-3)
    chosen = smoothed("all.csv", "--track", "lat", "lon", "--follow", "--warm-up", "40")
    assert_allclose(chosen.speed.median(), 10.95, rtol=0.03)
    assert_allclose(chosen.course.median(), 90, atol=2)


def test_a_live_state_is_locked_and_a_killed_run_frees_it(capsys):
    from plq.cli import main

    Path("in.csv").write_text("time,v\n0,1\n1,2\n2,1\n")
    hold = "import pathlib, plq.cli.state_file as s\nwith s.locked(pathlib.Path('s.json')):"
    command = [sys.executable, "-uc", hold + " print(); input()"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        first.stdout.readline()
        assert main(["smooth", "in.csv", *GIVEN, "--state", "s.json"]) == 2
        assert "another run" in capsys.readouterr().err and not Path("s.json").exists()
        first.kill()
    assert main(["smooth", "in.csv", *GIVEN, "--state", "s.json"]) == 0
    assert sorted(path.name for path in Path().iterdir()) == ["in.csv", "s.json"]
