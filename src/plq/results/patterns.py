"""Measures of what smoothing left in the residuals, and of what it took out of the readings."""

import math

import numpy as np

from plq.arrays import Array, Mask
from plq.data.cached import cached_property
from plq.observations.flags import OUTLIER_LEVEL
from plq.smoothing.estimate import Estimate

#: The chance that noise alone gives a cycle.
_FALSE_CYCLE = 1e-3
#: A peak is judged against the median of so many frequencies around it. That is uncertain by a
#: fifth, for which the margin allows.
_NEIGHBOURS, _MARGIN = 64, 1.5
#: With fewer repeats a cycle cannot be told from a slow movement.
_FEWEST_CYCLES = 3
#: Cycles are sought in the last so many steps, which bounds the cost.
_MOST_STEPS = 2**16
_PADDING = 4  # places a peak to an eighth of a cycle over the series


class Residuals:
    """The readings less the signal and the noise terms, in sigmas and without the outliers."""

    def __init__(self, estimate: Estimate) -> None:
        scores, self._estimate = estimate.scores(), estimate
        self._used: Mask = np.isfinite(scores) & ~estimate.outliers
        self._rows = np.flatnonzero(self._used.any(axis=1))
        self._scores = np.where(self._used, scores, 0.0)
        self.count = len(self._rows)

    @cached_property
    def size(self) -> float:
        """The root mean square."""
        return math.sqrt(np.sum(self._scores**2) / max(self._used.sum(), 1))

    @cached_property
    def _centred(self) -> Array:
        """Clipped too, so that a few large ones make no pattern."""
        reach = OUTLIER_LEVEL * self.size
        scores = np.clip(self._scores, -reach, reach)
        means = scores.sum(axis=0) / np.maximum(self._used.sum(axis=0), 1)
        return np.asarray(((scores - means) * self._used)[self._rows])

    def roughness_kept(self) -> float:
        """Return the size of the signal's second differences over that of the readings'."""
        tables = self._estimate.signal, self._estimate.readings
        signal, readings = (
            np.abs(np.diff(np.where(self._used, table, np.nan)[self._rows], 2, axis=0))
            for table in tables
        )
        total = float(np.nansum(readings))
        return float(np.nansum(signal)) / total if total else 0.0

    def correlation(self) -> float:
        """Return that of each residual with the next."""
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
        # Smoothing empties the low frequencies, so the others stand above the mean of 1.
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
