"""Judging settings by how well they predict readings that are hidden from them."""

import math
from typing import NamedTuple

import numpy as np

from plq.arrays import Array
from plq.data.series import Series
from plq.estimation.open_model import process_of
from plq.gaussian.curvature import typical_weight
from plq.gaussian.kalman import LANES, reweighted_errors
from plq.models.trend import Trend
from plq.penalties import Penalty, l2
from plq.selection import sampling
from plq.selection.candidate import Candidate, known_shifts
from plq.selection.matrices import layout, shifted_kinds
from plq.selection.priors import SHIFT_VARIANCE
from plq.selection.readings import Spacing
from plq.smoothing.job import Job
from plq.smoothing.rejection import plausible_readings
from plq.smoothing.settings import Settings, convex
from plq.solver.chain.filtering import Filter

#: One reading in six is hidden at a time, until one fold of so many readings has been.
_FOLDS, _MOST_READINGS = 6, 6000
#: Multiples of the golden ratio fall evenly, yet in step with no period of the data.
_GOLDEN = 0.6180339887498949
#: The first fold also hides blocks of so many readings, which count this much beside single ones.
_BLOCK, _BLOCKS_WEIGHT = 16, 0.5
#: A rough solution ranks as well as an exact one. A kink is rounded off within so small an input.

_PASSES, _ROUNDED = 6, 0.01


class Misses(NamedTuple):
    """Those of single hidden readings, and what the hidden blocks add."""

    singles: Array
    in_gaps: float

    @property
    def loss(self) -> float:
        return float(self.singles.mean()) + self.in_gaps

    def beat(self, other: "Misses", margin: float) -> bool:
        """Say whether the errors on single readings are the smaller, by so many standard errors."""
        gain = other.singles - self.singles
        return bool(gain.mean() > margin * gain.std() / math.sqrt(gain.size))


class Holdout:
    """Some of a candidate's readings without their seasons, and the folds that hide them."""

    def __init__(self, series: Series, best: Candidate, with_blocks: bool) -> None:
        # Excursions that are rare call for twice as many readings.
        most = _MOST_READINGS if with_blocks else 2 * _MOST_READINGS
        self._series, self._best, self._rows = (
            series,
            best,
            (rows := sampling.stretches(len(best.inliers), most)),
        )
        readings = best.readings
        self._times = (
            readings.times
            if len(rows) == len(best.inliers)
            else Spacing(readings.times.times[rows], readings.times.step)
        )
        self._values = (readings.values - best.pattern)[rows]
        order = np.arange(len(rows))
        single, block = (x * _GOLDEN % 1.0 * _FOLDS // 1 for x in (order, order // _BLOCK + 3))
        needed = min(math.ceil(_MOST_READINGS / len(rows)), _FOLDS)
        self._folds = [single == k for k in range(needed)]
        self._folds[0] |= (blocks := (block == 0) & with_blocks)
        self._hidden = np.concatenate([rows[fold] for fold in self._folds])
        self._in_blocks = np.zeros(len(self._hidden), bool)
        self._in_blocks[: self._folds[0].sum()] = blocks[self._folds[0]]
        changes = np.abs(np.diff(self._values))
        # Sentinels would swamp every difference between the errors.
        self._limit = 1000 * np.percentile(changes[changes > 0], 75) if changes.any() else 1.0
        self.sigma = readings.unit * (
            0.7 * float(changes[changes <= self._limit / 30].mean()) or 1.0
        )

    def _in_units(self, values: Array) -> Array:
        readings = self._best.readings
        return np.exp(np.minimum(values * readings.unit, 300.0)) if readings.is_log else values

    def errors(self, settings: Settings, factors: Array | None = None) -> list[Misses]:
        """Return the errors under some settings, or under LANES `factors` on their last scale."""
        readings, rows = self._best.readings, self._rows
        signal = [
            term for term in settings.own_terms if term.size and (term.scale or term.size > 1)
        ]
        has_level = bool(signal) and signal[0].size == signal[0].degrees == 1
        terms = (
            [Trend(1, 0.0)] * (not has_level) + signal + [t for t in settings.noise_terms if t.size]
        )
        (firsts, shape), lengths = layout(tuple(term.size for term in terms)), self._times.kinds[0]
        shifts = np.unique(
            np.minimum(rows.searchsorted(known_shifts(readings, settings)), len(rows) - 1)
        )
        kinds, usual = shifted_kinds(self._times, shifts)
        G, S = np.zeros((2, len(lengths) + 1, shape.shape[2], shape.shape[2], LANES))
        ramps = np.tile(
            _ramp(convex(settings.measurement), settings.reject), (shape.shape[2] + 1, 1)
        )
        for term, first in zip(terms, firsts, strict=True):
            own, start = slice(first, first + term.size), term.unit_start()
            scale = (
                (term.scale or 0.0)
                / readings.unit
                * (factors if factors is not None and term is signal[-1] else 1.0)
            )
            G[1:, own, own], ramps[own] = (
                term.transition(lengths)[..., None],
                _ramp(process_of(settings, term)),
            )
            S[1:, own, own] = term.unit_factor(lengths)[..., None] * scale
            S[0, first : first + len(start), own] = start[..., None] * scale
        G, S = G[usual], S[usual]
        S[0, 0, 0], S[len(lengths) + 1 :, 0, 0] = 1.0, SHIFT_VARIANCE**0.5
        variances = (self._best.noise_shape * np.ones(len(readings.rows)))[rows]
        sigma = (
            self._best.noise.size
            if settings.sigma is None
            else np.median(settings.sigma) / readings.unit
        )
        table = np.stack(
            [
                self._values,
                self._values,
                variances if settings.sigma is None else np.ones(len(rows)),
            ],
            axis=1,
        )[:, None]
        model = Filter(shape, G, S, np.full((1, 1, LANES), sigma**2), kinds[:, None], table)
        plausible, misses = np.ones(len(rows), bool), []
        if settings.reject is not None:
            plausible = plausible_readings(Job(self._series, settings))[readings.rows[rows], 0]
            plausible |= readings.habitual[rows]
        for fold in self._folds:
            table[:, 0, 1] = ~fold
            misses.append(reweighted_errors(model, ramps, _PASSES, plausible)[fold])
        return list(map(self._errors, np.concatenate(misses).T[: 1 if factors is None else LANES]))

    def _errors(self, misses: Array) -> Misses:
        values = self._best.readings.values[self._hidden]
        guess, truth = (
            self._in_units(values - misses),
            self._in_units(np.clip(values, -self._limit, self._limit)),
        )
        errors = np.abs(guess - truth)
        in_gaps = errors[self._in_blocks].mean() if self._in_blocks.any() else 0.0
        return Misses(errors[~self._in_blocks], _BLOCKS_WEIGHT * float(in_gaps))


def _ramp(penalty: Penalty | None, reject: float | None = None) -> tuple[float, float, float]:
    """Return a row of the `ramps` that `reweighted_errors` takes."""
    penalty = penalty if penalty and penalty.dimension == 1 else l2()
    near, far = (typical_weight(penalty, 1, reach).item() for reach in (_ROUNDED, 1e6))
    return 1 / near, 1 / (1e6 * far), reject or math.inf
