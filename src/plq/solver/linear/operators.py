"""Matrices that are known by their products."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from plq.arrays import Array, Mask

# They leave each column's squared norm about a quarter off, which is enough to scale by.
_PROBES = 32


@dataclass(frozen=True, eq=False)
class Operator:
    """A linear map and its transpose, with as much of its matrix as is known.

    `known` is a sparse matrix of the same shape, and is empty in the rows that are `opaque`. It
    need not be exact, since it only ever serves to scale and to precondition.
    """

    forward: Callable[[Array], Array]
    backward: Callable[[Array], Array]
    known: Any
    opaque: Mask

    @classmethod
    def of(cls, matrix: Any) -> "Operator":
        """Return an operator as it is, and a dense or sparse matrix as one."""
        if isinstance(matrix, Operator):
            return matrix
        opaque = np.zeros(matrix.shape[0], dtype=bool)
        return cls(matrix.__matmul__, matrix.T.__matmul__, sparse.csr_array(matrix), opaque)

    @classmethod
    def stacked(cls, matrices: Sequence[Any]) -> "Operator":
        """Put operators and matrices one above another."""
        parts = [cls.of(matrix) for matrix in matrices]
        if len(parts) == 1:
            return parts[0]
        ends = np.cumsum([part.shape[0] for part in parts])[:-1]
        forwards, backwards = [p.forward for p in parts], [p.backward for p in parts]

        def backward(y: Array) -> Array:
            return np.sum([f(own) for f, own in zip(backwards, np.split(y, ends), strict=True)], 0)

        return cls(
            lambda x: np.concatenate([f(x) for f in forwards]),
            backward,
            sparse.vstack([part.known for part in parts], format="csr"),
            np.concatenate([part.opaque for part in parts]),
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.known.shape

    def mixed(self, mixing: Any) -> "Operator":
        """Return a dense or sparse matrix times this operator."""
        forward, backward, transpose = self.forward, self.backward, mixing.T
        opaque = abs(mixing) @ self.opaque > 0
        known = sparse.diags_array(1.0 * ~opaque) @ sparse.csr_array(mixing) @ self.known
        return Operator(
            lambda x: mixing @ forward(x), lambda y: backward(transpose @ y), known.tocsr(), opaque
        )

    def opaque_squares(self, scaled_back: Callable[[Array], Array]) -> Array:
        """Estimate the squared column norms of R times the opaque rows, given products with Rᵀ."""
        squares = np.zeros(self.shape[1])
        if self.opaque.any():
            rng = np.random.default_rng(0)
            for _ in range(_PROBES):
                signs = rng.choice([-1.0, 1.0], len(self.opaque))
                squares += self.backward(scaled_back(signs * self.opaque)) ** 2
        return squares / _PROBES

    @cached_property
    def column_squares(self) -> Array:
        """An estimate of each column's squared norm."""
        known = np.bincount(self.known.indices, self.known.data**2, self.shape[1])
        return known + self.opaque_squares(lambda vector: vector)
