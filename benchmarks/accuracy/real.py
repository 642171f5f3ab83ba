"""Error on held-out readings of real series, relative to the best peer for each series.

Every method sees the rows as evenly spaced.
"""

import numpy as np
from scipy.stats import gmean

import plq
from benchmarks.accuracy import peers
from benchmarks.report import print_header, print_row
from benchmarks.sensors import read_sensors

# Each gives its candidate signals, and is credited with the best.
METHODS = {
    "plq": lambda y: [plq.smooth(y).cleaned],
    "interpolation": lambda y: [peers.interpolated(y)],
    "rolling median": lambda y: [peers.rolling_median(y)],
    "whittaker-eilers": peers.whittaker,
    "Hampel + whittaker-eilers": lambda y: peers.whittaker(peers.hampel(y)),
}


def hold_out(y, seed):
    """The series without a random quarter of its readings, and the rows of those."""
    present = np.flatnonzero(~np.isnan(y))
    rows = np.random.default_rng(seed).choice(present, len(present) // 4, replace=False)
    training = y.copy()
    training[rows] = np.nan
    return training, rows


def held_out_errors(y, seed):
    """The mean absolute error of each method."""
    training, rows = hold_out(y, seed)
    return [
        min(np.abs(signal - y)[rows].mean() for signal in method(training))
        for method in METHODS.values()
    ]


def report(path, seeds):
    title = f"Held-out mean absolute error over the best peer's, mean of {seeds} splits"
    print_header(title, ["series", "N", "best peer's error", *METHODS])
    ratios = []
    for name, y in read_sensors(path).items():
        errors = np.mean([held_out_errors(y, seed) for seed in range(seeds)], axis=0)
        best = errors[1:].min()
        ratios.append(errors / best)
        print_row([name, f"{len(y):,}", f"{best:.4g}", *(f"{r:.3f}" for r in ratios[-1])])
    for name, summary in [("geometric mean", gmean), ("worst", np.max)]:
        print_row([name, "", "", *(f"{ratio:.3f}" for ratio in summary(ratios, axis=0))])
