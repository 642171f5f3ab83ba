"""The dual form (U, M, b, B) as data, and the rules by which it transforms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plq.arrays import Array
from plq.penalties.sets import Box, DualSet, product
from plq.penalties.values import read_only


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
    start = 0
    for piece in pieces:
        rows = slice(start, start + piece.U.dimension)
        M[rows, rows] = piece.M
        B[rows, list(piece.components)] = piece.B
        start = rows.stop
    b = np.concatenate([piece.b for piece in pieces])
    return Piece(tuple(range(dimension)), U, read_only(M), read_only(b), read_only(B))
