"""Noticing that the readings have left a stream's signal, or the noise that its settings state."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from plq.arrays import Array, Mask, median, robust_scale
from plq.data.pilot import LONGEST_BURST
from plq.models.components import Component
from plq.observations.flags import OUTLIER_LEVEL
from plq.smoothing.settings import Settings

#: Evidence, in readings, that no burst of outliers gives.
LASTING = 2 * LONGEST_BURST
#: Readings between looks, if the level may be moved and if not. A window has at least the latter.
_OFTEN, _SELDOM = 4, 32
#: Standard errors, which chance passes once in a million looks or more.
_SURE = 5.0
#: In deviations of a difference. Noise of the stated size is beyond the first for one reading in
#: 80, and within the second for one in 5. Noise of four times or a third the size is for most.
_WIDE, _NARROW = 2.5, 0.25
_FEWEST = 5  # readings whose median is not that of a few outliers
#: The third shift is enough evidence against a model, and one is forgotten in 400 readings.
_SHIFT, _FADING = 10.0, 0.025

LEVEL, SHIFTS = "the signal does not follow the readings", "the level keeps moving"
NOISIER, QUIETER = (f"the readings are far {how} than sigma" for how in ("noisier", "quieter"))


def size_of(term: Component) -> float:
    """Return the deviation of a noise term, which is infinite if it wanders or has no one size."""
    size = getattr(term, "amplitude", None)
    return size if isinstance(size, float) else math.inf


class Departures(NamedTuple):
    """A window's readings in one channel, in sigmas. Those that do not count are NaN."""

    of_signal: Array
    of_expected: Array  # which has the noise terms too
    readings: Array
    sigma: float
    span: float  # of the window's times
    settings: Settings

    def spread(self, count: int = 1) -> float:
        """Return the deviation of a typical miss among so many in a row, from the noise alone."""
        misses = self.of_expected[~np.isnan(self.of_expected)]
        # Differences show the noise even if every reading is far from the signal.
        variance = max(robust_scale(np.diff(misses)) ** 2 / 2, 1.0) if misses.size > 1 else 1.0
        variance *= min(math.pi / 2 / count, 1.0)
        span = self.span * count / len(self.readings)
        for term in self.settings.noise_terms:
            memory = 2 * (getattr(term, "length_scale", None) or math.inf)
            size = size_of(term) / self.sigma
            variance += size**2 * (memory / span if span > memory else 1.0)
        return math.sqrt(variance)

    def astray(self) -> Mask:
        """Mark the far readings on one side, if they are too many to stand out from the others."""
        if np.count_nonzero(np.abs(self.of_signal) > OUTLIER_LEVEL) <= LONGEST_BURST:
            return np.zeros(len(self.readings), bool)
        far = np.trunc(self.of_signal / (OUTLIER_LEVEL * self.spread()))
        many = max(np.count_nonzero(~np.isnan(far)) / 3, LONGEST_BURST)
        above, below = far > 0, far < 0
        return np.asarray(above & (above.sum() > many) | below & (below.sum() > many))

    def change(self, lag: int) -> int | None:
        """Return the row since which the readings have kept to one side, once it is nearly final.

        Until then they may prove to be a fault, by coming back.
        """
        wait = max(lag - _OFTEN + 1, LONGEST_BURST + _OFTEN)
        rows = np.flatnonzero(~np.isnan(self.of_signal))
        misses = self.of_signal[rows]
        if len(rows) < _FEWEST or abs(size := median(misses[-wait:])) < _SURE / len(rows) ** 0.5:
            return None
        agree = misses / size > 0.5
        count = int(np.cumsum(2 * agree[::-1] - 1).argmax()) + 1
        row = int(rows[-count])
        if len(self.readings) - row < wait or count < min(LONGEST_BURST + 1, len(rows)):
            return None
        least = min(_SURE * self.spread(count), OUTLIER_LEVEL * self.spread())
        return row if abs(size) > least and agree[-_FEWEST:].mean() > 0.5 else None


@dataclass
class Watch:
    """Sums up the evidence against a stream's settings, as Page's test does."""

    #: Whether the model is a guess, so that a lasting change may move its level.
    may_shift: bool
    due: int = _SELDOM  # the count of readings at the next look
    evidence: dict[str, float] = field(default_factory=dict)
    #: What has been shown, in its order. Each is told once.
    found: list[str] = field(default_factory=list)

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Watch":
        evidence = {doubt: float(total) for doubt, total in saved["evidence"].items()}
        return cls(bool(saved["may_shift"]), int(saved["due"]), evidence, list(saved["found"]))

    @property
    def stride(self) -> int:
        return _OFTEN if self.may_shift else _SELDOM

    def add(self, doubt: str, amount: float) -> None:
        """Count something for a doubt, or against it."""
        if (total := self.evidence.pop(doubt, 0.0) + float(amount)) > 0:
            self.evidence[doubt] = total
        if total > LASTING and doubt.partition(" in channel")[0] not in self.found:
            self.found.append(doubt.partition(" in channel")[0])

    def weigh(self, channels: list[Departures], has_shifted: bool) -> None:
        """Take in the readings since the last look."""
        self.add(SHIFTS, _SHIFT if has_shifted else -_FADING * self.stride)
        for j, misses in enumerate(channels):
            seen = ~np.isnan(misses.of_signal)
            if not (new := np.count_nonzero(seen[-self.stride :])):
                continue
            rough, moves = (
                np.abs(np.diff(each[seen][-new - 1 :])) / math.sqrt(2)
                for each in (misses.of_expected, misses.readings)
            )
            votes = {LEVEL: misses.astray()[seen][-new:], NOISIER: rough > _WIDE}
            # A generous sigma is a common way to smooth more, and a track has no noise upwards.
            if self.may_shift and misses.settings.family.width == 1:
                votes[QUIETER] = moves[moves > 0] < _NARROW
            for doubt, own in votes.items():
                self.add(f"{doubt} in channel {j}", np.count_nonzero(own) - len(own) / 2)

    def is_calm(self, scores: Array) -> bool:
        """Say at little cost whether a look would find nothing."""
        if self.may_shift or self.evidence:
            return False
        return bool(np.count_nonzero(np.abs(scores) > _WIDE) < len(scores) / 4)
