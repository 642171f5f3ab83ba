"""The time of the automatic fit, beside statsmodels' and in units of one solve."""

from functools import partial

import plq
from benchmarks.accuracy.peers import maximum_likelihood
from benchmarks.problems import INTENSITY, SIGMA, simulated_series
from benchmarks.report import print_header, print_row
from benchmarks.speed import best_time

SIZES = [2_000, 100_000, 1_000_000]
LEVELS = ["smooth trend", "local linear trend"]
LARGEST_FOR_STATSMODELS = 100_000  # beyond which it takes minutes and gigabytes


def calls(size):
    """The automatic fit, one Huber solve of order 2, and statsmodels' fits."""
    _, y = simulated_series(size)
    yield partial(plq.smooth, y)
    yield partial(plq.smooth, y, plq.Trend(2, INTENSITY / size**3), sigma=SIGMA)
    if size <= LARGEST_FOR_STATSMODELS:
        yield from (partial(maximum_likelihood, y, level) for level in LEVELS)


def report(sizes, repeats):
    for call in calls(500):
        call()  # compiles or loads the kernels
    columns = ["automatic fit", "one solve", *(f"statsmodels, {level}" for level in LEVELS)]
    ratios = ["in solves", "× the faster statsmodels"]
    print_header("Seconds on the simulated series", ["N", *columns, *ratios])
    for size in sizes:
        ours, single, *theirs = seconds = [best_time(call, repeats)[0] for call in calls(size)]
        cells = [f"{value:.3g}" for value in seconds] + [""] * (len(LEVELS) - len(theirs))
        against = f"{ours / min(theirs):.2f}" if theirs else ""
        print_row([f"{size:,}", *cells, f"{ours / single:.1f}", against])
