"""Many small dense matrices at once. The last axis counts them, so NumPy loops along it."""

import numpy as np

from plq.arrays import Array

_NOISE = 4 * np.finfo(float).eps


def factor_ldl(matrix: Array) -> tuple[Array, Array]:
    """Return the unit lower triangular L and the diagonal D of semidefinite matrices L D Lᵀ.

    A pivot that rounding has swallowed is raised to the rounding level.
    """
    size = len(matrix)
    rest, lower = matrix.copy(), np.zeros_like(matrix)
    pivots = np.empty(matrix.shape[1:])
    for j in range(size):
        pivots[j] = np.maximum(rest[j, j], _NOISE * matrix[j, j] + 1e-200)
        lower[j, j] = 1.0
        if j + 1 < size:
            np.divide(rest[j + 1 :, j], pivots[j], out=lower[j + 1 :, j])
            rest[j + 1 :, j + 1 :] -= lower[j + 1 :, j, None] * rest[None, j + 1 :, j]
    return lower, pivots


def solve_lower(lower: Array, vectors: Array) -> Array:
    """Overwrite `vectors`, of shape (size, ..., count), with L⁻¹ times them."""
    for j in range(1, len(lower)):
        vectors[j] -= np.einsum("ik,i...k->...k", lower[j, :j], vectors[:j])
    return vectors


def solve_upper(lower: Array, vectors: Array) -> Array:
    """Overwrite `vectors`, of shape (size, ..., count), with L⁻ᵀ times them."""
    for j in range(len(lower) - 2, -1, -1):
        vectors[j] -= np.einsum("ik,i...k->...k", lower[j + 1 :, j], vectors[j + 1 :])
    return vectors
