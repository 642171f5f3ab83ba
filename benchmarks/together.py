"""Columns that fill each other: the error in gaps and the time, over those of the columns alone.

Run with ``OMP_NUM_THREADS=1 python -m benchmarks.together``.
"""

import argparse
import time

import numpy as np

import plq
from benchmarks.covariates import autoregression
from benchmarks.report import print_header, print_row, processor


def network(columns, rows, weathers, seed):
    """Return readings that mix a few weathers with a day and a wander of their own, and gaps."""
    rng = np.random.default_rng(seed)
    own = np.column_stack([autoregression(rng, 0.9, rows) for _ in range(columns)])
    table = 0.3 * own + np.sin(2 * np.pi * np.arange(rows) / 24)[:, None] * rng.random(columns)
    for _ in range(weathers):
        table += autoregression(rng, 0.98, rows)[:, None] * rng.normal(size=columns)
    starts = rng.integers(0, rows - rows // 40, (3, 1, columns))
    since = np.arange(rows)[:, None] - starts
    return table + rng.normal(0, 0.1, table.shape), ((since >= 0) & (since < rows // 40)).any(0)


def measure(truth, hidden, together):
    start = time.process_time()
    fit = plq.smooth(np.where(hidden, np.nan, truth), together=together, workers=1)
    error, seconds = np.abs(fit.cleaned - truth)[hidden].mean(), time.process_time() - start
    low, high = fit.interval(kind="reading")
    return error, seconds, ((low <= truth) & (truth <= high))[hidden].mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1000)
    rows = parser.parse_args().rows
    print(processor())
    columns = ["columns", "shared causes", "error", "time", "seconds", "95% band holds"]
    print_header(f"Together over alone, for {rows:,} rows", columns)
    measure(*network(12, rows, 3, 0), True)  # loads the compiled code
    for width, weathers in (12, 0), (12, 3), (200, 3):
        table = network(width, rows, weathers, 1)
        (error, seconds, held), alone = measure(*table, True), measure(*table, False)
        ratios = f"{error / alone[0]:.2f}", f"{seconds / alone[1]:.1f}"
        print_row([width, weathers, *ratios, f"{seconds:.1f}", f"{held:.0%}"])


if __name__ == "__main__":
    main()
