"""Factorisations of the Hessian Aᵀ Rᵀ R A + P, one for each shape of A.

None is held to be exact: the back end corrects what rounding and the small shifts here leave.
Shifts are relative to each column's own curvature, so that the columns' units do not matter.
Each `factor` says whether its `solve` can do without correction.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from plq.arrays import Array, as_dense
from plq.solver.cholesky import SHIFTS, Cholesky
from plq.solver.compilation import kernel
from plq.solver.linear.design import Hessian, product
from plq.solver.linear.operators import Operator

_BLOCK_ENTRIES = 1 << 16


def gram(rows: Any, onto: Array | None = None) -> Array:
    """Return the lower triangle of rowsᵀ rows, added onto a matrix in Fortran order if given."""
    size = rows.shape[1]
    onto = np.zeros((size, size), order="F") if onto is None else onto
    if sparse.issparse(rows):
        rows = sparse.csr_array(rows)
        rows.sum_duplicates()
        _sparse_gram(
            rows.indptr.astype(np.uint64), rows.indices.astype(np.uint32), rows.data, onto.T
        )
    elif rows.size:
        stored, trans = (rows, 1) if rows.flags.f_contiguous else (rows.T, 0)
        onto = blas.dsyrk(1.0, stored, 1.0, onto, trans=trans, lower=True, overwrite_c=True)
    return onto


@kernel
def _sparse_gram(starts: Any, columns: Any, values: Array, upper: Array) -> None:
    for row in range(starts.size - 1):
        end = starts[row + 1]
        for first in range(starts[row], end):
            column, value = columns[first], values[first]
            for second in range(first, end):
                upper[column, columns[second]] += value * values[second]


def weighted_gram(A: Any, hessian: Hessian) -> Array:
    """Return the lower triangle of Aᵀ Rᵀ R A."""
    if sparse.issparse(A) or hessian.R.ndim == 2:
        return gram(hessian.scaled(A))
    rows, size = A.shape
    normal, height = np.zeros((size, size), order="F"), max(_BLOCK_ENTRIES // size, 512)
    for start in range(0, rows, height):  # a block at a time, which stays in the cache
        block = slice(start, start + height)
        normal = gram(hessian.R[block, None] * A[block], normal)
    return normal


class Tall:
    """The normal equations: one dense matrix of the number of unknowns."""

    def __init__(self, A: Any) -> None:
        self._A = A
        self._last: tuple[Array, Array] | None = None

    def _normal(self, hessian: Hessian) -> Array:
        """Return Aᵀ Rᵀ R A. Under a quadratic loss it is the same at every step."""
        if hessian.R.ndim == 2:
            return weighted_gram(self._A, hessian)
        if self._last is None or not np.array_equal(self._last[0], hessian.R):
            self._last = hessian.R, weighted_gram(self._A, hessian)
        return self._last[1].copy(order="F")

    def factor(self, hessian: Hessian) -> bool:
        normal, size = self._normal(hessian), self._A.shape[1]
        if hessian.P.ndim == 1:
            normal[np.diag_indices(size)] += hessian.P
        else:
            normal += hessian.P.toarray()
        self._cholesky = Cholesky(normal)
        return self._cholesky.least_pivot > 1e-6

    def solve(self, vector: Array) -> Array:
        return self._cholesky.solve(vector)


def column_squares(matrix: Any) -> Array:
    if isinstance(matrix, Operator):
        return matrix.column_squares
    if sparse.issparse(matrix):
        return np.asarray(matrix.power(2).sum(axis=0)).ravel()
    return np.einsum("ij,ij->j", matrix, matrix)


def _column_curvatures(B: Any, own: Array) -> Array:
    """Return the Hessian's diagonal, with no zero in it."""
    curvature = column_squares(B) + own
    curvature[curvature == 0] = 1e-30 * curvature.max() or 1.0
    return curvature


class Diagonalisation:
    """The unknowns Lᵀx, in which a sparse P = L D Lᵀ is the diagonal D."""

    _SHIFT = 1e-14

    def __init__(self, P: Any) -> None:
        import qdldl
        from scipy.sparse.linalg import splu

        own = P.diagonal()
        shifted = P + sparse.diags_array(np.where(own > 0, self._SHIFT * own, 1.0))
        below, pivots, self._order = qdldl.Solver(sparse.csc_matrix(shifted)).factors()
        self.diagonal = np.maximum(pivots, 0.0) * (own[self._order] > 0)
        below.data[~np.isfinite(below.data)] = 0.0  # splu would raise; the pivots keep the NaN
        lower = sparse.csc_array(below) + sparse.eye_array(len(own), format="csc")
        self._lower = splu(lower, permc_spec="NATURAL", diag_pivot_thresh=0.0)

    def forces(self, vectors: Array) -> Array:
        """Return forces on x as forces on the new unknowns."""
        return self._lower.solve(vectors[self._order])

    def step(self, vector: Array) -> Array:
        """Return a step in the new unknowns as a step in x."""
        result = np.empty_like(vector)
        result[self._order] = self._lower.solve(vector, trans="T")
        return result


class Wide:
    """Woodbury's identity: dense matrices of the number of rows.

    It divides by P, which vanishes for an intercept, for the lasso's active unknowns and along the
    group lasso's active groups. Those loose unknowns, of which there are at most about as many as
    rows, get a Schur complement.
    """

    _LOOSE, _FLOOR = 1e-7, 1e-13

    def __init__(self, A: Any) -> None:
        self._A = A

    def factor(self, hessian: Hessian) -> bool:
        B = hessian.scaled(self._A)
        self._diagonal_form = Diagonalisation(hessian.P) if hessian.P.ndim == 2 else None
        if self._diagonal_form is None:
            self._factor(B, hessian.P)
        else:
            self._factor(self._diagonal_form.forces(as_dense(B.T)).T, self._diagonal_form.diagonal)
        return False

    def solve(self, vector: Array) -> Array:
        if self._diagonal_form is None:
            return self._solve(vector)
        return self._diagonal_form.step(self._solve(self._diagonal_form.forces(vector)))

    def _loose_columns(self, share: Array) -> Any:
        most, threshold = 2 * self._A.shape[0], self._LOOSE
        if np.count_nonzero(share < threshold) > most:
            threshold = 1e-3 * np.partition(share, most)[most]
        return np.flatnonzero(share < threshold)

    def _factor(self, B: Any, P: Array) -> None:
        curvature = _column_curvatures(B, P)
        self._B, self._loose = B, self._loose_columns(P / curvature)
        self._inverse = 1.0 / np.maximum(P, self._FLOOR * curvature)
        self._inverse[self._loose] = 0.0
        root = np.sqrt(self._inverse)
        capacitance = gram((B @ sparse.diags_array(root) if sparse.issparse(B) else B * root).T)
        capacitance[np.diag_indices_from(capacitance)] += 1.0
        self._outer = Cholesky(capacitance)
        self._reach = self._outer.half_solve(as_dense(B[:, self._loose]))
        schur = gram(self._reach)
        schur[np.diag_indices_from(schur)] += P[self._loose]
        self._inner = Cholesky(schur)

    def _solve(self, vector: Array) -> Array:
        pushed = self._outer.half_solve(product(self._B, self._inverse * vector))
        loose = self._inner.solve(vector[self._loose] - product(self._reach.T, pushed))
        forces = self._outer.half_solve(pushed + product(self._reach, loose), transposed=True)
        result = self._inverse * (vector - product(self._B.T, forces))
        result[self._loose] = loose
        return result


class Sparse:
    """QDLDL on the quasi-definite matrix [[P, Bᵀ], [B, -I]], where a dense row makes no fill."""

    def __init__(self, A: Any) -> None:
        self._A = sparse.csr_array(A)
        self._solver: Any = None
        self._pattern: Any = None
        self._shift = 0

    def factor(self, hessian: Hessian) -> bool:
        B = hessian.scaled(self._A)
        rows, size = B.shape
        curvature = _column_curvatures(B, hessian.diagonal)
        self._unit = curvature**-0.5
        B = sparse.csr_array((B.data * self._unit[B.indices], B.indices, B.indptr), shape=B.shape)
        own = sparse.csc_array((size, size)) if hessian.P.ndim == 1 else sparse.triu(hessian.P, 1)
        own = sparse.diags_array(self._unit) @ own @ sparse.diags_array(self._unit)
        for self._shift in range(max(self._shift - 1, 0), len(SHIFTS)):  # noqa: B020
            corner = own + sparse.diags_array(
                hessian.diagonal / curvature + 10 * SHIFTS[self._shift]
            )
            upper = sparse.block_array(
                [[corner, B.T], [None, -sparse.eye_array(rows)]], format="csc"
            )
            if self._factor(upper, size):
                break
        return False

    def _factor(self, upper: Any, size: int) -> bool:
        """Say whether the pivots have the signs that they would have without rounding."""
        import qdldl

        try:
            if self._solver is not None and np.array_equal(upper.indices, self._pattern):
                self._solver.update(sparse.csc_matrix(upper), upper=True)
            else:
                self._solver = qdldl.Solver(sparse.csc_matrix(upper), upper=True)
                self._pattern = upper.indices
        except (RuntimeError, ValueError):
            self._solver = None
            return False
        _, pivots, order = self._solver.factors()
        return bool(np.array_equal(pivots > 0, order < size))

    def solve(self, vector: Array) -> Array:
        if self._solver is None:
            return np.full_like(vector, np.nan)
        padded = np.concatenate([self._unit * vector, np.zeros(self._A.shape[0])])
        return self._unit * self._solver.solve(padded)[: len(vector)]


def sparse_products(A: Any) -> float:
    """Count the products of entries in the smaller of AᵀA and AAᵀ."""
    counts = np.diff(A.indptr) if A.shape[1] <= A.shape[0] else np.bincount(A.indices)
    return float(np.sum(counts.astype(float) ** 2))


def for_shape(A: Any, fills_in: bool = False) -> Tall | Wide | Sparse:
    """Choose a factorisation whose memory is never quadratic in the larger dimension."""
    rows, size = A.shape
    small = min(rows, size)
    if not sparse.issparse(A):
        return Tall(A) if size <= 1.3 * rows else Wide(A)
    fills_in = fills_in or small <= 300 or (small <= 5000 and sparse_products(A) > small**2 / 4)
    if fills_in and size <= max(rows, 300):
        return Tall(A)
    return Wide(A.toarray() if not rows else A) if fills_in else Sparse(A)
