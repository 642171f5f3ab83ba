"""A file of a batch that runs out of memory fails by itself."""

from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest

import plq
from plq.cli import batch, main, sharing, smooth
from plq.errors import PLQError

BATCH = ["smooth", "log.csv", "big.csv", "end.csv", "-o", "out", "--column", "flow"]
BATCH += ["--model", "trend(2, 1e-9)", "--sigma", "0.05"]


@pytest.fixture
def files(log):
    log[:77].to_csv("big.csv", index=False)
    log[:50].to_csv("end.csv", index=False)


def fail(monkeypatch, owner, name, is_big, times):
    function, failures = getattr(owner, name), iter(range(times))

    def failing(first, *others, **keywords):
        if is_big(first) and next(failures, None) is not None:
            raise MemoryError
        return function(first, *others, **keywords)

    monkeypatch.setattr(owner, name, failing)


@pytest.mark.parametrize("workers", ["1", "2"])
@pytest.mark.parametrize(
    "stage",
    [
        (smooth, "read_table", lambda path: path.name == "big.csv"),
        (plq, "smooth", lambda y: len(y) == 77),
        (smooth, "write_table", lambda frame: len(frame) == 77),
    ],
)
def test_the_file_is_named_and_the_others_are_written(files, monkeypatch, capsys, stage, workers):
    fail(monkeypatch, *stage, times=9)
    assert main([*BATCH, "--workers", workers]) == 2
    (line,) = [line for line in capsys.readouterr().err.splitlines() if "out of memory" in line]
    assert "big.csv" in line
    assert {path.name for path in Path("out").iterdir()} == {"log_smooth.csv", "end_smooth.csv"}


def test_a_series_that_others_crowded_out_is_tried_alone(files, monkeypatch):
    fail(monkeypatch, plq, "smooth", lambda y: len(y) == 77, times=1)
    assert main([*BATCH, "--workers", "2"]) == 0
    assert len(Path("out/big_smooth.csv").read_text().splitlines()) == 78


def test_a_file_that_kills_a_cluster_s_workers_fails_by_itself(files, monkeypatch, capsys):
    def on_cluster(jobs, workers, client):
        if any(len(job.readings) == 77 for job in jobs):
            raise PLQError("the cluster gave up")
        return sharing.run_jobs(jobs, workers, None)

    client = SimpleNamespace(status="running")
    monkeypatch.setattr(batch, "connected", lambda _: nullcontext(client))
    monkeypatch.setattr(batch, "run_jobs", on_cluster)
    assert main(BATCH) == 2 and "big.csv: error: the cluster gave up" in capsys.readouterr().err
    assert {path.name for path in Path("out").iterdir()} == {"log_smooth.csv", "end_smooth.csv"}
