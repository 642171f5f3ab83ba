"""What a stream gives back."""

from typing import Any, NamedTuple

from plq.arrays import Array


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
