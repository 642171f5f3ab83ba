"""The verdict on each reading, and every rule that changes it."""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from plq.arrays import Array, Mask, robust_scale

#: Gaussian noise exceeds this many standard deviations once in 2,000 readings.
OUTLIER_LEVEL = 3.5
#: In sigmas: two sound readings of one value differ by less five times in six.
_SAME = 2.0
#: Towards the top of a peak, no change is so many times the one before, and its height is more
#: than so many times its first step.
_STEEPER = 1.5
_ROUNDS = 6
# Readings at the very limit would go in and out for many rounds, to no effect.
_DROP, _TAKE_BACK = 1.1, 0.9

Flags = NDArray[np.uint8]


class Flag(IntEnum):
    """Whether a reading counts, and if not, why. Where two reasons meet, the greater holds."""

    GOOD = 0
    SUSPECT = 1
    KEPT = 2
    MISSING = 3
    OUTLIER = 4
    FAULT = 5
    INVALID = 6
    DROPPED = 7


# NumPy takes its own scalars several times as quickly as the members of an enum.
_GOOD, _SUSPECT, _KEPT, _MISSING, _OUTLIER, _FAULT, _INVALID, _DROPPED = map(np.uint8, Flag)
_WORDS = np.array([flag.name.lower() for flag in Flag])
_QARTOD = np.array([1, 3, 1, 9, 4, 4, 4, 4], np.uint8)


def as_words(flags: Any) -> Any:
    """Return "good", "suspect" and so on, in the shape of the flags."""
    return _WORDS[flags]


def as_qartod(flags: Any) -> Any:
    """Return QARTOD's codes: 1 for good or kept, 3 for suspect, 4 for replaced, 9 for missing."""
    return _QARTOD[flags]


def screened(values: Array, faulty: Mask | None = None) -> Flags:
    """Return the verdict before any fit."""
    flags = np.isnan(values) * _MISSING
    return flags if faulty is None else np.maximum(flags, faulty * _FAULT)


def marked(values: Array, marks: Flags | None, valid: Array | None) -> Flags:
    """Return the user's verdict: a mark of kept or dropped, or else that of the valid range."""
    flags = screened(values)
    if valid is not None:
        flags[(values < valid[0]) | (values > valid[1])] = _INVALID
    if marks is None:
        return flags
    return np.where((marks == _GOOD) | (flags == _MISSING), flags, marks)


def carried_to(values: Array, flags: Flags) -> Flags:
    """Return the verdict on the working scale, where all that was left out is missing."""
    return np.where(np.isnan(values), _MISSING, flags)


def carried_back(flags: Flags, before: Flags) -> Flags:
    """Undo `carried_to`. A reading that had no place on the working scale is an outlier."""
    return np.where(before == _GOOD, np.where(flags == _MISSING, _OUTLIER, flags), before)


def judged(flags: Flags, far: Mask, is_small: Mask | np.bool_ = np.False_) -> Flags:
    """Give the last verdict on the readings that a fit may judge.

    One that is far from the fit is an outlier, or only suspect if it is within `min_outlier`.
    """
    verdict = far * np.where(is_small, _SUSPECT, _OUTLIER)
    return np.where((flags == _GOOD) | (flags == _OUTLIER), verdict, flags)


def good_values(values: Array, flags: Flags) -> Array:
    """Return the readings that count, with NaN for the others."""
    return np.where(flags < _MISSING, values, np.nan)


def are_bad(flags: Flags) -> Mask:
    """Mark the readings that were there, but are not believed."""
    return flags >= _OUTLIER


def are_gaps(flags: Flags) -> Mask:
    """Mark the times at which the sensor said nothing of the signal. An outlier is a reading."""
    return np.asarray((flags == _MISSING) | (flags >= _FAULT))


def are_far(scores: Array, as_vectors: bool = False) -> Mask:
    """Mark the readings far from the expected, by the stated noise and by the others alike."""
    spreads = [max(robust_scale(column[~np.isnan(column)]), 1.0) for column in scores.T]
    scores = scores / spreads
    far = np.abs(scores) > OUTLIER_LEVEL
    if not as_vectors:
        return far
    far |= np.sqrt(np.nansum(scores**2, axis=1, keepdims=True)) > _far_length(far.shape[1])
    return np.asarray(far.any(axis=1, keepdims=True) & ~np.isnan(scores))


def are_abrupt(values: Array, expected: Array, sigma: Array, rejected: Mask) -> Mask:
    """Keep, of some readings, those that stand apart from the readings beside them too.

    A model may miss a front, where a reading lies between its neighbours, or the top of a sharp
    peak, which the series climbs to by degrees.
    """
    abrupt, sigma = rejected.copy(), np.broadcast_to(sigma, values.shape)
    for j in np.flatnonzero(rejected.any(axis=0)):
        rows = np.flatnonzero(~np.isnan(values[:, j]))
        own, column = rejected[rows, j], values[rows, j]
        starts, stops = np.flatnonzero(np.diff(own, prepend=False, append=False)).reshape(-1, 2).T
        padded, lengths = np.pad(column, 2, constant_values=np.nan), stops - starts
        sides = padded[np.repeat([starts + 1, stops + 2], lengths, axis=1)]
        beyond = np.maximum(np.fmin(*sides) - column[own], column[own] - np.fmax(*sides))
        changes = np.abs(np.diff(padded))
        leaps, outside = changes[[starts + 1, stops + 1]], changes[[starts, stops + 2]]
        misses = np.abs(column - expected[rows, j])[own]
        heights = np.add.reduceat(misses, lengths.cumsum() - lengths) / lengths
        least = np.fmax(_STEEPER * outside, heights / _STEEPER)
        is_gradual = ((leaps < least).any(axis=0) & (lengths > 2)).repeat(lengths)
        is_apart = beyond > np.maximum(_SAME * sigma[rows[own], j], misses / 2)
        abrupt[rows[own], j] = is_apart & ~is_gradual
    return abrupt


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

    def revise(self, distances: Array, is_small: Mask | np.bool_ = np.False_) -> bool:
        """Take the readings' distances from the last solve, in sigmas. Say if another is due."""
        self.rounds += 1
        is_near = is_small | (distances <= np.where(self.flags == _GOOD, *self._limits))
        earlier, self.flags = self.flags, np.where(is_near, self._if_near, self._if_far)
        return self.rounds < _ROUNDS and bool((earlier != self.flags).any())
