"""The most likely coordinates of a background, by Fisher's scoring.

The errors of prediction follow Student's t, so that a few sudden moves do not set every parameter.
One sweep gives the gradient too: each lane has one coordinate moved a little.
"""

import math
from collections.abc import Callable

import numpy as np

from plq.arrays import Array, Indices, Mask
from plq.gaussian.kalman import LANES
from plq.selection.background import Background
from plq.selection.readings import LEAST_NOISE

#: Degrees of freedom, and the scale at which each t has the Gaussian's median size. With heavier
#: tails than these, the quietest stretch of a series would set every scale.
_SCALES = {4.0: 0.9106, 8.0: 0.9548, 20.0: 0.9819, math.inf: 1.0}
TAILS = tuple(_SCALES)
#: The prior odds are 7 to 1 against each further term, which may be tried in about 7 forms.
_TERM_COST = 4.0
#: Between orders that predict alike, the smoother has the better derivative.
_ORDER_GAIN = 1.5
#: Rounding alone can take a variance below that of the least noise.
_LEAST_VARIANCE = LEAST_NOISE**2 * 1e-3
_NUDGE = 0.01
_LONGEST_MOVE = 2.0
_MOST_STEPS = 30
#: A gain in deviance that moves no parameter by half of its standard error.
_NEGLIGIBLE = 0.2

#: From points, one for each lane, to v and F.
Innovate = Callable[[Array], tuple[Array, Array]]


def deviances(v: Array, F: Array, tails: float) -> Array:
    """Return -2 log of the density of each error of prediction."""
    squares = v * v / F
    if tails == math.inf:
        return squares + np.log(2 * np.pi * F)
    width = tails * _SCALES.get(tails, 1.0) ** 2
    constant = 2 * (math.lgamma(tails / 2) - math.lgamma(tails / 2 + 0.5))
    return (tails + 1) * np.log1p(squares / width) + np.log(np.pi * width * F) + constant


def _tail_cost(tails: float) -> float:
    """Each step to heavier tails is e times less likely beforehand."""
    return 2.0 * (len(TAILS) - 1 - TAILS.index(tails))


def prior_cost(background: Background) -> float:
    """Return -2 log of the prior, less its value for a level and one term at its centre."""
    orders = [slot.term.size for slot in background.slots]
    structure = _TERM_COST * max(len(orders) - 2, 0) - _ORDER_GAIN * max(max(orders) - 2, 0)
    return (
        structure
        + _tail_cost(background.tails)
        + sum(((c.value - c.mean) / c.spread) ** 2 for c in background.coordinates if c.is_free)
    )


def most_likely(
    background: Background, innovate: Innovate, used: Mask, allowed: tuple[float, ...]
) -> Background:
    """Climb from the background's coordinates."""
    free = np.flatnonzero([coordinate.is_free for coordinate in background.coordinates])
    best, least, move = background, math.inf, np.zeros(len(background.point))
    curvature = np.zeros((len(free), len(free)))
    for _ in range(_MOST_STEPS if free.size else 0):
        trial = best.at(best.point + move)
        v, F = _nudged(trial.point, free, innovate, used)
        tails, deviance = _best_tails(v[:, 0], F[:, 0], best.tails, allowed)
        trial = trial._replace(tails=tails)
        if (deviance := deviance + prior_cost(trial)) < least:
            best, gain, least = trial, least - deviance, deviance
            gradient, curvature = _derivatives(best.tails, len(free), v, F)
            move, promised = _scoring_step(best, free, gradient, curvature)
            if min(promised, 2 * gain) < _NEGLIGIBLE:
                break
        elif np.abs(move := move / 3).max() < 5 * _NUDGE:
            break
    return best._replace(complexity=_complexity(best, free, curvature))


def _nudged(point: Array, free: Indices, innovate: Innovate, used: Mask) -> tuple[Array, Array]:
    """Return v and F at the point, and then with each free coordinate nudged."""
    points = np.tile(point, (-(-(len(free) + 1) // LANES) * LANES, 1))
    points[1 + np.arange(len(free)), free] += _NUDGE
    parts = [innovate(points[i : i + LANES]) for i in range(0, len(points), LANES)]
    v, F = parts[0] if len(parts) == 1 else map(np.hstack, zip(*parts, strict=True))
    if not used.all():
        v, F = v.compress(used, axis=0), F.compress(used, axis=0)
    return v, np.maximum(F, _LEAST_VARIANCE, out=F)


def _best_tails(
    v: Array, F: Array, present: float, options: tuple[float, ...]
) -> tuple[float, float]:
    """Return the best degrees of freedom among those next to the present ones, and the deviance."""
    near = options[max(options.index(present) - 2, 0) : options.index(present) + 2]
    totals = {tails: float(deviances(v, F, tails).sum()) for tails in near}
    return min(totals.items(), key=lambda item: item[1] + _tail_cost(item[0]))


def _derivatives(tails: float, free: int, v: Array, F: Array) -> tuple[Array, Array]:
    """Return the deviance's gradient and its expected curvature."""
    count, root = free + 1, np.sqrt(F[:, :1])
    dz, dlog, z = (v - v[:, :1]) / root, F / F[:, :1] - 1.0, v[:, 0] / root[:, 0]
    inverse, square = 1 / tails, _SCALES[tails] ** 2
    weights = (1 + inverse) / (square + inverse * z * z)
    gradient = ((1 - weights * z * z) @ dlog + 2 * (weights * z) @ dz)[1:count] / _NUDGE
    curvature = dlog.T @ dlog + 2 * (1 + inverse) / square * (dz.T @ dz)
    return gradient, curvature[1:count, 1:count] / ((1 + 3 * inverse) * _NUDGE**2)


def _complexity(background: Background, free: Indices, curvature: Array) -> float:
    """Return Occam's factor by Laplace's method: how far the readings narrow the prior."""
    spread = np.array(background.coordinates)[free, -1]
    return float(np.linalg.slogdet(np.eye(len(free)) + np.outer(spread, spread) * curvature / 2)[1])


def _scoring_step(
    background: Background, free: Indices, gradient: Array, curvature: Array
) -> tuple[Array, float]:
    """Return the move to the least of a quadratic model, and the gain that it promises."""
    value, low, high, mean, spread = np.array(background.coordinates)[free].T
    gradient += 2 * (value - mean) / spread**2
    curvature = curvature + np.diag(2 / spread**2 + 0.1)
    held = ((value <= low) & (gradient > 0)) | ((value >= high) & (gradient < 0))
    gradient[held], curvature[held, held] = 0.0, 1e12
    step = -np.linalg.solve(curvature, gradient)
    damping = 0.01 * np.abs(gradient).max()
    while np.abs(step).max() > _LONGEST_MOVE:
        step = -np.linalg.solve(curvature + (damping := 3 * damping) * np.eye(len(step)), gradient)
    move = np.zeros(len(background.point))
    move[free] = step
    return move, float(-gradient @ step / 2)
