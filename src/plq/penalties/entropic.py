"""The logistic loss, whose dual form has an entropy in place of the quadratic."""

from dataclasses import dataclass
from numbers import Real
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from plq.arrays import Array, as_floats, as_positive
from plq.errors import InputError
from plq.penalties.atoms import Interval


class Entropic(Interval):
    """The function sup over 0 <= u <= 1 of u (b + B y) - M (u log u + (1 - u) log(1 - u)).

    That is M log(1 + exp((b + B y) / M)). With M = 0 it is the plain `Interval`, a hinge.
    """

    __slots__ = ()


@dataclass(frozen=True, repr=False)
class Logistic:
    """What `logistic` returns. It is not piecewise linear-quadratic, so it is no `Penalty`."""

    factor: float = 1.0
    dimension = 1
    __array_ufunc__ = None  # makes NumPy leave `np.float64(2) * p` to __rmul__

    def __call__(self, y: ArrayLike) -> Array:
        """Evaluate elementwise."""
        with np.errstate(invalid="ignore"):  # NaN gives NaN
            return self.factor * np.logaddexp(0.0, as_floats(y, "y"))

    def __mul__(self, factor: float) -> "Logistic":
        number: object = factor
        if not isinstance(number, Real):
            return NotImplemented
        return Logistic(self.factor * as_positive(factor, "a penalty's factor", or_zero=True))

    def __add__(self, other: object) -> NoReturn:
        raise InputError("logistic() cannot be added to a penalty; give each a Term of its own")

    __rmul__ = __mul__
    __radd__ = __add__

    def __repr__(self) -> str:
        return "logistic()" if self.factor == 1 else f"{self.factor!r} * logistic()"


def logistic_atom(loss: Logistic) -> Entropic:
    """Return the loss as a solver sees it."""
    return Entropic(0, 0.0, 1.0, loss.factor, 0.0, loss.factor)


def logistic() -> Logistic:
    """Return log(1 + exp(y)), for a `Term` of `minimize` or as the loss of `PLQClassifier`.

    ``c * logistic()`` serves too. It has no other calculus and no density.
    """
    return Logistic()
