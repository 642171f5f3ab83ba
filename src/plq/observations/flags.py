"""The verdict on each reading, and every rule that changes it."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from plq.arrays import Array, Mask, robust_scale

#: Gaussian noise exceeds this many standard deviations once in 2,000 readings.
OUTLIER_LEVEL = 3.5
_ROUNDS = 6
# Readings at the very limit would go in and out for many rounds, to no effect.
_DROP, _TAKE_BACK = 1.1, 0.9

Flags = NDArray[np.uint8]


class Flag(IntEnum):
    """Whether a reading counts, and if not, why. Where two reasons meet, the greater holds."""

    GOOD = 0
    MISSING = 1
    OUTLIER = 2
    FAULT = 3


# NumPy takes its own scalars several times as quickly as the members of an enum.
_GOOD, _MISSING, _OUTLIER, _FAULT = map(np.uint8, Flag)


def screened(values: Array, faulty: Mask | None = None) -> Flags:
    """Return the verdict before any fit."""
    flags = np.isnan(values) * _MISSING
    return flags if faulty is None else np.maximum(flags, faulty * _FAULT)


def carried_to(values: Array, flags: Flags) -> Flags:
    """Return the verdict for the same readings on their working scale."""
    return np.maximum(screened(values), flags)


def carried_back(values: Array, flags: Flags) -> Flags:
    """Undo `carried_to`. A reading that had no place on the working scale is an outlier."""
    return np.where(np.isnan(values), _MISSING, np.where(flags == _MISSING, _OUTLIER, flags))


def with_outliers(flags: Flags, far: Mask) -> Flags:
    """Judge anew the readings that a fit may judge."""
    return np.where((flags == _GOOD) | (flags == _OUTLIER), far * _OUTLIER, flags)


def good_values(values: Array, flags: Flags) -> Array:
    """Return the readings that count, with NaN for the others."""
    return np.where(flags == _GOOD, values, np.nan)


def are_bad(flags: Flags) -> Mask:
    """Mark the readings that were there, but are not believed."""
    return flags >= _OUTLIER


def are_far(scores: Array, as_vectors: bool = False) -> Mask:
    """Mark the readings far from the expected, by the stated noise and by the others alike."""
    spreads = [max(robust_scale(column[~np.isnan(column)]), 1.0) for column in scores.T]
    scores = scores / spreads
    far = np.abs(scores) > OUTLIER_LEVEL
    if not as_vectors:
        return far
    far |= np.sqrt(np.nansum(scores**2, axis=1, keepdims=True)) > _far_length(far.shape[1])
    return np.asarray(far.any(axis=1, keepdims=True) & ~np.isnan(scores))


def _far_length(size: int) -> float:
    """Return the length that a Gaussian vector exceeds as seldom as a number does OUTLIER_LEVEL."""
    from scipy.special import chdtrc, chdtri

    return float(chdtri(size, chdtrc(1, OUTLIER_LEVEL**2)) ** 0.5)


class Sifting:
    """The rounds of `reject=`. The caller solves under `flags` until `revise` says to stop."""

    def __init__(
        self, flags: Flags, implausible: Mask, level: float, is_exact: Mask | np.bool_ = np.False_
    ) -> None:
        self._limits, self.rounds = (level * _DROP, level * _TAKE_BACK), 0
        self._if_near = flags
        self._if_far = np.where((flags == _GOOD) & ~is_exact, _OUTLIER, flags)
        self.flags: Flags = np.where(implausible, self._if_far, self._if_near)

    def revise(self, distances: Array) -> bool:
        """Take the readings' distances from the last solve, in sigmas. Say if another is due."""
        self.rounds += 1
        is_near = distances <= np.where(self.flags == _GOOD, *self._limits)
        earlier, self.flags = self.flags, np.where(is_near, self._if_near, self._if_far)
        return self.rounds < _ROUNDS and bool((earlier != self.flags).any())
