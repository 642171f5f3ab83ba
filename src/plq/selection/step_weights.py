"""The shifts of a given model's steps, which are set free while its other scales are tuned."""

import numpy as np

from plq.arrays import Array, Indices, robust_scale, thinned
from plq.selection.surrogate import HEADROOM, Surrogate

_ROUNDS = 5
# Beyond the largest of N Gaussian scores, so that noise alone passes once in hundreds of series.
_MARGIN = 1.0


def pull(surrogate: Surrogate) -> tuple[Array, float]:
    """Return the force, in inverse units of y, for a level shift after each step, and its spread.

    The force is the sum of the weighted residuals that follow. Over its spread, it is the score
    statistic for a shift, and over the square of its spread it estimates the shift's size.
    """
    precision = -surrogate.problem.noisy.scale[0] / surrogate.noise_factor
    terms = surrogate.v[0] * surrogate.trusted[0] * precision
    force = np.cumsum(terms[::-1])[-2::-1]
    freedom = float(surrogate.leverage()[0] @ surrogate.trusted[0])
    information = float(np.sum(precision**2 * surrogate.trusted[0]))
    # A stiff fit has too few independent forces to measure their spread, but theory gives it.
    expected = 0.4 * np.sqrt(information / max(freedom, 1.0))
    measured = robust_scale(thinned(force, 4096))
    return force, max(measured, expected * (1.0 if freedom < 30 else 0.3))


def unit(surrogate: Surrogate, unknown: int) -> float:
    """Return how far an input of 1 under that unknown moves the level, in a typical time step."""
    model, timeline = surrogate.problem.model, surrogate.problem.series.timeline
    term = model.terms[model.open_scales()[unknown]]
    return float(term.unit_factor(np.array([timeline.typical_step]))[0, 0, 0])


def candidates(surrogate: Surrogate) -> Indices:
    """Return the steps at which the force for a shift has a peak that noise would not explain."""
    from scipy.ndimage import maximum_filter1d

    force, spread = pull(surrogate)
    score = np.abs(force) / spread
    high = score > np.sqrt(2 * np.log(max(surrogate.count, 2))) + _MARGIN
    if not high.any():
        return np.flatnonzero(high)
    reach = int(min(max(4 * spread**2 / _typical_information(surrogate), 2), len(score)))
    peaks = np.flatnonzero(high & (score >= maximum_filter1d(score, 2 * reach + 1) * (1 - 1e-9)))
    # Across missing readings the force stays the same; one of those steps will do.
    return peaks[np.diff(peaks, prepend=-2) > 1]


def _typical_information(surrogate: Surrogate) -> float:
    return float(np.mean(surrogate.problem.noisy.scale[0] ** 2)) / surrogate.noise_factor**2


def search(surrogate: Surrogate, unknown: int, steps: Indices) -> Indices:
    """Add shifts to `steps` and retune until no more stand out. Return those that hold up."""
    for _ in range(_ROUNDS):
        steps = confirmed(surrogate, unknown, steps)
        more = np.setdiff1d(candidates(surrogate), steps)
        if not more.size:
            return steps
        steps = np.union1d(steps, more)
    return confirmed(surrogate, unknown, steps)


def confirmed(surrogate: Surrogate, unknown: int, steps: Indices) -> Indices:
    """Retune with shifts at some steps, and keep those that are both large and abrupt.

    A steep stretch of a smooth signal also pulls for a shift, but that one shrinks when the rest
    of the model is made more flexible, whereas a true shift keeps its size.
    """
    surrogate.allow_shifts(unknown, steps)
    surrogate.tune()
    if not steps.size:
        return steps
    sizes, scores = _measure(surrogate, unknown, steps)
    surrogate.fit(_looser(surrogate, unknown))
    local_sizes, local_scores = _measure(surrogate, unknown, steps)
    with np.errstate(divide="ignore", invalid="ignore"):  # a shift of zero fails on its score
        shortfall = (sizes / local_sizes - 1) * local_scores  # in its own standard deviations
        shrinks = (local_sizes / sizes < 0.7) & (np.abs(shortfall) > 1.2)
    kept = steps[~shrinks & (scores > 4.0)]
    surrogate.allow_shifts(unknown, kept)
    if kept.size < steps.size:
        surrogate.tune()
    else:
        surrogate.fit(surrogate.point)
    return kept


def _measure(surrogate: Surrogate, unknown: int, steps: Indices) -> tuple[Array, Array]:
    """Return the shifts of the last fit, and their sizes over their standard deviations."""
    sizes = surrogate.inputs(unknown)[0, steps] * unit(surrogate, unknown)
    return sizes, np.abs(sizes) * pull(surrogate)[1]


def _looser(surrogate: Surrogate, unknown: int) -> Array:
    """Return the point with a third of the bandwidth, or six readings if that is less."""
    point = surrogate.point.copy()
    for other, runs in enumerate(surrogate.runs):
        if other != unknown:
            order = min(runs[0].shape[0], 4)
            local = surrogate.ranges[other, 1] - HEADROOM - order * np.log(6)
            point[other] = max(point[other] + order * np.log(3), local)
    return point
