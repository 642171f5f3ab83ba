"""Angles laid out along a line, with no model: the whole turns that each reading has made."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from plq.arrays import Array, median
from plq.data.pilot import LONGEST_BURST

Arrows = NDArray[np.complex128]

#: Readings to each side in a mean direction. The fewest still outvote two outliers in a row.
_REACHES = (3, 6, 12, 24, 48)
#: Readings to each side from which a rate of turning is measured.
_RATE_REACHES = (12, 100)
#: Turning is believed if it leaves no more than this share of the misfit without it.
_CLEARLY_BETTER = 0.8
#: A mean of arrows that is shorter than this share of the usual one points nowhere.
_COHERENT = 0.6
#: In usual steps. Neighbours say little about the turns made in a longer gap.
_LONG_GAP = 8
#: The rates on the two sides of a gap carry across it if they differ by less than this share.
_STEADY = 0.4


def short_way(difference: Array, period: float | Array) -> Array:
    """Return differences of angles, within half a period of zero."""
    return np.asarray(difference - period * np.round(difference / period))


def nearest_turn(values: Array, guide: Array, period: float | Array) -> Array:
    """Add to each angle the whole turns that bring it nearest to the guide."""
    return np.asarray(values + period * np.round((guide - values) / period))


def unwound(times: Array, values: Array, period: float) -> Array:
    """Add whole turns to one column, so that it follows a path which no outlier can wind up."""
    seen, result = ~np.isnan(values), values.copy()
    if seen.any():
        path = _path(times[seen], np.exp(2j * np.pi / period * values[seen]))
        turned = nearest_turn(values[seen], path * period / (2 * np.pi), period)
        result[seen] = nearest_turn(values[seen], turned - (turned - values[seen])[0], period)
    return result


def _path(times: Array, arrows: Arrows) -> Array:
    """Return a continuous angle, in radians, that runs through most of the readings."""
    steps = np.diff(times)
    if len(times) < 4 or not steps.any():
        return np.full(len(times), np.angle(arrows.sum()))
    usual = median(steps[steps > 0])
    carrier = np.zeros(len(times))
    misfit, reach = _best_reach(arrows)
    for rate_reach in _RATE_REACHES:
        turning = _turning(steps, arrows, usual, rate_reach)
        own_misfit, own_reach = _best_reach(arrows * np.exp(-1j * turning))
        if own_misfit < _CLEARLY_BETTER * misfit:
            carrier, misfit, reach = turning, own_misfit, own_reach
    rest = arrows * np.exp(-1j * carrier)
    edges = np.flatnonzero(steps > _LONG_GAP * usual) + 1
    path = carrier + _followed(rest, reach, edges)
    return _across_gaps(times, path, edges)


def _sums(values: Arrows, reach: int, edges: NDArray[np.intp] | None = None) -> Arrows:
    """Sum the values within some places of each, but not across the edges."""
    total, places = np.concatenate([[0], np.cumsum(values)]), np.arange(len(values))
    limits = np.concatenate([[0], [] if edges is None else edges, [len(values)]]).astype(np.intp)
    stretch = np.searchsorted(limits, places, side="right")
    last = np.minimum(places + reach + 1, limits[stretch])
    return np.asarray(total[last] - total[np.maximum(places - reach, limits[stretch - 1])])


def _best_reach(arrows: Arrows) -> tuple[float, int]:
    """Return how far the readings lie from their neighbours' mean, at the reach that does best."""
    misses = (np.angle(arrows * np.conj(_sums(arrows, reach) - arrows)) for reach in _REACHES)
    return min(zip((float(np.abs(each).mean()) for each in misses), _REACHES, strict=True))


def _turning(steps: Array, arrows: Arrows, usual: float, reach: int) -> Array:
    """Integrate the local rate of turning. A second pass takes up what uneven steps left."""
    is_near, angle = steps <= 1.5 * usual, np.zeros(len(arrows))
    count, span = (_sums(is_near * each + 0j, reach).real for each in (1.0, steps))
    per_time = np.divide(count, span, out=np.zeros_like(span), where=span > 1e-6 * usual)
    for _ in range(2):
        rest = arrows * np.exp(-1j * angle)
        rate = np.angle(_sums(is_near * rest[1:] * np.conj(rest[:-1]), reach)) * per_time
        angle[1:] += np.cumsum(rate * steps)
    return angle


def _followed(arrows: Arrows, reach: int, edges: NDArray[np.intp]) -> Array:
    """Follow the mean direction the short way, through the places where it is well defined."""
    sums = _sums(arrows, reach, edges)
    length = np.abs(sums) / _sums(np.ones_like(arrows), reach, edges).real
    clear = np.flatnonzero(length >= _COHERENT * median(length))
    changes = short_way(np.diff(np.angle(sums[clear])), 2 * np.pi)
    # A burst on the far side is left the way it was reached, though onward may be a little nearer.
    leaps, free = np.flatnonzero(np.abs(changes) > np.pi / 2), 0
    for out, back in pairwise(leaps):
        is_brief = clear[back] - clear[out + 1] <= LONGEST_BURST
        if out >= free and is_brief and abs(changes[out] + changes[back]) > 1.5 * np.pi:
            changes[back] -= 2 * np.pi * np.sign(changes[back])
            free = int(back) + 1
    path = np.angle(sums[clear[0]]) + np.concatenate([[0.0], np.cumsum(changes)])
    return np.asarray(np.interp(np.arange(len(arrows)), clear, path))


def _across_gaps(times: Array, path: Array, edges: NDArray[np.intp]) -> Array:
    """Cross each long gap at the rate on its two sides if they agree, and else the short way."""
    turns, limits = np.zeros(len(path)), [0, *edges, len(path)]
    for start, edge, stop in zip(limits, limits[1:], limits[2:], strict=False):
        gap = times[edge] - times[edge - 1]
        first = max(start, int(np.searchsorted(times, times[edge - 1] - gap)))
        last = min(stop, int(np.searchsorted(times, times[edge] + gap))) - 1
        sides = [(first, edge - 1), (edge, last)]
        if any(b - a < _REACHES[0] or times[a] == times[b] for a, b in sides):
            continue
        before, after = (gap * (path[b] - path[a]) / (times[b] - times[a]) for a, b in sides)
        is_steady = abs(before - after) < _STEADY * max(abs(before), abs(after))
        expected = (before + after) / 2 if is_steady else 0.0
        turns[edge] = np.round((expected - (path[edge] - path[edge - 1])) / (2 * np.pi))
    return np.asarray(path + 2 * np.pi * np.cumsum(turns))
