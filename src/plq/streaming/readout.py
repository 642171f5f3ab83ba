"""The estimate on a window as its user sees it."""

from functools import cached_property

import numpy as np

from plq.arrays import Array, Mask
from plq.observations.scales import Transform
from plq.results import gaps
from plq.results.interpolation import Places, signal_at
from plq.results.readout import Readout
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job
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
    def hidden(self) -> Mask | None:
        unknown = window_problem(self.estimate).undetermined
        unknown = None if unknown is None else self.mapping.flags(unknown)
        if self.max_gap is None or self._silence is None:
            return unknown
        in_gap = gaps.hidden_so_far(self.heard, self.max_gap, self._silence)
        return in_gap if unknown is None else in_gap | unknown
