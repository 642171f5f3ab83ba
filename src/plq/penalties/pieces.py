"""The dual form (U, M, b, B) as data: its conditions, and the rules by which it transforms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from plq.arrays import Array, as_finite
from plq.errors import InputError
from plq.penalties.conic import consecutive
from plq.penalties.sets import Box, DualSet, product
from plq.penalties.values import ROUNDING, read_only, symmetrised


class Piece(NamedTuple):
    """The function sup over u in U of u·(b + B y[components]) - uᵀMu/2."""

    components: tuple[int, ...]
    U: DualSet
    M: Array
    b: Array
    B: Array

    def shifted(self, start: int) -> "Piece":
        """Return the same function of components that lie `start` places further on."""
        return self._replace(components=tuple(start + i for i in self.components))

    def scaled(self, factor: float) -> "Piece":
        """Return factor times the function. U stretches, so that u is still the slope."""
        if factor == 0:
            origin = np.zeros_like(self.b)
            return self._replace(U=Box(origin, origin), M=np.zeros_like(self.M))
        return self._replace(U=self.U.scaled(factor), M=self.M / factor)

    def composed(self, A: Array, b: Array) -> "Piece":
        """Return the function of x, where y = A x + b."""
        rows = list(self.components)
        return self._replace(
            components=tuple(range(A.shape[1])), b=self.b + self.B @ b[rows], B=self.B @ A[rows]
        )


def join(pieces: Sequence[Piece], dimension: int) -> Piece:
    """Write a sum of pieces as one piece on a whole vector."""
    U = product([piece.U for piece in pieces])
    M, B = np.zeros((U.dimension, U.dimension)), np.zeros((U.dimension, dimension))
    for piece, rows in zip(pieces, consecutive(p.U.dimension for p in pieces), strict=True):
        M[rows, rows] = piece.M
        B[rows, list(piece.components)] = piece.B
    b = np.concatenate([piece.b for piece in pieces])
    return Piece(tuple(range(dimension)), U, read_only(M), read_only(b), read_only(B))


def checked_piece(U: DualSet, M: ArrayLike, b: ArrayLike, B: ArrayLike) -> Piece:
    """Return the dual form with full-sized arrays, or say which condition it breaks."""
    if not isinstance(U, DualSet):
        raise InputError(f"U must be a set from plq.sets, such as Box(-1, 1), got {U!r}")
    m = U.dimension
    M, b, B = _curvature(M, m), _offset(b, m), _injection(B, m)
    form = U.conic_form()
    if not _has_independent_columns(np.vstack([M @ form.image, form.normals])):
        raise InputError(
            "the penalty fails the solvability condition null(M) ∩ null(Aᵀ) = {0}: U holds a "
            "whole line along which M is zero. Bound U or make M positive in that direction"
        )
    return Piece(tuple(range(B.shape[1])), U, read_only(M), read_only(b), read_only(B))


def _curvature(value: ArrayLike, m: int) -> Array:
    M = as_finite(value, "M")
    if M.ndim == 0:
        M = M * np.eye(m)
    if M.shape != (m, m):
        raise InputError(f"M must be a number or have shape {(m, m)} to match U, got {M.shape}")
    slack = ROUNDING * m * np.abs(M).max()
    M = symmetrised(M)
    smallest = np.linalg.eigvalsh(M)[0]
    if smallest < -slack:
        raise InputError(f"M must be positive semidefinite, but has the eigenvalue {smallest:.3g}")
    return M


def _offset(value: ArrayLike, m: int) -> Array:
    b = as_finite(value, "b")
    if b.shape not in ((), (m,)):
        raise InputError(f"b must be a number or have shape {(m,)} to match U, got {b.shape}")
    return np.full(m, b)


def _injection(value: ArrayLike, m: int) -> Array:
    given = as_finite(value, "B")
    B = given * np.eye(m) if given.ndim == 0 else given[:, None] if given.ndim == 1 else given
    if B.ndim != 2 or B.shape[0] != m or B.size == 0:
        raise InputError(f"B must be a number or have shape ({m}, n) to match U, got {given.shape}")
    if not _has_independent_columns(B):
        raise InputError(
            "B must be injective, but its columns are linearly dependent, so the penalty ignores "
            "some direction of y. Build it on fewer components and use compose()"
        )
    return B


def _has_independent_columns(matrix: Array) -> bool:
    # Equilibrate first, so that the answer does not depend on the units of rows or columns.
    for axis in (1, 0):
        sizes = np.abs(matrix).max(axis=axis, keepdims=True)
        matrix = matrix / np.where(sizes > 0, sizes, 1.0)
    singular = np.linalg.svd(matrix, compute_uv=False)
    return bool(np.count_nonzero(singular > ROUNDING * singular[0]) == matrix.shape[1])
