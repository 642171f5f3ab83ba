"""A monotone signal away from its readings, where no constraint held the model's own curve."""

import numpy as np

from plq.arrays import Array, Indices
from plq.results.interpolation import Places, along_terms
from plq.smoothing.estimate import Estimate

#: Where turns are looked for: at shares of a step, and so many typical steps ahead.
_SHARES = np.linspace(0, 1, 17)[1:-1]
_HORIZONS = np.geomspace(1e-2, 1e7, 1000)


def held(estimate: Estimate, places: Places, values: Array, direction: float) -> Array:
    """Go straight where the curve turns back between readings, and stop at a forecast's turn."""
    signal, values = direction * estimate.signal, direction * values
    here, inside = signal[places.rows], places.steps > 0
    low = np.where((places.elapsed > 0)[:, None], here, -np.inf)
    high = np.where((places.elapsed < 0)[:, None], here, np.inf)
    high[inside] = signal[places.rows[inside] + 1]
    if estimate.system.pattern is None and estimate.model.continuous_terms():

        def curve(rows: Indices, elapsed: Array, steps: Array) -> Array:
            rows, elapsed, steps = np.broadcast_arrays(rows, elapsed, steps)
            points = along_terms(estimate, Places(rows.ravel(), elapsed.ravel(), steps.ravel()), 0)
            return direction * points.reshape(*rows.shape, -1)

        if inside.any():
            rows, first, back = np.unique(places.rows[inside], True, True)
            steps = places.steps[inside][first, None]
            path = curve(rows[:, None], steps * _SHARES, steps)
            path = np.hstack([signal[rows, None], path, signal[rows + 1, None]])
            turns = np.diff(path, axis=1).min(axis=1)[back] < 0
            share = (places.elapsed[inside] / places.steps[inside])[:, None]
            chord = low[inside] + share * (high[inside] - low[inside])
            values[inside] = np.where(turns, chord, values[inside])
        if (ahead := ~inside & (places.elapsed > 0)).any():
            horizons = _HORIZONS * estimate.series.timeline.typical_step
            horizons = horizons[: horizons.searchsorted(places.elapsed[ahead].max()) + 1]
            path = np.vstack([signal[-1], curve(places.rows[ahead][:1], horizons, np.zeros(1))])
            low[ahead] = np.maximum.accumulate(path)[horizons.searchsorted(places.elapsed[ahead])]
    return np.asarray(direction * np.clip(values, low, high))
