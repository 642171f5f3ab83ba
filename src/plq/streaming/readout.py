"""The estimate on a window as its user sees it."""

from functools import cached_property
from typing import Any

import numpy as np

from plq.arrays import Array, Mask, median
from plq.data.faults import SCREEN
from plq.observations.families import POISSON
from plq.observations.flags import OUTLIER_LEVEL, Flag, Flags
from plq.observations.scales import Transform
from plq.results import gaps
from plq.results.interpolation import Places, signal_at
from plq.results.readout import Readout
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job
from plq.streaming.watch import Departures
from plq.streaming.window import window_problem


class WindowReadout(Readout):
    """Also has NaN where too few readings have come to determine the signal.

    `silence` is how long each column had been without a reading at the window's first row.
    """

    def __init__(
        self, estimate: Estimate, given: Job, silence: Array | None, signs: Array | None
    ) -> None:
        super().__init__(estimate, given)
        self._silence, self._all_signs = silence, signs

    def _signs(self, mapping: Transform) -> Array:
        """The window may hold none of the readings that showed the angles' range."""
        return super()._signs(mapping) if self._all_signs is None else self._all_signs

    def expected_through(self, step: float) -> Array:
        """Return what would be read on the working scale, at the rows and one step later."""
        estimate = self.estimate
        elapsed = step if estimate.model.continuous_terms() else 0.0
        ahead = Places(np.array([len(estimate.states) - 1]), np.array([elapsed]), np.zeros(1))
        return np.vstack([estimate.expected, signal_at(estimate, ahead, with_noise=True)])

    @cached_property
    def misses(self) -> list[Departures]:
        """Those of each channel on the working scale."""
        estimate, settings = self.estimate, self.estimate.settings
        values, sigma = estimate.series.values, estimate.noise.deviations()
        own = settings.family.scores(values, estimate.signal, estimate.noise, settings.sigma)
        span, sigma = float(np.ptp(self.series.timeline.times)), np.broadcast_to(sigma, own.shape)
        scores = estimate.scores()
        is_count = settings.family == POISSON  # twice the root of a count has a deviation of 1
        unit: Any = settings.sigma if is_count else np.where(sigma, sigma, np.nan)
        readings = (2 * np.sqrt(values) if is_count else values) / unit
        columns = zip(own.T, scores.T, readings.T, sigma[-1], strict=True)
        return [Departures(a, b, c, float(s) or 1.0, span, settings) for a, b, c, s in columns]

    def shift(self, channel: int, row: int) -> float:
        """Return what the level lacks from a row on. A limit that forbids the move leaves 0."""
        estimate, limits = self.estimate, self.estimate.settings.restrictions
        values, signal = estimate.series.values[row:], estimate.signal[row:, channel]
        seen = ~np.isnan(values[:, channel])
        if estimate.settings.family == POISSON:  # half an event keeps a rate above 0
            counts = values[seen, channel]
            total = np.minimum(counts, np.quantile(counts, 0.9) + 1).sum() + 0.5
            size = float(np.log(total) - np.logaddexp.reduce(signal[seen]))
        else:
            size, free = (
                median((x[:, channel] - signal)[seen]) for x in (limits.clip(values), values)
            )
            if abs(size) < min(abs(free), OUTLIER_LEVEL * self.misses[channel].sigma):
                return 0.0  # it is on its bound already
        return 0.0 if size * (limits.direction or 0) < 0 else size

    @cached_property
    def flags(self) -> Flags:
        """A window that is mostly wrong has too wide a spread to show that by itself."""
        flags = super().flags
        astray = np.column_stack([each.astray() for each in self.misses])
        if self.estimate.settings.faults != SCREEN:  # a bound that is surely the user's excuses
            astray &= ~(np.abs(self.estimate.misses()) < np.abs(self.estimate.scores()))
        if not astray.any():
            return flags
        is_out = self.mapping.flags(astray & ~self.estimate.are_small()) & (flags <= Flag.SUSPECT)
        return np.where(is_out, np.uint8(Flag.OUTLIER), flags)

    @cached_property
    def hidden(self) -> Mask | None:
        unknown = window_problem(self.estimate).undetermined
        unknown = None if unknown is None else self.mapping.flags(unknown)
        if self.max_gap is None or self._silence is None:
            return unknown
        in_gap = gaps.hidden_so_far(self.heard, self.max_gap, self._silence)
        return in_gap if unknown is None else in_gap | unknown
