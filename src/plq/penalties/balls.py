"""Norm balls and ellipsoids about the origin."""

from __future__ import annotations

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from plq.arrays import Array, Mask, as_count, as_positive
from plq.errors import InputError
from plq.penalties.conic import Conic, second_order
from plq.penalties.sets import TOLERANCE, Box, DualSet, best_in_box, multiple_of_identity
from plq.penalties.values import as_definite, freeze, show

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
        freeze(self, m, radius, p, dimension=m, radius=radius, p=p)

    def conic_form(self) -> Conic:
        m, identity = self.dimension, np.eye(self.dimension)
        if self.p == np.inf or m == 1:
            return Box(np.full(m, -self.radius), self.radius).conic_form()
        if self.p == 2:
            return _round(identity, self.radius)
        # u = u⁺ - u⁻ on a simplex takes 2m + 1 faces, where u alone would take 2^m.
        normals = np.vstack([-np.eye(2 * m), np.full(2 * m, (2 * m) ** -0.5)])
        offsets = np.append(np.zeros(2 * m), self.radius * (2 * m) ** -0.5)
        return Conic(normals, offsets, lift=np.hstack([identity, -identity]))

    def polar(self) -> Ball:
        """Return the set {y : y·u <= 1 for every u in this one}, the ball of the dual norm."""
        return Ball(self.dimension, 1 / self.radius, DUAL_EXPONENT[self.p])

    def _formula(self, M: Array, z: Array) -> Array | None:
        if self.p == 2:
            return _best_on_round_ball(M, z, self.radius)
        if self.p == np.inf:
            return best_in_box(M, z, -self.radius, self.radius)
        c = multiple_of_identity(M)
        if c is None:
            return None
        if c > 0:
            return _onto_diamond(z / c, self.radius)
        largest = np.arange(self.dimension) == np.abs(z).argmax(axis=1, keepdims=True)
        return np.where(largest, self.radius * np.sign(z), 0.0)

    def _gauge(self, y: Array) -> Array:
        length: Array = _length(y) if self.p == 2 else np.linalg.norm(y, self.p, axis=1)
        return length / self.radius

    def _contains(self, y: Array) -> Mask:
        return self._gauge(y) <= 1 + TOLERANCE

    def scaled(self, factor: float) -> Ball:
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
        freeze(self, M, radius, M=M, radius=radius, dimension=len(M), _root=np.linalg.cholesky(M))

    def conic_form(self) -> Conic:
        return _round(self._root, self.radius)

    def polar(self) -> Ellipsoid:
        """Return the set {y : y·u <= 1 for every u in this one}, the ball of the dual norm."""
        inverse = np.linalg.inv(self._root)
        return Ellipsoid(inverse.T @ inverse, 1 / self.radius)

    def _formula(self, M: Array, z: Array) -> Array:
        inverse = np.linalg.inv(self._root)
        return _best_on_round_ball(inverse @ M @ inverse.T, z @ inverse.T, self.radius) @ inverse

    def _gauge(self, y: Array) -> Array:
        return _length(y @ self._root) / self.radius

    def _contains(self, y: Array) -> Mask:
        return self._gauge(y) <= 1 + TOLERANCE

    def scaled(self, factor: float) -> Ellipsoid:
        return Ellipsoid(self.M, factor * self.radius)

    def __repr__(self) -> str:
        return f"Ellipsoid({show(self.M)}, radius={self.radius!r})"


def as_exponent(p: object) -> float:
    """Return the p of a p-norm that has a conic form."""
    if not isinstance(p, Real) or float(p) not in DUAL_EXPONENT:
        raise InputError(f"p must be 1, 2 or inf, got {p!r}")
    return float(p)


def _length(y: Array) -> Array:
    return np.hypot.reduce(y, axis=1, initial=0.0)


def _best_on_round_ball(M: Array, z: Array, radius: float) -> Array:
    """Return u = (M + λ I)⁻¹ z, with the least λ >= 0 at which |u| <= radius."""
    if (c := multiple_of_identity(M)) is not None:
        divisor = np.maximum(_length(z) / radius, c)
        return z / np.where(divisor > 0, divisor, 1.0)[:, None]
    d, axes = np.linalg.eigh(M)
    d, w = np.maximum(d, 0.0), z @ axes / radius
    # 1/|u| is concave in λ, so Newton's method climbs to the root from this lower bound.
    shift = (np.abs(w) - d).max(axis=1, initial=0.0)
    for _ in range(100):
        divisor = np.where(w == 0, 1.0, d + shift[:, None])
        u = w / divisor
        length = _length(u)
        far = length > 1 + 1e-14
        if not far.any():
            break
        shift[far] += (length[far] - 1) * length[far] ** 2 / (u**2 / divisor)[far].sum(axis=1)
    return radius * u @ axes.T


def _onto_diamond(y: Array, radius: float) -> Array:
    """Project on the 1-norm ball, by shrinking every entry by the same amount."""
    top = np.abs(y).max(axis=1, keepdims=True)
    gaps = top - np.abs(y)  # measured from the largest entry, so that a huge y loses no digits
    levels = (radius + np.sort(gaps, axis=1).cumsum(axis=1)) / np.arange(1, y.shape[1] + 1)
    level = levels.min(axis=1, keepdims=True)
    return np.where(level >= top, y, np.sign(y) * np.maximum(level - gaps, 0.0))


def _round(root: Array, radius: float) -> Conic:
    """Return the form of {u : |rootᵀu| <= radius}."""
    origin = np.zeros(len(root))
    return second_order(np.vstack([origin, root.T]), np.append(radius, origin))
