"""What a stream gives back."""

from typing import Any, NamedTuple

import numpy as np

from plq.arrays import Array
from plq.observations.flags import Flag, are_bad, as_words

#: A point's `outlier` and `flag`, by the number of the flag.
_VERDICTS = [(np.bool_(flag >= Flag.OUTLIER), as_words(flag)) for flag in Flag]


class _Fields(NamedTuple):
    t: Any
    y: Any
    signal: Any
    state: Array
    outlier: Any


class Point(_Fields):
    """The final estimate for one reading.

    Attributes
    ----------
    t : number or NumPy date
        Dates that had a zone are in UTC.
    y, signal, outlier
        The reading with any corrections, H x + d, and whether the reading is to be replaced; each
        in the shape of the reading.
    state : ndarray, shape (n,)
    flag : str or ndarray
        As in `Fit.flags`. It is no item of the tuple, which unpacks into the other five.
    """

    flag: Any = None


def point_of(t: Any, y: Any, signal: Any, state: Array, flags: Any) -> Point:
    """Return the point of a reading that has one flag, or one for each channel."""
    is_many = isinstance(flags, np.ndarray)
    is_bad, word = (are_bad(flags), as_words(flags)) if is_many else _VERDICTS[flags]
    point = Point(t, y, signal, state, is_bad)
    point.flag = word
    return point


def held(
    last: Array | None, signal: Array, direction: float, has_gaps: bool
) -> tuple[Array, Array]:
    """Keep a monotone signal from turning back. Return how far it has gone, and what to show."""
    last = direction * np.fmax(direction * signal, direction * (signal if last is None else last))
    return last, np.where(np.isnan(signal) & has_gaps, np.nan, last)
