"""Measures of what a fit could not predict, and of what it took out of the readings."""

import math

import numpy as np

from plq.arrays import Array, Mask
from plq.observations.flags import OUTLIER_LEVEL
from plq.results.innovations import innovations
from plq.smoothing.estimate import Estimate

#: The chance that noise alone gives a cycle.
_FALSE_CYCLE = 1e-3
#: A peak is judged against the median of so many frequencies around it. That is uncertain by a
#: fifth, for which the margin allows.
_NEIGHBOURS, _MARGIN = 64, 1.5
#: With fewer repeats a cycle cannot be told from a slow movement.
_FEWEST_CYCLES = 3
#: Patterns are sought in the last so many steps, which bounds the cost.
_MOST_STEPS = 2**16
#: In sigmas. A signal this near to a bound is held by it.
_ON_BOUND = 1e-3
_PADDING = 4  # places a peak to an eighth of a cycle over the series


class Residuals:
    """The readings less the signal and the noise terms, in sigmas and without the outliers."""

    def __init__(self, estimate: Estimate) -> None:
        scores, self._estimate = estimate.scores(), estimate
        self._used: Mask = np.isfinite(scores) & ~estimate.outliers
        self._rows = np.flatnonzero(self._used.any(axis=1))
        self.count = len(self._rows)
        #: The root mean square.
        self.size = math.sqrt(np.sum(scores[self._used] ** 2) / max(self._used.sum(), 1))

    def roughness_kept(self) -> float:
        """Return the size of the signal's second differences over that of the readings'."""
        tables = self._estimate.signal, self._estimate.readings
        signal, readings = (
            np.abs(np.diff(np.where(self._used, table, np.nan)[self._rows], 2, axis=0))
            for table in tables
        )
        total = float(np.nansum(readings))
        return float(np.nansum(signal)) / total if total else 0.0


class Innovations:
    """The errors of one-step prediction, which hold no pattern if the model is right.

    Outliers do not count, and nor do the rows at which a bound holds the signal.
    """

    def __init__(self, estimate: Estimate) -> None:
        first, self._estimate = max(len(estimate.signal) - _MOST_STEPS, 0), estimate
        scores = innovations(estimate, first, most_learnt=0)
        used = np.isfinite(scores) & ~(estimate.outliers | _are_held(estimate))[first:]
        self._rows, scores = np.flatnonzero(used.any(axis=1)), np.where(used, scores, 0.0)
        reach = OUTLIER_LEVEL * math.sqrt(np.sum(scores**2) / max(used.sum(), 1))
        scores = np.clip(scores, -reach, reach)  # so that a few large ones make no pattern
        means = scores.sum(axis=0) / np.maximum(used.sum(axis=0), 1)
        self._centred: Array = ((scores - means) * used)[self._rows]
        self._rows, self.count = self._rows + first, len(self._rows)

    def correlation(self) -> float:
        """Return that of each with the next."""
        scores = self._centred
        return float(np.sum(scores[1:] * scores[:-1]) / (np.sum(scores**2) or 1.0))

    def cycle(self) -> tuple[float, float] | None:
        """Return the period and the share of the variance of a cycle that is beyond chance."""
        grid, count = self._on_grid()
        if not (total := np.sum(grid**2)) or len(grid) <= 2 * _FEWEST_CYCLES:
            return None
        length = 1 << (_PADDING * len(grid) - 1).bit_length()
        power = np.sum(np.abs(np.fft.rfft(grid, length, axis=0)) ** 2, axis=1) / total
        lowest, reach = (k * length // len(grid) for k in (_FEWEST_CYCLES, _NEIGHBOURS // 2))
        peak = lowest + int(np.argmax(power[lowest:]))
        # Under another fault of the model, whole bands stand above the mean of 1.
        around = np.median(power[max(peak - reach, 0) : peak + reach]) / math.log(2)
        if power[peak] < max(around, 1.0) * _MARGIN * math.log(len(grid) / _FALSE_CYCLE):
            return None
        step = self._estimate.series.timeline.typical_step
        return step * length / peak, min(2 * float(power[peak]) / count, 1.0)

    def _on_grid(self) -> tuple[Array, int]:
        """Return the sum at each even step back from the last, and the number of readings."""
        timeline = self._estimate.series.timeline
        times, step = timeline.times[self._rows], timeline.typical_step
        first = np.searchsorted(times, times[-1] - (_MOST_STEPS - 1) * step)
        steps = np.round((times[-1] - times[first:]) / step).astype(int)
        sums = [np.bincount(steps, column) for column in self._centred[first:].T]
        return np.column_stack(sums), len(steps)


def _are_held(estimate: Estimate) -> Mask:
    limits, margin = estimate.settings.restrictions, _ON_BOUND * estimate.noise.deviations()
    above, below = estimate.signal + margin, estimate.signal - margin
    return np.asarray((limits.clip(above) != above) | (limits.clip(below) != below))
