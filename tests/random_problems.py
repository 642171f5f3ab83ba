"""Seeded random general problems, as arguments of `plq.minimize` and in CVXPY."""

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

import oracle
import plq

LOSSES = [("l2",), ("l1",), ("huber", 0.7), ("vapnik", 0.4), ("quantile", 0.8), ("hinge", -0.5)]
REGULARISERS = [("l1",), ("l2",), ("elastic_net", 0.5), ("huber", 0.1)]
#: Rows, columns and the share of entries that are filled, for each factorisation.
SHAPES = {
    "dense tall": (120, 12, 1.0),
    "dense wide": (20, 70, 1.0),
    "sparse tall": (400, 40, 0.1),
    "sparse wide": (40, 400, 0.05),
    "large sparse": (500, 420, 0.005),
}


def random_problem(shape, seed):
    """Return the keywords of `plq.minimize`, and the least objective according to CVXPY."""
    rng = np.random.default_rng(seed)
    rows, size, filled = SHAPES[shape]
    A = rng.standard_normal((rows, size)) * (rng.random((rows, size)) < filled)
    truth = rng.standard_normal(size) * (rng.random(size) < 0.3)
    b, variances = A @ truth + rng.standard_t(2, rows), rng.uniform(0.5, 2, rows)
    A = A if filled == 1 else sparse.csr_array(A)
    (loss, *shape_of_loss), (kind, *parameters) = LOSSES[seed % 6], REGULARISERS[seed // 6 % 4]
    alpha, x = 10 ** rng.uniform(-1, 1), cp.Variable(size)
    terms = [
        plq.Term(getattr(plq, loss)(*shape_of_loss), A, b, variances),
        plq.Term(alpha * getattr(plq, kind)(*parameters), sparse.eye_array(size - 1, size)),
    ]
    cost = getattr(oracle, loss)(*shape_of_loss)((A @ x - b) / np.sqrt(variances))
    cost += alpha * getattr(oracle, kind)(*parameters)(x[:-1])
    keywords, limits = {"terms": terms}, []
    if rng.random() < 0.5:
        keywords |= {"bounds": (-0.5, 1.0), "linear": rng.standard_normal(size)}
        cost, limits = cost + keywords["linear"] @ x, [x >= -0.5, x <= 1]
    if rng.random() < 0.5:
        C = rng.standard_normal((4, size))
        at = C @ rng.uniform(-0.5, 1.0, size)
        keywords["constraints"] = LinearConstraint(
            C, at - [0, 0, 0.1, np.inf], at - [0, 0, -0.1, 0]
        )
        limits += [C[:2] @ x == at[:2], cp.abs(C[2] @ x - at[2]) <= 0.1, C[3] @ x <= at[3]]
    problem = cp.Problem(cp.Minimize(cost), limits)
    problem.solve(solver=cp.CLARABEL, **oracle.TIGHT)
    assert problem.status == cp.OPTIMAL
    return keywords, problem.value
