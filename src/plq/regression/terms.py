"""One summand of a general problem."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from plq.arrays import Array, as_dense, as_finite
from plq.errors import InputError
from plq.models.covariance import check_covariance, lower_factor
from plq.penalties import as_loss
from plq.regression.linear_operators import check_operator, is_operator, solver_form
from plq.solver.linear.operators import Operator

_LONGEST_VECTOR = 3000  # each takes dense blocks of its length


@dataclass(frozen=True, eq=False)
class Term:
    """The summand penalty(cov^-½ (matrix @ x - offset)), summed over the residuals.

    Parameters
    ----------
    penalty : Penalty or str
        One on vectors of a fixed length takes that many rows at a time. One on vectors of any
        length, such as `norm(2)`, takes all the rows as one vector. `logistic()` serves too.
    matrix : array_like, sparse or LinearOperator, shape (m, n) or (n,), optional
        The identity if left out. An operator, SciPy's or PyLops', needs `matvec` and `rmatvec`.
    offset : float or array_like, shape (m,), optional
    cov : float or array_like, shape (m,) or (m, m), optional
        Variances, or a positive definite matrix, whose root is its lower Cholesky factor.
    weights : array_like, optional
        A non-negative factor on the penalty of each residual, or of each vector of them.
    """

    penalty: Any
    matrix: Any = None
    offset: Any = None
    cov: Any = None
    _: KW_ONLY
    weights: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "penalty", as_loss(self.penalty, "penalty"))
        if self.matrix is not None:
            object.__setattr__(self, "matrix", _checked_matrix(self.matrix))
        for name, most_axes in (("offset", 1), ("cov", 2), ("weights", 1)):
            if (value := getattr(self, name)) is not None:
                array = as_finite(value, name)
                array = array[:, 0] if array.shape[1:] == (1,) and name != "cov" else array
                if array.ndim > most_axes:
                    raise InputError(f"{name} has too many axes: its shape is {array.shape}")
                object.__setattr__(self, name, array)
        if self.weights is not None and (self.weights < 0).any():
            raise InputError("weights must not be negative")
        if self.matrix is not None:
            residual_shape(self, self.matrix.shape[0])


def count_unknowns(term: Term) -> int | None:
    """Return the number of unknowns, if the term tells it."""
    if term.matrix is not None:
        return int(term.matrix.shape[1])
    return next((len(a) for a in (term.offset, term.cov) if a is not None and a.ndim), None)


def residual_shape(term: Term, rows: int) -> tuple[int, int]:
    """Return the length of the penalty's vectors and their number, if the term fits the rows."""
    dimension = term.penalty.dimension or max(rows, 1)
    if dimension > _LONGEST_VECTOR:
        raise InputError(
            f"penalty {term.penalty!r} would act on one vector of {dimension} rows, and "
            f"{_LONGEST_VECTOR} is the limit; use a scalar penalty, or several terms"
        )
    if rows % dimension:
        raise InputError(
            f"penalty {term.penalty!r} takes vectors of length {dimension}, "
            f"but the term has {rows} rows"
        )
    for name, size in (("offset", rows), ("cov", rows), ("weights", rows // dimension)):
        value = getattr(term, name)
        if value is not None and any(length != size for length in value.shape):
            raise InputError(f"{name} has shape {value.shape}, but the term needs {size} of them")
    return dimension, rows // dimension


def whitened(term: Term, size: int) -> tuple[Any, Array, Any]:
    """Return the matrix and the offset of the penalty's argument, and the root of cov."""
    matrix = sparse.eye_array(size, format="csr") if term.matrix is None else term.matrix
    matrix = solver_form(matrix) if is_operator(matrix) else matrix
    offset = np.broadcast_to(0.0 if term.offset is None else term.offset, matrix.shape[0])
    if term.cov is None:
        return matrix, offset, 1.0
    root = _root(term.cov, len(offset))
    if isinstance(matrix, Operator):
        if root.ndim == 1:
            return matrix.mixed(sparse.diags_array(1 / root, format="csr")), offset / root, root
        inverse = solve_triangular(root, np.eye(len(root)), lower=True)
        return matrix.mixed(inverse), inverse @ offset, root
    if root.ndim == 1:
        return sparse.diags_array(1 / root) @ matrix, offset / root, root
    matrix, offset = (solve_triangular(root, x, lower=True) for x in (as_dense(matrix), offset))
    return matrix, offset, root


def _checked_matrix(matrix: Any) -> Any:
    if is_operator(matrix):
        check_operator(matrix)
        return matrix
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix.reshape(1, -1) if matrix.ndim == 1 else matrix, copy=True)
        matrix.data = as_finite(matrix.data, "matrix")
        matrix.sum_duplicates()
        return matrix
    matrix = as_finite(matrix, "matrix")
    if matrix.ndim not in (1, 2):
        raise InputError(f"matrix must have two axes, got shape {matrix.shape}")
    return np.atleast_2d(matrix)


def _root(cov: Any, rows: int) -> Array:
    """Return the deviations, or the lower Cholesky factor if cov is not diagonal."""
    if cov.ndim < 2 or np.count_nonzero(cov) == np.count_nonzero(cov.diagonal()):
        variances = np.broadcast_to(cov.diagonal() if cov.ndim == 2 else cov, rows)
        root = np.sqrt(np.maximum(variances, 0.0))
        pivots = root
    else:
        check_covariance(cov[None], "cov")
        root = lower_factor(cov[None])[0]
        pivots = root.diagonal()
    if not pivots.all():
        raise InputError("cov must be positive definite; give what holds exactly as constraints")
    return root
