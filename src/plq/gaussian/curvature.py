"""The curvature of penalties: the weights of a Gaussian that stands in for them."""

import numpy as np

from plq.arrays import Array
from plq.penalties import Interval, Penalty, decompose
from plq.penalties.atoms import Atom
from plq.penalties.evaluation import evaluate

TYPICAL = 2.0
#: The weight of an outlier, as a share of an ordinary one, and that of an equality.
LEAST_SHARE = 1e-3
EXACT = 1e10


def slopes_of(penalty: Penalty, residuals: Array) -> Array:
    """Return ψ at residuals of shape (components, steps), without constraints and coupled parts."""
    slopes = np.zeros_like(residuals)
    for atom in decompose(penalty, len(residuals)):
        if isinstance(atom, Interval) and (atom.M > 0 or atom.high - atom.low < np.inf):
            z = atom.b + atom.B * residuals[atom.component]
            free = z / atom.M if atom.M > 0 else np.copysign(np.inf, z)
            slopes[atom.component] += atom.B * np.clip(free, atom.low, atom.high)
    return slopes


def mean_curvature(penalty: Penalty, centres: Array, reach: Array | float) -> Array:
    """Return the mean of ψ' within `reach` of the centres."""
    rise = slopes_of(penalty, centres + reach) - slopes_of(penalty, centres - reach)
    curvature = rise / (2 * reach)
    size = len(centres)
    if coupled := [atom for atom in decompose(penalty, size) if not isinstance(atom, Interval)]:
        low, middle, high = (evaluate(coupled, h * np.eye(size)) for h in (-TYPICAL, 0, TYPICAL))
        curvature += np.nan_to_num((low - 2 * middle + high) / TYPICAL**2, posinf=1.0)[:, None]
    return curvature


def steepest_curvature(penalty: Penalty, size: int) -> Array:
    """Return each component's largest mean curvature around zero, at the scale of the noise."""
    curvatures = mean_curvature(penalty, np.zeros((size, 4)), np.array([1.0, 2.0, 4.0, 64.0]))
    steepest = curvatures.max(axis=1, keepdims=True)
    return np.where(steepest > 0, steepest, 1.0)


def is_quadratic(penalty: Penalty, size: int) -> bool:
    """Say whether the penalty is Gaussian on vectors of that size."""
    return all(
        (atom.low, atom.high) == (-np.inf, np.inf)
        if isinstance(atom, Interval)
        else not atom.a.size
        for atom in decompose(penalty, size)
    )


def typical_weight(penalty: Penalty, size: int, reach: float = TYPICAL) -> Array:
    """Return each component's mean curvature within `reach` of zero, or further out if it is 0."""
    weights = mean_curvature(penalty, np.zeros((size, 1)), reach)
    return np.where(weights > 0, weights, steepest_curvature(penalty, size))


def cross_terms(penalty: Penalty, size: int) -> Array:
    """Return a quadratic penalty's Hessian without its diagonal, and zeros for any other."""
    hessian = np.zeros((size, size))
    if is_quadratic(penalty, size):
        for atom in decompose(penalty, size):
            if not isinstance(atom, Interval):
                within = np.ix_(atom.components, atom.components)
                hessian[within] += atom.B.T @ np.linalg.pinv(atom.M) @ atom.B
    np.fill_diagonal(hessian, 0.0)
    return hessian


def quadratic_hessian(atom: Atom) -> Array | None:
    """Return an atom's Hessian in the components that it reads, if it is quadratic."""
    if isinstance(atom, Interval):
        is_free = (atom.low, atom.high) == (-np.inf, np.inf) and atom.M > 0
        return np.array([[atom.B**2 / atom.M]]) if is_free else None
    return None if atom.a.size else np.asarray(atom.B.T @ np.linalg.pinv(atom.M) @ atom.B)
