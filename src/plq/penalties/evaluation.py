"""The value of a sum of atoms."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from plq.arrays import Array
from plq.errors import InputError, PLQError
from plq.penalties.atoms import Atom, Block, Interval, ends
from plq.penalties.closed_forms import closed_form

# How large the rescaled maximiser may be before the guess of its size counts as wrong.
_REACH = 1e3


def evaluate(atoms: Iterable[Atom], y: Array) -> Array:
    """Return the sum of the atoms at each row of y, and NaN where the row holds NaN."""
    total = np.zeros(len(y))
    # Infinity is a legitimate argument and value here, and so is a product that overflows.
    with np.errstate(invalid="ignore", over="ignore"):
        for atom in atoms:
            total += _interval(atom, y) if isinstance(atom, Interval) else _block(atom, y)
    total[np.isnan(y).any(axis=1)] = np.nan
    return total


def _interval(atom: Interval, y: Array) -> Array:
    z = atom.b + atom.B * y[:, atom.component] if atom.B else np.full(len(y), atom.b)
    return _supremum_on_interval(atom.low, atom.high, atom.M, z)


def _supremum_on_interval(low: float, high: float, M: float, z: Array) -> Array:
    """Return sup over low <= u <= high of u z - M u²/2."""
    if M > 0:
        u = np.clip(z / M, low, high)
        value = np.where(np.isinf(u), np.inf, u * (z - M * u / 2))
    else:
        u = np.where(z > 0, high, np.where(z < 0, low, 0.0))
        value = u * z
    return np.where(np.isnan(z), np.nan, np.where(u == 0, 0.0, value))


def _block(block: Block, y: Array) -> Array:
    z = block.b + y[:, list(block.components)] @ block.B.T
    if block.b.size == 1:
        return _supremum_on_interval(*ends(block), block.M.item(), z[:, 0])
    infinite = np.isinf(y[:, list(block.components)]).any(axis=1)
    if (formula := closed_form(block, z)) is not None:
        return np.where(infinite, np.inf, formula[0])
    if infinite.any():
        raise InputError("y must not be infinite for a penalty that has no closed form")
    value = np.full(len(z), np.nan)
    known = ~np.isnan(z).any(axis=1)
    value[known] = [_supremum_on_polyhedron(block, row) for row in z[known]]
    return value


def _supremum_on_polyhedron(block: Block, z: Array) -> float:
    """Return sup over Aᵀu <= a of u·z - uᵀMu/2, by quadratic programming."""
    if block.a.size == 0:
        return float(z @ np.linalg.solve(block.M, z)) / 2
    if _is_outside_domain(block, z):
        return np.inf
    estimates = []
    for unit in _likely_sizes(block, z):
        # Clarabel's tolerances suit data of order one: rescale u and the objective, and pull
        # in distant faces, which changes nothing so long as the maximiser stays clear of them.
        scale = unit * np.abs(z).max() or unit**2 * np.abs(block.M).max() or 1.0
        a = np.minimum(block.a / unit, 2 * _REACH)
        solution = _solve(block.M * (unit**2 / scale), z * (unit / scale), block.A, a)
        if str(solution.status) in ("Solved", "AlmostSolved"):
            estimates.append(float(-scale * solution.obj_val))
            if np.linalg.norm(solution.x) < _REACH:
                return estimates[-1]
    if not estimates:
        raise PLQError(f"could not evaluate the penalty at b + B y = {z}: rescale U, M and B")
    return max(estimates)  # each is the value at a point of U, so the largest is the best


def _likely_sizes(block: Block, z: Array) -> list[float]:
    """Guess the size of the maximiser: at a face of U, where M u balances z, or further out."""
    curvature = np.abs(block.M).max()
    sizes = np.append(np.abs(block.a), np.abs(z).max() / curvature if curvature else 0.0)
    sizes = sizes[(sizes > 0) & (sizes >= -block.a.min())]  # U may lie far from the origin
    decades = np.unique(10 ** np.round(np.log10(sizes))).tolist() or [1.0]
    return [*decades, *(decades[-1] * _REACH**k for k in range(1, 5))]


def _is_outside_domain(block: Block, z: Array) -> bool:
    """Tell whether z lies outside range(M) + cone(A), where the supremum is finite."""
    from scipy.linalg import null_space
    from scipy.optimize import nnls

    flat = null_space(block.M, rcond=1e-13)
    if flat.size == 0:
        return False
    faces = flat.T @ block.A
    faces[:, np.linalg.norm(faces, axis=0) < 1e-12] = 0  # within range(M), but for rounding
    weights, _ = nnls(faces, flat.T @ z, maxiter=30 * block.a.size)
    return bool(np.abs(faces @ weights - flat.T @ z).max() > 1e-11 * np.abs(z).max())


def _solve(M: Array, z: Array, A: Array, a: Array) -> Any:
    import clarabel
    from scipy.sparse import csc_matrix

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-8
    # The data are scaled already; scaling them again, or taking longer steps, makes it stall.
    settings.equilibrate_enable = False
    settings.max_step_fraction = 0.9
    cones = [clarabel.NonnegativeConeT(a.size)]
    P, G = csc_matrix(np.triu(M)), csc_matrix(A.T)
    return clarabel.DefaultSolver(P, -z, G, a, cones, settings).solve()
