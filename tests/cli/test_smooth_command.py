"""``plq smooth`` from its arguments to its files and exit status."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import plq
from plq.cli import main

SUFFIXES = ["", "_smooth", "_lower", "_upper", "_outlier"]


@pytest.fixture
def log(tmp_path, monkeypatch):
    """A small dirty log, saved as log.csv in the working folder."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    minutes = np.cumsum(rng.integers(1, 4, 120))
    when = pd.Timestamp("2024-05-01") + pd.to_timedelta(minutes, unit="min")
    flow, head = np.sin(minutes / 25) + 0.05 * rng.standard_normal((2, 120))
    flow[[30, 60]] = 9.0, np.nan
    frame = pd.DataFrame({"when": when.strftime("%Y-%m-%dT%H:%M"), "flow": flow, "head": head})
    frame.assign(site="north").to_csv("log.csv", index=False)
    return frame


def test_standard_output_holds_only_the_table(log, capsys):
    assert main(["smooth", "log.csv"]) == 0
    printed = capsys.readouterr()
    result = pd.read_csv(io.StringIO(printed.out))
    assert list(result) == ["when"] + [name + end for name in ("flow", "head") for end in SUFFIXES]
    assert result["when"].tolist() == log["when"].tolist()
    assert "flow" in printed.err


def test_the_output_is_the_librarys_fit(log, capsys):
    assert main(["smooth", "log.csv", "--time", "when", "--column", "flow", "-o", "out.csv"]) == 0
    assert capsys.readouterr().out == ""
    result = pd.read_csv("out.csv", index_col="when")
    fit = plq.smooth(log["flow"].to_numpy(), t=pd.to_datetime(log["when"]))
    assert_allclose(result.iloc[:, :4].T, [log["flow"], fit.signal, *fit.interval()], atol=1e-9)
    assert_array_equal(result["flow_outlier"], fit.outliers)
    assert result["flow_outlier"].iloc[30]


def test_plot_writes_a_picture(log):
    assert main(["smooth", "log.csv", "--plot", "out.png"]) == 0
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_the_iteration_limit_gives_status_1_and_still_writes(log):
    command = [sys.executable, "-m", "plq", "smooth", "log.csv", "--max-iter", "1"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert "not converged" in done.stderr
    assert len(pd.read_csv(io.StringIO(done.stdout))) == len(log)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "absent.csv"),
        (["log.csv", "--column", "depth"], "'depth'"),
        (["log.csv", "--column", "site"], "not a number"),
        (["log.csv", "--max-iter", "-1"], "max_iter"),
        (["log.csv", "-o", "absent/out.csv"], "does not exist"),
        (["log.csv", "-o", "log.csv"], "is the input file"),
        (["log.csv", "--plot", "out.doc"], "picture format"),
    ],
)
def test_bad_input_gives_status_2_and_a_reason(log, capsys, arguments, message):
    assert main(["smooth", *arguments]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert printed.out == ""


def test_help_states_the_exit_statuses(capsys):
    with pytest.raises(SystemExit) as stop:
        main(["smooth", "--help"])
    assert stop.value.code == 0
    assert "Exit status" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["machine_temperature", "ec2_request_latency", "ec2_disk_write"])
def test_real_logs_need_no_flags(shared, tmp_path, name):
    (source,) = (shared / "data" / "series").glob(f"nab_{name}*.csv")
    out, picture = tmp_path / "out.csv", tmp_path / "out.png"
    assert main(["smooth", str(source), "-o", str(out), "--plot", str(picture)]) == 0
    result = pd.read_csv(out)
    assert result["timestamp"].equals(pd.read_csv(source)["timestamp"])
    assert result["value_smooth"].between(result["value_lower"], result["value_upper"]).all()
