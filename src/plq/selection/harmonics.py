"""Choosing how many harmonics a seasonal pattern needs."""

import numpy as np

from plq.arrays import Array, median, robust_scale
from plq.data.series import Series
from plq.models.model import Model

_MOST = 12
_LONGEST = 50_000
# The power of noise at one frequency exceeds this many times its mean once in 3,000 tries.
_SIGNIFICANT = 8.0


def with_harmonics(model: Model, series: Series) -> Model:
    """Give each seasonal term that lacks one a number of harmonics."""
    parameters, changes = model.parameters(), {}
    for name, parameter in parameters.items():
        if name.endswith("harmonics") and parameter.is_open:
            period = parameters[name.replace("harmonics", "period")].value
            changes[name] = max(_needed(column, series, period) for column in series.values.T)
    return model.with_parameters(changes) if changes else model


def _needed(column: Array, series: Series, period: float) -> int:
    """Return the last harmonic that stands out in the readings less their moving average."""
    present = ~np.isnan(column)
    times, values = series.timeline.times[present][:_LONGEST], column[present][:_LONGEST]
    most = min(int(period / series.timeline.typical_step / 2 + 1e-6), _MOST, values.size // 8)
    if most < 2:
        return 1
    spread = np.ptp(np.percentile(values, [5, 95]))
    values = np.clip(values - median(values), -5 * spread, 5 * spread)
    angles = 2 * np.pi / period * (times - times[0])[:, None] * np.arange(1, most + 1)
    waves = np.hstack([np.cos(angles), np.sin(angles)])
    for _ in range(5):  # Huber's regression, by pulling the readings in towards the fit
        level = _moving_average(times, values, period)
        coefficients = np.linalg.lstsq(waves, values - level, rcond=1e-6)[0]
        fitted = level + waves @ coefficients
        noise = max(robust_scale(values - fitted), 1e-3 * spread)
        values = fitted + np.clip(values - fitted, -3 * noise, 3 * noise)
    power = (coefficients**2).reshape(2, most).sum(axis=0) * values.size / 4
    return int(np.flatnonzero(power > _SIGNIFICANT * noise**2).max(initial=0)) + 1


def _moving_average(times: Array, values: Array, period: float) -> Array:
    """Average over one period, which removes the pattern; the window stays within the data."""
    if times[-1] - times[0] <= period:
        return np.full_like(values, values.mean())
    area = np.concatenate([[0.0], np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2)])
    start = np.clip(times - period / 2, times[0], times[-1] - period)
    return (np.interp(start + period, times, area) - np.interp(start, times, area)) / period
