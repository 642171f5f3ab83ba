"""The one search: from the user's terms, a table of proposers and one criterion."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from plq.arrays import Array, Indices
from plq.data.counts import are_counts
from plq.data.series import Series
from plq.estimation.open_model import is_still, shifts_level
from plq.estimation.unknown import Unknown
from plq.models.components import Component
from plq.models.effects import Effect
from plq.models.seasonal import Seasonal
from plq.observations.families import POISSON
from plq.observations.flags import OUTLIER_LEVEL
from plq.selection import effects, periods, priors, sampling, scale, seasons, shifts, structures
from plq.selection.candidate import Candidate
from plq.selection.counts import CountCandidate, count_readings
from plq.selection.readings import Readings
from plq.selection.terms import CONSTANT, OpenTerm, given_term, walk, white_noise
from plq.smoothing.settings import Settings

#: Offers fitted candidates that each change one thing about the best so far.
Proposer = Callable[[Candidate], Iterator[Candidate]]

#: These may change which scale suits the readings, so they are asked on each scale that is close.
_SEASONS: list[Proposer] = [
    effects.reconsidered,
    periods.calendar_seasons,
    effects.days_of_month,
    periods.changed_seasons,
    periods.spectral_seasons,
    scale.with_local_scale,
]
_REFINEMENTS: list[Proposer] = [
    shifts.with_shifts,
    structures.other_kinds,
    structures.more_terms,
    structures.smoother,
    structures.fewer_terms,
    shifts.tidied,
    effects.reconsidered,
]
#: With readings at fewer times than this there is no structure to choose.
FEWEST_TIMES = 5
#: In deviance a reading. A scale on which the errors are within 2.5% may yet win with its seasons.
_CLOSE = 0.05
#: So may one that is behind by this share of the seasons' gain: unexplained peaks look like noise
#: that grows with the level.
_UNEQUAL_GAIN = 0.25
#: A longer series gets its scale and its first account from so many rows, in pieces from end to
#: end. Each proposer then has its say on all the rows.
_LONG, _PART, _PIECES = 2**17, 2**15, 4


def search(series: Series, given: Settings) -> Candidate:
    """Return the best account of one column that holds the user's terms."""
    rows = np.flatnonzero(~np.isnan(given.mapping.forward(series.values[:, 0])))
    if len(rows) <= _LONG:
        return _from_scratch(series, given, rows, rows)
    part = _from_scratch(series, given, rows, rows[sampling.stretches(len(rows), _PART, _PIECES)])
    if isinstance(part, CountCandidate):
        readings = count_readings(series, rows)
    else:
        readings = Readings.of(series, rows, is_log=part.readings.is_log)
    ratio = part.readings.unit / readings.unit
    terms = tuple(each.scaled(ratio) for each in part.found_terms)
    noise = white_noise(readings).at(part.noise.value + math.log(ratio))
    # A period that was found in pieces may be off by whole cycles in their gaps.
    known = [
        s.on(readings) for s in part.seasons if not (s.naming_cost or s.term in _patterns(given))
    ]
    starts = [(terms, noise), *(structures.first_terms(readings) if part.shifts.size else ())]
    first = min(_first(type(part), readings, own, white, given, known) for own, white in starts)
    return _best_from([_with_given_seasons(seasons.refitted(first.settled(1)), given)])


def _from_scratch(series: Series, given: Settings, every: Indices, rows: Indices) -> Candidate:
    """Search some rows, on the scales that every row allows."""
    firsts = [
        min(_first(kind, readings, *each, given) for each in structures.first_terms(readings))
        for kind, readings in _scales(series, given, every, rows)
    ]
    firsts = [_with_given_seasons(effects.refitted(first).settled(), given) for first in firsts]
    best = _best_from(firsts)
    if isinstance(best, CountCandidate) and len(firsts) > 1 and best.is_bursty():
        return _best_from([first for first in firsts if not isinstance(first, CountCandidate)])
    return best


def search_within(series: Series, given: Settings) -> Candidate:
    """Like `search`, but add nothing: find only the harmonics and shifts of the user's terms."""
    readings = Readings.of(series, np.flatnonzero(~np.isnan(series.values[:, 0])))
    has_steps = any(shifts_level(given, term) for term in given.own_terms)
    proposers = [effects.reconsidered, *[shifts.with_shifts, shifts.tidied] * has_steps]

    def best_beside(level: OpenTerm) -> Candidate:
        first = _first(Candidate, readings, (level,), white_noise(readings), given)
        return _improved(_with_given_seasons(effects.refitted(first).settled(), given), proposers)

    if not has_steps:
        return best_beside(CONSTANT)
    loose, terms = best_beside(walk(readings)), given.own_terms + given.noise_terms
    if not is_still(terms):
        return loose
    # Beside terms of a fixed size, a constant level takes all that follows a shift for outliers.
    return min(best_beside(CONSTANT), shifts.significant(loose.with_terms((CONSTANT,)).settled()))


def is_pattern(term: Component) -> bool:
    """Say whether the search takes a term for a fixed season, whose harmonics it may choose."""
    return isinstance(term, Seasonal) and (term.is_open() or not term.size)


def _best_from(firsts: list[Candidate]) -> Candidate:
    firsts, seasonal = sorted(firsts), []
    margin = _CLOSE * len(firsts[0].inliers) + 2 * priors.LOG_COST
    for first in firsts:
        if first.cost <= firsts[0].cost + margin:
            seasonal.append(own := _improved(first, _SEASONS))
            if own.seasons and not own.scale_cost:
                margin = max(margin, _UNEQUAL_GAIN * (first.cost - own.cost))
    best = _improved(min(seasonal), _REFINEMENTS)
    return seasons.refitted(min(best.settled(), best), is_final=True)


def _improved(best: Candidate, proposers: Sequence[Proposer]) -> Candidate:
    for propose in proposers:
        best = min([best, *propose(best)])
    return best


def _scales(
    series: Series, given: Settings, every: Indices, rows: Indices
) -> list[tuple[type[Candidate], Readings]]:
    """Return the readings on each scale that is allowed."""
    if given.family == POISSON:
        return [(CountCandidate, count_readings(series, rows))]
    plain, values = Readings.of(series, rows), series.values[every, 0]
    scales: list[tuple[type[Candidate], Readings]] = []
    if given.transform != "log":
        scales.append((Candidate, plain))
    if given.transform != "none" and values.min() > 0:
        scales.append((Candidate, plain.on_log_scale(series)))
    is_free = not (given.transform or given.measurement or given.noise_terms)
    if (
        is_free
        and given.lacks_sigma(series)
        and are_counts(values)
        and _may_be_poisson(plain, series.values[rows, 0])
    ):
        scales.append((CountCandidate, replace(count_readings(series, rows), times=plain.times)))
    return scales


def _may_be_poisson(plain: Readings, counts: Array) -> bool:
    """Whole numbers that vary far less than their mean are rounded measurements."""
    changes = np.diff(counts[plain.plausible | (counts <= OUTLIER_LEVEL**2)])
    return bool(changes.size and np.mean(changes**2) > np.median(counts) and counts.any())


def _first(
    kind: type[Candidate],
    readings: Readings,
    found: tuple[OpenTerm, ...],
    noise: Unknown,
    given: Settings,
    known: Sequence[seasons.Season] = (),
) -> Candidate:
    """Fit some terms with the user's. Open times start apart, and those of noise short."""
    own = [t for t in given.own_terms if t.size and not (is_pattern(t) or shifts_level(given, t))]
    terms = [
        given_term(t, readings, readings.steps ** (0.6 / i), "model") for i, t in enumerate(own, 1)
    ]
    for i, term in enumerate((t for t in given.noise_terms if not is_pattern(t)), 1):
        terms.append(given_term(term, readings, priors.QUICK_STEPS**i, "noise"))
    first = kind.of(readings, (*found, *terms), noise, given)
    if known:
        pattern = sum(season.synthesise(season.coefficients) for season in known)
        first = first.but(seasons=tuple(known), pattern=pattern)
    own_effects = [term for term in given.own_terms if isinstance(term, Effect)]
    return effects.with_effects(first, own_effects).fitted()


def _patterns(given: Settings) -> list[Seasonal]:
    terms = given.own_terms + given.noise_terms
    return [term for term in terms if isinstance(term, Seasonal) and is_pattern(term)]


def _with_given_seasons(best: Candidate, given: Settings) -> Candidate:
    for term in sorted(_patterns(given), key=lambda term: term.period):
        best = seasons.with_season(best, seasons.Season.given(term, best.readings))
    return best
