"""What users do today. Each is told the periods, and gives one answer for each of its settings."""

import warnings

import numpy as np
import pandas as pd
from statsmodels.tsa.forecasting.theta import ThetaModel
from statsmodels.tsa.seasonal import MSTL

from benchmarks.accuracy.peers import interpolated

# The defaults let a pattern change from week to week. The others suit one that stays.
MSTL_SETTINGS = {
    "default windows": {},
    "long windows": {"windows": (101, 101), "seasonal_deg": 0},
    "long windows, with jumps": {
        "windows": (101, 101),
        "seasonal_deg": 0,
        "seasonal_jump": 10,
        "trend_jump": 17,
        "low_pass_jump": 17,
    },
}


def mstl(y, periods, windows=None, **settings):
    """The robust fit's trend and seasons together."""
    fit = MSTL(y, periods=periods, windows=windows, stl_kwargs={"robust": True, **settings}).fit()
    return y - fit.resid


def _level_and_pattern(y, period):
    """A running median over one period, and the median by phase of what it leaves."""
    level = pd.Series(y).rolling(period, center=True, min_periods=1).median()
    pattern = (y - level).groupby(np.arange(len(y)) % period).transform("median")
    return level.to_numpy(), pattern.fillna(0.0).to_numpy()


def _without_spikes(y, period):
    expected = np.add(*_level_and_pattern(y, period))
    errors = np.abs(y - expected)
    return np.where(errors > 6 * np.nanmedian(errors), expected, y)  # about 4 deviations


def _patterned_line(y, period):
    cleaned = _without_spikes(y, period)
    _, pattern = _level_and_pattern(cleaned, period)
    # A level beside a gap has seen only part of a period, so take it again without the pattern.
    level = pd.Series(cleaned - pattern).rolling(period // 2, center=True, min_periods=1).mean()
    return interpolated(np.where(np.isnan(y), np.nan, level)) + pattern


def fills(y, periods):
    """A line across each gap, the median, and a line plus each pattern, plain and in logarithms."""
    found = {"line": interpolated(y), "median": np.full_like(y, np.nanmedian(y))}
    for period in periods:
        found[f"line + pattern of {period}"] = _patterned_line(y, period)
        found[f"line × pattern of {period}"] = np.exp(_patterned_line(np.log(y), period))
    return found


def _theta(y, horizon, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about its optimiser; the error shows how it did
        return np.asarray(ThetaModel(y, **settings).fit().forecast(horizon))


def theta_forecasts(y, periods, horizon):
    """With no season, and with each one added or multiplied, with and without the spikes."""
    found = {"no season": _theta(y, horizon, deseasonalize=False)}
    for period in periods:
        for label, readings in {"": y, ", spikes removed": _without_spikes(y, period)}.items():
            for method in ("additive", "multiplicative"):
                settings = {"period": period, "method": method, "use_test": False}
                found[f"{method} {period}{label}"] = _theta(readings, horizon, **settings)
    return found
