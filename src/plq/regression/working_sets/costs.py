"""Rough costs, which decide whether a working set is worth trying. They change no optimum."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from plq.regression.program import Program
from plq.regression.working_sets.pieces import intervals
from plq.solver.linear.factorisations import Sparse, Tall, for_shape, sparse_products

# All are in the time of one product within dense BLAS.
_PYTHON, _RESIDUAL = 1.5e7, 1e3  # for a step, and for each residual's atoms
_DENSE_ENTRY, _SPARSE_ENTRY = 150.0, 300.0  # for a step's passes over the matrix
_SPARSE_PRODUCT, _QDLDL_ENTRY = 30.0, 5e3
_STEPS = 12  # of a usual solve, which share one AᵀA under a quadratic loss


def step_cost(program: Program) -> float:
    """Estimate the time of one interior point step."""
    A = program.design.A
    (rows, size), small = A.shape, min(A.shape)
    kind, cost = for_shape(A, program.design.fills_in), _PYTHON + _RESIDUAL * (rows + size)
    if isinstance(kind, Sparse):
        return float(cost + _QDLDL_ENTRY * (A.nnz + rows + size))
    if sparse.issparse(A):
        passes, products = _SPARSE_ENTRY * A.nnz, _SPARSE_PRODUCT * sparse_products(A)
    else:
        passes, products = _DENSE_ENTRY * A.size, A.size * small
    is_shared = isinstance(kind, Tall) and _has_quadratic_loss(program)
    return float(cost + passes + products / (_STEPS if is_shared else 1) + small**3 / 2)


def _has_quadratic_loss(program: Program) -> bool:
    general = [intervals(g) for g in program.groups if g.start < program.design.A.shape[0]]
    return all(
        atoms is not None and all(a.M > 0 and a.low == -np.inf == -a.high for a in atoms)
        for atoms in general
    )


def with_known_fill(program: Program) -> Program:
    """Give a program's parts a dense factor if it has one. A sparse one has no sure cost."""
    design = program.design
    if not sparse.issparse(design.A) or isinstance(for_shape(design.A), Sparse):
        return program
    return replace(program, design=replace(design, fills_in=True))
