"""A smoothing problem as a sparse quadratic program, in PIQP's terms.

The variables are the states, then the parts of w, then the parts of v. Splitting a residual into
parts leaves only equalities and simple bounds, which add no rows of slacks to the KKT matrix.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from benchmarks.problems import EPSILON, KAPPA, SIGMA


class Part(NamedTuple):
    """A variable z in [low, high] that adds sign·z to a residual and has a cost of its own."""

    sign: float = 1.0
    curvature: float = 0.0
    slope: float = 0.0
    low: float = -np.inf
    high: float = np.inf


def tails(slope):
    return [Part(sign, slope=slope, low=0.0) for sign in (1.0, -1.0)]


PARTS = {
    "l2": [Part(curvature=1.0)],
    "l1": tails(1.0),
    "huber": [Part(curvature=1.0), *tails(KAPPA)],
    "vapnik": [Part(low=-EPSILON, high=EPSILON), *tails(1.0)],
}


def quadratic_program(problem):
    """Keyword arguments for `piqp.SparseSolver.setup`."""
    N, (n, r) = len(problem.y), problem.S.shape
    w_parts, v_parts = PARTS[problem.process], PARTS[problem.measurement]
    counts = [N * n] + [(N - 1) * r] * len(w_parts) + [N] * len(v_parts)
    _, curvature, slope, low, high = np.repeat(
        np.transpose([Part(), *w_parts, *v_parts]), counts, axis=1
    )
    return {
        "P": sparse.csc_matrix(sparse.diags(curvature)),
        "c": slope,
        "A": equalities(problem, w_parts, v_parts),
        "b": np.concatenate([np.zeros((N - 1) * n), problem.y / SIGMA]),
        "x_l": low,
        "x_u": high,
    }


def by_stage(problem, program):
    """The program with its variables in order of time, and the old position of each.

    PIQP's multistage back end finds its blocks only in this order.
    """
    N, (n, r) = len(problem.y), problem.S.shape
    steps = np.arange(N)
    w = [np.repeat(steps[:-1] + 0.5, r)] * len(PARTS[problem.process])
    v = [steps - 0.25] * len(PARTS[problem.measurement])
    order = np.argsort(np.concatenate([np.repeat(steps, n), *w, *v]), kind="stable")
    vectors = {name: program[name][order] for name in ("c", "x_l", "x_u")}
    matrices = {"P": program["P"][order][:, order], "A": program["A"][:, order]}
    return program | vectors | matrices, order


def equalities(problem, w_parts, v_parts):
    """The rows x_{k+1} − G x_k − S w_k, then the rows H x_k / SIGMA + v_k."""
    N, n = len(problem.y), len(problem.G)
    steps = sparse.eye((N - 1) * n, N * n, k=n) - sparse.kron(sparse.eye(N - 1, N), problem.G)
    S = sparse.kron(sparse.eye(N - 1), problem.S)
    H = sparse.kron(sparse.eye(N), problem.H / SIGMA)
    w = sparse.hstack([-part.sign * S for part in w_parts])
    v = sparse.hstack([part.sign * sparse.eye(N) for part in v_parts])
    A = sparse.csc_matrix(sparse.bmat([[steps, w, None], [H, None, v]]))
    A.eliminate_zeros()  # kron stores whole blocks, and PIQP would factor their zeros
    return A
