"""Better unknowns for a dense matrix whose columns are nearly dependent."""

import numpy as np
from scipy import linalg, sparse

from plq.arrays import Array
from plq.solver.linear.design import Design
from plq.solver.linear.factorisations import Cholesky, gram

# The normal equations square the condition number, and the solver's weights add to it.
_WELL_CONDITIONED = 1e-8
_NULL = 1e-14


def well_conditioned(design: Design) -> tuple[Design, Array | None]:
    """Return a design in unknowns z, and the matrix that maps z to x unless they are the same.

    Where columns depend on each other exactly, x has no part that the residuals cannot see.
    """
    A, E = design.A, design.E
    if sparse.issparse(A) or A.shape[1] > A.shape[0]:
        return design, None
    normal = gram(A)
    normal[np.diag_indices_from(normal)] += E.power(2).sum(axis=0)
    norms = np.sqrt(normal.diagonal())
    if Cholesky.of(normal).least_pivot > _WELL_CONDITIONED:
        return design, None
    J, norms = np.vstack([A, E.toarray()]), np.where(norms > 0, norms, 1.0)
    _, values, right = linalg.svd(np.linalg.qr(J / norms, mode="r"), lapack_driver="gesvd")
    kept = values > _NULL * np.sqrt(len(values)) * values[0]
    basis = right[kept].T / values[kept] / norms[:, None]
    return Design(J @ basis, sparse.csr_array((0, basis.shape[1]))), basis
