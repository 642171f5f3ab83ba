"""The most likely coordinates of a background, by Fisher's scoring.

The errors of prediction follow Student's t, so that a few sudden moves do not set every parameter.
One sweep gives the gradient too: each lane has one coordinate moved a little.
"""

import math

import numpy as np

from plq.arrays import Array, Indices
from plq.gaussian.kalman import LANES, innovations
from plq.selection.background import Background
from plq.selection.matrices import PER_FOLD, Matrices
from plq.selection.student import TAILS, derivatives, total_deviances
from plq.solver.compilation import kernel, step

#: The prior odds are 7 to 1 against each further term, which may be tried in about 7 forms.
_TERM_COST = 4.0
#: Each step to heavier tails is e times less likely beforehand.
_TAIL_COSTS = {tails: 2.0 * i for i, tails in enumerate(reversed(TAILS))}
#: Between orders that predict alike, the smoother has the better derivative.
_ORDER_GAIN = 1.5
_NUDGE = 1 / PER_FOLD
_LONGEST_MOVE = 2.0
_MOST_STEPS = 30
#: A gain in deviance that moves no parameter by half of its standard error.
_NEGLIGIBLE = 0.2
#: A move this short that does not help is not shortened again.
_SHORTEST_MOVE = 0.05
#: A curvature that keeps a coordinate where it is.
_HELD = 1e30
# The columns of an array of coordinates.
_VALUE, _LOW, _HIGH, _MEAN, _SPREAD = range(5)


def prior_cost(background: Background) -> float:
    """Return -2 log of the prior, less its value for a level and one term at its centre."""
    orders = [slot.term.size for slot in background.slots]
    structure = _TERM_COST * max(len(orders) - 2, 0) - _ORDER_GAIN * max(max(orders) - 2, 0)
    return (
        structure
        + _TAIL_COSTS[background.tails]
        + sum(((c.value - c.mean) / c.spread) ** 2 for c in background.coordinates if c.is_free)
    )


def most_likely(
    background: Background, matrices: Matrices, readings: Array, allowed: tuple[float, ...]
) -> Background:
    """Climb from the background's coordinates."""
    coordinates = np.array([number for each in background.coordinates for number in each])
    coordinates = coordinates.reshape(-1, _SPREAD + 1)
    free = (coordinates[:, _LOW] < coordinates[:, _HIGH]).nonzero()[0]
    model, used, sweeps = matrices.filter(readings), readings[:, 0, 1] > 0, len(free) // LANES + 1
    points, (v, F) = (
        np.empty((sweeps, LANES, len(coordinates))),
        np.empty((2, sweeps, len(used), LANES)),
    )
    move, work = np.zeros(len(free)), np.empty((len(free) + 1, len(free)))
    tails, least, complexity, longest = background.tails, math.inf, 0.0, 0.0
    for _ in range(_MOST_STEPS if free.size else 0):
        prior = _nudge(coordinates, free, move, points)
        for i in range(sweeps):
            matrices.move_to(points[i])
            innovations(model, v[i], F[i])
        deviance, own_tails = _best_tails(total_deviances(v[0], F[0], used), tails, allowed)
        if (gain := least - deviance - prior) > 0:
            coordinates[:, _VALUE], tails, least = points[0, 0], own_tails, deviance + prior
            sums = derivatives(v, F, used, tails, len(free))
            promised, longest, complexity = _scoring_step(coordinates, free, sums, move, work)
            if min(promised, 2 * gain) < _NEGLIGIBLE:
                break
        elif (longest := longest / 3) < _SHORTEST_MOVE:
            break
        else:
            move /= 3
    return background.at(coordinates[:, _VALUE])._replace(tails=tails, complexity=complexity)


def _best_tails(
    deviances: list[float], present: float, options: tuple[float, ...]
) -> tuple[float, float]:
    """Return the least deviance, with its prior, among the tails next to the present ones."""
    i, by_tails = options.index(present), dict(zip(TAILS, deviances, strict=True))
    return min([(by_tails[t] + _TAIL_COSTS[t], t) for t in options[max(i - 2, 0) : i + 2]])


@kernel
def _nudge(coordinates: Array, free: Indices, move: Array, points: Array) -> float:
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
            points[lane // LANES, lane % LANES, j] = value + _NUDGE if lane == i + 1 else value
    return cost


@kernel
def _scoring_step(
    coordinates: Array, free: Indices, sums: Array, move: Array, work: Array
) -> tuple[float, float, float]:
    """Write the move to the least of a quadratic model. Return its promised gain and its length.

    With them comes Occam's factor by Laplace's method: how far the readings narrow the prior.
    """
    complexity = 0.0
    for i in range(len(free)):
        own = coordinates[free[i]]
        precision = 2 / (own[_SPREAD] * own[_SPREAD])
        sums[i + 1, 0] = sums[i + 1, 0] / _NUDGE + precision * (own[_VALUE] - own[_MEAN])
        for j in range(i + 1):
            sums[i + 1, j + 1] /= _NUDGE * _NUDGE
        sums[i + 1, i + 1] += precision
        complexity -= math.log(precision)
    complexity += _solve(sums, 0.0, move, work)[0]
    damping, longest, promised = 0.0, math.inf, 0.0
    while longest > _LONGEST_MOVE:
        _, promised, longest = _solve(sums, 0.1 + damping, move, work)
        if _hold_at_limits(coordinates, free, sums, move):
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
def _hold_at_limits(coordinates: Array, free: Indices, sums: Array, move: Array) -> bool:
    """Hold the coordinates that a limit stops, since the others' moves counted on theirs."""
    is_new = False
    for i in range(len(free)):
        own = coordinates[free[i]]
        room = own[_HIGH] - own[_VALUE] if move[i] > 0 else own[_VALUE] - own[_LOW]
        if room < min(abs(move[i]), _NUDGE) and sums[i + 1, i + 1] < _HELD:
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
