"""Array types, and the conversion of users' numbers to them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from plq.errors import InputError

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


def as_floats(value: Any, argument: str) -> Array:
    """Return `value` as an array of doubles, with NaN where it is masked. It may share memory."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    try:
        if np.ma.isMaskedArray(value):
            value = np.ma.filled(value.astype(np.result_type(value.dtype, float)), np.nan)
        array = np.asarray(value)
        if array.dtype.kind in "cmM" or value is None:
            raise TypeError("got None" if value is None else f"got values of type {array.dtype}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{argument} must hold real numbers: {error}") from None


def as_finite(value: Any, argument: str) -> Array:
    """Return `value` as an array of doubles, none of which is NaN or infinite."""
    array = as_floats(value, argument)
    if not np.isfinite(array).all():
        where = f" in row {first_row(~np.isfinite(array))}" if array.ndim else ""
        raise InputError(f"{argument} must be finite, but has NaN or infinity{where}")
    return array


def as_dense(matrix: Any) -> Array:
    """Return a sparse matrix as an array, and any other as it is, without importing SciPy."""
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


def as_positive(value: Any, argument: str, *, or_zero: bool = False) -> float:
    """Return `value` as one positive number."""
    if type(value) is float and 0 < value < np.inf:
        return value
    number = as_finite(value, argument)
    if number.ndim or number < 0 or (number == 0 and not or_zero):
        kind = "non-negative" if or_zero else "positive"
        raise InputError(f"{argument} must be one {kind} number, got {value!r}")
    return float(number)


def as_count(value: Any, argument: str, *, least: int = 1) -> int:
    """Return `value` as a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{argument} must be a whole number of at least {least}, got {value!r}")
    return int(value)


def first_row(mask: Mask) -> int:
    """Return the first position along axis 0 at which `mask` holds."""
    return int(np.argwhere(mask)[0, 0])


def thinned(values: Array, size: int = 512) -> Array:
    """Return about `size` values or more, evenly spread along the last axis."""
    return values[..., :: values.shape[-1] // size | 1]


def plain(values: Array) -> Array | float:
    """Return a single entry as a number, with which NumPy computes sooner than by broadcasting."""
    return values.item() if values.size == 1 else values


def median(values: Array) -> float:
    """Return the middle value, the lower one of two, with less overhead than NumPy's median."""
    middle = (values.size - 1) // 2
    ordered = values.copy()
    ordered.partition(middle)
    return float(ordered[middle])


def quantile(values: Array, share: float, lower: bool = False) -> float:
    """Return what `np.quantile` does, in a tenth of its time on a short array."""
    place, ordered = share * (values.size - 1), np.sort(values)
    below, above = ordered[math.floor(place)], ordered[math.ceil(place)]
    return float(below if lower or below == above else below + (above - below) * (place % 1))


def with_edges(values: Array, count: int) -> Array:
    """Repeat the first and the last value so many times more."""
    return np.concatenate([values[:1].repeat(count), values, values[-1:].repeat(count)])


def robust_scale(deviations: Array) -> float:
    """Return the standard deviation of Gaussian noise whose median size is that of `deviations`."""
    return median(np.abs(deviations)) / 0.6744897501960817 if deviations.size else 0.0
