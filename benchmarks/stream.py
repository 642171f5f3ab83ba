"""Streams: distance from the batch fit, time for each reading, and memory.

Run with ``OMP_NUM_THREADS=1 python -m benchmarks.stream``.
"""

import argparse
import gc
import resource
import sys
import time

import numpy as np

import plq
from benchmarks.report import print_header, print_row, processor

SIGMA = 0.2
BASE = {"model": plq.Trend(2, 1e-4), "sigma": SIGMA}
CASES = {
    "l2": {"measurement": "l2"},
    "Huber": {},
    "l1": {"measurement": "l1"},
    "Huber, bounds": {"bounds": (-0.8, 0.8)},
    "Huber, reject": {"reject": 3.5},
    "Student's t": {"measurement": "student_t:4"},
}


def dirty_sine(length):
    rng = np.random.default_rng(0)
    noise = np.where(rng.random(length) < 0.1, 5.0, SIGMA) * rng.standard_normal(length)
    return np.sin(np.arange(length) / 15) + noise


def distances(y, lag, settings):
    """Return the RMS distance from the batch fit in sigmas, and the seconds for each reading."""
    stream, start = plq.Stream(lag=lag, **settings), time.process_time()
    points = [*filter(None, map(stream.update, y)), *stream.flush()]
    seconds = (time.process_time() - start) / len(y)
    difference = np.array([point.signal for point in points]) - plq.smooth(y, **settings).signal
    return np.sqrt(np.mean(difference**2)) / SIGMA, seconds


def print_lags(y, lags=(0, 5, 10, 20, 50, 100)):
    columns = ["measurement", *(f"lag {lag}" for lag in lags), "ms a reading at lag 50"]
    print_header("RMS distance from the batch fit, in sigmas", columns)
    for name, case in CASES.items():
        distances(y[:60], 0, BASE | case)  # loads the kernels
        results = {lag: distances(y, lag, BASE | case) for lag in lags}
        cells = [f"{distance:.2g}" for distance, _ in results.values()]
        print_row([name, *cells, f"{1e3 * results[50][1]:.2f}"])


def print_memory(y):
    columns = ["readings", "peak memory, MB", "live allocations", "ms a reading"]
    print_header("A long Huber stream at lag 50", columns)
    stream, done = plq.Stream(lag=50, **BASE), 0
    for end in (len(y) // 20, len(y) // 2, len(y)):
        start = time.process_time()
        for value in y[done:end]:
            stream.update(value)
        each = (time.process_time() - start) / (end - done)
        gc.collect()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        peak /= 2**20 if sys.platform == "darwin" else 2**10
        print_row([f"{end:,}", f"{peak:.1f}", f"{sys.getallocatedblocks():,}", f"{1e3 * each:.2f}"])
        done = end


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--readings", type=int, default=100_000, help="of the long stream")
    print(processor())
    print_memory(dirty_sine(parser.parse_args().readings))  # first, while the peak is its own
    print_lags(dirty_sine(1000))


if __name__ == "__main__":
    main()
