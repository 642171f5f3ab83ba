"""Judging settings by how well the solver's own fit predicts readings that are hidden from it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plq.arrays import Array, Mask
from plq.data.series import Container, Series
from plq.errors import PLQError
from plq.models.components import structure_of
from plq.selection import sampling
from plq.selection.candidate import Candidate
from plq.smoothing.driver import estimate
from plq.smoothing.job import Job
from plq.smoothing.settings import Settings

_ENOUGH_HIDDEN, _FOLDS = 900, 6
#: One fold of so many readings hides enough. Excursions that are rare call for twice as many.
_MOST_READINGS = 6000
#: Multiples of the golden ratio fall evenly, yet in step with no period of the data.
_GOLDEN = 0.6180339887498949
#: The first fold also hides blocks of so many readings, which count this much beside single ones.
_BLOCK, _BLOCKS_WEIGHT = 16, 0.5
#: A share of the readings' range, by which a true peak may pass its highest reading.
_SWING = 0.25


class Tried(NamedTuple):
    """Settings and their errors, which are infinite if they failed."""

    settings: Settings
    errors: Array
    #: What the hidden blocks add to the loss.
    in_gaps: float

    @property
    def loss(self) -> float:
        return float(self.errors.mean()) + self.in_gaps

    def beats(self, other: "Tried", margin: float) -> bool:
        """Say whether its errors on single readings are the smaller, by so many standard errors."""
        if not math.isfinite(self.loss + other.loss):
            return math.isfinite(self.loss)
        gain = other.errors - self.errors
        return bool(gain.mean() > margin * gain.std() / math.sqrt(gain.size))


class Trial:
    """Some readings without their seasons, and the folds in which they are hidden."""

    def __init__(self, best: Candidate, scored: Mask, with_blocks: bool) -> None:
        most = _MOST_READINGS if with_blocks else 2 * _MOST_READINGS
        readings, rows = best.readings, sampling.stretches(len(scored), most)
        self._positions = readings.rows[rows]
        self._timeline = sampling.times_of(readings.timeline, self._positions)
        self._pattern = np.broadcast_to(best.pattern * readings.unit, len(scored))[rows]
        self._values = np.where(scored, readings.values * readings.unit, np.nan)[rows]
        ends = np.array([np.nanmin(self._values), np.nanmax(self._values)])
        self._range = np.exp(ends) if readings.is_log else ends
        self._values -= self._pattern
        order = np.arange(len(rows))
        single, block = (x * _GOLDEN % 1.0 * _FOLDS // 1 for x in (order, order // _BLOCK + 3))
        needed = min(math.ceil(_FOLDS * _ENOUGH_HIDDEN / len(rows)), _FOLDS)
        self._folds = [scored[rows] & (single == k) for k in range(needed)]
        blocks = scored[rows] & (block == 0) & with_blocks
        self._folds[0] |= blocks
        self._in_blocks = np.concatenate(
            [blocks[self._folds[0]], *(np.zeros(f.sum(), bool) for f in self._folds[1:])]
        )
        changes = np.abs(np.diff(self._values[scored[rows]]))
        # Sentinels would swamp every difference between the errors.
        self._limit = 1000 * np.percentile(changes[changes > 0], 75) if changes.any() else 1.0
        self.noise = 0.7 * float(changes[changes <= self._limit / 30].mean()) or readings.unit

    def tried(self, settings: Settings) -> Tried:
        assert settings.model is not None
        model = structure_of([term for term in settings.model.terms if term.size])
        # A rough solution ranks as well as an exact one.
        rough = sampling.settings_for(replace(settings, model=model, tol=1.0), self._positions)
        errors = np.concatenate([self._errors(rough.convex(), hidden) for hidden in self._folds])
        in_gaps = errors[self._in_blocks].mean() if self._in_blocks.any() else 0.0
        return Tried(settings, errors[~self._in_blocks], _BLOCKS_WEIGHT * float(in_gaps))

    def _errors(self, settings: Settings, hidden: Mask) -> Array:
        values, failed = np.where(hidden, np.nan, self._values), np.full(hidden.sum(), np.inf)
        series = Series(values[:, None], self._timeline, Container("numpy", True))
        try:
            signal = estimate(Job(series, settings)).expected[hidden, 0]
        except PLQError:
            return failed
        truth = np.clip(self._values[hidden], -self._limit, self._limit)
        guess, truth = (
            settings.mapping.inverse(x + self._pattern[hidden]) for x in (signal, truth)
        )
        # A smooth term that leaps may swing far past every reading.
        reach = (0.5 + _SWING) * np.ptp(self._range)
        return (
            failed if (np.abs(guess - self._range.mean()) > reach).any() else np.abs(guess - truth)
        )
