"""Fold a window's first reading, and the step after it, into the arrival cost.

Each penalty is replaced by a quadratic that has the solver's own slope at the solution, so the
solution on the rest of the window stays as it is. A quadratic penalty is thus kept exactly. The
size of a residual plays no part, so a sentinel leaves only the bounded slope of its tail.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from plq.arrays import Array
from plq.gaussian.arrival import Arrival
from plq.gaussian.curvature import (
    EXACT,
    LEAST_SHARE,
    cross_terms,
    is_quadratic,
    mean_curvature,
    steepest_curvature,
)
from plq.models.system import block_diagonal
from plq.penalties import Interval, Penalty, decompose, student_weight
from plq.smoothing.estimate import Estimate
from plq.smoothing.parts import Part
from plq.smoothing.reweighting import heavy_parts
from plq.streaming.window import window_problem

# Curvature is averaged over these distances, since at a kink it is infinite. Readings cross their
# kinks as the estimate moves, whereas an input that rests on one mostly stays there.
READING_REACH, INPUT_REACH = 0.5, 0.01


class _Quadratic(NamedTuple):
    """The cost |root change + offset|² / 2 of a change in some residuals."""

    root: Array
    inverse: Array
    offset: Array


def next_arrival(estimate: Estimate) -> Arrival:
    """Return the arrival cost of the window's second state."""
    problem = window_problem(estimate)
    size, chain, x = estimate.states.shape[1], problem.chain, problem.solution.x
    # The work is on the distance from the solution, in the chain's states, which may be more.
    arrival = problem.arrival or _first_arrival(estimate)
    if problem.waves is not None and problem.arrival is None:
        arrival = arrival.with_pattern(problem.waves.shape[2])
    arrival = _resized(arrival, x.shape[1], -estimate.states[0])
    arrival = _with_limits(_with_readings(arrival, estimate), estimate, 0)
    shift, noise, first = np.zeros(x.shape[1]), [chain.S[0, :0]], 0
    for part in problem.parts:
        if part.argument == "process" and part.shape[0]:
            quadratic = _local_model(part, estimate)
            noise.append(quadratic.inverse.T @ chain.S[0, first : first + part.shape[0]])
            shift -= quadratic.offset @ noise[-1]
            first += part.shape[0]
    arrival = _with_limits(arrival.moved(chain.G[0], shift, np.concatenate(noise)), estimate, 1)
    return _resized(arrival, size, estimate.states[1]).settled()


def _resized(arrival: Arrival, size: int, shift: Array) -> Arrival:
    """Pad or cut the state to a size, and shift its first components."""
    loadings, factor = arrival.loadings.copy(), arrival.factor
    loadings[-1, : len(shift)] += shift
    if size != loadings.shape[1]:
        cut = np.eye(loadings.shape[1], size)
        loadings, factor = loadings @ cut, factor @ cut
    return Arrival(loadings, factor, arrival.information, arrival.pattern)


def _first_arrival(estimate: Estimate) -> Arrival:
    problem = window_problem(estimate)
    S0, penalised = problem.given_system.S0, problem.given_system.penalised
    if not penalised:
        return Arrival.of(problem.state_origin(), S0[:0], S0)
    prior, *of_noise = (part for part in problem.parts if part.argument == "prior")
    held = problem.system.penalised - penalised  # those rows come before the model's own
    own = prior._replace(start=prior.start + held, shape=(prior.shape[0] - held, 1))
    quadratics = [_local_model(part, estimate) for part in (own, *of_noise)]
    factor = block_diagonal([each.inverse.T[None] for each in quadratics])[0] @ S0[:penalised]
    offset = np.concatenate([each.offset for each in quadratics])
    return Arrival.of(estimate.states[0] - offset @ factor, factor, S0[penalised:])


def _rows_at(estimate: Estimate, step: int) -> Array:
    """Return the chain's rows at a time step, followed by their entries on any pattern."""
    problem = window_problem(estimate)
    chain = problem.chain
    scale = chain.scale[:, min(step, chain.scale.shape[1] - 1), None]
    rows = chain.C[min(step, len(chain.C) - 1)]
    if problem.waves is not None:
        rows = np.hstack([rows, problem.pattern_rows[:, step]])
    return np.asarray(scale * rows)


def _with_readings(arrival: Arrival, estimate: Estimate) -> Arrival:
    problem, size = window_problem(estimate), estimate.states.shape[1]
    part, rows = problem.parts[0], _rows_at(estimate, 0)
    quadratic = _local_model(part, estimate)
    noisy, targets = quadratic.root @ rows[: part.shape[0]], -quadratic.offset
    if problem.free is not None:  # what the free part of v can explain says nothing about x
        free = slice(size, problem.chain.G.shape[1])
        rest = np.eye(len(noisy)) - noisy[:, free] @ np.linalg.pinv(noisy[:, free])
        noisy, targets = rest @ noisy, rest @ targets
        noisy[:, free] = 0.0
    for row in rows[part.shape[0] : problem.first_inequality]:
        arrival = arrival.observed(np.sqrt(EXACT) * row, 0.0, exact=True)
    for row, target in zip(noisy, targets, strict=True):
        arrival = arrival.observed(row, target)
    return arrival


def _with_limits(arrival: Arrival, estimate: Estimate, step: int) -> Arrival:
    """Keep the push of the active limits: on the first state, or on the change that follows it.

    Their rows are in standard deviations. They get unit weight, as a later reading may free them.
    """
    problem, size = window_problem(estimate), estimate.states.shape[1]
    if problem.first_inequality == problem.row_count or not estimate.outcome.converged:
        return arrival
    rows = _rows_at(estimate, step)
    for i in range(problem.first_inequality, problem.row_count):
        slope, slack = (
            a[i * problem.length + step]
            for a in (window_problem(estimate).slopes, estimate.residual)
        )
        if slope > abs(slack) and rows[i, size : problem.chain.G.shape[1]].any() == bool(step):
            arrival = arrival.observed(rows[i], -slope)
    return arrival


def _local_model(part: Part, estimate: Estimate) -> _Quadratic:
    """Return the quadratic that stands in for a part's penalty at its first time step."""
    residual, slope = (
        part.view(estimate.residual)[:, :1],
        part.view(window_problem(estimate).slopes)[:, 0],
    )
    if given := heavy_parts([part], estimate.settings).get(part):
        root, inverse = _diagonal(np.maximum(student_weight(given, residual), LEAST_SHARE**2))
    else:
        root, inverse = _fixed_root(part.penalty, part.shape[0]) or _local_root(part, residual)
    if not estimate.outcome.converged:  # the solver's slopes mean nothing
        return _Quadratic(root, inverse, np.clip(root @ residual[:, 0], -3.0, 3.0))
    return _Quadratic(root, inverse, slope @ inverse)


def _local_root(part: Part, residual: Array) -> tuple[Array, Array]:
    if part.argument == "measurement":
        weights = mean_curvature(part.penalty, residual, READING_REACH)
    else:  # a secant, since no curvature at all would let a past jump be undone at a profit
        weights = mean_curvature(part.penalty, 0 * residual, np.maximum(abs(residual), INPUT_REACH))
    return _diagonal(np.maximum(weights, _least_weights(part.penalty, len(residual))))


def _diagonal(weights: Array) -> tuple[Array, Array]:
    root = np.sqrt(weights[:, 0])
    return np.diag(root), np.diag(1.0 / root)


def least_weights_of(parts: list[Part]) -> Array:
    """Return the least weight that each component of the reading and of the inputs can get."""
    own = [part for part in parts if part.argument != "prior" and part.shape[0]]
    return np.concatenate([_least_weights(part.penalty, part.shape[0])[:, 0] for part in own])


@lru_cache(maxsize=64)
def _least_weights(penalty: Penalty, size: int) -> Array:
    return LEAST_SHARE * steepest_curvature(penalty, size)


@lru_cache(maxsize=64)
def _fixed_root(penalty: Penalty, size: int) -> tuple[Array, Array] | None:
    """Return a root of the curvature and its inverse, for a quadratic or a coupled penalty."""
    if is_quadratic(penalty, size):
        hessian = np.diagflat(mean_curvature(penalty, np.zeros((size, 1)), 1.0))
        values, vectors = np.linalg.eigh(hessian + cross_terms(penalty, size))
        roots = np.sqrt(np.maximum(values, 1e-14 * (values.max() or 1.0)))
        return roots[:, None] * vectors.T, vectors / roots
    if all(isinstance(atom, Interval) for atom in decompose(penalty, size)):
        return None
    return _diagonal(steepest_curvature(penalty, size))
