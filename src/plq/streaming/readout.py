"""The estimate on a window as its user sees it."""

from functools import cached_property

from plq.arrays import Array, Mask
from plq.results import gaps
from plq.results.readout import Readout
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job
from plq.streaming.window import window_problem


class WindowReadout(Readout):
    """Also has NaN where too few readings have come to determine the signal.

    `silence` is how long each column had been without a reading at the window's first row.
    """

    def __init__(self, estimate: Estimate, given: Job, silence: Array | None) -> None:
        super().__init__(estimate, given)
        self._silence = silence

    @cached_property
    def hidden(self) -> Mask | None:
        unknown = window_problem(self.estimate).undetermined
        if self.max_gap is None or self._silence is None:
            return unknown
        in_gap = gaps.hidden_so_far(self.series, self.max_gap, self._silence)
        return in_gap if unknown is None else in_gap | unknown
