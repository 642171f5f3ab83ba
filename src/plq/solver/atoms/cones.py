"""The cones in which slacks s and multipliers q lie. The last axis counts the residuals.

Each is self-dual, and scaled at a pair (s, q) so that centring reads Δq + H Δs = target - q.
"""

import numpy as np

from plq.arrays import Array


class OrthantCone:
    """The non-negative orthant, where H = q / s."""

    def __init__(self, size: int) -> None:
        self.size = self.degree = size

    def inside(self, point: Array, margin: float) -> Array:
        """Move one vector at least `margin` into the cone."""
        return np.maximum(point, margin)

    def inverse(self, s: Array) -> Array:
        """Return the q whose product with s is the cone's identity."""
        return 1.0 / s

    def scale(self, s: Array, q: Array) -> None:
        """Fix the scaling H, which maps s to q."""
        self._s, self._ratio = s, q / s

    def times(self, vectors: Array) -> Array:
        """Return H times vectors."""
        return self._ratio * vectors

    def congruence(self, A: Array) -> Array:
        """Return A H Aᵀ."""
        return np.tensordot(A[:, None] * A[None], self._ratio, 1)

    def target(self, centre: Array, ds: Array, dq: Array) -> Array:
        """Return the target that aims at the product `centre`, less that of ds and dq."""
        return (centre - ds * dq) / self._s

    def inverse_limit(self, point: Array, change: Array) -> float:
        """Return the inverse of the longest step that stays in the cone."""
        return -float((change / point).min())


class SecondOrder:
    """The cone {(s0, s1) : s0 ≥ |s1|}, under Nesterov and Todd's scaling H = η² (2 w wᵀ - J)."""

    degree = 1

    def __init__(self, size: int) -> None:
        self.size = size
        self._J = np.concatenate([[1.0], -np.ones(size - 1)])[:, None]

    def inside(self, point: Array, margin: float) -> Array:
        return np.concatenate([[max(point[0], np.linalg.norm(point[1:]) + margin)], point[1:]])

    def inverse(self, s: Array) -> Array:
        return self._J * s / _determinant(s)

    def scale(self, s: Array, q: Array) -> None:
        size_s, size_q = np.sqrt(_determinant(s)), np.sqrt(_determinant(q))
        unit_s, unit_q = s / size_s, q / size_q
        self._w = (unit_q + self._J * unit_s) / np.sqrt(
            2 + 2 * np.maximum(inner(unit_s, unit_q), 1)
        )
        self._eta = np.sqrt(size_q / size_s)
        self._middle, self._middle_determinant = self._root_times(s, 1), size_s * size_q

    def _root_times(self, vectors: Array, power: int) -> Array:
        """Return H^(power / 2) times vectors, for a power of 1 or -1."""
        w, along = self._w, power * inner(self._w[1:], vectors[1:])
        result = np.empty_like(vectors)
        result[0] = w[0] * vectors[0] + along
        result[1:] = vectors[1:] + power * (vectors[0] + along / (1 + w[0])) * w[1:]
        return result * self._eta if power == 1 else result / self._eta

    def times(self, vectors: Array) -> Array:
        return self._eta**2 * (2 * inner(self._w, vectors) * self._w - self._J * vectors)

    def congruence(self, A: Array) -> Array:
        image = A @ self._w
        return self._eta**2 * (2 * image[:, None] * image - (A @ (self._J * A.T))[:, :, None])

    def target(self, centre: Array, ds: Array, dq: Array) -> Array:
        left, right, middle = self._root_times(ds, 1), self._root_times(dq, -1), self._middle
        aim = -(left[0] * right + right[0] * left)  # less their product, in the cone's algebra
        aim[0] = centre - inner(left, right)
        first = inner(self._J * middle, aim) / self._middle_determinant
        aim[1:] = (aim[1:] - first * middle[1:]) / middle[0]
        aim[0] = first
        return self._root_times(aim, 1)

    def inverse_limit(self, point: Array, change: Array) -> float:
        size = np.sqrt(_determinant(point))
        unit = point / size
        along = unit[0] * change[0] - inner(unit[1:], change[1:])
        across = change[1:] - (along + change[0]) / (unit[0] + 1) * unit[1:]
        return float(((np.sqrt(inner(across, across)) - along) / size).max())


Cone = OrthantCone | SecondOrder


def inner(left: Array, right: Array) -> Array:
    """Return the inner products of the columns."""
    return np.einsum("ik,ik->k", left, right)


def _determinant(point: Array) -> Array:
    radius = np.sqrt(inner(point[1:], point[1:]))
    return np.maximum(point[0] - radius, 1e-17 * point[0]) * (point[0] + radius)
