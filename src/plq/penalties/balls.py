"""Norm balls and ellipsoids about the origin."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from plq.arrays import Array, as_count, as_positive
from plq.errors import InputError
from plq.penalties.conic import Conic, second_order
from plq.penalties.sets import Box, DualSet
from plq.penalties.values import as_definite, show

DUAL_EXPONENT = {1.0: np.inf, 2.0: 2.0, np.inf: 1.0}


class Ball(DualSet):
    """The set {u : ‖u‖ₚ <= radius}.

    Parameters
    ----------
    dimension : int
    radius : float
        Above 0.
    p : {1, 2, inf}
    """

    radius: float
    p: float

    def __init__(self, dimension: int, radius: float = 1.0, p: float = 2) -> None:
        m, radius = as_count(dimension, "dimension"), as_positive(radius, "radius")
        p = as_exponent(p)
        self._freeze(m, radius, p, dimension=m, radius=radius, p=p)

    def _conic(self) -> Conic:
        m, identity = self.dimension, np.eye(self.dimension)
        if self.p == np.inf or m == 1:
            return Box(np.full(m, -self.radius), self.radius)._conic()
        if self.p == 2:
            return _round(identity, self.radius)
        # u = u⁺ - u⁻ on a simplex takes 2m + 1 faces, where u alone would take 2^m.
        normals = np.vstack([-np.eye(2 * m), np.full(2 * m, (2 * m) ** -0.5)])
        offsets = np.append(np.zeros(2 * m), self.radius * (2 * m) ** -0.5)
        return Conic(normals, offsets, lift=np.hstack([identity, -identity]))

    def _scaled(self, factor: float) -> "Ball":
        return Ball(self.dimension, factor * self.radius, self.p)

    def __repr__(self) -> str:
        return f"Ball({self.dimension}, radius={self.radius!r}, p={self.p:g})"


class Ellipsoid(DualSet):
    """The set {u : uᵀMu <= radius²}.

    Parameters
    ----------
    M : array_like, shape (m, m)
        Symmetric and positive definite.
    radius : float
        Above 0.
    """

    M: Array
    radius: float
    _root: Array

    def __init__(self, M: ArrayLike, radius: float = 1.0) -> None:
        M, radius = as_definite(M), as_positive(radius, "radius")
        self._freeze(M, radius, M=M, radius=radius, dimension=len(M), _root=np.linalg.cholesky(M))

    def _conic(self) -> Conic:
        return _round(self._root, self.radius)

    def _scaled(self, factor: float) -> "Ellipsoid":
        return Ellipsoid(self.M, factor * self.radius)

    def __repr__(self) -> str:
        return f"Ellipsoid({show(self.M)}, radius={self.radius!r})"


def as_exponent(p: object) -> float:
    """Return the p of a p-norm that has a conic form."""
    if not isinstance(p, Real) or float(p) not in DUAL_EXPONENT:
        raise InputError(f"p must be 1, 2 or inf, got {p!r}")
    return float(p)


def _round(root: Array, radius: float) -> Conic:
    """Return the form of {u : |rootᵀu| <= radius}."""
    origin = np.zeros(len(root))
    return second_order(np.vstack([origin, root.T]), np.append(radius, origin))
