"""The supremum of a concave quadratic over a conic form, where no formula gives it."""

from math import isqrt
from typing import Any

import numpy as np

from plq.arrays import Array
from plq.errors import InputError, PLQError
from plq.penalties.conic import Conic

# How large the rescaled maximiser may be before the guess of its size counts as wrong.
_REACH = 1e3


def maximise(form: Conic, M: Array, z: Array) -> tuple[Array, Array]:
    """Return sup over the set of u·z - uᵀMu/2, and a maximiser, for each row of z.

    The maximiser is NaN where the supremum is infinite, and both are where z holds NaN.
    """
    if np.isinf(z).any():
        raise InputError("y must not be infinite for a penalty that has no closed form")
    lift = form.image
    M, z = lift.T @ M @ lift, z @ lift
    value, v = np.full(len(z), np.nan), np.full(z.shape, np.nan)
    for i in np.flatnonzero(~np.isnan(z).any(axis=1)):
        value[i], v[i] = _supremum(form, M, z[i])
    return value, v @ lift.T


def _supremum(form: Conic, M: Array, z: Array) -> tuple[float, Array]:
    if _is_outside_domain(form, M, z):
        return np.inf, np.full(z.size, np.nan)
    if form.offsets.size == 0:
        u = _stationary_point(M, z)
        return float(z @ u) / 2, u
    if not M.any() and not form.offsets.any():  # the indicator of the polar cone
        return 0.0, np.zeros(z.size)
    estimates = []
    for unit in _likely_sizes(form.offsets, M, z):
        # Clarabel's tolerances suit data of order one: rescale u and the objective, and pull
        # in distant faces, which changes nothing so long as the maximiser stays clear of them.
        scale = unit * np.abs(z).max() or unit**2 * np.abs(M).max() or 1.0
        near = form._replace(offsets=np.minimum(form.offsets / unit, 2 * _REACH))
        solution = solve(near, M * (unit**2 / scale), z * (unit / scale))
        if str(solution.status) in ("Solved", "AlmostSolved"):
            estimates.append((float(-scale * solution.obj_val), unit * np.array(solution.x)))
            if np.linalg.norm(solution.x) < _REACH:
                return estimates[-1]
    if not estimates:
        raise PLQError(f"could not evaluate the penalty at b + B y = {z}: rescale U, M and B")
    # Each is the value at a point of U, so the largest is the best.
    return max(estimates, key=lambda estimate: estimate[0])


def _stationary_point(M: Array, z: Array) -> Array:
    """Solve M u = z, where M may be singular and its rows may have units of their own."""
    units = np.sqrt(np.where(np.diag(M) > 0, np.diag(M), 1.0))
    return np.linalg.lstsq(M / np.outer(units, units), z / units, rcond=None)[0] / units


def _likely_sizes(offsets: Array, M: Array, z: Array) -> list[float]:
    """Guess the size of the maximiser: at a face of U, where M u balances z, or further out."""
    curvature = np.abs(M).max()
    sizes = np.append(np.abs(offsets), np.abs(z).max() / curvature if curvature else 0.0)
    sizes = sizes[(sizes > 0) & (sizes >= -offsets.min())]  # U may lie far from the origin
    decades = np.unique(10 ** np.round(np.log10(sizes))).tolist() or [1.0]
    return [*decades, *(decades[-1] * _REACH**k for k in range(1, 5))]


def _is_outside_domain(form: Conic, M: Array, z: Array) -> bool:
    """Tell whether z lies outside range(M) + bar(U), where the supremum is finite."""
    from scipy.linalg import null_space
    from scipy.optimize import nnls

    units = np.sqrt(np.diag(M)) if not form.offsets.size and (np.diag(M) > 0).all() else 1.0
    flat = null_space(M / np.outer(units, units), rcond=1e-13)
    if flat.size == 0 or not z.any():
        return False
    normals = form.normals @ flat
    normals[np.linalg.norm(normals, axis=1) < 1e-12] = 0  # within range(M), but for rounding
    rest = flat.T @ z / np.abs(z).max()
    if form.cones or form.matrices:
        return _steepest_rise(form._replace(normals=normals), rest) > 1e-7
    if form.offsets.size:
        rest = rest - normals.T @ nnls(normals.T, rest, maxiter=30 * form.offsets.size)[0]
    return bool(np.abs(rest).max() > 1e-11)


def _steepest_rise(form: Conic, z: Array) -> float:
    """Return the largest d·z over the directions d of the horizon cone in the unit cube."""
    cube = np.vstack([np.eye(z.size), -np.eye(z.size)])
    offsets = np.append(np.ones(len(cube)), np.zeros_like(form.offsets))
    horizon = form._replace(normals=np.vstack([cube, form.normals]), offsets=offsets)
    return -float(solve(horizon, np.zeros((z.size, z.size)), z).obj_val)


def solve(form: Conic, M: Array, z: Array) -> Any:
    """Return Clarabel's solution for the v of the form, given data of order one."""
    import clarabel
    from scipy.sparse import csc_matrix

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-8
    # The data are scaled already; scaling them again, or taking longer steps, makes it stall.
    settings.equilibrate_enable = False
    settings.max_step_fraction = 0.9
    cones = [
        clarabel.NonnegativeConeT(form.faces),
        *map(clarabel.SecondOrderConeT, form.cones),
        *(clarabel.PSDTriangleConeT(isqrt(2 * size)) for size in form.matrices),
    ]
    P, G = csc_matrix(np.triu(M)), csc_matrix(form.normals)
    return clarabel.DefaultSolver(P, -z, G, form.offsets, cones, settings).solve()
