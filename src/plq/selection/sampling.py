"""Parts of a long series that stand for the whole while choices are made."""

import numpy as np

from plq.arrays import Indices

_STRETCHES = 12


def stretches(length: int, count: int, pieces: int = _STRETCHES) -> Indices:
    """Return about `count` rows in a few unbroken stretches, which show fast changes."""
    if length <= count:
        return np.arange(length)
    size = count // pieces
    starts = np.linspace(0, length - size, pieces).astype(np.intp)
    return (starts[:, None] + np.arange(size)).ravel()


def at_all_scales(length: int, count: int) -> Indices:
    """Return about `count` rows, half in stretches and half spread evenly for slow changes."""
    return np.union1d(stretches(length, count // 2), np.arange(0, length, 2 * length // count | 1))
