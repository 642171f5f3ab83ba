"""A first look at a series that needs no model: its noise level and its plain outliers."""

from typing import NamedTuple

import numpy as np

from plq.arrays import Array, Indices, Mask, median, quantile, robust_scale, thinned, with_edges
from plq.data.windows import running_median

LONGEST_BURST = 12
_WINDOW = 2 * LONGEST_BURST + 1  # the shortest whose median sees through such a burst
_SUSPECT = 3.5
FEW_SHIFTS = 20  # as many as a person would list
_OFF_GRID = 0.02  # a share of the readings
_SAMPLE = 4096
_CROWDED = 8  # times the mean, which bounds the memory
_LOWER_QUARTILE = 0.3186  # of the size of Gaussian noise


class Pilot(NamedTuple):
    """Rough figures for readings of shape (N, m)."""

    sigma: Array  # (m,), positive
    floor: Array  # (m,): the least noise that the readings' resolution allows
    inliers: Mask  # (N, m)
    is_sticky: bool  # whether the readings mostly sit on one value, such as zero


def _running_median(values: Array, window: int) -> Array:
    return running_median(values, min(window, (values.size - 1) | 1), mirror=True)


def high_medians(table: Array, window: int, level: float) -> tuple[Indices, Array]:
    """Return where the running medians of all rows exceed a level, and their values there.

    Counting finds those places, so that only their own windows need sorting.
    """
    half = window // 2
    padded = np.concatenate([table[:, half + 1 : 0 : -1], table, table[:, -2 : -half - 2 : -1]], 1)
    counts = (padded > level).cumsum(axis=1, dtype=np.int32)
    places = (counts[:, window:] - counts[:, :-window] > half).all(axis=0).nonzero()[0]
    if not places.size:
        return places, table[:, :0]
    new = np.minimum(np.diff(places, prepend=-window), window)  # what each window adds to the last
    ends = new.cumsum()
    needed = padded[:, np.repeat(places + window + 1 - ends, new) + np.arange(ends[-1])]
    return places, np.array([_running_median(row, window)[ends - 1 - half] for row in needed])


def look_at(readings: Array) -> Pilot:
    """Measure each column against its running median."""
    inliers = ~np.isnan(readings)
    sigma, floor = np.ones((2, readings.shape[1]))
    is_sticky = False
    for j, column in enumerate(readings.T):
        values = column[inliers[:, j]]
        if not values.size:
            continue
        resolution = _resolution(values)
        # Enough for the noise of rounding, and for a reading one level away to be no outlier.
        floor[j] = 0.4 * resolution or 1e-6 * _spread(values)
        sigma[j] = max(_noise(values, floor[j]), floor[j])
        if values.size >= 5:
            window = min(_WINDOW, max(values.size // 8, 5) | 1)
            level = _running_median(values, window)
            inliers[inliers[:, j], j] = ~_stands_out(values, level, window, sigma[j])
            # A slow signal that is read on a coarse grid also stays on one level for long.
            is_sticky |= _share_on_one_value(level, sigma[j]) > (0.9 if resolution else 0.5)
    return Pilot(sigma, floor, inliers, is_sticky)


def _noise(values: Array, floor: float) -> float:
    if values.size < 5:
        return robust_scale(values - np.median(values))
    bends = np.abs(thinned(np.diff(values, 2), _SAMPLE)) / np.sqrt(6)
    # One outlier spoils three second differences, so a fifth of them can spoil the median.
    usual, low = robust_scale(bends), 1.5 * quantile(bends, 0.25) / _LOWER_QUARTILE
    return min(usual, low) if low > floor else usual


def _stands_out(values: Array, level: Array, window: int, sigma: float) -> Mask:
    """Find the readings well above, or well below, the medians before, around and after them.

    A reading on a steep stretch or beside a jump lies between those medians, and one on a smooth
    peak lies above them by less than they bend.
    """
    padded = with_edges(level, window // 2 + 1)
    before, after = padded[: values.size], padded[-values.size :]
    low, high = np.minimum(before, after), np.maximum(before, after)
    bend = np.maximum(level - high, 0.0) + np.maximum(low - level, 0.0)
    excess = np.maximum(values - np.maximum(high, level), np.minimum(low, level) - values)
    scale = max(sigma, robust_scale(thinned(values - level, _SAMPLE)))
    return excess > _SUSPECT * scale + bend


def _share_on_one_value(level: Array, sigma: float) -> float:
    level = thinned(level, _SAMPLE)
    return float(np.mean(np.abs(level - median(level)) <= 0.02 * sigma))


def _spread(values: Array) -> float:
    """Return a typical distance from the median, among the readings that are not on it."""
    for sample in (thinned(values, _SAMPLE), values):
        deviations = np.abs(sample - median(sample))
        if deviations.any():
            return median(deviations[deviations > 0])
    return abs(float(values[0])) or 1.0


def _resolution(values: Array) -> float:
    """Return the spacing of the grid on which the readings lie, or 0 if there is none."""
    sample = thinned(values, _SAMPLE)
    levels, counts = np.unique(sample, return_counts=True)
    if len(levels) > sample.size / 2:
        return 0.0
    # A few readings that were interpolated or typed in lie off the grid.
    rarest = np.sort(counts)
    limit = rarest[rarest.cumsum().searchsorted(_OFF_GRID * sample.size)]
    spread = _spread(sample)
    return _spacing(levels[counts >= limit], spread) or _spacing(levels, spread)


def _spacing(levels: Array, spread: float) -> float:
    gaps = np.diff(levels)
    gaps = gaps[gaps > 1e-9 * spread]
    # Three levels or more at a common spacing make a grid. Two may be a signal and its spikes.
    if gaps.size < 2:
        return 0.0
    spacing = gaps.min()
    multiples = gaps[gaps < 20 * spacing] / spacing
    is_grid = multiples.size >= 2 and np.abs(multiples - multiples.round()).max() < 0.05
    return float(spacing) if is_grid else 0.0


def less_profile(values: Array, phase: Array, steps: float) -> Array:
    """Take from each reading the median, at its phase, of the readings less their running median.

    The period is so many steps. Phases are pooled until each has three readings.
    """
    count = max(min(round(steps), len(values) // 3), 1)
    bins = np.round((phase - phase[0]) * count).astype(np.intp) % count
    departures = values - _running_median(values, int(steps) | 1)
    return values - _medians_by(bins, departures)[bins]


def _medians_by(bins: Indices, values: Array) -> Array:
    """Return the median in each bin; in one that is crowded, that of its first values."""
    sizes = np.bincount(bins)
    order = bins.astype(np.min_scalar_type(len(sizes))).argsort(kind="stable")  # by radix
    firsts, sizes = sizes.cumsum() - sizes, np.minimum(sizes, _CROWDED * len(bins) // len(sizes))
    table = values[order].take(firsts[:, None] + np.arange(sizes.max()), mode="clip")
    table[np.arange(sizes.max()) >= sizes[:, None]] = np.inf
    table.sort()
    rows = np.arange(len(sizes))
    return np.asarray(table[rows, (sizes - 1) // 2] + table[rows, sizes // 2]) / 2


def are_crowded(shifts: Indices) -> bool:
    """Say whether shifts are how a series moves: many, to levels that last no more than a burst."""
    return len(shifts) > FEW_SHIFTS and bool(np.median(np.diff(shifts)) <= LONGEST_BURST)
