"""Covariances of a fit: those of the Gaussian model that best stands in for its penalties.

They are exact where every penalty is quadratic. The solver's own weights would not do otherwise:
under l1 they are zero or infinite.

- A reading weighs E[ψ']² / E[ψ²], with ψ the measurement penalty's slope and the means taken over
  the fit's residuals. That is the information that an M-estimator draws from one reading. Outliers
  weigh almost nothing, and the others make up for them.
- An input weighs the mean curvature of its penalty between -h and h, where h is its size or 2 if
  that is more. For l1 this gives the Laplace density's variance, and lets a jump loosen the chain.
"""

import numpy as np

from plq.arrays import Array, Mask, robust_scale
from plq.penalties import Interval, Penalty, decompose
from plq.penalties.evaluation import evaluate
from plq.smoothing.problem import Problem
from plq.solver.chain.riccati import Riccati
from plq.solver.interfaces import LocalModel

_TYPICAL = 2.0
_LEAST_SHARE = 1e-3
_EXACT = 1e10


def _slopes(penalty: Penalty, residuals: Array) -> Array:
    """Return ψ at residuals of shape (components, steps), without constraints and coupled parts."""
    slopes = np.zeros_like(residuals)
    for atom in decompose(penalty, len(residuals)):
        if isinstance(atom, Interval) and (atom.M > 0 or atom.high - atom.low < np.inf):
            z = atom.b + atom.B * residuals[atom.component]
            free = z / atom.M if atom.M > 0 else np.copysign(np.inf, z)
            slopes[atom.component] += atom.B * np.clip(free, atom.low, atom.high)
    return slopes


def _curvature(penalty: Penalty, centres: Array, reach: Array | float) -> Array:
    """Return the mean of ψ' within `reach` of the centres."""
    rise = _slopes(penalty, centres + reach) - _slopes(penalty, centres - reach)
    curvature = rise / (2 * reach)
    size = len(centres)
    if coupled := [atom for atom in decompose(penalty, size) if not isinstance(atom, Interval)]:
        low, middle, high = (evaluate(coupled, h * np.eye(size)) for h in (-_TYPICAL, 0, _TYPICAL))
        curvature += np.nan_to_num((low - 2 * middle + high) / _TYPICAL**2, posinf=1.0)[:, None]
    return curvature


def _steepest(penalty: Penalty, size: int) -> Array:
    """Return each component's largest mean curvature around zero, at the scale of the noise."""
    curvatures = _curvature(penalty, np.zeros((size, 4)), np.array([1.0, 2.0, 4.0, 64.0]))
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


def _reading_weights(penalty: Penalty, v: Array, present: Mask, outliers: Mask) -> Array:
    steepest = _steepest(penalty, len(v))
    if is_quadratic(penalty, len(v)):
        return steepest
    count = np.maximum(present.sum(axis=1, keepdims=True), 1)
    reach = max(robust_scale(v[present]), 1.0) / 2
    gain = (_curvature(penalty, v, reach) * present).sum(axis=1, keepdims=True) / count
    gain = np.clip(gain, _LEAST_SHARE * steepest, steepest)
    power = (_slopes(penalty, v) ** 2 * present).sum(axis=1, keepdims=True) / count
    # A fit that follows the readings closely has small residuals, which prove no extra accuracy.
    information = gain**2 / np.maximum(power, gain)
    share = np.where(outliers, _LEAST_SHARE, 1.0)
    return information * share * count / np.maximum((share * present).sum(axis=1, keepdims=True), 1)


def _input_weights(penalty: Penalty, w: Array) -> Array:
    weights = _curvature(penalty, np.zeros_like(w), np.maximum(np.abs(w), _TYPICAL))
    return np.where(weights > 0, weights, _steepest(penalty, len(w)))


def gaussian_weights(problem: Problem, residual: Array, outliers: Mask) -> Array:
    """Return a weight for each of a solved problem's residuals. `outliers` has y's shape."""
    weights = np.zeros_like(residual)
    measurement, *inputs = problem.parts
    v = measurement.view(residual)
    present = np.broadcast_to(problem.noisy.scale != 0, v.shape)
    flagged = outliers.T if outliers.T.shape == v.shape else np.atleast_2d(outliers.any(axis=1))
    measurement.view(weights)[:] = _reading_weights(measurement.penalty, v, present, flagged)
    for part in inputs:
        part.view(weights)[:] = _input_weights(part.penalty, part.view(residual))
    weights[problem.equalities] = _EXACT
    return weights


def factored(problem: Problem, weights: Array) -> Riccati:
    """Factor the problem's chain under the given weights."""
    problem.backend.factor(LocalModel(weights, weights))
    problem.backend.decrement(np.zeros_like(weights))
    return problem.backend.riccati
