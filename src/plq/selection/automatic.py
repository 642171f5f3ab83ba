"""The search for a model when none is given: a table of proposers, and one criterion."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from plq.data.series import Series
from plq.selection import periods, seasons, shifts, structures
from plq.selection.candidate import Candidate
from plq.selection.readings import Readings
from plq.smoothing.settings import Settings

#: Offers fitted candidates that each change one thing about the best so far.
Proposer = Callable[[Candidate], Iterator[Candidate]]

#: These may change which scale suits the readings, so they are asked on each scale that is close.
_SEASONS: list[Proposer] = [
    periods.quick_seasons,
    periods.calendar_seasons,
    periods.fewer_seasons,
    periods.spectral_seasons,
]
_REFINEMENTS: list[Proposer] = [
    shifts.with_shifts,
    structures.other_families,
    structures.more_memory,
    structures.smoother,
    structures.fewer_terms,
]
#: What taking logarithms costs: on a narrow range they change nothing but the units of sigma.
_LOG_COST = 2.0
#: In deviance a reading. A scale on which the errors are within 2.5% may yet win with its seasons.
_CLOSE = 0.05


def search(series: Series, given: Settings) -> list[Candidate]:
    """Return the candidates that were tried, the best first."""
    firsts = [_first(readings, given) for readings in _scales(series, given)]
    least, count = min(map(_score, firsts)), len(firsts[0].trusted)
    table: list[Candidate] = []
    for first in (
        each for each in firsts if _score(each) <= least + _CLOSE * count + 2 * _LOG_COST
    ):
        table += _extended([first], _SEASONS)
    best = min(table := _extended(table, _REFINEMENTS), key=_score).settled()
    return [seasons.refitted(best, is_final=True), *sorted(table, key=_score)]


def _scales(series: Series, given: Settings) -> list[Readings]:
    """Return the readings on each scale that is allowed."""
    rows = np.flatnonzero(~np.isnan(given.mapping.forward(series.values[:, 0])))
    plain = Readings.of(series, rows)
    if given.transform == "none" or (series.values[rows, 0] <= 0).any():
        return [plain]
    logs = plain.on_log_scale(series)
    return [logs] if given.transform == "log" else [plain, logs]


def _first(readings: Readings, given: Settings) -> Candidate:
    backgrounds = structures.first_backgrounds(readings)
    fitted = (Candidate.of(readings, each, given).fitted() for each in backgrounds)
    return min(fitted, key=_score).settled()


def _extended(table: list[Candidate], proposers: Sequence[Proposer]) -> list[Candidate]:
    for propose in proposers:
        table = [*table, *propose(min(table, key=_score))]
    return table


def _score(candidate: Candidate) -> float:
    return candidate.score + _LOG_COST * candidate.readings.is_log
