"""Time ``plq smooth`` from file to file, against pandas alone and against Python's start.

python -m benchmarks.command_line [--rows N] [--repeats N]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.report import print_environment, print_header, print_row


def write_log(path, rows):
    """Write a logger's file: a reading a minute of a slow signal, with spikes and holes."""
    rng = np.random.default_rng(0)
    k = np.arange(rows)
    value = 20 + 5 * np.sin(k / 230) + 2 * np.sin(k / 1700) + 0.3 * rng.standard_normal(rows)
    value += (rng.random(rows) < 0.02) * 10 * rng.standard_normal(rows)
    value[rng.random(rows) < 0.01] = np.nan
    times = pd.date_range("2024-01-01", periods=rows, freq="min")
    pd.DataFrame({"time": times, "value": value.round(3)}).to_csv(path, index=False)


def python(*arguments):
    return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


def best_times(tasks, repeats):
    """Run the tasks in turn, so that a busy spell falls on all of them."""
    seconds = np.empty((repeats, len(tasks)))
    for repeat, task in np.ndindex(seconds.shape):
        start = time.perf_counter()
        tasks[task]()
        seconds[repeat, task] = time.perf_counter() - start
    return seconds.min(axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="of the long file")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print_environment()
    print_header("Command line", ["rows", "plq smooth (s)", "yardstick", "its time (s)", "ratio"])
    with tempfile.TemporaryDirectory() as folder:
        source, out = Path(folder, "log.csv"), Path(folder, "out.csv")
        smooth = python("-m", "plq", "smooth", source, "-o", out)
        yardsticks = [
            (4000, "import numba, pandas", python("-c", "import numba, pandas")),
            (
                arguments.rows,
                "read_csv, to_csv",
                lambda: pd.read_csv(source).to_csv(out, index=False),
            ),
        ]
        for rows, name, yardstick in yardsticks:
            write_log(source, rows)
            smooth()  # compiles, if need be
            ours, theirs = best_times([smooth, yardstick], arguments.repeats)
            print_row([f"{rows:,}", f"{ours:.2f}", name, f"{theirs:.2f}", f"{ours / theirs:.1f}"])


if __name__ == "__main__":
    main()
