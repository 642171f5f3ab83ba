"""Short series in which the automatic fit should find seasons, each with its true signal."""

from functools import cache

import numpy as np
import pandas as pd

import plq


def _hourly(zone=None):
    t = pd.date_range("2024-03-18", periods=24 * 28, freq="h", tz=zone)
    drift = np.cumsum(np.random.default_rng(0).normal(0, 0.05, len(t)))
    pattern = 6 * np.exp(-((t.hour - 13) ** 2) / 12) + 2 * np.cos(2 * np.pi * t.day_of_week / 7)
    return pd.Series(pattern + drift, t), 0.4


def _monthly():
    t, k = pd.date_range("2005-01-01", periods=120, freq="MS"), np.arange(120)
    truth = pd.Series(100 * np.exp(0.015 * k + 0.25 * np.sin(np.pi * k / 6)), t)
    return truth, 0.02 * truth.to_numpy()


def _undated():
    k = np.arange(300.0)
    drift = np.cumsum(np.random.default_rng(0).normal(0, 0.05, len(k)))
    return pd.Series(3 * np.sin(2 * np.pi * k / 17.3) + drift, k), 0.3


CASES = {
    "hourly": _hourly,
    "zoned": lambda: _hourly("Europe/Paris"),
    "monthly": _monthly,
    "undated": _undated,
}


@cache
def case(name):
    """Return the readings, the true signal, the size of the noise, and the automatic fit."""
    truth, noise = CASES[name]()
    y = truth + noise * np.random.default_rng(1).standard_normal(len(truth))
    y = y.rename("y").rename_axis("time")
    return y, truth.to_numpy(), noise, plq.smooth(y, t=y.index)
