"""Choosing penalties for a rough series, by how well they predict readings that are held out.

Where the signal moves as fast as the noise, no likelihood tells an excursion from an outlier, and
heavy tails belong to the process as much as to the measurements. So the candidates are tried.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from plq.arrays import Array, Mask
from plq.data.series import Series
from plq.errors import PLQError
from plq.models.trend import Trend
from plq.penalties import Penalty, huber, l1, l2
from plq.selection import sampling
from plq.selection.candidates import Candidate, best_of
from plq.smoothing.driver import estimate
from plq.smoothing.job import Job
from plq.smoothing.settings import Settings

_MOST_READINGS = 24_000
_ENOUGH_HELD_OUT = 1500
_FOLDS = 6
# Order, measurement, process, and the bandwidth in readings at which to begin. A later
# family must beat an earlier one clearly.
_FAMILIES: list[tuple[int, Penalty, Penalty, float]] = [
    (1, huber(), huber(), 1.0),
    (1, huber(), l1(), 1.0),
    (1, l1(), l2(), 0.5),
    (2, huber(), l1(), 1.0),
    (2, huber(), l2(), 2.0),
]
_NARROWEST, _WIDEST = 0.2, 70.0


class _Trial:
    """Held-out readings of one column, and the errors that settings make on them."""

    def __init__(self, series: Series, tame: Array) -> None:
        self._rows = sampling.stretches(len(series.values), _MOST_READINGS)
        self._series = sampling.rows_of(series, self._rows)
        present = ~np.isnan(self._series.values[:, 0])
        # Multiples of the golden ratio fall evenly, yet in step with no period of the data.
        fold = (np.cumsum(present) * 0.6180339887498949 % 1.0 * _FOLDS).astype(int)
        needed = int(np.clip(np.ceil(_FOLDS * _ENOUGH_HELD_OUT / (present.sum() + 1)), 1, _FOLDS))
        self._folds: list[Mask] = [present & (fold == k) for k in range(needed)]
        self._truth = self.held_out(tame)
        low, high = np.nanmin(tame), np.nanmax(tame)
        self._middle, self._reach = (low + high) / 2, (high - low) / 2

    def held_out(self, column: Any) -> Any:
        """Return the entries of a column that go with the errors."""
        return np.concatenate([column[self._rows][held] for held in self._folds])

    def errors(self, settings: Settings) -> Array:
        # A rough solution ranks as well as an exact one.
        settings = replace(sampling.settings_for(settings, self._rows).convex(), tol=1.0)
        try:
            signals = [self._signal(settings, held) for held in self._folds]
        except PLQError:
            return np.full_like(self._truth, np.inf)
        predicted = [signal[held] for signal, held in zip(signals, self._folds, strict=True)]
        # No reading in a long gap can be held out, but a fit that swings far out there is wrong.
        swings = np.abs(signals[0] - self._middle).max() > 1.5 * self._reach
        return np.abs(np.concatenate(predicted) - self._truth) * (1.2 if swings else 1.0)

    def _signal(self, settings: Settings, held: Mask) -> Array:
        values = np.where(held[:, None], np.nan, self._series.values)
        return estimate(Job(replace(self._series, values=values), settings)).signal[:, 0]


def best_predictor(series: Series, given: Settings, smooth: Settings, trusted: Mask) -> Settings:
    """Return `smooth`, unless others that keep to what was `given` predict clearly better.

    Between level shifts, a rare burst that returns to its level is taken for bad readings. A rival
    then does not win by following the readings that are not `trusted`, unless they matter much.
    """
    column = series.values[:, 0]
    readings = column[~np.isnan(column)]
    changes = np.abs(np.diff(readings))
    if not changes.any():
        return smooth
    # Sentinels would swamp every difference between the errors.
    limit = 30 * np.percentile(changes[changes > 0], 75)
    sigma = given.sigma if given.sigma is not None else _noise(changes, limit)
    low, high = np.percentile(readings, [20, 80])
    tame = np.clip(column, low - 30 * limit, high + 30 * limit)
    trial = _Trial(series, tame)
    table = [Candidate(smooth, trial.errors(smooth))]
    has_shifts = len(smooth.model.terms) > 1  # type: ignore[union-attr]
    bursts_are_rare = trusted.sum() > 0.97 * readings.size
    bursts = ~trial.held_out(trusted) & (has_shifts and bursts_are_rare)
    for order, measurement, process, bandwidth in _FAMILIES:
        family = replace(
            given,
            sigma=sigma,
            measurement=given.measurement or measurement,
            process=given.process or process,
        ).with_default_penalties()
        table.append(_best_bandwidth(trial, family, order, bandwidth, series.timeline.typical_step))

    def is_eligible(rival: Candidate) -> bool:
        gain = table[0].losses - rival.losses
        follows_bursts = 0.4 * gain.sum() < gain[bursts].sum() < 0.12 * table[0].losses.sum()
        return not follows_bursts

    return best_of(table, is_eligible).settings


def _noise(changes: Array, limit: float) -> Array:
    return np.array([[0.7 * changes[changes <= limit].mean()]])


def _best_bandwidth(
    trial: _Trial, family: Settings, order: int, bandwidth: float, step: float
) -> Candidate:
    """Double or halve the bandwidth for as long as the error falls."""
    assert family.sigma is not None
    variance = float(np.median(family.sigma)) ** 2

    def attempt(width: float) -> Candidate:
        intensity = variance * step / (width * step) ** (2 * order)
        settings = replace(family, model=Trend(order, intensity))
        return Candidate(settings, trial.errors(settings))

    best = attempt(bandwidth)
    for factor in (2.0, 0.5):
        start = bandwidth
        while _NARROWEST <= bandwidth * factor <= _WIDEST:
            other = attempt(bandwidth * factor)
            if not other.losses.mean() < best.losses.mean() * (1 - 1e-4):
                break
            best, bandwidth = other, bandwidth * factor
        if bandwidth != start:
            break
    return best
