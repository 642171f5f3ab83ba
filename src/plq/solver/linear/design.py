"""The matrix J, and the Hessian Jᵀ W J that a local model gives it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from plq.arrays import Array, Indices
from plq.solver import blocks
from plq.solver.interfaces import LocalModel
from plq.solver.linear.operators import Operator


def product(matrix: Any, vector: Array) -> Array:
    """Multiply by SciPy's BLAS, which the factorisations use too.

    NumPy has a copy of its own, whose idle threads spin and would halve the speed of the other's.
    """
    if isinstance(matrix, Operator):
        return matrix.forward(vector)
    if sparse.issparse(matrix) or not matrix.size:
        return matrix @ vector
    if matrix.flags.f_contiguous:
        return blas.dgemv(1.0, matrix, vector)
    return blas.dgemv(1.0, matrix.T, vector, trans=1)


class Hessian(NamedTuple):
    """Aᵀ Rᵀ R A + P, where R and P are vectors if they are diagonal, and sparse otherwise."""

    R: Any
    P: Any

    def scaled(self, rows: Any) -> Any:
        """Return R times a vector, or a dense or canonical CSR matrix."""
        if self.R.ndim == 2:
            return self.R @ rows
        if sparse.issparse(rows):
            values = rows.data * np.repeat(self.R, np.diff(rows.indptr))
            scaled = sparse.csr_array((values, rows.indices, rows.indptr), shape=rows.shape)
            scaled.has_canonical_format = True
            return scaled
        return self.R * rows if rows.ndim == 1 else self.R[:, None] * rows

    def scaled_back(self, vector: Array) -> Array:
        """Return Rᵀ times a vector."""
        return self.R * vector if self.R.ndim == 1 else self.R.T @ vector

    @property
    def is_coupled(self) -> bool:
        """Whether a vector penalty ties some residuals together."""
        return self.R.ndim == 2 or self.P.ndim == 2

    @property
    def diagonal(self) -> Array:
        """The diagonal of P."""
        return self.P if self.P.ndim == 1 else self.P.diagonal()


@dataclass(frozen=True, eq=False)
class Design:
    """J = [A; E]. Each row of the sparse E has at most one entry, as for a penalty on x itself.

    `fills_in` says that a sparse A is known to have a dense factor, however few its entries.
    """

    A: Any
    E: Any
    fills_in: bool = False

    @cached_property
    def _transposes(self) -> tuple[Callable[[Array], Array], Any]:
        """The product with Aᵀ, and Eᵀ."""
        back = self.A.backward if isinstance(self.A, Operator) else partial(product, self.A.T)
        return back, self.E.T.tocsr()

    def times(self, x: Array) -> Array:
        return np.concatenate([product(self.A, x), self.E @ x])

    def transposed_times(self, vector: Array) -> Array:
        (back, ET), rows = self._transposes, self.A.shape[0]
        return back(vector[:rows]) + ET @ vector[rows:]

    def hessian_times(self, hessian: Hessian, x: Array) -> Array:
        own = hessian.P * x if hessian.P.ndim == 1 else hessian.P @ x
        return self._transposes[0](hessian.scaled_back(hessian.scaled(product(self.A, x)))) + own

    @cached_property
    def _squares(self) -> Any:
        return self._transposes[1].power(2)

    def hessian(self, model: LocalModel) -> Hessian:
        """Return the parts of Jᵀ W J. No coupling reaches across A and E."""
        rows, weights = self.A.shape[0], model.weights
        coupled = {coupling.components[0].start < rows for coupling in model.couplings}
        R, P = np.sqrt(weights[:rows]), self._squares @ weights[rows:]
        if coupled:
            root = _root(model)
            R = root[:rows, :rows] if True in coupled else R
            if False in coupled:
                half = root[rows:, rows:] @ self.E
                P = (half.T @ half).tocsr()
        return Hessian(R, P)


def _root(model: LocalModel) -> Any:
    """Return the sparse R with Rᵀ R = W, from a factor of each set of tied components."""
    weights = model.weights.copy()
    rows, columns, values = [], [], []
    for positions, curvature in _tied_blocks(model):
        size = len(positions)
        curvature[np.arange(size), np.arange(size)] += weights[positions]
        weights[positions] = 0.0
        lower, pivots = blocks.factor_ldl(curvature)
        i, j = np.tril_indices(size)
        rows.append(positions[j].ravel())
        columns.append(positions[i].ravel())
        values.append((lower[i, j] * np.sqrt(pivots[j])).ravel())
    everywhere = np.arange(len(weights))
    where = np.concatenate([everywhere, *rows]), np.concatenate([everywhere, *columns])
    return sparse.csr_array((np.concatenate([np.sqrt(weights), *values]), where))


def _tied_blocks(model: LocalModel) -> list[tuple[Indices, Array]]:
    """Merge the couplings that share components. Return each set's positions and curvature."""
    sets: list[set[int]] = []
    for coupling in model.couplings:
        starts = {component.start for component in coupling.components}
        sets = [s for s in sets if not s & starts] + [
            starts.union(*(s for s in sets if s & starts))
        ]
    merged = []
    for starts in sets:
        order = {start: i for i, start in enumerate(sorted(starts))}
        members = [c for c in model.couplings if c.components[0].start in order]
        count = members[0].matrix.shape[2]
        curvature = np.zeros((len(order), len(order), count))
        for coupling in members:
            places = [order[component.start] for component in coupling.components]
            curvature[np.ix_(places, places)] += coupling.matrix
        merged.append((np.array(list(order))[:, None] + np.arange(count), curvature))
    return merged
