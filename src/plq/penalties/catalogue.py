"""The penalties that have names: scalar ones, and those that act on a vector as a whole."""

from __future__ import annotations

from collections.abc import Callable
from math import inf, nan
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from plq.arrays import as_positive
from plq.errors import InputError
from plq.penalties.balls import DUAL_EXPONENT, Ball, Ellipsoid, as_exponent
from plq.penalties.penalty import Penalty
from plq.penalties.pieces import Piece
from plq.penalties.sets import Box
from plq.penalties.values import arguments_of, as_definite, freeze

# (low, high, M, b, B) of the term sup over low <= u <= high of u (b + B y) - M u²/2
_Row = tuple[float, float, float, float, float]

# The range of a parameter in words, and its ends, which are excluded.
_FINITE = "a finite number", -inf, inf
_POSITIVE = "a finite number above 0", 0.0, inf
_NON_NEGATIVE = "a finite number, at least 0", np.nextafter(0.0, -1.0), inf
_FRACTION = "a number strictly between 0 and 1", 0.0, 1.0


class Named(Penalty):
    """A scalar penalty that remembers the call that made it."""

    name: str
    parameters: tuple[tuple[str, float], ...]
    _rows: tuple[_Row, ...]

    def __init__(
        self, name: str, parameters: tuple[tuple[str, float], ...], rows: tuple[_Row, ...]
    ) -> None:
        freeze(
            self, name, parameters, rows, name=name, parameters=parameters, _rows=rows, dimension=1
        )

    def _pieces(self, dimension: int) -> list[Piece]:
        low, high, M, b, B = np.array(self._rows, dtype=np.float64).T
        return [Piece((0,), Box(low, high), np.diag(M), b, B[:, None])]

    def _radial_profile(self) -> Penalty | None:
        return self if self == l2() else None

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(f'{key}={value!r}' for key, value in self.parameters)})"


class NamedVector(Named):
    """The penalty sup over a ball of u·y - M uᵀu/2, on vectors of any length."""

    def __init__(
        self, name: str, parameters: tuple[tuple[str, float], ...], r: float, p: float, M: float
    ) -> None:
        freeze(self, name, parameters, r, p, M, name=name, parameters=parameters, dimension=None)

    def _pieces(self, dimension: int) -> list[Piece]:
        *_, radius, p, M = arguments_of(self)
        U, identity = Ball(dimension, radius, p), np.eye(dimension)
        return [Piece(tuple(range(dimension)), U, M * identity, np.zeros(dimension), identity)]

    def _radial_profile(self) -> Penalty | None:
        *_, radius, p, M = arguments_of(self)
        if p != 2:
            return None
        return huber(radius) if M else l1()


def l2() -> Penalty:
    """The penalty y²/2."""
    return _named("l2", _row(-inf, inf, M=1))


def l1() -> Penalty:
    """The penalty abs(y)."""
    return _named("l1", _row(-1, 1))


def huber(kappa: float = 1.345) -> Penalty:
    """The penalty y²/2 for abs(y) <= κ, and κ abs(y) - κ²/2 beyond.

    Parameters
    ----------
    kappa : float
        κ > 0.
    """
    kappa = _number(kappa, "kappa", _POSITIVE)
    return _named("huber", _row(-kappa, kappa, M=1), kappa=kappa)


def vapnik(epsilon: float) -> Penalty:
    """The penalty max(abs(y) - ε, 0).

    Parameters
    ----------
    epsilon : float
        ε >= 0.
    """
    epsilon = _number(epsilon, "epsilon", _NON_NEGATIVE)
    sides = (_row(0, 1, b=-epsilon, B=sign) for sign in (1, -1))
    return _named("vapnik", *sides, epsilon=epsilon)


def hinge(epsilon: float = 0.0) -> Penalty:
    """The penalty max(y - ε, 0).

    Parameters
    ----------
    epsilon : float
        ε, of either sign.
    """
    epsilon = _number(epsilon, "epsilon", _FINITE)
    return _named("hinge", _row(0, 1, b=-epsilon), epsilon=epsilon)


def soft_hinge(epsilon: float, kappa: float) -> Penalty:
    """The penalty 0 up to ε, (y - ε)²/2 up to ε + κ, and κ (y - ε) - κ²/2 beyond.

    Parameters
    ----------
    epsilon : float
        ε, of either sign.
    kappa : float
        κ > 0.
    """
    epsilon, kappa = _number(epsilon, "epsilon", _FINITE), _number(kappa, "kappa", _POSITIVE)
    return _named("soft_hinge", _row(0, kappa, M=1, b=-epsilon), epsilon=epsilon, kappa=kappa)


def soft_insensitive(epsilon: float, kappa: float) -> Penalty:
    """The penalty ``huber(kappa)`` of max(abs(y) - ε, 0).

    Parameters
    ----------
    epsilon : float
        ε >= 0.
    kappa : float
        κ > 0.
    """
    epsilon, kappa = _number(epsilon, "epsilon", _NON_NEGATIVE), _number(kappa, "kappa", _POSITIVE)
    sides = (_row(0, kappa, M=1, b=-epsilon, B=sign) for sign in (1, -1))
    return _named("soft_insensitive", *sides, epsilon=epsilon, kappa=kappa)


def elastic_net(l1_weight: float) -> Penalty:
    """The penalty y²/2 + λ abs(y).

    Parameters
    ----------
    l1_weight : float
        λ >= 0.
    """
    weight = _number(l1_weight, "l1_weight", _NON_NEGATIVE)
    return _named("elastic_net", _row(-inf, inf, M=1), _row(-weight, weight), l1_weight=weight)


def quantile(tau: float) -> Penalty:
    """The penalty τ y above zero, and (τ - 1) y below.

    Parameters
    ----------
    tau : float
        0 < τ < 1.
    """
    tau = _number(tau, "tau", _FRACTION)
    return _named("quantile", _row(tau - 1, tau), tau=tau)


def quantile_huber(tau: float, kappa: float) -> Penalty:
    """The penalty y²/(2κ) between κ (τ - 1) and κ τ, with linear tails.

    The tails are τ y - κ τ²/2 above and (τ - 1) y - κ (τ - 1)²/2 below. They keep the slopes
    of ``quantile(tau)``, which is the limit as κ goes to zero.

    Parameters
    ----------
    tau : float
        0 < τ < 1.
    kappa : float
        κ > 0, the width of the quadratic middle.
    """
    tau, kappa = _number(tau, "tau", _FRACTION), _number(kappa, "kappa", _POSITIVE)
    return _named("quantile_huber", _row(tau - 1, tau, M=kappa), tau=tau, kappa=kappa)


def norm(p: float) -> Penalty:
    """The penalty ‖y‖ₚ, on vectors of any length.

    Parameters
    ----------
    p : {1, 2, inf}
    """
    p = as_exponent(p)
    return NamedVector("norm", (("p", p),), 1.0, DUAL_EXPONENT[p], 0.0)


def vector_huber(kappa: float, M: ArrayLike | None = None) -> Penalty:
    """The penalty ``huber(kappa)`` of the length of y, which is the root of yᵀM⁻¹y.

    Parameters
    ----------
    kappa : float
        κ > 0.
    M : array_like, shape (n, n), optional
        Symmetric and positive definite. Without it the length is Euclidean, and y may have any
        number of components.
    """
    kappa = as_positive(kappa, "kappa")
    if M is None:
        return NamedVector("vector_huber", (("kappa", kappa),), kappa, 2.0, 1.0)
    M = as_definite(M)
    return Penalty(Ellipsoid(M, kappa), M, 0.0, 1.0)


CATALOGUE: dict[str, Callable[..., Penalty]] = {
    "l2": l2,
    "l1": l1,
    "huber": huber,
    "vapnik": vapnik,
    "hinge": hinge,
    "soft_hinge": soft_hinge,
    "soft_insensitive": soft_insensitive,
    "elastic_net": elastic_net,
    "quantile": quantile,
    "quantile_huber": quantile_huber,
    "norm": norm,
    # Text can give numbers but no matrix, so the name stands for the Euclidean case.
    "vector_huber": lambda kappa: vector_huber(kappa),
}


def _row(low: float, high: float, M: float = 0.0, b: float = 0.0, B: float = 1.0) -> _Row:
    return low, high, M, b + 0.0, B  # adding zero turns -0.0 into 0.0


def _named(name: str, *rows: _Row, **parameters: float) -> Penalty:
    return Named(name, tuple(parameters.items()), rows)


def _number(value: object, name: str, allowed: tuple[str, float, float]) -> float:
    """Return the value as a float if it lies in the allowed range."""
    wanted, low, high = allowed
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    number = float(value) if isinstance(value, Real) else nan
    if not low < number < high:
        raise InputError(f"{name} must be {wanted}, got {value!r}")
    return number
