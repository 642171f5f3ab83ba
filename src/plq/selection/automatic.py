"""The search for a model when none is given: a table of proposers, and one criterion."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from plq.arrays import Array
from plq.data.counts import are_counts
from plq.data.series import Series
from plq.observations.families import POISSON
from plq.observations.flags import OUTLIER_LEVEL
from plq.selection import periods, scale, seasons, shifts, structures
from plq.selection.candidate import Candidate
from plq.selection.counts import CountCandidate, count_readings
from plq.selection.readings import Readings
from plq.smoothing.settings import Settings

#: Offers fitted candidates that each change one thing about the best so far.
Proposer = Callable[[Candidate], Iterator[Candidate]]

#: These may change which scale suits the readings, so they are asked on each scale that is close.
_SEASONS: list[Proposer] = [
    periods.before_a_day,
    periods.day_and_week,
    periods.before_a_year,
    periods.year,
    periods.fewer_seasons,
    periods.changed_seasons,
    periods.spectral_seasons,
    scale.with_local_scale,
]
_REFINEMENTS: list[Proposer] = [
    shifts.with_shifts,
    shifts.from_outliers,
    scale.between_shifts,
    structures.other_families,
    structures.more_memory,
    structures.smoother,
    structures.fewer_terms,
    shifts.tidied,
]
#: With readings at fewer times than this there is no structure to choose.
FEWEST_TIMES = 5
#: What taking logarithms costs: on a narrow range they change nothing but the units of sigma.
_LOG_COST = 2.0
#: In deviance a reading. A scale on which the errors are within 2.5% may yet win with its seasons.
_CLOSE = 0.05
#: So may one that is behind by this share of the seasons' gain: unexplained peaks look like noise
#: that grows with the level.
_UNEQUAL_GAIN = 0.25


def search(series: Series, given: Settings) -> list[Candidate]:
    """Return the candidates that were tried, the best first."""
    firsts = [_first(*each, given) for each in _scales(series, given)]
    table = _table(firsts)
    if isinstance(table[0], CountCandidate) and len(firsts) > 1 and table[0].is_bursty():
        return _table([first for first in firsts if not isinstance(first, CountCandidate)])
    return table


def _table(firsts: list[Candidate]) -> list[Candidate]:
    firsts, table = sorted(firsts, key=_score), []
    least, count = _score(firsts[0]), len(firsts[0].trusted)
    margin = _CLOSE * count + 2 * _LOG_COST
    for first in firsts:
        if _score(first) <= least + margin:
            table += (own := _extended([first], _SEASONS))
            if (seasonal := min(own, key=_score)).seasons and not seasonal.scale_cost:
                margin = max(margin, _UNEQUAL_GAIN * (_score(first) - _score(seasonal)))
    best = min(table := _extended(table, _REFINEMENTS), key=_score)
    best = min(best.settled(), best, key=_score)
    return [seasons.refitted(best, is_final=True), *sorted(table, key=_score)]


def _scales(series: Series, given: Settings) -> list[tuple[type[Candidate], Readings]]:
    """Return the readings on each scale that is allowed."""
    rows = np.flatnonzero(~np.isnan(given.mapping.forward(series.values[:, 0])))
    if given.family == POISSON:
        return [(CountCandidate, count_readings(series, rows))]
    plain, values = Readings.of(series, rows), series.values[rows, 0]
    scales: list[tuple[type[Candidate], Readings]] = [(Candidate, plain)] * (
        given.transform != "log"
    )
    if given.transform != "none" and values.min() > 0:
        scales.append((Candidate, plain.on_log_scale(series)))
    is_free = not (given.transform or given.measurement or given.is_local or given.noise_terms)
    if is_free and are_counts(values) and _may_be_poisson(plain, values):
        scales.append((CountCandidate, replace(count_readings(series, rows), times=plain.times)))
    return scales


def _may_be_poisson(plain: Readings, counts: Array) -> bool:
    """Whole numbers that vary far less than their mean are rounded measurements."""
    changes = np.diff(counts[plain.plausible | (counts <= OUTLIER_LEVEL**2)])
    return bool(changes.size and np.mean(changes**2) > np.median(counts) and counts.any())


def _first(kind: type[Candidate], readings: Readings, given: Settings) -> Candidate:
    noise = structures.noise_slots(given.noise_terms, readings)
    backgrounds = (
        b._replace(slots=b.slots + noise) for b in structures.first_backgrounds(readings)
    )
    return min(
        (kind.of(readings, each, given).fitted() for each in backgrounds), key=_score
    ).settled()


def _extended(table: list[Candidate], proposers: Sequence[Proposer]) -> list[Candidate]:
    for propose in proposers:
        table = [*table, *propose(min(table, key=_score))]
    return table


def _score(candidate: Candidate) -> float:
    return candidate.score + _LOG_COST * candidate.readings.is_log
