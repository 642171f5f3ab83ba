"""Invented series with dates, whose truth is known."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter


class Case(NamedTuple):
    """A series, and how many of its readings make a long gap or a forecast."""

    truth: np.ndarray
    y: pd.Series
    periods: tuple[int, ...]  # in readings; only the peers are told
    horizon: int


def _dated(readings, step):
    return pd.Series(readings, pd.date_range("2001-01-01", periods=len(readings), freq=step))


def _reverting(rng, size, memory):
    """A stationary series of deviation 1, whose correlation falls by e in `memory` readings."""
    kept, shocks = np.exp(-1 / memory), rng.standard_normal(size)
    shocks[1:] *= np.sqrt(1 - kept**2)
    return lfilter([1.0], [1.0, -kept], shocks)


def _peak(hours, centre, width):
    return np.exp((np.cos(2 * np.pi * (hours - centre) / 24) - 1) * (24 / (2 * np.pi * width)) ** 2)


def demand(rng, weeks=8, per_hour=1):
    """Two peaks a day that weaken at weekends, on a level that strays; 2% of readings spike."""
    day = 24 * per_hour
    hours = np.arange(7 * day * weeks) / per_hour
    morning, evening = _peak(hours, rng.uniform(7, 9), 1.2), _peak(hours, rng.uniform(17, 20), 2.0)
    is_workday = hours // 24 % 7 < 5
    pattern = np.where(is_workday, 25 * morning + 30 * evening, 18 * evening)
    truth = 60 + pattern + 4 * _reverting(rng, hours.size, 14 * day)
    spikes = (rng.random(hours.size) < 0.02) * rng.uniform(15, 60, hours.size)
    y = truth + 2 * rng.standard_normal(hours.size) + spikes
    return Case(truth, _dated(y, f"{60 // per_hour}min"), (day, 7 * day), 3 * day)


def monthly(rng, multiplies, size=144):
    """Growth whose rate strays, and a yearly pattern. Both add to the level, or multiply it."""
    growth = np.cumsum(0.006 + 0.004 * _reverting(rng, size, 24))
    harmonics = np.arange(1, 5)
    angles = 2 * np.pi * (np.arange(size)[:, None] * harmonics / 12 + rng.random(4))
    change = growth + np.cos(angles) @ (0.15 / harmonics)
    noisy = change + 0.03 * rng.standard_normal(size)
    truth, y = (100 * (np.exp(x) if multiplies else 1 + x) for x in (change, noisy))
    return Case(truth, _dated(y, "MS"), (12,), 18)


def reverting(rng, size=1000):
    truth = 20 + 3 * _reverting(rng, size, 15)
    return Case(truth, _dated(truth + rng.standard_normal(size), "D"), (), 60)


def walk(rng, size=1000):
    truth = 200 + np.cumsum(rng.standard_normal(size))
    return Case(truth, _dated(truth + rng.standard_normal(size), "D"), (), 60)


KINDS = {
    "hourly": demand,
    "monthly-additive": partial(monthly, multiplies=False),
    "monthly-multiplicative": partial(monthly, multiplies=True),
    "mean-reverting": reverting,
    "random-walk": walk,
}


def draw(kind, seed, **sizes):
    return KINDS[kind](np.random.default_rng([seed, list(KINDS).index(kind)]), **sizes)
