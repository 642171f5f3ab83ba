"""Minimising a smooth function of a few log scales in as few evaluations as will do."""

from collections.abc import Callable

import numpy as np

from plq.arrays import Array

_GOLDEN = 0.381966


def minimise_scalar(
    function: Callable[[float], float],
    points: list[float],
    limits: tuple[float, float],
    precision: float,
) -> tuple[float, float]:
    """Return the best point and its value, starting from two or more increasing points.

    The search walks on past an end while that helps, within `limits`, and then fits parabolas.
    """
    xs = sorted({min(max(x, limits[0]), limits[1]) for x in points})
    values = [function(x) for x in xs]
    for _ in range(30):
        best = _best(values)
        if len(xs) == 1:
            x = xs[0] + (1.0 if xs[0] < limits[1] else -1.0)
        elif best in (0, len(xs) - 1):
            neighbour = best + (1 if best == 0 else -1)
            x = min(max(3 * xs[best] - 2 * xs[neighbour], limits[0]), limits[1])
            if x == xs[best] or values[neighbour] - values[best] < 1e-3:
                break
        else:
            x = _next_point(xs[best - 1 : best + 2], values[best - 1 : best + 2], precision)
            if np.isnan(x):
                break
        position = int(np.searchsorted(xs, x))
        xs.insert(position, x)
        values.insert(position, function(x))
    best = _best(values)
    return xs[best], values[best]


def _best(values: list[float]) -> int:
    """Return the first of the least values, so that rounding cannot break a tie."""
    least = min(values)
    return next(i for i, value in enumerate(values) if value <= least + 1e-6)


def _next_point(xs: list[float], values: list[float], precision: float) -> float:
    """Return where to look within a bracket, or NaN if its middle is good enough."""
    left, right = xs[1] - xs[0], xs[2] - xs[1]
    rise_left, rise_right = values[0] - values[1], values[2] - values[1]
    if left + right < 3 * precision or max(rise_left, rise_right) < 0.05:
        return np.nan
    weight = rise_left * right + rise_right * left
    shift = 0.5 * (rise_left * right**2 - rise_right * left**2) / weight
    if abs(shift) >= precision and max(left, right) < 8 * min(left, right):
        return xs[1] + shift
    if abs(shift) < precision and left + right < 12 * precision:
        return np.nan
    # The sides of an even scan are equal, and rounding must not choose between them.
    return xs[1] + _GOLDEN * (right if right > left + 1e-6 else -left)


def minimise(
    function: Callable[[Array], float],
    start: Array,
    ranges: Array,
    *,
    scan: bool,
    precision: float = 0.15,
) -> Array:
    """Minimise along one coordinate after another. `ranges` has a row of limits for each.

    With `scan`, the first pass looks over each whole range, since there may be several minima.
    """
    point, value = start.copy(), np.inf
    movable = np.flatnonzero(ranges[:, 0] < ranges[:, 1])
    if not movable.size:
        function(point)
    for round_ in range(1 if movable.size == 1 else 6):
        before = value
        for i in movable:
            low, high = ranges[i]

            def along(x: float, i: np.intp = i) -> float:
                point[i] = x
                return function(point)

            points = [point[i] - 0.5, point[i], point[i] + 0.5]
            if scan and round_ == 0:
                points = np.linspace(low, high, max(4, int((high - low) / 3.5) + 2)).tolist()
            point[i], value = minimise_scalar(along, points, (low, high), precision)
        if not before - value >= 0.5:
            break
    return point
