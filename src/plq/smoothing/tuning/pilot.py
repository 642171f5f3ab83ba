"""A first look at a series that needs no model: its noise level and its plain outliers."""

from typing import NamedTuple

import numpy as np

from plq.arrays import Array, Mask, median, robust_scale, thinned

_WINDOW = 11  # sees through a burst of five bad readings
_SUSPECT = 4.0


class Pilot(NamedTuple):
    """Rough figures for readings of shape (N, m)."""

    sigma: Array  # (m,), positive
    floor: Array  # (m,): the least noise that the readings' resolution allows
    trusted: Mask  # (N, m)


def running_median(values: Array, window: int) -> Array:
    """Return the median of each centred window, with the ends mirrored."""
    from scipy.ndimage import median_filter

    return np.asarray(median_filter(values, window, mode="mirror"))


def look_at(readings: Array) -> Pilot:
    """Measure each column against its running median."""
    trusted = ~np.isnan(readings)
    sigma, floor = np.ones((2, readings.shape[1]))
    for j, column in enumerate(readings.T):
        values = column[trusted[:, j]]
        if values.size:
            floor[j] = _noise_floor(values)
            sigma[j], suspect = _screen(values, floor[j])
            trusted[trusted[:, j], j] = ~suspect
    return Pilot(sigma, floor, trusted)


def _screen(values: Array, floor: float) -> tuple[float, Mask]:
    if values.size < 5:
        return max(robust_scale(values - np.median(values)), floor), np.zeros(values.size, bool)
    window = min(_WINDOW, (values.size - 1) | 1)
    # A steep trend would hide outliers from a running median, so take it out first.
    drift = np.concatenate([[0.0], np.cumsum(running_median(np.diff(values), 2 * window - 1))])
    candidates = [series - running_median(series, window) for series in (values, values - drift)]
    deviations = np.minimum(*map(np.abs, candidates))
    sigma = max(robust_scale(thinned(np.diff(values, 2), 4096)) / np.sqrt(6), floor)
    scale = max(sigma, *(robust_scale(thinned(each, 4096)) for each in candidates))
    return sigma, deviations > _SUSPECT * scale


def _noise_floor(values: Array) -> float:
    """Return the noise of rounding to the readings' grid, or else a trace of their spread."""
    sample = np.sort(thinned(values, 4096))
    deviations = np.abs(sample - median(sample))
    if not deviations.any():
        deviations = np.abs(values - sample[0])
    if not deviations.any():
        return 1e-6 * abs(float(sample[0])) or 1.0
    spread = median(deviations[deviations > 0])
    gaps = np.diff(sample)
    gaps = gaps[gaps > 1e-9 * spread]
    # Three levels or more at a common spacing make a grid. Two may be a signal and its spikes.
    on_grid = 2 <= gaps.size < sample.size / 2 and median(gaps) < 1.01 * gaps.min()
    return median(gaps) / np.sqrt(12) if on_grid else 1e-6 * spread
