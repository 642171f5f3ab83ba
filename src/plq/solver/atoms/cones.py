"""The cones in which slacks s and multipliers q lie. The last axis counts the residuals."""

from typing import Protocol

import numpy as np

from plq.arrays import Array


class Cone(Protocol):
    """A self-dual cone, scaled at a pair (s, q) so that centring reads Δq + H Δs = target - q."""

    size: int
    degree: int

    def inside(self, point: Array, margin: float) -> Array:
        """Move one vector at least `margin` into the cone."""

    def inverse(self, s: Array) -> Array:
        """Return the q whose product with s is the cone's identity."""

    def scale(self, s: Array, q: Array) -> None:
        """Fix the scaling H, which maps s to q."""

    def times(self, vectors: Array) -> Array:
        """Return H times vectors."""

    def congruence(self, A: Array) -> Array:
        """Return A H Aᵀ."""

    def target(self, centre: float, ds: Array, dq: Array) -> Array:
        """Return the target that aims at the product `centre`, less that of ds and dq."""

    def inverse_limit(self, point: Array, change: Array) -> float:
        """Return the inverse of the longest step that stays in the cone."""


class Orthant:
    """The non-negative orthant, where H = q / s."""

    def __init__(self, size: int) -> None:
        self.size = self.degree = size

    def inside(self, point: Array, margin: float) -> Array:
        return np.maximum(point, margin)

    def inverse(self, s: Array) -> Array:
        return 1.0 / s

    def scale(self, s: Array, q: Array) -> None:
        self._s, self._ratio = s, q / s

    def times(self, vectors: Array) -> Array:
        return self._ratio * vectors

    def congruence(self, A: Array) -> Array:
        return np.tensordot(A[:, None] * A[None], self._ratio, 1)

    def target(self, centre: float, ds: Array, dq: Array) -> Array:
        return (centre - ds * dq) / self._s

    def inverse_limit(self, point: Array, change: Array) -> float:
        return -float((change / point).min())
