"""The smoothing problem in CVXPY, written from its definition and sharing no code with plq.

    minimise  Σ measurement(v_k) + Σ process(w_k) + prior(w_0)
    where     y_k = H_k x_k + d_k + T_k v_k
              x_{k+1} = G_k x_k + c_k + S_k w_k
              x_0 = initial_mean + S_init w_0

A penalty here maps a matrix of residuals, one row for each time, to its total cost.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

TIGHT = {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9}


def l2():
    return lambda r: cp.sum_squares(r) / 2


def l1():
    return lambda r: cp.sum(cp.abs(r))


def huber(kappa=1.345):
    return lambda r: cp.sum(cp.huber(r, kappa)) / 2


def hinge(epsilon=0.0):
    return lambda r: cp.sum(cp.pos(r - epsilon))


def vapnik(epsilon):
    return lambda r: hinge(epsilon)(cp.abs(r))


def soft_hinge(epsilon, kappa):
    return lambda r: huber(kappa)(cp.pos(r - epsilon))


def soft_insensitive(epsilon, kappa):
    return lambda r: soft_hinge(epsilon, kappa)(cp.abs(r))


def elastic_net(l1_weight):
    return lambda r: l2()(r) + l1_weight * l1()(r)


def quantile(tau):
    return lambda r: cp.sum(cp.maximum(tau * r, (tau - 1) * r))


def quantile_huber(tau, kappa):
    """r² / 2κ in the middle, joined to lines of slope τ above and τ − 1 below."""
    above, below = soft_hinge(0, tau * kappa), soft_hinge(0, (1 - tau) * kappa)
    return lambda r: (above(r) + below(-r)) / kappa


def stack(*penalties):
    return lambda r: sum(penalty(r[:, i]) for i, penalty in enumerate(penalties))


def polytope(vertices, L, b, B):
    """sup of u·(b + B r) − |Lᵀu|² / 2 over the hull of `vertices`, through its primal form."""

    def cost(r):
        rows = cp.reshape(r, (-1, B.shape[1]), order="C")
        s = cp.Variable((rows.shape[0], L.shape[1]))
        rest = np.tile(b, (rows.shape[0], 1)) + rows @ B.T - s @ L.T
        return cp.sum_squares(s) / 2 + cp.sum(cp.max(rest @ vertices.T, axis=1))

    return cost


def minimum(y, model, measurement, process, prior=None, states=None, restrict=None):
    """The least objective for readings y (N × m), over all states or at the given ones.

    `model` holds the arguments of `plq.StateSpace`, as full matrices, and `restrict` maps the
    states to further constraints.
    """
    x = cp.Variable((len(y), model["transition"].shape[-1]))
    path = x if states is None else cp.Constant(states)
    v, measured = _measurements(path, y, model)
    w, moved = _transitions(path, model)
    cost, constraints = measurement(v) + process(w), [measured, moved]
    if "initial_cov" in model:
        w0 = cp.Variable((1, x.shape[1]))
        cost += (prior or l2())(w0)
        constraints += [path[0] == model["initial_mean"] + cholesky(model["initial_cov"]) @ w0[0]]
    problem = cp.Problem(cp.Minimize(cost), constraints + (restrict(x) if restrict else []))
    problem.solve(solver=cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND, **TIGHT)
    assert problem.status == cp.OPTIMAL, f"the oracle itself ended as {problem.status}"
    return problem.solution.opt_val


def cholesky(cov):
    """The lower factor of a semidefinite matrix, with a zero column at each zero pivot."""
    rest, L = cov.copy(), np.zeros_like(cov)
    for j in range(len(cov)):
        if rest[j, j] > 1e-10 * cov[j, j] > 0:
            L[j:, j] = rest[j:, j] / np.sqrt(rest[j, j])
            rest -= np.outer(L[:, j], L[:, j])
    return L


def _measurements(x, y, model):
    seen = ~np.isnan(y)
    if "measurement_factor" in model:
        T = _per_step(model["measurement_factor"], len(y))
    else:
        # Blanking the missing channels leaves the factor of the observed block in place.
        R = _per_step(model["measurement_cov"], len(y))
        T = [cholesky(R_k * np.outer(mask, mask)) for R_k, mask in zip(R, seen, strict=True)]
    v = cp.Variable((len(y), T[0].shape[1]))
    predicted = _apply(_per_step(model["observation"], len(y)), x) + _apply(T, v)
    target = y - model.get("observation_offset", 0.0)
    return v, predicted[np.flatnonzero(seen)] == target[seen]


def _transitions(x, model):
    steps, n = x.shape[0] - 1, x.shape[1]
    if "process_factor" in model:
        S = _per_step(model["process_factor"], steps)
    else:
        S = [cholesky(Q) for Q in _per_step(model["process_cov"], steps)]
    w = cp.Variable((steps, S[0].shape[1]))
    c = np.broadcast_to(model.get("transition_offset", 0.0), (steps, n)).ravel()
    predicted = _apply(_per_step(model["transition"], steps), x[:-1]) + c + _apply(S, w)
    return w, cp.vec(x[1:], order="C") == predicted


def _per_step(matrix, count):
    return np.broadcast_to(matrix, (count, *matrix.shape[-2:]))


def _apply(matrices, rows):
    """Each matrix times its own row, as one long vector."""
    return sparse.block_diag([*map(sparse.coo_array, matrices)], format="csr") @ cp.vec(
        rows, order="C"
    )
