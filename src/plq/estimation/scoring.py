"""The one optimiser: the most likely unknowns of any model, by Fisher's scoring.

It needs only the innovations, at a point and with each unknown moved a little. They may follow
Student's t, so that a few sudden moves do not set every parameter.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from plq.arrays import Array, Indices, Mask
from plq.estimation.student import DEGREES_OF_FREEDOM, derivatives, total_deviances
from plq.estimation.unknown import Unknown
from plq.gaussian.kalman import LANES
from plq.solver.compilation import kernel, step

GAUSSIAN_TAILS = {math.inf: 0.0}
#: Gains in deviance that move no parameter by a thousandth, or by a tenth, of its standard error.
EXACT, ROUGH = 1e-6, 1e-2
_LONGEST_MOVE = 2.0
#: A curvature below which a coordinate hardly matters, and is not moved far for it.
_DAMPING = 0.1
_MOST_STEPS = 100
#: A curvature that keeps a coordinate where it is.
_HELD = 1e30
# The columns of an array of unknowns.
_VALUE, _LOW, _HIGH, _MEAN, _SPREAD = range(5)


class Likelihood(Protocol):
    """A model and its readings, as a function of some unknowns."""

    #: The change of an unknown from which a derivative is taken.
    nudge: float

    @property
    def used(self) -> Mask:
        """Which innovations count."""

    def innovations(self, points: Array, count: int, v: Array, F: Array) -> None:
        """Write them and their variances, in a column for the first `count` of LANES points."""


class Maximum(NamedTuple):
    point: Array
    dof: float
    #: What it costs to state the unknowns as precisely as the readings know them.
    complexity: float


def maximise(
    likelihood: Likelihood,
    unknowns: Sequence[Unknown],
    negligible: float,
    dof: float = math.inf,
    dof_costs: Mapping[float, float] = GAUSSIAN_TAILS,
) -> Maximum:
    """Climb from the unknowns' values, until a step promises a `negligible` gain in deviance.

    The degrees of freedom start at `dof`, and may become any of `dof_costs`, which is their prior.
    """
    coordinates = np.array([number for each in unknowns for number in each])
    coordinates = coordinates.reshape(-1, _SPREAD + 1)
    free = (coordinates[:, _LOW] < coordinates[:, _HIGH]).nonzero()[0]
    used, nudge, sweeps = likelihood.used, likelihood.nudge, len(free) // LANES + 1
    points = np.empty((sweeps, LANES, len(coordinates)))
    v, F = np.empty((2, sweeps, len(used), LANES))
    move, work = np.zeros(len(free)), np.empty((len(free) + 1, len(free)))
    least, complexity, longest = math.inf, 0.0, 0.0
    for _ in range(_MOST_STEPS if free.size else 0):
        prior = _nudge(coordinates, free, move, nudge, points)
        for i in range(sweeps):
            likelihood.innovations(points[i], len(free) + 1 - i * LANES, v[i], F[i])
        deviance, own_dof = _best_dof(total_deviances(v[0], F[0], used), dof, dof_costs)
        if (gain := least - deviance - prior) > 0:
            coordinates[:, _VALUE], dof, least = points[0, 0], own_dof, deviance + prior
            if 2 * gain < negligible:
                break
            sums = derivatives(v, F, used, dof, len(free))
            promised, longest, complexity = _scoring_step(
                coordinates, free, sums, nudge, min(negligible / 2, _DAMPING), move, work
            )
            if promised < negligible:
                break
        elif (longest := longest / 3) < min(negligible, _DAMPING) / 2:
            break
        else:
            move /= 3
    return Maximum(coordinates[:, _VALUE], dof, complexity)


def nudged_innovations(likelihood: Likelihood, point: Array) -> Array:
    """Return v and F, each of shape (sweeps, N, LANES): at a point, then with each entry nudged."""
    sweeps = len(point) // LANES + 1
    points = point + likelihood.nudge * np.eye(sweeps * LANES, len(point), -1)
    out = np.empty((2, sweeps, len(likelihood.used), LANES))
    for i, own in enumerate(points.reshape(sweeps, LANES, -1)):
        likelihood.innovations(own, len(point) + 1 - i * LANES, *out[:, i])
    return out


def information_at(likelihood: Likelihood, point: Array) -> Array:
    """Return Fisher's information under Gaussian tails."""
    v, F = nudged_innovations(likelihood, point)
    lower = derivatives(v, F, likelihood.used, math.inf, len(point))[1:, 1:]
    return np.asarray((lower + np.tril(lower, -1).T) / (2 * likelihood.nudge**2))


def _best_dof(
    deviances: list[float], present: float, costs: Mapping[float, float]
) -> tuple[float, float]:
    """Return the least deviance, with its prior, among the degrees of freedom near the present."""
    i, pairs = DEGREES_OF_FREEDOM.index(present), zip(deviances, DEGREES_OF_FREEDOM, strict=True)
    near = list(pairs)[max(i - 2, 0) : i + 2]
    return min([(deviance + costs[dof], dof) for deviance, dof in near if dof in costs])


@kernel
def _nudge(coordinates: Array, free: Indices, move: Array, nudge: float, points: Array) -> float:
    """Write the moved point, then each free coordinate nudged from it. Return its prior's cost."""
    cost, lanes = 0.0, len(points) * LANES
    for lane in range(lanes):
        for j in range(len(coordinates)):
            points[lane // LANES, lane % LANES, j] = coordinates[j, _VALUE]
    for i in range(len(free)):
        j = free[i]
        value = min(
            max(coordinates[j, _VALUE] + move[i], coordinates[j, _LOW]), coordinates[j, _HIGH]
        )
        distance = (value - coordinates[j, _MEAN]) / coordinates[j, _SPREAD]
        cost += distance * distance
        for lane in range(lanes):
            points[lane // LANES, lane % LANES, j] = value + nudge if lane == i + 1 else value
    return cost


@kernel
def _scoring_step(
    coordinates: Array, free: Indices, sums: Array, nudge: float, least_damping: float,
    move: Array, work: Array,
) -> tuple[float, float, float]:  # fmt: skip
    """Write the move to the least of a quadratic model. Return its promised gain and its length.

    With them comes Occam's factor by Laplace's method: how far the readings narrow the prior.
    """
    complexity = 0.0
    for i in range(len(free)):
        own = coordinates[free[i]]
        precision = 2 / (own[_SPREAD] * own[_SPREAD])
        sums[i + 1, 0] = sums[i + 1, 0] / nudge + precision * (own[_VALUE] - own[_MEAN])
        for j in range(i + 1):
            sums[i + 1, j + 1] /= nudge * nudge
        sums[i + 1, i + 1] += precision
        complexity -= math.log(precision)
    complexity += _solve(sums, 0.0, move, work)[0]
    damping, longest, promised = 0.0, math.inf, 0.0
    while longest > _LONGEST_MOVE:
        _, promised, longest = _solve(sums, least_damping + damping, move, work)
        if _hold_at_limits(coordinates, free, sums, nudge, move):
            longest = math.inf
        else:
            damping = 3 * damping if damping else 0.03 * _steepest(sums)
    return promised, longest, complexity


@step
def _steepest(sums: Array) -> float:
    steepest = 0.0
    for i in range(1, len(sums)):
        steepest = max(steepest, abs(sums[i, 0]))
    return steepest


@step
def _hold_at_limits(
    coordinates: Array, free: Indices, sums: Array, nudge: float, move: Array
) -> bool:
    """Hold the coordinates that a limit stops, since the others' moves counted on theirs."""
    is_new = False
    for i in range(len(free)):
        own = coordinates[free[i]]
        room = own[_HIGH] - own[_VALUE] if move[i] > 0 else own[_VALUE] - own[_LOW]
        if room < min(abs(move[i]), nudge) and sums[i + 1, i + 1] < _HELD:
            sums[i + 1, 0], sums[i + 1, i + 1], is_new = 0.0, _HELD, True
    return is_new


@step
def _solve(sums: Array, damping: float, move: Array, L: Array) -> tuple[float, float, float]:
    """Solve by Cholesky's method. Return the log determinant, the gain and the longest entry.

    The gradient is factored as one more row of the matrix, which is the forward substitution.
    """
    count, log_determinant, gain, longest = len(move), 0.0, 0.0, 0.0
    for i in range(count + 1):
        for j in range(min(i + 1, count)):
            entry = sums[i + 1, j + 1] if i < count else -sums[j + 1, 0]
            for k in range(j):
                entry -= L[i, k] * L[j, k]
            L[i, j] = math.sqrt(max(entry + damping, 1e-9)) if i == j else entry / L[j, j]
    for i in range(count - 1, -1, -1):
        entry = L[count, i]
        log_determinant, gain = log_determinant + 2 * math.log(L[i, i]), gain + entry * entry / 2
        for k in range(i + 1, count):
            entry -= L[k, i] * move[k]
        move[i] = entry / L[i, i]
        longest = max(longest, abs(move[i]))
    return log_determinant, gain, longest
