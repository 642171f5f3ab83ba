"""Counts as candidates: Gaussian readings that match Poisson's likelihood near the fitted rate."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from plq.arrays import Array, Indices
from plq.data.counts import count_costs, count_scores, rough_log_rate, working_values
from plq.data.pilot import LONGEST_BURST
from plq.data.series import Series
from plq.data.windows import running_sum
from plq.estimation.scoring import GAUSSIAN_TAILS
from plq.estimation.student import deviances
from plq.estimation.unknown import Unknown
from plq.gaussian.kalman import LEAST_NOISE
from plq.observations.flags import OUTLIER_LEVEL
from plq.selection import priors
from plq.selection.candidate import Candidate, known_shifts
from plq.selection.noise import quick_terms
from plq.selection.readings import Readings
from plq.selection.terms import OpenTerm
from plq.smoothing.settings import Settings

#: The log rate counts in this unit, so that one shift may multiply the rate by 20.
UNIT = 3.0
#: A count that varies more than Poisson's has a longer tail than its variance tells.
REJECT = 1.5 * OUTLIER_LEVEL
#: Of the log rate: how far one round may move it, and a move that calls for no more rounds.
_LONGEST_MOVE, _SETTLED = 2.0, 0.1
#: Neighbours that are this alike make a band 5% too narrow.
_MOST_CORRELATION = 0.05
_MOST_SIGMA = 1e4


def count_readings(series: Series, rows: Indices) -> Readings:
    """Return the counts themselves, with the sizes that priors on a log rate go by."""
    counts = series.values[rows, 0]
    roots = replace(series, values=np.sqrt(np.maximum(series.values, 0.0)))
    readings, rate = Readings.of(roots, rows), max(float(counts.mean()), 1e-3)
    change = min(2 * readings.change * readings.unit / math.sqrt(rate), 1.0) / UNIT
    return replace(
        readings, values=counts, unit=UNIT, floor=LEAST_NOISE, change=change, jacobian=0.0
    )


@dataclass(frozen=True, eq=False)
class CountCandidate(Candidate):
    """Its white noise is the counts' deviation over Poisson's, and its cost is Laplace's."""

    counts: Any = None
    #: The log rate near which the readings stand for the counts, and its usual value.
    log_rate: Any = None
    centre: float = 0.0

    dof_costs: ClassVar = GAUSSIAN_TAILS

    @classmethod
    def of(
        cls, readings: Readings, terms: tuple[OpenTerm, ...], noise: Unknown, given: Settings
    ) -> Self:
        counts, noise = (
            readings.values,
            Unknown.about(1.0, 1.0, _MOST_SIGMA, priors.DISPERSION_SPREAD),
        )
        if given.sigma is not None:
            noise = Unknown.fixed(float(np.median(given.sigma)))
        rows = np.arange(len(counts))
        kept = readings.plausible | (counts <= OUTLIER_LEVEL**2)
        tame = np.interp(rows, rows[kept], counts[kept])
        window = 2 * LONGEST_BURST + 1
        log_rate = rough_log_rate(running_sum(tame, window) / window)
        candidate = cls(
            readings,
            terms,
            noise,
            kept,
            rows[:0],
            known_shifts(readings, given),
            counts=counts,
            centre=float(log_rate.mean()),
        )
        return candidate._near(log_rate)

    def _near(self, log_rate: Array) -> Self:
        values = (working_values(self.counts, log_rate) - self.centre) / UNIT
        readings, shape = replace(self.readings, values=values), np.exp(-log_rate) / UNIT**2
        return self.but(readings=readings, noise_shape=shape, log_rate=log_rate)

    def spectrum(self, cycles: Array) -> Array:
        """Take the noise of a reading of mean weight, since high counts tell a log rate well."""
        weight = float(np.mean(1 / self.noise_shape))
        usual = self.but(noise=Unknown.fixed(self.sigma / math.sqrt(weight)))
        return Candidate.spectrum(usual, cycles)

    @property
    def sigma(self) -> float:
        return self.noise.size

    @property
    def fitted_log_rate(self) -> Array:
        move = self.smoothed * UNIT + self.centre - self.log_rate
        return np.asarray(self.log_rate + np.clip(move, -_LONGEST_MOVE, _LONGEST_MOVE))

    def settled(self, rounds: int = 4) -> Self:
        """Fit, and take the readings anew near the fitted rate, in turn."""
        candidate = self.fitted()
        for _ in range(rounds + 1):
            log_rate = candidate.fitted_log_rate
            moved = np.sqrt(np.mean((log_rate - candidate.log_rate) ** 2))
            inliers = np.abs(count_scores(self.counts, np.exp(log_rate), candidate.sigma)) < REJECT
            candidate = candidate._near(log_rate).but(inliers=inliers).fitted()
            if moved < _SETTLED:
                break
        return candidate

    def is_bursty(self) -> bool:
        """Say whether high counts come together, which a rate with independent counts denies."""
        scores = count_scores(self.counts, np.exp(self.fitted_log_rate), self.sigma)
        scores -= scores.mean()
        limit = (_MOST_CORRELATION + 2 / math.sqrt(len(scores))) * (scores @ scores)
        is_remembered = any(each.correlation_time > 1 for each in quick_terms(self))
        return is_remembered or bool(scores[1:] @ scores[:-1] > limit)

    def _code_length(self) -> float:
        """Exchange the Gaussian's density of each reading, at the fit, for that of its count."""
        log_rate = self.fitted_log_rate
        miss = self.readings.values - (log_rate - self.centre) / UNIT
        gaussian = deviances(miss, self.sigma**2 * self.noise_shape, math.inf)
        exchange = count_costs(self.counts, np.exp(log_rate), self.sigma) - gaussian
        stretch = 2 * (self.log_rate + math.log(UNIT))
        return super()._code_length() + float(np.where(self.inliers, exchange, stretch).sum())
