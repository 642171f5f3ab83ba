"""Choosing the penalties of a restless series, by how well they predict readings that are hidden.

A Gaussian likelihood cannot tell an excursion from a run of outliers, nor judge heavy tails in the
process. Where the winner leaves such runs, a term that may leap is added, and the solver is tried.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plq.arrays import Array, Mask, median
from plq.data.series import Container, Series
from plq.errors import PLQError
from plq.models.components import Component, structure_of
from plq.models.matern import Matern
from plq.penalties import Penalty, huber, l1, l2
from plq.selection import sampling
from plq.selection.candidate import SHIFT_VARIANCE, Candidate
from plq.smoothing.driver import estimate
from plq.smoothing.estimate import OUTLIER_LEVEL
from plq.smoothing.job import Job
from plq.smoothing.settings import Settings

_FEWEST_READINGS, _MOST_READINGS, _ENOUGH_HIDDEN = 40, 12_000, 900
_FOLDS = 6
#: So many leaps are more than the two sides of one excursion.
_RIVALS = 3
#: Multiples of the golden ratio fall evenly, yet in step with no period of the data.
_GOLDEN = 0.6180339887498949
#: Of neighbours in runs. An offset leaves nearly all alike, and a peak only those at its top.
_MOSTLY_ALIKE = 0.8
_NARROWEST, _WIDEST = 0.2, 20.0


class _Family(NamedTuple):
    """The order of the term that may leap, the penalties, and its first bandwidth in readings."""

    order: int
    measurement: Penalty
    process: Penalty
    bandwidth: float


_FAMILIES = [
    _Family(1, huber(), huber(), 1.0),
    _Family(2, huber(), huber(), 1.0),
    _Family(2, l2(), l1(), 1.0),
]


class _Tried(NamedTuple):
    settings: Settings
    errors: Array


def with_best_penalties(best: Candidate, given: Settings, plain: Settings) -> Settings:
    """Return `plain`, unless settings that follow excursions predict clearly better."""
    scored = ~_offset_runs(best)
    if (
        given.is_local
        or len(scored) < _FEWEST_READINGS
        or not (_is_restless(best, scored) or given.process)
    ):
        return plain
    trial = _Trial(best, scored)
    winner = _Tried(plain, trial.errors(plain))
    rivals = list(_rivals(best, trial, given, plain))
    rival = min(rivals, key=lambda tried: tried.errors.mean())
    gain = winner.errors - rival.errors
    is_clear = np.isfinite(gain).all() and gain.mean() > 2 * gain.std() / math.sqrt(gain.size)
    return rival.settings if is_clear else plain


def _offset_runs(best: Candidate) -> Mask:
    """Find the outliers that differ from a neighbour by noise alone: a fault shifts a whole run."""
    hindsight, bad = best.hindsight, ~best.trusted
    limit = OUTLIER_LEVEL * math.sqrt(2 * median(hindsight.left_out_variance))
    alike = bad[1:] & bad[:-1] & (np.abs(np.diff(hindsight.left_out)) < limit)
    if alike.sum() < _MOSTLY_ALIKE * np.count_nonzero(bad[1:] & bad[:-1]):
        return np.zeros_like(bad)
    return np.append(alike, False) | np.insert(alike, 0, False)


def _is_restless(best: Candidate, scored: Mask) -> bool:
    """Say whether outliers follow one another on one side more often than chance allows."""
    sides = (np.sign(best.standardised) * ~best.trusted)[scored]
    pairs = np.count_nonzero(sides[1:] * sides[:-1] > 0)
    expected = (np.count_nonzero(sides > 0) ** 2 + np.count_nonzero(sides < 0) ** 2) / len(sides)
    return bool(pairs > expected + 3 * math.sqrt(expected + 1)) or (
        best.background.tails <= 4 and not best.is_coarse
    )


class _Trial:
    """Hidden readings, without their seasons, and the errors that settings make on them."""

    def __init__(self, best: Candidate, scored: Mask) -> None:
        readings = best.readings
        self._rows = rows = sampling.stretches(len(scored), _MOST_READINGS)
        self._timeline = sampling.times_of(readings.timeline, readings.rows[rows])
        self._values = (
            np.where(scored, readings.values - best.pattern, np.nan)[rows] * readings.unit
        )
        fold = (np.arange(len(rows)) * _GOLDEN % 1.0 * _FOLDS).astype(int)
        needed = min(math.ceil(_FOLDS * _ENOUGH_HIDDEN / len(rows)), _FOLDS)
        self._folds = [scored[rows] & (fold == k) for k in range(needed)]
        self._positions = readings.rows[rows]
        self._pattern = np.broadcast_to(best.pattern * readings.unit, len(scored))[rows]
        changes = np.abs(np.diff(self._values[scored[rows]]))
        # Sentinels would swamp every difference between the errors.
        self._limit = 1000 * np.percentile(changes[changes > 0], 75) if changes.any() else 1.0
        self.noise = 0.7 * float(changes[changes <= self._limit / 30].mean()) or readings.unit

    def errors(self, settings: Settings) -> Array:
        assert settings.model is not None
        model = structure_of([term for term in settings.model.terms if term.size])
        settings = sampling.settings_for(settings, self._positions).convex()
        # A rough solution ranks as well as an exact one.
        settings = replace(settings, model=model, tol=1.0)
        try:
            return np.concatenate([self._errors(settings, hidden) for hidden in self._folds])
        except PLQError:
            return np.full(sum(map(np.count_nonzero, self._folds)), np.inf)

    def _errors(self, settings: Settings, hidden: Mask) -> Array:
        values = np.where(hidden, np.nan, self._values)[:, None]
        signal = estimate(
            Job(Series(values, self._timeline, Container("numpy", True)), settings)
        ).expected
        truth = np.clip(self._values[hidden], -self._limit, self._limit)
        guess, truth = (
            settings.mapping.inverse(x + self._pattern[hidden]) for x in (signal[hidden, 0], truth)
        )
        return np.asarray(np.abs(guess - truth))


def _rivals(best: Candidate, trial: _Trial, given: Settings, plain: Settings) -> Iterator[_Tried]:
    assert plain.model is not None
    step, bad = best.readings.times.step, ~best.trusted
    length = max(4 * bad.sum() / max(np.count_nonzero(bad[1:] & ~bad[:-1]), 1), 4.0) * step
    sigma = np.array([[trial.noise]]) if given.sigma is None else given.sigma
    terms = plain.model.terms + (() if given.noise_terms else plain.noise_terms)
    slow = [t for t in terms if getattr(t, "length_scale", math.inf) > length]
    at = _outstanding_shifts(best)
    slow = [
        t.with_parameters({"at": at}) if t.is_stepped else t for t in slow if at or not t.is_stepped
    ]
    for family in _FAMILIES:
        penalties = {
            name: getattr(given, name) or getattr(family, name)
            for name in ("measurement", "process")
        }
        settings = replace(plain, sigma=sigma, is_local=False, reject=given.reject, **penalties)
        settings = replace(settings, noise=plain.noise if given.noise_terms else given.noise)
        leaping = Matern(family.order, length)
        yield _best_bandwidth(trial, settings, slow, leaping, family.bandwidth, step)


def _outstanding_shifts(best: Candidate) -> list[float]:
    """Return the times of the shifts that are larger than the series' other leaps."""
    readings, shifts = best.readings, best.shifts
    leaps = np.abs(np.diff(readings.values - best.pattern, prepend=readings.values[0]))
    others = np.sort(np.delete(leaps, shifts))
    kept = shifts[SHIFT_VARIANCE * np.abs(best.hindsight.force[shifts]) > others[-_RIVALS]]
    return [*map(readings.timeline.instant, readings.times.times[kept])]


def _best_bandwidth(
    trial: _Trial,
    family: Settings,
    slow: list[Component],
    leaping: Matern,
    bandwidth: float,
    step: float,
) -> _Tried:
    """Double or halve the bandwidth for as long as the error falls."""
    assert family.sigma is not None
    one_step = np.linalg.norm(leaping.unit_factor(np.array([step]))[0, :, 0])
    amplitude = float(np.median(family.sigma) / one_step) / math.sqrt(2 * leaping.order - 1)

    def attempt(width: float) -> _Tried:
        terms = [*slow, leaping.with_scale(amplitude / width**leaping.order)]
        settings = replace(
            family, model=structure_of(sorted(terms, key=lambda term: not term.size))
        )
        return _Tried(settings, trial.errors(settings))

    best = attempt(bandwidth)
    for factor in (2.0, 0.5):
        start = bandwidth
        while _NARROWEST <= bandwidth * factor <= _WIDEST:
            other = attempt(bandwidth * factor)
            if not other.errors.mean() < best.errors.mean() * (1 - 1e-3):
                break
            best, bandwidth = other, bandwidth * factor
        if bandwidth != start:
            break
    return best
