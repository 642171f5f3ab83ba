"""How many independent draws those of a Markov chain are worth."""

import numpy as np

from plq.arrays import Array


def correlation_times(trace: Array) -> Array:
    """Return how many rows of each column are worth one independent one (Geyer, 1992).

    Columns that never vary are left out. If none varies, the chain is stuck.
    """
    length = len(trace)
    trace = trace[:, np.ptp(trace, axis=0) > 0]
    if not trace.size:
        return np.array([float(length)])
    spectrum = np.fft.rfft(trace - trace.mean(axis=0), 2 * length, axis=0)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[: length - length % 2]
    pairs = (covariances[::2] + covariances[1::2]) / covariances[0]
    falling = np.minimum.accumulate(np.maximum(pairs, 0.0), axis=0)
    return np.asarray(np.maximum(2 * falling.sum(axis=0) - 1, 1.0))


def effective_share(time: float, spacing: int) -> float:
    """Return what a draw is worth if one in `spacing` is kept, and correlations fall evenly."""
    correlation = ((time - 1) / (time + 1)) ** spacing
    return (1 - correlation) / (1 + correlation)
