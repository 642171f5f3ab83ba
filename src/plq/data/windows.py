"""Running medians, means and maxima. Short series do without SciPy's, which are slow to import."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from plq.arrays import Array

#: Up to so many entries in all the windows, treating each by itself takes under a millisecond.
_FEW_ENTRIES = 2**17
#: Larger ones are treated so too, until they have taken a quarter of the time of the import.
_spare_entries = 2**23


def _padded(values: Array, window: int, mirror: bool) -> Array:
    """Reflect the ends; with `mirror`, about the end readings themselves."""
    half = window // 2
    if half >= len(values):
        return np.pad(values, half, "reflect" if mirror else "symmetric")
    return np.concatenate([values[mirror:][:half][::-1], values, values[::-1][mirror:][:half]])


def _windows(values: Array, window: int, mirror: bool = False) -> Any:
    padded = _padded(values, window, mirror)
    return as_strided(padded, (len(values), window), padded.strides * 2, writeable=False)


def running_median(values: Array, window: int, mirror: bool = False) -> Array:
    """Return the median of each centred window, whose length is odd."""
    return running_rank(values, window, window // 2, mirror)


def running_rank(values: Array, window: int, rank: int, mirror: bool = False) -> Array:
    """Return the entry of each such window that has `rank` others below it."""
    global _spare_entries
    entries = len(values) * window
    _spare_entries -= entries * (entries > _FEW_ENTRIES)
    if entries <= _FEW_ENTRIES or _spare_entries > 0:
        return np.sort(_windows(values, window, mirror))[:, rank].copy()
    from scipy.ndimage import rank_filter

    return np.asarray(rank_filter(values, rank, window, mode="mirror" if mirror else "reflect"))


def running_maximum(values: Array, window: int) -> Array:
    """Return the maximum of each centred window, from those of windows half as long."""
    found, length = _padded(values, window, False), 1
    while length < window:
        more = min(length, window - length)
        found, length = np.maximum(found[:-more], found[more:]), length + more
    return found


def running_sum(values: Array, window: int) -> Array:
    """Return the sum of each centred window, likewise, so that a huge entry spoils only its own."""
    sums, length, start = _padded(values, window, False), 1, 0
    total = np.zeros(len(values))
    while length <= window:
        if window & length:
            total += sums[start : start + len(values)]
            start += length
        sums, length = sums[:-length] + sums[length:], 2 * length
    return total
