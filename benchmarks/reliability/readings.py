"""Random times and readings."""

import numpy as np


def times(rng, size):
    """Even, random or clustered."""
    steps = [np.ones(size), rng.exponential(size=size), 10 ** rng.uniform(-3, 1, size)]
    return np.cumsum(rng.choice(steps))


def wave(rng, t):
    return rng.choice([0, 1, 30]) * np.sin(t / t[-1] * rng.uniform(1, 30))


def readings(rng, signal, extreme):
    """Add noise, and at times a jump and rounding; if `extreme`, sentinels or a wrong sigma.

    Return the readings and the size of an ordinary one.
    """
    size = len(signal)
    y = signal + rng.choice([0, 1, 1, 1]) * rng.standard_t(rng.choice([1, 3, 30]), size)
    y += (rng.random() < 0.2) * 10 ** rng.uniform(0, 3) * (np.arange(size) > size / 2)
    y = y.round() if rng.random() < 0.15 else y
    if extreme and rng.random() < 0.5:
        return np.where(rng.random(size) < 0.05, 10 ** rng.uniform(3, 16), y), 1.0
    scale = 10 ** rng.uniform(-9, 9) if extreme else 1.0
    return y * scale, scale if y.any() else 1.0


def leave_gaps(rng, y, kept):
    """At times, remove readings after the first few."""
    y[kept:][rng.random(y[kept:].shape) < rng.choice([0, 0, 0.3])] = np.nan
