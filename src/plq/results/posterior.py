"""Covariances of a fit: those of the Gaussian model that best stands in for its penalties.

They are exact where every penalty is quadratic. The solver's own weights would not do otherwise:
under l1 they are zero or infinite.

- A reading weighs E[ψ']² / E[ψ²], with ψ the measurement penalty's slope and the means taken over
  the fit's residuals. That is the information that an M-estimator draws from one reading. Outliers
  weigh almost nothing, and the others make up for them.
- An input weighs the mean curvature of its penalty between -h and h, where h is its size or 2 if
  that is more. For l1 this gives the Laplace density's variance, and lets a jump loosen the chain.

The first rule holds where many readings bear on each time. Where the measurement penalty is
symmetric and the others are quadratic, `Posterior` needs no such assumption: it takes the Gaussian
model of the ordinary readings, and widens it by the fit's mean square distance from its mean.
"""

from functools import cached_property

import numpy as np

from plq.arrays import Array, Indices, Mask, robust_scale
from plq.gaussian.chain import GaussianChain
from plq.gaussian.curvature import (
    EXACT,
    LEAST_SHARE,
    TYPICAL,
    cross_terms,
    is_quadratic,
    mean_curvature,
    slopes_of,
    steepest_curvature,
    typical_weight,
)
from plq.models.covariance import lower_factor
from plq.models.patterns import Tabulated
from plq.models.system import System, block_diagonal
from plq.penalties import Interval, Penalty, decompose
from plq.penalties.evaluation import evaluate
from plq.smoothing.estimate import Estimate
from plq.smoothing.parts import Part
from plq.smoothing.problem import Problem
from plq.solver.interfaces import Coupling, Group

# In standard deviations: one stretch that the model cannot follow must not widen the whole band.
FARTHEST_FROM_REFIT = 5.0


class Posterior:
    """The Gaussian that stands in for an estimate. It holds a factorisation, so do not keep it.

    Attributes
    ----------
    chain : GaussianChain
    widening : float
        The factor on the chain's covariances.
    input_cov : ndarray, shape (p, p)
        Of the inputs of a step that no reading bears on.
    """

    def __init__(self, estimate: Estimate) -> None:
        problem, residual, outliers = estimate.problem(), estimate.residual, estimate.outliers
        self._problem, self.widening = problem, 1.0
        self._H = estimate.system.H
        if _can_refit(problem):
            self.chain = GaussianChain(problem.backend, *_refit_model(problem, residual, outliers))
            self.widening = self._distance_from_refit()
        else:
            weights = _information_weights(problem, residual, outliers)
            self.chain = GaussianChain(problem.backend, weights, None, _couplings(problem.parts))
        runs = [(p.penalty, p.shape[0]) for p in problem.parts if p.argument == "process"]
        blocks = [np.diagflat(typical_weight(*run)) + cross_terms(*run) for run in runs]
        self._hessian = block_diagonal([block[None] for block in blocks])
        self.input_cov = self.widening * np.linalg.pinv(self._hessian[0], hermitian=True)

    def _distance_from_refit(self) -> float:
        """Return the factor on the refit's covariance, whose step the back end holds."""
        problem, measurement = self._problem, self._problem.parts[0]
        step = measurement.view(problem.backend.step).copy()
        if np.array_equal(problem.noisy.C, problem.system.with_pattern_columns(self._H)):
            variance = self._variance * problem.noisy.scale**2
        else:
            variance = self.chain.residual_variance(len(step))
        uncertain = (problem.noisy.scale != 0) & (variance > 0)
        squares = step[uncertain] ** 2 / variance[uncertain]
        return 1.0 + float(np.minimum(squares, FARTHEST_FROM_REFIT**2).sum()) / max(squares.size, 1)

    @cached_property
    def _variance(self) -> Array:
        return self._variance_of(self._problem.system)

    def _variance_of(self, system: System) -> Array:
        if isinstance(direct := system.pattern, Tabulated):  # a window's also moves its start
            direct = Tabulated(self._problem.border_signal(system, np.eye(direct.size)))
        return self.chain.variance(system.H, direct)

    @property
    def state_cov(self) -> Array:
        size = self._H.shape[2]
        return self.widening * self.chain.state_cov[:, :size, :size]

    def signal_variance(self, with_noise: bool = False) -> Array:
        """Return the variances of the signal, or of it and the noise terms, of shape (N, m)."""
        system = self._problem.system
        if with_noise or system.signal_part is None:
            return self.widening * self._variance.T
        return self.widening * self._variance_of(system.without_noise()).T

    def step_variance(self, rows: Indices, on_state: Array, on_input: Array) -> Array:
        """Like `path_variance`, for one step."""
        return self.path_variance(rows[None], on_state[None], on_input[None])

    def path_variance(self, rows: Indices, on_state: Array, on_input: Array) -> Array:
        """Return the variance of Σ on_state·x_k + on_input·w_k, with any pattern taken as known.

        The first axis runs over steps that follow each other, and `rows` has their k. Each input
        is minus its gain times the state so far, plus noise of its own. Putting that in from the
        last step back leaves those noises, and a row that acts on the first state.
        """
        lower, riccati = lower_factor(self._hessian)[0], self._problem.backend.riccati
        pivots = np.diagonal(lower)
        unit_lower = np.tril(lower / np.where(pivots > 0, pivots, 1.0), -1) + np.eye(len(lower))
        on_input = on_input @ np.linalg.inv(unit_lower).T  # the chain's inputs mix those in w
        chain, variance = riccati.chain, np.zeros(rows.shape[1])
        row = np.zeros((len(variance), chain.G.shape[1]))
        for k, state, inputs in zip(rows[::-1], on_state[::-1], on_input[::-1], strict=True):
            live = np.flatnonzero(row.any(axis=1) | inputs.any(axis=1))
            G, S = (M[k[live]] if len(M) != 1 else M for M in (chain.G, chain.S))
            on_next = row[live]
            for j, direct in enumerate(inputs[live].T):
                factor = direct + (on_next * S[:, j]).sum(axis=1)
                gain = riccati.gains.inputs[k[live], j]
                variance[live] += factor**2 * gain[:, -1]
                on_next -= factor[:, None] * gain[:, :-1]
            row[live] = np.einsum("ki,kij->kj", on_next, G)
            row[:, : state.shape[1]] += state
        return self.widening * (variance + self.chain.state_variance(rows[0], row))


def _reading_weights(penalty: Penalty, v: Array, present: Mask, outliers: Mask) -> Array:
    steepest = steepest_curvature(penalty, len(v))
    if is_quadratic(penalty, len(v)):
        return steepest
    count = np.maximum(present.sum(axis=1, keepdims=True), 1)
    reach = max(robust_scale(v[present]), 1.0) / 2
    gain = (mean_curvature(penalty, v, reach) * present).sum(axis=1, keepdims=True) / count
    gain = np.clip(gain, LEAST_SHARE * steepest, steepest)
    power = (slopes_of(penalty, v) ** 2 * present).sum(axis=1, keepdims=True) / count
    # A fit that follows the readings closely has small residuals, which prove no extra accuracy.
    information = gain**2 / np.maximum(power, gain)
    share = np.where(outliers, LEAST_SHARE, 1.0)
    return information * share * count / np.maximum((share * present).sum(axis=1, keepdims=True), 1)


def _input_weights(penalty: Penalty, w: Array) -> Array:
    weights = mean_curvature(penalty, np.zeros_like(w), np.maximum(np.abs(w), TYPICAL))
    return np.where(weights > 0, weights, steepest_curvature(penalty, len(w)))


def _flagged(outliers: Mask, v: Array) -> Mask:
    return outliers.T if outliers.T.shape == v.shape else np.atleast_2d(outliers.any(axis=1))


def _information_weights(problem: Problem, residual: Array, outliers: Mask) -> Array:
    """Return a weight for each of a solved problem's residuals. `outliers` has y's shape."""
    weights = np.zeros_like(residual)
    measurement, *inputs = problem.parts
    v = measurement.view(residual)
    present = np.broadcast_to(problem.noisy.scale != 0, v.shape)
    flagged = _flagged(outliers, v)
    measurement.view(weights)[:] = _reading_weights(measurement.penalty, v, present, flagged)
    for part in inputs:
        part.view(weights)[:] = _input_weights(part.penalty, part.view(residual))
    weights[problem.equalities] = EXACT
    return weights


def _couplings(parts: list[Part]) -> list[Coupling]:
    couplings = []
    for _, penalty, start, (size, count) in parts:
        if count and (cross := cross_terms(penalty, size)).any():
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


def _refit_model(problem: Problem, residual: Array, outliers: Mask) -> tuple[Array, Array]:
    """Return the weights of the ordinary readings' model, and its gradient at the fit."""
    measurement, *inputs = problem.parts
    weights, gradient = np.zeros((2, len(residual)))
    for part in inputs:
        part.view(weights)[:] = steepest_curvature(part.penalty, part.shape[0])
        part.view(gradient)[:] = slopes_of(part.penalty, part.view(residual))
    weights[problem.equalities] = EXACT
    v = measurement.view(residual)
    present = np.broadcast_to(problem.noisy.scale != 0, v.shape)
    ordinary = present & ~_flagged(outliers, v)
    weight = np.minimum(steepest_curvature(measurement.penalty, len(v)), 1.0)
    weight /= max(robust_scale(v[ordinary]), 1.0) ** 2
    measurement.view(weights)[:] = np.where(ordinary, weight, LEAST_SHARE * weight)
    measurement.view(gradient)[:] = np.where(ordinary, weight * v, 0.0)
    return weights, gradient
