"""The command as a process: pipes, signals and terminals."""

import io
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numba
import numpy as np
import pytest

import plq
from plq.cli import terminal

pytestmark = pytest.mark.slow

COMMAND = [sys.executable, "-m", "plq"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--help"], "examples:"),
        (["smooth", "-h"], "Exit status"),
        (["--version"], plq.__version__),
    ],
)
def test_help_and_version_need_no_numpy(arguments, words):
    command = [sys.executable, "-X", "importtime", "-m", "plq", *arguments]
    done = subprocess.run(command, check=True, **PIPES)
    assert words in done.stdout
    assert "numpy" not in done.stderr


def test_standard_input_is_read_and_never_written_over(log, smoothed):
    with open("log.csv") as file:
        done = subprocess.run([*COMMAND, "smooth", "-"], stdin=file, check=True, **PIPES)
        refused = subprocess.run([*COMMAND, "smooth", "-", "-o", "log.csv"], stdin=file, **PIPES)
    assert done.stdout == smoothed("log.csv").attrs["out"]
    assert all(line.startswith("plq: ") for line in done.stderr.splitlines())
    assert refused.returncode == 2
    assert "is the input file" in refused.stderr


def test_a_closed_pipe_is_no_error_and_costs_no_file(log):
    with subprocess.Popen([*COMMAND, "smooth", "log.csv", "--events", "e.csv"], **PIPES) as child:
        child.stdout.close()
        assert "Broken" not in child.stderr.read()
    assert child.returncode == 0
    assert "outlier" in Path("e.csv").read_text()


def test_an_interrupt_while_writing_leaves_nothing(log):
    given = ["--model", "trend(2, 1e-9)", "--sigma", "1"]  # so that the writing is soon reached
    command = [*COMMAND, "smooth", "log.csv", *given, "--resample", "50ms", "-o", "out.xlsx"]
    with subprocess.Popen(command, **PIPES) as child:
        while os.listdir() == ["log.csv"] and child.poll() is None:
            time.sleep(0.01)
        time.sleep(0.1)
        child.send_signal(signal.SIGINT)
        assert "Traceback" not in child.stderr.read()
    assert child.returncode == 130
    assert os.listdir() == ["log.csv"]


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_and_the_compile_notice_need_a_terminal(monkeypatch, is_terminal):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(terminal, "_BAR_DELAY", 0)
    with terminal.compile_notice(), terminal.progress("smoothing", 2):
        numba.njit(lambda x: x)(1)
        numba.njit(lambda x: -x)(1)
    assert screen.getvalue().count("compiling") == is_terminal
    assert ("0/2" in screen.getvalue()) == is_terminal


def test_a_later_short_run_imports_neither_scipys_parts_nor_numbas_compiler(tmp_path):
    k = np.arange(200)
    y = 20 + np.sin(k / 20) + 0.2 * np.random.default_rng(0).standard_t(3, len(k))
    np.savetxt(source := tmp_path / "log.csv", y, header="y", comments="")
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "smooth", source]
    for _ in range(2):
        report = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    heavy = "scipy.special", "scipy.ndimage", "scipy.linalg", "scipy.sparse", "numba.np.linalg"
    assert [name for name in heavy if name in report] == []
