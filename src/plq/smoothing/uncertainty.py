"""Covariances of a fit: those of the Gaussian model that best stands in for its penalties.

They are exact where every penalty is quadratic. The solver's own weights would not do otherwise:
under l1 they are zero or infinite.

- A reading weighs E[ψ']² / E[ψ²], with ψ the measurement penalty's slope and the means taken over
  the fit's residuals. That is the information that an M-estimator draws from one reading. Outliers
  weigh almost nothing, and the others make up for them.
- An input weighs the mean curvature of its penalty between -h and h, where h is its size or 2 if
  that is more. For l1 this gives the Laplace density's variance, and lets a jump loosen the chain.

The first rule holds where many readings bear on each time. Where the measurement penalty is
symmetric and the others are quadratic, `stand_in` needs no such assumption: it takes the Gaussian
model of the ordinary readings, and widens it by the fit's mean square distance from its mean.
"""

from typing import NamedTuple

import numpy as np

from plq.arrays import Array, Mask, robust_scale
from plq.models.covariance import lower_factor
from plq.models.system import block_diagonal
from plq.penalties import Interval, Penalty, decompose
from plq.penalties.evaluation import evaluate
from plq.smoothing.parts import Part
from plq.smoothing.problem import Problem
from plq.solver.chain.riccati import Riccati
from plq.solver.interfaces import Coupling, Group, LocalModel

_TYPICAL = 2.0
_LEAST_SHARE = 1e-3
_EXACT = 1e10
# In standard deviations: one stretch that the model cannot follow must not widen the whole band.
_FARTHEST = 5.0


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


def _flagged(outliers: Mask, v: Array) -> Mask:
    return outliers.T if outliers.T.shape == v.shape else np.atleast_2d(outliers.any(axis=1))


def gaussian_weights(problem: Problem, residual: Array, outliers: Mask) -> Array:
    """Return a weight for each of a solved problem's residuals. `outliers` has y's shape."""
    weights = np.zeros_like(residual)
    measurement, *inputs = problem.parts
    v = measurement.view(residual)
    present = np.broadcast_to(problem.noisy.scale != 0, v.shape)
    flagged = _flagged(outliers, v)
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


def typical_weight(penalty: Penalty, size: int, reach: float = _TYPICAL) -> Array:
    """Return each component's mean curvature within `reach` of zero, or further out if it is 0."""
    weights = _curvature(penalty, np.zeros((size, 1)), reach)
    return np.where(weights > 0, weights, _steepest(penalty, size))


def _cross_terms(penalty: Penalty, size: int) -> Array:
    """Return a quadratic penalty's Hessian without its diagonal, and zeros for any other."""
    hessian = np.zeros((size, size))
    if is_quadratic(penalty, size):
        for atom in decompose(penalty, size):
            if not isinstance(atom, Interval):
                within = np.ix_(atom.components, atom.components)
                hessian[within] += atom.B.T @ np.linalg.pinv(atom.M) @ atom.B
    np.fill_diagonal(hessian, 0.0)
    return hessian


def _couplings(parts: list[Part]) -> list[Coupling]:
    couplings = []
    for _, penalty, start, (size, count) in parts:
        if count and (cross := _cross_terms(penalty, size)).any():
            components = tuple(map(Group((), start, count).component, range(size)))
            matrix = np.broadcast_to(cross[:, :, None], (size, size, count))
            couplings.append(Coupling(components, matrix))
    return couplings


def _can_refit(problem: Problem) -> bool:
    """Say whether a Gaussian refit would aim at the same signal, under the same prior."""
    (_, penalty, _, (size, _)), *inputs = problem.parts
    probes = np.vstack([height * np.eye(size) for height in (0.3, 1.0, 3.0, 30.0)])
    atoms = decompose(penalty, size)
    return (
        not is_quadratic(penalty, size)
        and np.allclose(evaluate(atoms, probes), evaluate(atoms, -probes))
        and all(is_quadratic(part.penalty, part.shape[0]) for part in inputs)
        and all(isinstance(a, Interval) for p in inputs for a in decompose(p.penalty, p.shape[0]))
    )


def _refit_weights(problem: Problem, residual: Array, outliers: Mask) -> tuple[Array, float]:
    """Return the weights of the ordinary readings' model, and the factor on its covariance."""
    measurement, *inputs = problem.parts
    weights, gradient = np.zeros((2, len(residual)))
    for part in inputs:
        part.view(weights)[:] = _steepest(part.penalty, part.shape[0])
        part.view(gradient)[:] = _slopes(part.penalty, part.view(residual))
    weights[problem.equalities] = _EXACT
    v = measurement.view(residual)
    present = np.broadcast_to(problem.noisy.scale != 0, v.shape)
    ordinary = present & ~_flagged(outliers, v)
    weight = np.minimum(_steepest(measurement.penalty, len(v)), 1.0)
    weight /= max(robust_scale(v[ordinary]), 1.0) ** 2
    measurement.view(weights)[:] = np.where(ordinary, weight, _LEAST_SHARE * weight)
    measurement.view(gradient)[:] = np.where(ordinary, weight * v, 0.0)
    riccati = factored(problem, weights)
    problem.backend.solve(gradient)
    variance = (riccati.variance(riccati.chain.C) * riccati.chain.scale**2)[: len(v)]
    uncertain = present & (variance > 0)
    squares = measurement.view(problem.backend.step)[uncertain] ** 2 / variance[uncertain]
    return weights, 1.0 + float(np.minimum(squares, _FARTHEST**2).sum()) / max(squares.size, 1)


class StandIn(NamedTuple):
    """A factored Gaussian model, whose covariances serve as those of a fit."""

    riccati: Riccati
    input_cov: Array  # (p, p), of the inputs of a step that no reading bears on
    mixing: Array  # (p, p): a row that acts on w, times this, acts on the chain's inputs


def stand_in(problem: Problem, residual: Array, outliers: Mask) -> StandIn:
    """Factor the Gaussian model that stands in for a solved problem. `outliers` has y's shape."""
    if _can_refit(problem):
        weights, widening = _refit_weights(problem, residual, outliers)
        weights /= widening
    else:
        weights, widening = gaussian_weights(problem, residual, outliers), 1.0
    problem.backend.factor(LocalModel(weights, weights, _couplings(problem.parts)))
    problem.backend.decrement(np.zeros_like(weights))
    runs = [(part.penalty, part.shape[0]) for part in problem.parts if part.argument == "process"]
    blocks = [np.diagflat(typical_weight(*run)) + _cross_terms(*run) for run in runs]
    hessian = block_diagonal([block[None] for block in blocks])
    lower = lower_factor(hessian)[0]
    pivots = np.diagonal(lower)
    unit_lower = np.tril(lower / np.where(pivots > 0, pivots, 1.0), -1) + np.eye(len(lower))
    input_cov = widening * np.linalg.pinv(hessian[0], hermitian=True)
    return StandIn(problem.backend.riccati, input_cov, np.linalg.inv(unit_lower).T)
