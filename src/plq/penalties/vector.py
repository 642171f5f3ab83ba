"""Penalties that act on a vector as a whole."""

import numpy as np
from numpy.typing import ArrayLike

from plq.arrays import Array, as_positive
from plq.penalties.balls import DUAL_EXPONENT, Ball, Ellipsoid, as_exponent
from plq.penalties.catalogue import CATALOGUE, Named, huber, l1
from plq.penalties.penalty import Penalty
from plq.penalties.pieces import Piece
from plq.penalties.values import as_definite, freeze


class NamedVector(Named):
    """The penalty sup over a ball of u·y - M uᵀu/2, on vectors of any length."""

    _ball: tuple[float, float]
    _curvature: float

    def __init__(
        self, name: str, parameters: tuple[tuple[str, float], ...], r: float, p: float, M: float
    ) -> None:
        freeze(self, name, parameters, r, p, M)
        vars(self).update(
            name=name, parameters=parameters, dimension=None, _ball=(r, p), _curvature=M
        )

    def _pieces(self, dimension: int) -> list[Piece]:
        U, identity = Ball(dimension, *self._ball), np.eye(dimension)
        M: Array = self._curvature * identity
        return [Piece(tuple(range(dimension)), U, M, np.zeros(dimension), identity)]

    def _radial_profile(self) -> Penalty | None:
        radius, p = self._ball
        if p != 2:
            return None
        return huber(radius) if self._curvature else l1()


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


# Text can give numbers but no matrix, so the name stands for the Euclidean case.
CATALOGUE.update(norm=norm, vector_huber=lambda kappa: vector_huber(kappa))
