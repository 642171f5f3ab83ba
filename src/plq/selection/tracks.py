"""The noise and the motion of a `Track`, by how well it finds fixes that were hidden from it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from plq.arrays import Array, median
from plq.data.series import Series
from plq.data.timeline import Timeline
from plq.errors import InputError, PLQError
from plq.models.track import Track
from plq.penalties import l2, vector_huber
from plq.smoothing import driver
from plq.smoothing.job import Job
from plq.smoothing.restrictions import Restrictions
from plq.smoothing.settings import Settings

#: In usual steps. The longest bounds how far a track coasts into a gap, which no fix can tell.
_DAMPINGS = (20.0, 3.0, 0.3)
#: All but the length of an input: a point is then free to stay put, and to set off at once.
_STOP_AND_GO = vector_huber(0.05)
#: Decades of a step's input over sigma, from a point at rest to one that noise hardly blurs.
_LEAST, _MOST = -4.0, 5.0
#: The search sees so many stretches of so many fixes, which bounds its time.
_STRETCHES, _STRETCH = 4, 300
_HIDE_ONE_IN, _FEWEST = 3, 12
#: In sigmas. Receivers have heavier tails than Gauss, and only a blunder should go.
_REJECT = 8.0
#: In metres: no receiver is better, and fixes with no noise at all still need a scale.
_LEAST_SIGMA = 1e-3
#: The lower quartile of the length of Gaussian noise in a plane.
_LOWER_QUARTILE = math.sqrt(-2 * math.log(0.75))


def with_track(series: Series, given: Settings) -> Settings:
    """Return the settings with nothing open, for fixes that are given as points in space."""
    rows = np.flatnonzero(~np.isnan(series.values[:, 0]))
    if not rows.size:
        raise InputError(f"{series.label} has no fix with both a latitude and a longitude")
    times, points, model = series.timeline.times[rows], series.values[rows], given.model
    assert isinstance(model, Track)
    sigma = np.full((1, 1), _noise(times, points)) if given.sigma is None else given.sigma
    settings = replace(given, sigma=sigma, timescale=None).with_default_penalties()
    if not model.is_open():
        return settings
    own = np.broadcast_to(sigma, (len(series.values), 1))[rows]
    steps, usual = np.diff(times), max(median(own[:, 0]), _LEAST_SIGMA)
    step = median(steps[steps > 0]) if steps.any() else 1.0
    if given.timescale is not None:
        return replace(settings, model=_at_timescale(model, given.timescale, usual**2 * step))

    def candidate(base: Settings, damping: float, decades: float) -> Settings:
        spread = Track(intensity=1.0, damping=damping).spread(np.array([step]), step)[0]
        intensity = float((usual * 10**decades) ** 2 / spread)
        intensity = intensity if model.intensity is None else model.intensity
        return replace(base, model=Track(intensity=intensity, damping=damping))

    dampings = [model.damping] if model.damping else [step * each for each in _DAMPINGS]
    if len(rows) < _FEWEST:  # too few to hide any: go through them
        stride = np.linalg.norm(np.diff(points, axis=0), axis=1).max(initial=usual)
        return candidate(settings, dampings[len(dampings) // 2], math.log10(stride / usual))
    hidden = _Hidden(replace(series, values=points), times, own, usual)
    is_free = given.process is None and model.intensity is None
    found = []
    for process in [l2(), _STOP_AND_GO] if is_free else [settings.process]:
        base, decades = replace(settings, process=process), 0.0
        for damping in dampings:
            score, decades = _descent(
                lambda x, b=base, d=damping: hidden.miss(candidate(b, d, x)),  # type: ignore[misc]
                decades,
            )
            found.append((score, candidate(base, damping, decades)))
    best = min(found, key=lambda pair: pair[0])[1]
    if given.measurement is None and given.reject is None:
        strict = replace(best, reject=_REJECT)
        return strict if hidden.miss(strict) <= hidden.miss(best) else best
    return best


def _at_timescale(model: Track, timescale: float, noise_density: float) -> Track:
    """Return the model whose spectrum meets the noise's at that period."""
    if model.intensity is not None:
        raise InputError("timescale sets a Track's intensity, so give one or the other")
    damping, frequency = model.damping or timescale, 2 * math.pi / timescale
    intensity = noise_density * frequency**2 * (frequency**2 + damping**-2)
    return Track(intensity=intensity, damping=damping)


def _noise(times: Array, points: Array) -> float:
    """Measure the noise from divided differences, which a smooth path hardly enters."""
    times, first = np.unique(times, return_index=True)
    if len(first) == 1:
        return max(float(points.std(axis=0).max()), _LEAST_SIGMA)
    points, found = points[first] - points[0], []
    for size in (size for size in (3, 5) if len(times) >= 2 * size):
        windows = sliding_window_view(times, size)
        apart = (windows[:, :, None] - windows[:, None]) / np.ptp(windows, axis=1)[:, None, None]
        weights = 1 / (apart + np.eye(size)).prod(axis=2)
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        bends = np.einsum("kcw,kw->kc", sliding_window_view(points, size, axis=0), weights)
        sizes = np.linalg.norm(bends, axis=1)
        if (sizes := sizes[sizes > _LEAST_SIGMA]).size:  # some receivers hold their fix at rest
            found.append(float(np.quantile(sizes, 0.25)) / _LOWER_QUARTILE)
    return min(found, default=_LEAST_SIGMA)


class _Hidden:
    """A sample of the fixes, of which some are hidden."""

    def __init__(self, series: Series, times: Array, sigma: Array, usual: float) -> None:
        starts = np.linspace(0, max(len(times) - _STRETCH, 0), _STRETCHES).astype(np.intp)
        rows = np.unique(np.minimum(starts[:, None] + np.arange(_STRETCH), len(times) - 1))
        points, self._sigma = series.values[rows], sigma[rows]
        is_hidden = np.arange(len(rows)) % _HIDE_ONE_IN == 1
        values = np.where(is_hidden[:, None], np.nan, points)
        self._series = replace(series, values=values, timeline=Timeline(len(rows), times[rows]))
        self._rows, self._points = is_hidden, points[is_hidden]
        self._scale = 2 * np.maximum(self._sigma[is_hidden, 0], 0.1 * usual)

    def miss(self, settings: Settings) -> float:
        """Return a loss with heavy tails on the distances to the hidden fixes."""
        settings = replace(settings, sigma=self._sigma, restrictions=Restrictions(), tol=1e-5)
        try:
            signal = driver.estimate(Job(self._series, settings, seeks_stops=False)).signal[
                self._rows
            ]
        except PLQError:
            return math.inf
        distances = np.linalg.norm(signal - self._points, axis=1) / self._scale
        return float(np.log1p(distances**2).mean())


def _descent(loss: Callable[[float], float], start: float) -> tuple[float, float]:
    """Walk downhill in ever shorter strides. Return the least loss, and where it is."""
    loss, best = cache(loss), start
    for stride in (1.0, 0.5, 0.25):
        while True:
            near = [x for x in (best, best - stride, best + stride) if _LEAST <= x <= _MOST]
            if (lowest := min(near, key=loss)) == best:
                break
            best = lowest
    return loss(best), best
