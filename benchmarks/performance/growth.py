"""How the automatic fit's time, memory and error change when a series is ten times as long."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import plq
from benchmarks.performance.scaling import resident
from benchmarks.report import print_header, print_row

DAY = 1440  # minutes


def drifting(rng, k):
    def autoregression(likeness, size):
        return lfilter([1], [1, -likeness], rng.normal(0, size, len(k)))

    angle = 2 * np.pi * k / DAY
    truth = 20 + autoregression(0.9999, 0.01) + 2 * np.sin(angle) + 0.7 * np.sin(2 * angle + 1)
    noise = rng.normal(0, 0.3, len(k)) + autoregression(0.8, 0.1) + 5 * (rng.random(len(k)) < 0.005)
    return truth, truth + noise


def stepping(rng, k):
    truth = rng.normal(0, 3, len(k) // 200 + 1)[k // 200]
    return truth, truth + rng.normal(0, 0.3, len(k))


def office(rng, k):
    is_open = (k % DAY >= 480) & (k % DAY < 1080) & (k // DAY % 7 < 5)
    truth = np.cumsum(rng.normal(0, 0.005, len(k))) + np.sin(2 * np.pi * k / DAY) + 3 * is_open
    return truth, truth + rng.normal(0, 0.5, len(k))


def solar(rng, k):
    clouds = 5 + lfilter([1], [1, -0.98], rng.normal(0, 0.2, len(k)))
    truth = np.maximum(np.sin(2 * np.pi * k / DAY) - 0.1, 0) * np.maximum(clouds, 0)
    return truth, np.maximum(truth + rng.normal(0, 0.05, len(k)), 0)


SERIES = {
    "drift, a daily shape and correlated noise": (drifting, 100_000),
    "a step every 200 rows": (stepping, 20_000),
    "a sharp day and week": (office, 20_000),
    "solar power, which rests on zero": (solar, 20_000),
}


def measure(simulate, size):
    """Return the seconds of the fit and of its band, its error, and whether it converged."""
    truth, y = simulate(np.random.default_rng(0), np.arange(size))
    y, start = (
        pd.Series(y, pd.date_range("2024-01-01", periods=size, freq="min")),
        time.perf_counter(),
    )
    fit, middle = plq.smooth(y), time.perf_counter()
    fit.interval()
    seconds = middle - start, time.perf_counter() - middle
    return *seconds, np.sqrt(np.mean((fit.signal - truth) ** 2)), fit.converged


def at_two_sizes(simulate, size):
    """It needs a process of its own, for the peak of memory."""
    short = min(measure(simulate, size) for _ in range(3))
    long, peak = measure(simulate, 10 * size), resident("VmHWM")
    return short, min(long, measure(simulate, 10 * size)), peak


def growth(options):
    columns = ["series", "rows", "fit (s)", "band (s)", "times as long", "RMS error", "peak MB"]
    print_header("The automatic fit on ten times the rows", columns)
    spawn, checks = multiprocessing.get_context("spawn"), []
    for name, (simulate, size) in SERIES.items():
        if options.quick:
            short, long, peak = at_two_sizes(simulate, size := 60)
        else:
            with ProcessPoolExecutor(1, spawn) as pool:
                short, long, peak = pool.submit(at_two_sizes, simulate, size).result()
        fits, bands, errors = (f"{short[i]:.2g} → {long[i]:.2g}" for i in range(3))
        ratio = f"{sum(long[:2]) / sum(short[:2]):.1f}"
        sizes = f"{size:,} → {10 * size:,}"
        print_row([name, sizes, fits, bands, ratio, errors, f"{peak / 1e6:,.0f}"])
        checks += [short[3], long[3]]
    return all(checks)
