"""``plq smooth --follow``."""

import json
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import plq
from plq.cli import main

MODEL = ["--model", "trend(2, 1e-9)", "--sigma", "0.05"]


def split_log(cut):
    header, *rows = Path("log.csv").read_text().splitlines(keepends=True)
    Path("early.csv").write_text("".join([header, *rows[:cut]]))
    Path("late.csv").write_text("".join([header, *rows[cut:]]))


def test_the_last_rows_are_those_of_the_batch_smoother(log, smoothed):
    flags = ["log.csv", *MODEL, "--measurement", "l2"]
    live, batch = smoothed(*flags, "--follow", "--lag", "10"), smoothed(*flags)
    pd.testing.assert_frame_equal(live[["when", "flow", "head"]], batch[["when", "flow", "head"]])
    pd.testing.assert_frame_equal(live.tail(11), batch.tail(11), atol=1e-8)


def test_a_warm_up_tunes_each_group_and_the_settings_repeat_it(log, smoothed):
    flags = ["log.csv", "--follow", "--lag", "8", "--by", "site", "--column", "flow"]
    first = smoothed(*flags, "--warm-up", "40", "--bounds", "-0.8,", "--save-settings", "s.json")
    assert first.attrs["err"].count("from 40 rows") == 2
    assert first.flow_smooth.min() == pytest.approx(-0.8) and first.flow_lower.min() >= -0.8
    assert first.flow_outlier[first.flow == 9].all()
    again = smoothed(*flags, "--settings", "s.json")
    assert sorted(again.attrs["out"].split()) == sorted(first.attrs["out"].split())


def test_bounds_are_not_clipping(log, smoothed):
    flags = ["--column", "flow", "--lag", "5", *MODEL, "--bounds", "-0.8,"]
    stream = plq.Stream(plq.Trend(2, 1e-9), lag=5, sigma=0.05, bounds=(-0.8, None))
    points = [*map(stream.update, log.flow, pd.to_datetime(log.when)), *stream.flush()]
    levels = [point.state[0] for point in points if point]  # unlike the signal, not rounded
    assert min(levels) == pytest.approx(-0.8)
    written = smoothed("log.csv", "--follow", *flags).flow_smooth
    np.testing.assert_allclose(written, levels, atol=1e-7)


def test_dead_and_resting_sensors_hold_nothing_up(log, smoothed):
    log.loc[:44, "flow"], log.loc[:44, "head"] = np.nan, 0.0
    log.to_csv("log.csv", index=False)
    flags = ["--column", "flow", "--column", "head", "--warm-up", "40", "--lag", "3"]
    result = smoothed("log.csv", "--follow", *flags)
    assert result.when.tolist() == log.when.tolist()
    assert result.flow_smooth.isna().sum() == 45 and (result.head_smooth[:40] == 0).all()


@pytest.mark.parametrize("time", [[], ["--time", "none"]])
def test_a_resumed_run_continues_identically(log, smoothed, time):
    split_log(70)
    flags = ["--follow", "--lag", "5", "--warm-up", "50", "--column", "flow", *time]
    whole = smoothed("log.csv", *flags)
    early, late = (
        smoothed(name, *flags, "--state", "s.json") for name in ("early.csv", "late.csv")
    )
    assert len(early) == 70
    assert late.attrs["out"].splitlines()[1:] == whole.attrs["out"].splitlines()[71:]


def test_bad_rows_are_skipped_and_named(log, smoothed):
    lines = Path("log.csv").read_text().splitlines()
    extra = ["# restart", lines[0], "", "2024-05-01T01:00:00,oops,1,x", 'a,"b', lines[3], lines[4]]
    Path("dirty.csv").write_text("\r\n".join(lines[:60] + extra + lines[60:]))
    flags = ["--follow", "--lag", "5", *MODEL]
    dirty = smoothed("dirty.csv", *flags, status=2)
    assert dirty.attrs["out"] == smoothed("log.csv", *flags).attrs["out"]
    for words in ("line 64, column 'flow'", "line 65", "goes back", "1 more rows"):
        assert words in dirty.attrs["err"]


def test_a_logger_s_spelling_holds_for_later_rows(log, smoothed):
    rows = [f"{(22 + k) % 24}:30;{k},250;0,5" for k in range(60)]
    Path("a.csv").write_text("Logger 7\n\nZeit;Wert;s\n" + "\n".join(rows), encoding="utf-16")
    flags = ["--lag", "2", "--model", "trend(2, 1e-12)", "--sigma", "s"]
    result = smoothed("a.csv", "--follow", *flags)
    np.testing.assert_array_equal(result.Zeit, 3600 * (22.5 + np.arange(60)))
    np.testing.assert_allclose(result.Wert_smooth, np.arange(60) + 0.25, atol=1e-8)


def test_rows_come_while_the_pipe_is_open_and_a_killed_run_resumes(log, smoothed):
    split_log(30)
    flags = ["--follow", "--lag", "4", *MODEL]
    command = [sys.executable, "-m", "plq", "smooth", *flags, "--state", "s.json"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        watchdog = threading.Timer(120, process.kill)
        watchdog.start()
        process.stdin.write(Path("early.csv").read_bytes())
        process.stdin.flush()
        early = [process.stdout.readline().decode().strip() for _ in range(27)]
        while process.poll() is None and json.loads(Path("s.json").read_text())["rows"] < 30:
            watchdog.join(0.01)
        watchdog.cancel()
        process.terminate()
    late = smoothed("late.csv", *flags, "--state", "s.json").attrs["out"].splitlines()
    assert early + late[1:] == smoothed("log.csv", *flags).attrs["out"].splitlines()


@pytest.mark.parametrize(
    ("flags", "words"),
    [(["--lag", "3"], "--lag needs --follow"), (["--follow", "--plot", "a.png"], "cannot go with")],
)
def test_flags_of_the_other_mode_are_refused(log, capsys, flags, words):
    with pytest.raises(SystemExit, match="2"):
        main(["smooth", "log.csv", *flags])
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--lag", "9"], "saved with --lag 2"),
        (["--column", "head"], "give the same columns"),
        (["--state", "early.csv"], "not valid JSON"),
        (["--state", "late.csv"], "is the input file"),
    ],
)
def test_a_state_that_does_not_fit_is_refused_and_kept(log, smoothed, capsys, flags, words):
    split_log(10)
    smoothed("early.csv", "--follow", "--lag", "2", *MODEL, "--state", "s.json")
    saved = Path("s.json").read_text()
    assert main(["smooth", "late.csv", "--follow", "--state", "s.json", *flags]) == 2
    assert words in capsys.readouterr().err and Path("s.json").read_text() == saved
