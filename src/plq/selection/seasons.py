"""Fitting patterns of known periods to a candidate, each harmonic shrunk by its noise.

The harmonics' variances fall off as a power of their number, and each may also be absent or far
larger than that. Averaging over such priors gives each harmonic's shrinkage, and the evidence for
the whole pattern. The harmonics are nearly independent in the likelihood, which makes this cheap.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from plq.arrays import Array, Indices, Mask
from plq.data.cached import cached_property
from plq.data.pilot import less_profile, look_at
from plq.data.windows import running_median
from plq.models.seasonal import Seasonal
from plq.models.waves import ROUGH, Waves
from plq.selection import effects
from plq.selection.candidate import Candidate
from plq.selection.priors import ABSENT_HARMONIC, HARMONIC_POWERS, HARMONIC_SHARES
from plq.selection.readings import Readings

#: A week of readings five minutes apart has this many.
MOST_HARMONICS = 1008
#: Variances are tried on a ladder. A harmonic may lie so many rungs below or above its pattern's.
_RUNG, _SIZES, _APART = 0.3, 10, 3
_LADDER = _RUNG ** np.arange(-_APART, _SIZES + _APART)[:, None, None]
_MIXING = np.vstack(
    [
        sum(
            share * np.eye(_SIZES, len(_LADDER), _APART * (2 - i)) for i, share in enumerate(shares)
        )
        for shares in HARMONIC_SHARES
    ]
)
#: A harmonic that keeps less than this share of its estimate is not worth its coefficients.
_LEAST_KEPT = 0.15
#: Odds of 5 to 1. A season that so many readings show less plainly is too small to matter.
_LEAST_EVIDENCE, _MANY_READINGS = 3.2, 200
#: The median of so many harmonics' powers is uncertain by a fifth, so twice the usual is no chance.
_NEIGHBOURS, _PLAINLY = 51, 2.0
_GRADIENT_STEPS = 4
#: In deviance: that of a period three standard errors from the best.
_PLAIN_GAIN, _MOST_ADJUSTMENTS = 9.0, 8
#: In standard errors. A period this near a whole number of steps is taken to be that number.
_AS_GOOD_AS_WHOLE = 3.0


@dataclass(frozen=True, eq=False)
class Season:
    """A period, and the complex coefficients of its harmonics with their prior variances."""

    term: Seasonal
    readings: Readings
    #: What it costs to name the period. One that the data had to find is also refined by them.
    naming_cost: float = 0.0
    #: The first reading of a pattern that is a change of an earlier one.
    first: int = 0
    coefficients: Any = 0.0
    variances: Any = 0.0

    @classmethod
    def given(cls, term: Seasonal, readings: Readings) -> "Season":
        start = -np.inf if term.start is None else readings.timeline.just_before(term.start)
        return cls(term, readings, first=int(readings.times.times.searchsorted(start)))

    def is_given(self, term: object) -> bool:
        """Say whether it stands for that term, and not for a change of it."""
        return self.term is term and not self.naming_cost

    @property
    def steps(self) -> float:
        """The period in typical steps."""
        return self.term.period / self.readings.times.step

    @cached_property
    def harmonics(self) -> Indices:
        most = min(round(self.steps) // 2, MOST_HARMONICS, len(self.readings.rows) // 4)
        return np.arange(1, max(min(most, self.term.harmonics or most), 1) + 1)

    @cached_property
    def phase(self) -> Array:
        return self.term.phase(self.readings.timeline)[self.readings.rows]

    @cached_property
    def signs(self) -> Array:
        """Factors of mean square 1 that alternate by cycle, or 0 where no next cycle cancels."""
        times, period = self.readings.times.times, self.term.period
        is_odd = ((times - times[0]) // period).astype(np.intp) & 1
        signs = np.where(is_odd, -1.0, times + period <= times[-1])
        return np.asarray(signs / (np.sqrt(np.mean(signs**2)) or 1.0))

    @cached_property
    def _waves(self) -> Waves:
        return Waves(self.phase, np.ones(len(self.harmonics)), self.steps, precision=ROUGH)

    def synthesise(self, coefficients: Array) -> Array:
        """Return the pattern at each reading."""
        values = self._waves.values(np.append(coefficients.real, -coefficients.imag)[:, None])[:, 0]
        values[: self.first] = 0.0
        return values

    def analyse(self, values: Array) -> Any:
        """Apply the transpose of `synthesise`."""
        if self.first:
            values = np.append(np.zeros(self.first), values[self.first :])
        cosines, sines = self._waves.adjoint(values[:, None]).reshape(2, -1)
        return cosines - 1j * sines

    @property
    def share(self) -> float:
        """How much the readings tell of it. A change is the difference of their two parts."""
        before = self.first / len(self.readings.rows)
        return before * (1 - before) if self.first else 1.0

    def fitted(self, coefficients: Array, variances: Array) -> "Season":
        return self.but(coefficients=coefficients, variances=variances)

    def on(self, readings: Readings) -> "Season":
        """Return the same pattern at other readings of its series."""
        ratio = self.readings.unit / readings.unit
        own = Season(
            self.term, readings, 0.0, 0, self.coefficients * ratio, self.variances * ratio**2
        )
        vars(own)["harmonics"] = self.harmonics
        return own

    def but(self, **changes: Any) -> "Season":
        """Return a copy with the same phases."""
        copy = replace(self, **changes)
        vars(copy).update(harmonics=self.harmonics, phase=self.phase, _waves=self._waves)
        if "signs" in vars(self):
            vars(copy)["signs"] = self.signs
        return copy

    def component(self) -> Seasonal:
        """Return the term, with the prior of each harmonic in the readings' own units."""
        amplitude = np.trim_zeros(np.sqrt(self.variances), "b") * self.readings.unit
        start = (
            self.readings.timeline.instant(self.readings.times.times[self.first])
            if self.first
            else None
        )
        return Seasonal(self.term.period, None, None, self.term.clock, amplitude.tolist(), start)


def is_new(season: Season, earlier: tuple[Season, ...]) -> Any:
    """Say which harmonics differ from all of the earlier seasons' by a cycle in the series."""
    cycles = season.readings.times.span / season.term.period * season.harmonics
    new = cycles > 0
    for other in (other for other in earlier if other.first == season.first):
        spacing = season.readings.times.span / other.term.period
        nearest = np.clip(np.round(cycles / spacing), 1, len(other.harmonics))
        new &= np.abs(cycles - nearest * spacing) > 1.0
    return new


def shrinkage(power: Array, noise: Array, harmonics: Indices) -> tuple[Array, float]:
    """Return the share of each estimate to keep, and the log evidence against no pattern.

    `power` is each estimate's square over that of its `noise`, so it has mean 1 by chance alone.
    """
    if not power.size:
        return power, 0.0
    shape = harmonics ** -np.array(HARMONIC_POWERS)[:, None] / noise
    top = (np.maximum(power - 1, 1.0) / shape).max(axis=1)
    lost = (1 / (1 + _LADDER * (top[:, None] * shape))).reshape(len(_LADDER), -1)
    # Each is the likelihood of an estimate, times e^-power so that it cannot overflow.
    odds = lost * np.exp(lost * -np.tile(power, len(HARMONIC_POWERS)))
    mixed = (_MIXING @ odds).reshape(-1, len(power))
    with np.errstate(divide="ignore"):
        evidence = np.log(mixed).sum(axis=1)
    weights = np.exp(evidence - evidence.max())
    likely = weights > 1e-16
    losses = (_MIXING @ (odds * lost)).reshape(-1, len(power))[likely] / mixed[likely]
    shares = 1 - np.maximum(weights[likely] @ losses / weights.sum(), 1e-12)
    return shares, float(evidence.max() + power.sum() + np.log(weights.mean()))


def _noise(candidate: Candidate, season: Season) -> Array:
    """Return the variance of each coefficient's estimate."""
    density = candidate.spectrum(season.harmonics / season.steps)
    return 2 * density / max(season.share * int(candidate.inliers.sum()), 1)


def _excess(candidate: Candidate, season: Season, noise: Array) -> Array | float:
    """Return how much more than their `noise` the harmonics vary by chance.

    Where many can show it, that is measured with every other cycle turned over, which cancels any
    pattern and leaves the rest. Clouds that come only by day vary far more than the model says.
    """
    if len(season.harmonics) < 2 * _NEIGHBOURS:
        return candidate.excess
    turned = season.but(first=0).analyse(season.signs * candidate.disturbances.weighted)
    level = running_median(noise * np.abs(turned) ** 2 / 2, _NEIGHBOURS) / math.log(2)
    return np.where(level > max(_PLAINLY, candidate.excess), level, candidate.excess)


def refitted(candidate: Candidate, *, is_final: bool = False) -> Candidate:
    """Shrink each season's harmonics afresh, and solve for all their coefficients together.

    In the end each season must earn its place by its own evidence, whatever else came with it.
    """
    seasons, noises, cost = [], [], 0.0
    doubt = _LEAST_EVIDENCE if len(candidate.inliers) >= _MANY_READINGS else 0.0
    for i, season in enumerate(candidate.seasons):
        noise, new = _noise(candidate, season), is_new(season, candidate.seasons[:i])
        estimates = season.coefficients + noise * season.analyse(candidate.disturbances.weighted)
        power, kept = np.abs(estimates) ** 2 / (2 * noise), np.zeros(len(noise))
        power /= _excess(candidate, season, noise * season.share)
        kept[new], evidence = shrinkage(power[new], noise[new], season.harmonics[new])
        kept = _pruned(kept, power)
        if kept.any() and not (is_final and 2 * evidence < max(season.naming_cost, doubt)):
            cost += season.naming_cost + 2 * (power @ (kept * (2 - kept)) - evidence)
            seasons.append(season.fitted(kept * estimates, noise * kept / (1 - kept)))
            noises.append(noise * kept)
    if not seasons:
        return candidate.but(seasons=(), pattern=candidate.explained, pattern_cost=0.0)
    return _solved(candidate, seasons, np.concatenate(noises)).but(pattern_cost=cost)


def _pruned(kept: Array, power: Array) -> Array:
    """Drop the faint harmonics, and all beyond the most likely number of them."""
    kept = np.where(kept < _LEAST_KEPT, 0.0, kept)
    evidence = np.cumsum(power * kept + np.log1p(-kept) - ABSENT_HARMONIC * (kept == 0))
    count = np.arange(1, len(kept) + 1)
    return np.where(count <= count[np.argmax(evidence - np.log(count * (count + 1)))], kept, 0.0)


def _solved(candidate: Candidate, seasons: list[Season], preconditioner: Array) -> Candidate:
    """Take a few steps of conjugate gradients from the seasons' coefficients."""
    ends = np.cumsum([len(season.harmonics) for season in seasons])[:-1]
    variances = np.concatenate([season.variances for season in seasons])
    precision = np.divide(1.0, variances, out=np.zeros_like(variances), where=variances > 0)

    def pattern(c: Array) -> Any:
        return sum(map(Season.synthesise, seasons, np.split(c, ends)))

    def pull(values: Array) -> Array:
        weighted = candidate.weigh(values)
        return np.concatenate([season.analyse(weighted) for season in seasons])

    c = np.concatenate([season.coefficients for season in seasons])
    rest = pull(candidate.readings.values - candidate.explained - pattern(c)) - precision * c
    direction, before = np.zeros_like(c), 1.0
    for _ in range(_GRADIENT_STEPS):
        if (size := np.vdot(rest, preconditioner * rest).real) < 0.5:
            break
        direction, before = preconditioner * rest + size / before * direction, size
        bent = pull(pattern(direction)) + precision * direction
        length = size / np.vdot(direction, bent).real
        c, rest = c + length * direction, rest - length * bent
    fitted = map(Season.fitted, seasons, np.split(c, ends), (s.variances for s in seasons))
    return candidate.but(seasons=tuple(fitted), pattern=pattern(c) + candidate.explained)


def with_season(best: Candidate, season: Season, spikes: Mask | None = None) -> Candidate:
    """Add a season. What was taken for outliers or shifts may be part of it, and is judged anew.

    The `spikes` stay outliers.
    """
    rest, later = best.readings.values - best.pattern, slice(season.first, None)
    inliers, shifts = best.inliers.copy(), best.shifts[best.shifts < season.first]
    inliers[later] |= look_at(
        less_profile(rest[later], season.phase[later], season.steps)[:, None]
    ).inliers[:, 0]
    if spikes is not None:
        inliers &= ~spikes
    candidate = best.but(seasons=(*best.seasons, season), inliers=inliers, shifts=shifts)
    for _ in range(3):
        before, candidate = candidate, effects.refitted(refitted(_adjusted(candidate))).settled(1)
        if before.cost - candidate.cost < 0.01 * len(inliers) and before.pattern_cost:
            break
    return refitted(_polished(candidate), is_final=True)


def _polished(candidate: Candidate) -> Candidate:
    """Go on adjusting a period that was found in part of a long series, while that pays."""
    for _ in range(_MOST_ADJUSTMENTS):
        if (
            moved := _adjusted(candidate)
        ) is candidate or moved.cost > candidate.cost - _PLAIN_GAIN:
            break
        candidate = refitted(moved).fitted()
    return candidate


def _adjusted(candidate: Candidate) -> Candidate:
    """Take a Gauss-Newton step in the frequency of the last season, if the data found it."""
    season = candidate.seasons[-1] if candidate.seasons else None
    if season is None or season.first or not (season.naming_cost and np.any(season.coefficients)):
        return candidate
    times, frequency = season.readings.times, 1 / season.term.period
    rates = season.synthesise(2j * np.pi * season.harmonics * season.coefficients)
    slope = rates * (times.times - times.times.mean())
    information = max(float(slope @ candidate.weigh(slope)), 1e-300)
    reach = 0.2 / times.span  # a fifth of a cycle in the series, within which the step is sound
    change = float(np.clip(slope @ candidate.disturbances.weighted / information, -reach, reach))
    period = 1 / (frequency + change)
    whole = round(period / times.step) * times.step
    miss = abs(1 / whole - 1 / period)
    if miss < min(reach, _AS_GOOD_AS_WHOLE * np.sqrt(candidate.excess / information)):
        period = whole
    return candidate if period == season.term.period else _with_period(candidate, period)


def _with_period(candidate: Candidate, period: float) -> Candidate:
    """Change the last season's period, and keep its phase in the middle of the series."""
    season, times = candidate.seasons[-1], candidate.readings.times.times
    moved = replace(season, term=Seasonal(period))
    vars(moved)["harmonics"] = season.harmonics
    turn = moved.phase[0] - season.phase[0]
    turn += (1 / period - 1 / season.term.period) * (times.mean() - times[0])
    turned = season.coefficients * np.exp(-2j * np.pi * season.harmonics * turn)
    change = moved.synthesise(turned) - season.synthesise(season.coefficients)
    seasons = (*candidate.seasons[:-1], moved.fitted(turned, season.variances))
    return candidate.but(seasons=seasons, pattern=candidate.pattern + change)
