"""`estimate` on an autoregression with noise: its time, and how often its intervals are right.

Run with ``OMP_NUM_THREADS=1 python -m benchmarks.estimation``.
"""

import argparse
import timeit

import numpy as np
import statsmodels.api as sm
from scipy.signal import lfilter

import plq
from benchmarks.report import print_header, print_row, processor

TRUTH, START = {"phi": 0.8, "q": 1.0, "r": 0.64}, {"phi": 0.3, "q": 2.0, "r": 2.0}


def build(phi, q, r):
    return plq.StateSpace(phi, 1, q, r, initial_cov="stationary")


def simulate(seed, length, share=0.0):
    """So large a share of the readings are off by 10 to 30, which is 5 to 15 of y's deviations."""
    rng = np.random.default_rng(seed)
    y = lfilter([1], [1, -TRUTH["phi"]], rng.normal(0, TRUTH["q"] ** 0.5, length + 99))[99:]
    y += rng.normal(0, TRUTH["r"] ** 0.5, length)
    return y + rng.uniform(10, 30, length) * (rng.random(length) < share)


def report_times(seeds, length=10_000):
    """The peer takes its errors from the gradients that it has, which is its quickest way."""
    methods = {
        "statsmodels": lambda y: sm.tsa.SARIMAX(y, order=(1, 0, 0), measurement_error=True).fit(
            disp=0, low_memory=True
        ),
        "plq, l2": lambda y: plq.estimate(y, build, START, measurement="l2").coefficients,
        "plq, robust": lambda y: plq.estimate(y, build, START).coefficients,
    }
    series = [simulate(seed, length) for seed in range(seeds)]
    times = [
        [min(timeit.repeat(lambda f=f, y=y: f(y), number=1, repeat=3)) for f in methods.values()]
        for y in series
    ]
    print_header(f"{length:,} readings: medians of {seeds} series", ["method", "seconds", "ratio"])
    for name, own in zip(methods, np.transpose(times), strict=True):
        print_row([name, f"{np.median(own):.3f}", f"{np.median(own / np.array(times)[:, 0]):.2f}"])


def coverage(seeds, share, measurement, length=1000):
    hits = []
    for seed in seeds:
        y = simulate(seed, length, share)
        table = plq.estimate(y, build, START, measurement=measurement).coefficients
        hits.append(np.abs(table.estimate - list(TRUTH.values())) < 1.96 * table.standard_error)
    return np.mean(hits, axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=300)
    seeds = range(1000, 1000 + parser.parse_args().seeds)
    print(processor())
    report_times(5)
    print_header("The cover of 95% intervals, on 1,000 readings", ["outliers", "fit", *TRUTH])
    for share, measurement in (0, "l2"), (0, "huber"), (0.05, "huber"):
        shares = coverage(seeds, share, measurement)
        print_row([f"{share:.0%}", measurement, *(f"{each:.0%}" for each in shares)])


if __name__ == "__main__":
    main()
