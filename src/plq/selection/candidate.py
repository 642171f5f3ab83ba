"""One account of a series, and the criterion by which all such accounts are compared.

The score is the length, in units of deviance, of a code for every reading: which are bad, where the
level shifts, the parameters, and then each reading given those before it. Lower is better.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from plq.arrays import Array, Indices, Mask, median, robust_scale, thinned
from plq.data.cached import cached_property
from plq.data.pilot import LONGEST_BURST, high_medians
from plq.data.scale import local_scale
from plq.gaussian.kalman import Hindsight, hindsight
from plq.observations.flags import OUTLIER_LEVEL
from plq.selection.background import Background, Coordinate
from plq.selection.likelihood import most_likely, prior_cost
from plq.selection.matrices import Matrices
from plq.selection.readings import LEAST_NOISE, Readings
from plq.selection.student import TAILS, deviances, total_deviances
from plq.smoothing.settings import Settings
from plq.solver.chain.filtering import Filter

#: A share of the readings that, changing sides, does not call for new parameters.
_SETTLED = 0.003
_TYPICAL_CHANGE = 0.954  # the median between independent standard Gaussians
#: What Cauchy's law charges for a mild outlier, beyond a Gaussian's constant.
_OUTLIER_SIZE = 5.0
#: A median of so many scores outlasts two bursts, and is seldom twice too large by chance.
_NEIGHBOURS, _PLAINLY = 4 * LONGEST_BURST + 1, 2.0


@dataclass(frozen=True, eq=False)
class Candidate:
    """A background, and what it leaves to seasons, shifts and bad readings.

    Attributes
    ----------
    trusted : ndarray
        The readings that are not outliers.
    shifts : ndarray
        The readings before which the level may shift.
    noise_shape : ndarray or float
        A factor on the variance of each reading's white noise. If that was measured, stating it
        costs `scale_cost`.
    seasons : tuple
        Their sum at each reading is `pattern`, and describing them costs `pattern_cost`.
    """

    readings: Readings
    background: Background
    trusted: Mask
    shifts: Indices
    noise_shape: Any = 1.0
    seasons: tuple[Any, ...] = ()
    pattern: Any = 0.0
    pattern_cost: float = 0.0
    scale_cost: float = 0.0

    #: The degrees of freedom that its errors may have.
    allowed_tails: ClassVar = TAILS

    @classmethod
    def of(cls, readings: Readings, background: Background, given: Settings) -> Self:
        """Begin with the plausible readings and no shifts, under any sigma that was given."""
        candidate = cls(readings, background, readings.plausible, readings.rows[:0])
        if given.is_local:
            return candidate.with_local_scale()
        if given.sigma is None:
            return candidate
        sigma = given.sigma[readings.rows if len(given.sigma) > 1 else 0, 0]
        return candidate._under(sigma / readings.unit)

    @property
    def may_vary_scale(self) -> bool:
        """Whether its white noise is of one size, which was not given."""
        return self.background.noise.is_free and not np.ndim(self.noise_shape)

    def correlation(self, among: Mask | bool = True) -> float:
        """Return that of neighbouring errors of prediction, with outliers cut down to size."""
        errors = self.hindsight.v / np.sqrt(self.hindsight.F)
        errors = np.clip(errors, -OUTLIER_LEVEL, OUTLIER_LEVEL) * among
        return float(errors[1:] @ errors[:-1] / (errors @ errors + 1e-300))

    def with_local_scale(self) -> Self:
        """Measure the white noise around each reading, as `sigma="local"` does."""
        values = self.readings.values - self.pattern
        sigma, window = local_scale(self.readings.times.times, values)
        cost = (len(values) / window + 1) * math.log(window)  # Schwarz's, for a scale a window
        return self._under(np.maximum(sigma, self.readings.floor)).but(scale_cost=cost)

    def _under(self, sigma: Array) -> Self:
        sigma = np.maximum(sigma, LEAST_NOISE)
        usual = median(np.atleast_1d(sigma))
        background = self.background._replace(noise=Coordinate.fixed(usual))
        return self.but(background=background, noise_shape=(sigma / usual) ** 2)

    @property
    def is_coarse(self) -> bool:
        """Whether the rounding of the readings is a large part of their noise."""
        return self.readings.floor > 0.4 * math.exp(self.background.noise.value)

    def but(self, **changes: Any) -> Self:
        return replace(self, **changes)

    def _table(self, values: Array) -> Array:
        table = np.empty((len(values), 1, 3))
        table[:, 0, 0], table[:, 0, 1], table[:, 0, 2] = values, self.trusted, self.noise_shape
        return table

    @cached_property
    def _model(self) -> Filter:
        readings = self.readings
        matrices = Matrices(self.background, readings.times, self.shifts, readings.has_level, 1)
        matrices.move_to(self.background.point[None])
        return matrices.filter(self._table(readings.values - self.pattern))

    @cached_property
    def hindsight(self) -> Hindsight:
        return hindsight(self._model)

    def weigh(self, values: Array) -> Array:
        """Multiply by the inverse covariance of the trusted readings."""
        return hindsight(self._model._replace(readings=self._table(values))).weighted

    def fitted(self) -> Self:
        """Return the candidate with the most likely background."""
        rows, times = self.readings.times.sample
        table, shifts = self._table(self.readings.values - self.pattern)[rows], self.shifts
        if not isinstance(rows, slice):
            shifts = np.minimum(np.searchsorted(rows, shifts), len(rows) - 1)
        matrices = Matrices(self.background, times, shifts, self.readings.has_level)
        return self.but(
            background=most_likely(self.background, matrices, table, self.allowed_tails)
        )

    @cached_property
    def standardised(self) -> Array:
        """Each reading's error when it is left out, in standard deviations."""
        return self.hindsight.left_out / np.sqrt(self.hindsight.left_out_variance)

    @cached_property
    def local_spread(self) -> Array:
        return _local_spread(self.standardised)

    @property
    def smoothed(self) -> Array:
        """The estimate at each reading, of all but the white noise."""
        white = math.exp(2 * self.background.noise.value) * self.noise_shape
        residuals = np.where(self.trusted, white * self.hindsight.weighted, self.hindsight.left_out)
        return self.readings.values - residuals

    def settled(self, rounds: int = 4) -> Self:
        """Fit, and trust the readings that the others predict well, in turn."""
        candidate = self.fitted()
        for _ in range(rounds):
            scores = np.abs(candidate.standardised)
            trusted = scores < _outlier_level(candidate.trusted) * candidate.local_spread
            changed = np.mean(trusted != candidate.trusted)
            candidate = candidate.but(trusted=trusted) if changed else candidate
            if changed < _SETTLED:
                break
            candidate = candidate.fitted()
        return candidate

    @cached_property
    def score(self) -> float:
        total = self._code_length()
        return total if math.isfinite(total) else math.inf

    def _code_length(self) -> float:
        v, F, background = self.hindsight.v, self.hindsight.F, self.background
        total = total_deviances(v[:, None], F[:, None], self.trusted)[TAILS.index(background.tails)]
        total += _outlier_cost(v, F, self.trusted) + _choice_cost(len(self.shifts), len(v))
        total += background.complexity + self.scale_cost
        return total + prior_cost(background) + self.pattern_cost + self.readings.jacobian


def _outlier_level(trusted: Mask) -> float:
    """Return the score from which a reading is cheaper to code as an outlier, if those are rare."""
    odds = len(trusted) / (np.count_nonzero(~trusted) + 1)
    return max(OUTLIER_LEVEL, math.sqrt(2 * math.log(odds) + _OUTLIER_SIZE))


def _local_spread(scores: Array) -> Array:
    """Return the scores' spread, or their neighbours' where that is plainly wider.

    Their changes must be wider too, since a burst with one offset leaves those alone.
    """
    usual = max(robust_scale(thinned(scores, 4096)), 1.0)
    spread = np.full(len(scores), usual)
    if len(scores) < 2 * _NEIGHBOURS:
        return spread
    ratios = np.empty((2, len(scores)))
    ratios[0, 1:], ratios[0, 0] = np.abs(scores[1:] - scores[:-1]), abs(scores[1] - scores[0])
    ratios[0] /= max(median(thinned(ratios[0], 4096)), _TYPICAL_CHANGE)
    ratios[1] = np.abs(scores) / (0.6745 * usual)
    rows, medians = high_medians(ratios, _NEIGHBOURS, _PLAINLY)
    spread[rows] *= medians.min(axis=0)
    return spread


def _choice_cost(chosen: int, among: int) -> float:
    """Return the cost of naming some of a number of places, how many included."""
    ways = math.lgamma(among + 1) - math.lgamma(chosen + 1) - math.lgamma(among - chosen + 1)
    return 2 * (ways + math.log((chosen + 1) * (chosen + 2) / 2))


def _outlier_cost(v: Array, F: Array, trusted: Mask) -> float:
    """Code where runs of bad readings begin and end, and each by Cauchy's law or by the last."""
    bad = (~trusted).nonzero()[0]
    if not bad.size:
        return 0.0
    misses, later = v[bad], (bad[1:] == bad[:-1] + 1).nonzero()[0] + 1
    costs = deviances(misses, np.maximum(median(misses * misses), F[bad]), 1.0)
    total, runs = float(costs.sum()), bad.size - later.size
    if later.size:
        alike = deviances(misses[later] - misses[later - 1], 2 * F[bad[later]], 4.0)
        gains = np.logaddexp(0.0, (costs[later] - alike) / 2)  # of an even mixture of the two
        total -= 2 * max(float(gains.sum()) - later.size * math.log(2), 0.0)
    return total + _choice_cost(runs, len(v) - bad.size + 1) + _choice_cost(later.size, bad.size)
