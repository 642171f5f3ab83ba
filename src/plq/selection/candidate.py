"""One account of a series, and the criterion by which all such accounts are compared.

The cost is the length, in units of deviance, of a code for every reading: which are bad, where the
level shifts, the parameters, and then each reading given those before it. Lower is better.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from plq.arrays import Array, Indices, Mask, median
from plq.data.cached import cached_property
from plq.data.scale import local_scale
from plq.estimation.inliers import SETTLED, local_spread, outlier_level
from plq.estimation.scoring import maximise
from plq.estimation.student import DEGREES_OF_FREEDOM, deviances, total_deviances
from plq.estimation.unknown import Unknown
from plq.gaussian.kalman import LEAST_NOISE, Disturbances, whitened
from plq.observations.flags import OUTLIER_LEVEL
from plq.selection import priors
from plq.selection.any_terms import AnyTermsLikelihood
from plq.selection.matrices import LaneLikelihood, spectrum, suits_lanes
from plq.selection.readings import Readings
from plq.selection.terms import OpenTerm, terms_at, unknowns_of
from plq.smoothing.settings import Settings

#: A gain in deviance that moves no parameter by half of its standard error, and one for each
#: reading that changes the errors of a long series by a hundredth of a percent.
_NEGLIGIBLE, _NEGLIGIBLE_EACH = 0.2, 2e-4
#: In deviations: the few errors beyond it are a season's own sharp edges, or shifts.
_FARTHEST = 5.0


@dataclass(frozen=True, eq=False)
class Candidate:
    """Stochastic terms and white noise, and what they leave to seasons, shifts and bad readings.

    The better of two candidates is the lesser.

    Attributes
    ----------
    terms : tuple
        The first is a level, which takes up the readings' origin and any shifts.
    inliers : ndarray
        The readings that are not outliers.
    shifts, known_shifts : ndarray
        The readings before which the level may shift: as found, and as the user said.
    dof, complexity : float
        The innovations' degrees of freedom, and the cost of stating the unknowns.
    noise_shape : ndarray or float
        A factor on the variance of each reading's white noise. If that was measured, stating it
        costs `scale_cost`.
    seasons : tuple
        Describing them costs `pattern_cost`.
    effects : Effects or None
        Their sum at each reading is `explained`, and with the seasons' it is `pattern`.
    """

    readings: Readings
    terms: tuple[OpenTerm, ...]
    noise: Unknown
    inliers: Mask
    shifts: Indices
    known_shifts: Indices
    dof: float = math.inf
    complexity: float = 0.0
    noise_shape: Any = 1.0
    seasons: tuple[Any, ...] = ()
    pattern: Any = 0.0
    pattern_cost: float = 0.0
    scale_cost: float = 0.0
    effects: Any = None
    explained: Any = 0.0
    effects_cost: float = 0.0

    dof_costs: ClassVar = priors.DOF_COSTS

    @classmethod
    def of(
        cls, readings: Readings, terms: tuple[OpenTerm, ...], noise: Unknown, given: Settings
    ) -> Self:
        """Begin with the plausible readings and the known shifts, under any given sigma."""
        candidate = cls(
            readings,
            terms,
            noise,
            readings.plausible,
            readings.rows[:0],
            known_shifts(readings, given),
        )
        if given.is_local:
            return candidate.with_local_scale()
        if given.sigma is None:
            return candidate
        sigma = given.sigma[readings.rows if len(given.sigma) > 1 else 0, 0]
        return candidate._under(sigma / readings.unit)

    def __lt__(self, other: "Candidate") -> bool:
        return self.cost < other.cost

    @property
    def found_terms(self) -> tuple[OpenTerm, ...]:
        return tuple(each for each in self.terms if not each.given_in)

    def with_terms(self, found: tuple[OpenTerm, ...]) -> Self:
        """Put others in place of the terms that were found."""
        return self.but(terms=found + tuple(each for each in self.terms if each.given_in))

    @property
    def may_vary_scale(self) -> bool:
        """Whether its white noise is of one size, which was not given."""
        return self.noise.is_open and not np.ndim(self.noise_shape)

    @cached_property
    def innovations(self) -> Array:
        """The standardised innovations, with outliers cut down to size."""
        errors = self.disturbances.v / np.sqrt(self.disturbances.F)
        return np.asarray(np.clip(errors, -OUTLIER_LEVEL, OUTLIER_LEVEL))

    @cached_property
    def excess(self) -> float:
        """The innovations' variance over their scale's square, which heavy tails make large."""
        squares = (self.disturbances.v**2 / self.disturbances.F)[self.inliers]
        return max(float(np.minimum(squares, _FARTHEST**2).mean()), 1.0) if squares.size else 1.0

    def with_local_scale(self) -> Self:
        """Measure the white noise around each reading, as `sigma="local"` does."""
        values = self.readings.values - self.pattern
        sigma, window = local_scale(self.readings.times.times, values)
        cost = (len(values) / window + 1) * math.log(window)  # Schwarz's, for a scale a window
        return self._under(np.maximum(sigma, self.readings.floor)).but(scale_cost=cost)

    def _under(self, sigma: Array) -> Self:
        sigma = np.maximum(sigma, LEAST_NOISE)
        usual = median(np.atleast_1d(sigma))
        return self.but(noise=Unknown.fixed(usual), noise_shape=(sigma / usual) ** 2)

    @property
    def is_coarse(self) -> bool:
        """Whether the rounding of the readings is a large part of their noise."""
        return self.readings.floor > 0.4 * self.noise.size

    def but(self, **changes: Any) -> Self:
        """Do what `dataclasses.replace` does, in a fraction of the time."""
        copy, own = object.__new__(type(self)), vars(self)
        vars(copy).update({name: own[name] for name in self.__match_args__}, **changes)
        return copy

    @cached_property
    def point(self) -> Array:
        return np.array([each.value for each in unknowns_of(self.terms, self.noise)])

    def _likelihood(
        self, values: Array, is_sampled: bool = False
    ) -> LaneLikelihood | AnyTermsLikelihood:
        table, shifts = np.empty((len(values), 1, 3)), self.shifts
        table[:, 0, 0], table[:, 0, 1], table[:, 0, 2] = values, self.inliers, self.noise_shape
        if self.known_shifts.size:
            shifts = np.union1d(shifts, self.known_shifts)
        if not all(suits_lanes(each.term) for each in self.terms if each.given_in):
            return AnyTermsLikelihood(self.terms, self.readings, shifts, table, self.point)
        rows, times = self.readings.times.sample
        if isinstance(rows, slice) or not is_sampled:
            return LaneLikelihood(self.terms, self.readings.times, shifts, table)
        shifts = np.minimum(np.searchsorted(rows, shifts), len(rows) - 1)
        return LaneLikelihood(self.terms, times, shifts, table[rows])

    @cached_property
    def disturbances(self) -> Disturbances:
        return self._likelihood(self.readings.values - self.pattern).disturbances(self.point)

    def weigh(self, values: Array) -> Array:
        """Multiply by the inverse covariance of the inliers."""
        return self._likelihood(values).disturbances(self.point).weighted

    def products(self, table: Array) -> Array:
        """Return the inner products of some columns, by the inverse covariance of the inliers."""
        likelihood = self._likelihood(table[:, 0])
        if isinstance(likelihood, AnyTermsLikelihood):
            return np.array([self.weigh(column) for column in table.T]) @ table
        white = whitened(likelihood.filter(self.point[None]), table)
        return white.T @ white

    def spectrum(self, cycles: Array) -> Array:
        """Return the density at so many cycles a step, of the noise and the terms that have one."""
        terms = [each for each in self.terms if suits_lanes(each.term)]
        point = np.array([each.value for each in unknowns_of(terms, self.noise)])
        return spectrum(terms, point, self.readings.times, cycles)

    def fitted(self) -> Self:
        """Return the candidate with the most likely unknowns."""
        likelihood = self._likelihood(self.readings.values - self.pattern, is_sampled=True)
        unknowns = unknowns_of(self.terms, self.noise)
        negligible = max(_NEGLIGIBLE, _NEGLIGIBLE_EACH * len(likelihood.used))
        point, dof, complexity = maximise(
            likelihood, unknowns, negligible, self.dof, self.dof_costs
        )
        terms, noise = terms_at(self.terms, point), self.noise.at(point[-1])
        return self.but(terms=terms, noise=noise, dof=dof, complexity=complexity)

    @cached_property
    def standardised(self) -> Array:
        """Each reading's error when it is left out, in standard deviations."""
        return self.disturbances.left_out / np.sqrt(self.disturbances.left_out_variance)

    @cached_property
    def local_spread(self) -> Array:
        return local_spread(self.standardised)

    @property
    def smoothed(self) -> Array:
        """The estimate at each reading, of all but the white noise."""
        white = self.noise.size**2 * self.noise_shape
        residuals = np.where(
            self.inliers, white * self.disturbances.weighted, self.disturbances.left_out
        )
        return self.readings.values - residuals

    def settled(self, rounds: int = 4) -> Self:
        """Fit, and keep the readings that the others predict well, in turn."""
        candidate = self.fitted()
        for _ in range(rounds):
            scores = np.abs(candidate.standardised)
            inliers = scores < outlier_level(candidate.inliers) * candidate.local_spread
            inliers |= self.readings.habitual
            changed = np.mean(inliers != candidate.inliers)
            candidate = candidate.but(inliers=inliers) if changed else candidate
            if changed < SETTLED:
                break
            candidate = candidate.fitted()
        return candidate

    @cached_property
    def cost(self) -> float:
        total = self._code_length()
        return total if math.isfinite(total) else math.inf

    def _code_length(self) -> float:
        v, F = self.disturbances.v, self.disturbances.F
        totals = total_deviances(v[:, None], F[:, None], self.inliers)
        total = totals[DEGREES_OF_FREEDOM.index(self.dof)] + self.readings.jacobian
        total += _outlier_cost(v, F, self.inliers) + _choice_cost(len(self.shifts), len(v))
        total += self.pattern_cost + self.effects_cost
        return total + self.complexity + self.scale_cost + self.prior_cost

    @property
    def prior_cost(self) -> float:
        """-2 log of the prior, less its value for a level and one term at its centre."""
        order = max(each.term.size for each in self.found_terms)
        total = priors.TERM_COST * max(len(self.terms) - 2, 0) - priors.ORDER_GAIN * max(
            order - 2, 0
        )
        total += priors.LOG_COST * self.readings.is_log + priors.DOF_COSTS[self.dof]
        return total + sum(each.prior_cost for each in unknowns_of(self.terms, self.noise))


def known_shifts(readings: Readings, given: Settings) -> Indices:
    """Return the first readings at the levels that the user's terms say are new."""
    rows = [row for term in given.own_terms for row in term.known_shifts(readings.timeline)]
    places = np.unique(readings.rows.searchsorted(rows))
    return places[(places > 0) & (places < len(readings.rows))]


def _choice_cost(chosen: int, among: int) -> float:
    """Return the cost of naming some of a number of places, how many included."""
    ways = math.lgamma(among + 1) - math.lgamma(chosen + 1) - math.lgamma(among - chosen + 1)
    return 2 * (ways + math.log((chosen + 1) * (chosen + 2) / 2))


def _outlier_cost(v: Array, F: Array, inliers: Mask) -> float:
    """Code where runs of bad readings begin and end, and each by Cauchy's law or by the last."""
    bad = (~inliers).nonzero()[0]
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
