"""Immutable values, and the read-only arrays that they hold."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from plq.arrays import Array, as_finite
from plq.errors import InputError

#: Relative to the largest entry or singular value: what rounding can leave in a computed matrix.
ROUNDING = 1e-13


class Value:
    """An immutable object that is compared, hashed and pickled by its constructor's arguments."""

    _arguments: tuple[Any, ...]

    @cached_property
    def _key(self) -> Hashable:
        return type(self), *map(_hashable, self._arguments)

    def __eq__(self, other: object) -> bool:
        return self._key == other._key if isinstance(other, Value) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"cannot set {name}: penalties and sets are immutable")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"cannot delete {name}: penalties and sets are immutable")


def freeze(value: Value, /, *arguments: object, **attributes: object) -> None:
    """Record the arguments that rebuild a new value, and set its attributes."""
    vars(value).update(attributes, _arguments=arguments)


def arguments_of(value: Value) -> tuple[Any, ...]:
    """Return the arguments from which its class rebuilds a penalty or a set."""
    return value._arguments


def _hashable(argument: object) -> object:
    if isinstance(argument, np.ndarray):
        return argument.shape, (argument + 0.0).tobytes()  # adding zero turns -0.0 into 0.0
    return argument


def read_only(values: ArrayLike) -> Array:
    """Return a copy that cannot be written to."""
    array = np.array(values, dtype=np.float64, order="C")
    array.flags.writeable = False
    return array


def show(array: Array) -> str:
    """Write a small array as Python source, and a large one as its shape."""
    if array.size > 36:
        return f"<array of shape {array.shape}>"
    return repr(array.tolist())


def symmetrised(M: Array) -> Array:
    """Return the argument M without the asymmetry that rounding leaves. Any more is an error."""
    if np.abs(M - M.T).max() > ROUNDING * len(M) * np.abs(M).max():
        raise InputError("M must be symmetric; (M + M.T) / 2 has the same quadratic form")
    return (M + M.T) / 2


def as_definite(value: ArrayLike) -> Array:
    """Return the argument M as a read-only matrix, if it is symmetric and positive definite."""
    M = np.atleast_2d(as_finite(value, "M"))
    if M.ndim != 2 or M.shape[0] != M.shape[1] or M.size == 0:
        raise InputError(f"M must be a square matrix, got shape {np.shape(value)}")
    symmetric = symmetrised(M)
    try:
        np.linalg.cholesky(M)
    except np.linalg.LinAlgError:
        smallest = np.linalg.eigvalsh(M)[0]
        raise InputError(
            f"M must be positive definite, but has the eigenvalue {smallest:.3g}"
        ) from None
    return read_only(symmetric)
