"""A scale of noise that changes with time, from how far readings lie from their neighbours."""

from typing import NamedTuple

import numpy as np

from plq.arrays import Array, thinned
from plq.data.pilot import look_at
from plq.data.windows import running_maximum, running_median, running_sum

#: The shortest window knows a scale to about a fifth. Each next one is three times as long.
SHORTEST_WINDOW, _LONGEST_WINDOW = 25, 2025
#: In deviations. Departures beyond it are outliers; the others hold this share of the variance.
_TRIM, _KEPT_VARIANCE = 3.0, 0.973
#: A departure shares readings with so many others on each side.
_SHARED = 2
#: The deviance by which a one-sided window must beat the centred one: odds of 50 to 1.
_CLEARLY = 8.0
#: No stretch counts as more exact than this share of the noisy ones, or it alone would set the fit.
_QUIETEST = 1e-3
#: Readings that rest on one value, such as zero, show no noise. They get this share of the usual.
_RESTING = 0.2


class LocalScale(NamedTuple):
    """A deviation for each reading, and the number of readings from which each was taken."""

    sigma: Array
    window: int


def departures(times: Array, values: Array) -> Array:
    """Return each inner reading's distance from the line through its neighbours, in deviations."""
    before, after = np.diff(times)[:-1], np.diff(times)[1:]
    share = np.divide(after, before + after, out=np.full(len(after), 0.5), where=before + after > 0)
    line = share * values[:-2] + (1 - share) * values[2:]
    return np.asarray(np.abs(values[1:-1] - line) / np.sqrt(1 + share**2 + (1 - share) ** 2))


def local_sigma(times: Array, table: Array) -> Array:
    """Return a deviation for each entry of a table. Missing readings get their neighbours'."""
    sigma = np.ones(table.shape)
    for j, column in enumerate(table.T):
        if (rows := np.flatnonzero(~np.isnan(column))).size:
            own = local_scale(times[rows], column[rows]).sigma
            sigma[:, j] = np.interp(np.arange(len(column)), rows, own)
    return sigma


def local_scale(times: Array, values: Array) -> LocalScale:
    """Use the window from which each departure is best predicted by the others."""
    pilot = look_at(values[:, None])
    if len(values) < 2 * SHORTEST_WINDOW:
        return LocalScale(np.full(len(values), pilot.sigma[0]), len(values))
    sizes = np.pad(np.minimum(departures(times, values), 1e100), 1, mode="reflect")
    floor = max(float(pilot.floor[0]), _QUIETEST * float(np.percentile(thinned(sizes), 75)))
    resting = (
        max(floor, _RESTING * float(np.median(thinned(sizes[sizes > 0])))) if sizes.any() else floor
    )
    window, best, least = SHORTEST_WINDOW, LocalScale(sizes, 0), np.inf
    while window <= min(len(sizes) // 2, _LONGEST_WINDOW):
        sigma, left_out = (np.where(s > floor, s, resting) for s in _trimmed(sizes, window, floor))
        if (loss := _deviances(sizes, left_out).sum()) < least:
            best, least = LocalScale(sigma, window), loss
        window *= 3
    return best._replace(sigma=_sharpened(sizes, *best))


def _trimmed(sizes: Array, window: int, floor: float) -> tuple[Array, Array]:
    """Return the RMS of the ordinary departures around each, with it and without."""
    rough = np.maximum(running_median(sizes, window) / 0.6745, floor)
    kept = (sizes < _TRIM * rough).astype(float)
    squares = kept * sizes**2 / _KEPT_VARIANCE
    total, count = running_sum(squares, window), running_sum(kept, window)
    own, own_count = running_sum(squares, 2 * _SHARED + 1), running_sum(kept, 2 * _SHARED + 1)
    both = total / np.maximum(count, 1), (total - own) / np.maximum(count - own_count, 1)
    with_it, without = (np.sqrt(np.maximum(variance, floor**2)) for variance in both)
    return with_it, without


def _deviances(sizes: Array, sigma: Array) -> Array:
    """Under Student's t with 4 degrees of freedom, so that an outlier is no proof."""
    return np.asarray(5 * np.log1p((sizes / sigma) ** 2 / 3.3) + 2 * np.log(sigma))


def _sharpened(sizes: Array, sigma: Array, window: int) -> Array:
    """Beside a sudden change of scale, take the window that lies wholly on the reading's side."""
    padded = np.pad(sigma, window // 2, mode="edge")
    options = np.array([sigma, padded[: len(sigma)], padded[-len(sigma) :]])
    losses = np.array(
        [running_sum(_deviances(sizes, each), SHORTEST_WINDOW // 2 | 1) for each in options]
    )
    losses[0] -= _CLEARLY
    # The change is placed only to within a few readings, and too small a scale does the more harm.
    return running_maximum(np.choose(losses.argmin(axis=0), options), 4 * _SHARED + 1)
