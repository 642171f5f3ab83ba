"""Cholesky's method for a dense matrix that rounding may have left short of definite."""

import numpy as np

from plq.arrays import Array

#: What may be added to a diagonal, relative to each entry so that the units do not matter.
SHIFTS = 1e-15 * 30.0 ** np.arange(12)


class Cholesky:
    """The lower factor L of a semidefinite matrix, shifted as little as will do.

    Only the lower triangle is read, and the diagonal is overwritten. `least_pivot` is relative to
    the diagonal.
    """

    def __init__(self, matrix: Array) -> None:
        from scipy import linalg  # too slow an import for the smoothers that never come here

        self._linalg, diagonal = linalg, matrix.diagonal().copy()
        diagonal[diagonal <= 0] = 1e-30 * diagonal.max(initial=0.0) or 1.0
        for shift in SHIFTS:
            np.fill_diagonal(matrix, diagonal * (1.0 + shift))
            self._lower, failed = linalg.lapack.dpotrf(matrix, lower=True)
            if not failed:
                self.least_pivot = float((self._lower.diagonal() ** 2 / diagonal).min(initial=1.0))
                return
        self._lower, self.least_pivot = np.full_like(matrix, np.nan), 0.0

    def half_solve(self, vectors: Array, transposed: bool = False) -> Array:
        """Return L⁻¹ or L⁻ᵀ times some vectors."""
        if not vectors.size:
            return vectors
        return np.asarray(self._linalg.lapack.dtrtrs(self._lower, vectors, True, transposed)[0])

    def solve(self, vector: Array) -> Array:
        return self.half_solve(self.half_solve(vector), transposed=True)

    def inverse_root(self) -> Array:
        """Return L⁻ᵀ, whose columns' outer products add up to the inverse."""
        return np.asarray(self._linalg.lapack.dtrtri(self._lower, lower=True)[0].T)

    def log_determinant(self) -> float:
        return 2 * float(np.log(self._lower.diagonal()).sum())
