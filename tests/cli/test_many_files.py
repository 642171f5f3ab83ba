"""Many files, threads and a cluster."""

import socket
import sys
from pathlib import Path

import pytest

from clusters import local_cluster
from plq.cli import batch, main, sharing
from plq.series.execution import run_each

pytestmark = pytest.mark.slow

GIVEN = ["--order", "2", "--intensity", "1e-9", "--sigma", "0.05"]


def smooth(*arguments):
    return main(["smooth", *arguments, *GIVEN])


def names(folder):
    return sorted(path.name for path in Path(folder).iterdir())


@pytest.mark.parametrize("per_round", [1, 256])
def test_each_file_is_as_if_alone_and_a_bad_one_costs_no_other(
    log, smoothed, capsys, monkeypatch, per_round
):
    monkeypatch.setattr(batch, "_FILES_PER_ROUND", per_round)
    log[:70].to_csv("short.csv", index=False)
    Path("bad.csv").write_text("")
    assert smooth("log.csv", "bad.csv", "gone.csv", "-o", "out", "short.csv") == 2
    told = capsys.readouterr().err
    assert "plq: bad.csv: error:" in told and "errors in 2 of 4 files: bad.csv, gone.csv" in told
    assert names("out") == ["log_smooth.csv", "short_smooth.csv"]
    for stem in ("log", "short"):
        alone = smoothed(f"{stem}.csv", "--workers", "1", *GIVEN).attrs["out"]
        assert Path(f"out/{stem}_smooth.csv").read_text() == alone


def test_namesakes_get_distinct_outputs(log):
    files = ["a/may.csv", "b/may.csv", "b/may.txt", "a/june.csv.gz"]
    for file in map(Path, files):
        file.parent.mkdir(exist_ok=True)
        log.to_csv(file, index=False)
    assert smooth(*files, "./a/may.csv", "-o", "out") == 0
    stems = ["a_may_smooth.csv", "b_may_2_smooth.csv", "b_may_smooth.csv", "june_smooth.csv.gz"]
    assert names("out") == stems


def test_one_file_may_go_to_folders(log):
    assert smooth("log.csv", "-o", "out/", "--events", "out/", "--save-settings", "out/") == 0
    assert names("out") == ["log_events.csv", "log_settings.json", "log_smooth.csv"]


@pytest.mark.parametrize(
    ("folder", "text"), [(".", "is one of the input files"), ("all.csv", "name a folder")]
)
def test_bad_folders_are_refused_before_any_work(log, capsys, folder, text):
    log.to_csv("log_smooth.csv", index=False)
    assert smooth("log.csv", "log_smooth.csv", "-o", folder) == 2
    assert text in capsys.readouterr().err
    assert names(".") == ["log.csv", "log_smooth.csv"]
    assert Path("log_smooth.csv").read_text() == Path("log.csv").read_text()


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ("a b", "need -o FOLDER"),
        ("a - -o out", "cannot be one of several"),
        ("a b --follow", "--follow reads one FILE"),
        ("a --workers 0", "at least 1"),
        ("a --follow --workers 2", "cannot go with --follow"),
    ],
)
def test_usage_errors(capsys, arguments, text):
    with pytest.raises(SystemExit, match="2"):
        smooth(*arguments.split())
    assert text in capsys.readouterr().err


def test_a_cluster_gives_the_same_groups_and_files(log, smoothed):
    log.to_csv("copy.csv", index=False)
    grouped = ["log.csv", "--by", "site"]
    here = smoothed(*grouped, *GIVEN).attrs["out"]
    with local_cluster(1) as cluster:
        there = ["--scheduler", cluster.scheduler_address]
        assert smoothed(*grouped, *there, *GIVEN, "--plot", "log.svg").attrs["out"] == here
        assert smooth("copy.csv", *grouped, *there, "-o", "out") == 0
        assert cluster.scheduler.n_tasks >= 12
    assert [path.read_text() for path in Path("out").iterdir()] == [here, here]


def test_a_scheduler_that_is_lost_midway_is_an_error(log, capsys, monkeypatch):
    with local_cluster(0) as cluster:

        def lose_then_run(*arguments, **options):
            cluster.close()
            return run_each(*arguments, **options)

        monkeypatch.setattr(sharing, "run_each", lose_then_run)
        assert smooth("log.csv", "--scheduler", cluster.scheduler_address) == 2
    told = capsys.readouterr().err
    assert "has no workers" in told and "--scheduler: the cluster gave up" in told


def test_an_unreachable_scheduler_is_an_error(log, capsys):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # held, but not listening
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert smooth("log.csv", "--scheduler", address) == 2
    assert f"--scheduler: cannot reach {address}" in capsys.readouterr().err


def test_a_scheduler_needs_a_port_and_dask(log, capsys, monkeypatch):
    assert smooth("log.csv", "--scheduler", "") == 2
    assert "has no port" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert smooth("log.csv", "--scheduler", "") == 2
    assert 'pip install "dask[distributed]"' in capsys.readouterr().err
