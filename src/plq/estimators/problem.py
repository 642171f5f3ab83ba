"""The problem that every estimator solves: a loss on a linear model, and a penalty."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from plq.arrays import Array
from plq.penalties import Logistic, Penalty
from plq.regression.minimizer import minimize
from plq.regression.terms import Term
from plq.solver.linear.factorisations import column_squares

# A coefficient that moves the residuals by less than this may be a zero that was only approached.
_NEGLIGIBLE = (1e-4, 1e-6, 1e-8)
_BLOCK_ENTRIES = 1 << 16  # which stay in the cache


class Fitted(NamedTuple):
    """One fitted function, features @ coef + intercept."""

    coef: Array
    intercept: float
    iterations: int
    objective: float


@dataclass(frozen=True, eq=False)
class Training:
    """What stays the same between the fits to one set of rows. `penalty` includes alpha."""

    features: Any
    weights: Array
    penalty: Penalty | None
    fit_intercept: bool
    tol: float
    max_iter: int
    is_kernel: bool

    def solve(self, loss: Penalty | Logistic, target: Array, factor: Array) -> Fitted:
        """Fit f under the loss of ``target - factor * f(features)``."""
        (design, centre), size = self._centred, self.features.shape[1]
        terms = [Term(loss, _scaled_rows(design, -factor), -target, weights=self.weights)]
        if self.penalty is not None:
            terms.append(Term(self.penalty, sparse.eye_array(size, design.shape[1])))
        solution = minimize(terms, tol=self.tol, max_iter=self.max_iter)
        x = solution.x
        if self.penalty is not None and _has_corner_at_zero(self.penalty):
            x = self._with_exact_zeros(x, terms)
        intercept = float(x[size] - centre @ x[:size]) if self.fit_intercept else 0.0
        return Fitted(x[:size], intercept, solution.iterations, _objective(terms, x))

    def without_repeats(self, target: Array) -> tuple["Training", Array]:
        """Merge equal rows into one with their total weight, and return its target too.

        Repeated and weighted rows then make one problem. They get the same answer even where many
        minimisers tie, or where a choice turns on the number of rows.
        """
        if len(np.unique(target)) == len(target):
            return self, target
        labels: dict[tuple[float, bytes], int] = {}
        keys = zip(target.tolist(), _row_bytes(self.features), strict=True)
        group = np.array([labels.setdefault(key, len(labels)) for key in keys])
        first = np.unique(group, return_index=True)[1]
        weights = np.bincount(group, self.weights).astype(float)
        merged = replace(self, features=self.features[first], weights=weights)
        return merged, target[first]

    @cached_property
    def _centred(self) -> tuple[Any, Array]:
        """Return the matrix, with the intercept's column last, and what was taken off each row."""
        X = self.features
        rows, size = X.shape
        if not self.fit_intercept:
            return X, np.zeros(size)
        if sparse.issparse(X):
            ones = sparse.csr_array(np.ones((rows, 1)))
            return sparse.hstack([X, ones], format="csr"), np.zeros(size)
        design = np.empty((rows, size + 1), order="F")
        for start in range(0, rows, height := max(_BLOCK_ENTRIES // size, 64)):
            design[start : start + height, :size] = X[start : start + height]
        # Unlike the mean, the median leaves a constant column exactly zero.
        centre = _column_medians(design[:, :size])
        design[:, :size] -= centre
        design[:, size] = 1.0
        return design, centre

    def _with_exact_zeros(self, x: Array, terms: list[Term]) -> Array:
        """Zero the coefficients that an interior point leaves tiny, if the objective agrees."""
        rows, size = self.features.shape
        effect = np.abs(x) * np.sqrt(column_squares(terms[0].matrix) / rows)
        unit = min(1.0, float(np.abs(terms[0].offset).mean())) or 1.0  # logistic has none
        allowed = _objective(terms, x) + self.tol * unit * self.weights.sum()
        for threshold in _NEGLIGIBLE:
            trial = np.where((effect <= threshold * unit) & (np.arange(len(x)) < size), 0.0, x)
            if _objective(terms, trial) <= allowed:
                return trial
        return x


def _column_medians(X: Array) -> Array:
    """Return what `np.median` does. Selecting one rank, and not two, takes NumPy's vector code."""
    rows, size = X.shape
    medians, middle, width = np.empty(size), rows // 2, max(_BLOCK_ENTRIES // rows, 1)
    for start in range(0, size, width):
        ranked = np.partition(X[:, start : start + width].T, middle)
        below = ranked[:, : (rows + 1) // 2].max(axis=1)
        medians[start : start + width] = (below + ranked[:, middle]) / 2
    return medians


def _scaled_rows(matrix: Any, factors: Array) -> Any:
    if sparse.issparse(matrix):
        values = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
        return sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)
    return factors[:, None] * matrix


def _row_bytes(matrix: Any) -> Iterator[bytes]:
    """Yield a value for each row that only an equal row shares."""
    if not sparse.issparse(matrix):
        return (row.tobytes() for row in matrix + 0.0)  # adding zero turns -0.0 into 0.0
    rows = sparse.csr_array(matrix, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    spans = pairwise(rows.indptr.tolist())
    return (rows.indices[i:j].tobytes() + rows.data[i:j].tobytes() for i, j in spans)


def _objective(terms: list[Term], x: Array) -> float:
    total = 0.0
    for term in terms:
        residuals = term.matrix @ x - (0.0 if term.offset is None else term.offset)
        values = term.penalty(residuals.reshape(-1, term.penalty.dimension or len(residuals)))
        total += values.sum() if term.weights is None else term.weights @ values.ravel()
    return float(total)


def _has_corner_at_zero(penalty: Penalty) -> bool:
    """Tell a corner, whose second difference shrinks like the step, from a smooth bend."""
    if penalty.dimension != 1:
        return False
    with np.errstate(invalid="ignore"):
        near, far = (penalty([-step, 0.0, step]) @ [1.0, -2.0, 1.0] for step in (1e-12, 1e-10))
    return bool(near > 1e-3 * far > 0)
