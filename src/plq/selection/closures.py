"""Readings that are zero at regular times, as a shop's sales are on Sundays or sunshine at night.

Their seasons multiply the level, although they have no logarithm. So they are fitted as counts. A
pattern that falls to nothing is too steep for the search, which gets the readings without it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plq.arrays import Array, Indices
from plq.data.counts import are_counts, count_scores
from plq.data.series import Series
from plq.data.timeline import Timeline
from plq.models.components import structure_of
from plq.models.seasonal import Seasonal
from plq.observations.families import POISSON
from plq.observations.flags import OUTLIER_LEVEL
from plq.selection import periods
from plq.selection.automatic import FEWEST_TIMES, search
from plq.selection.conversion import settings_of
from plq.selection.counts import REJECT, CountCandidate
from plq.selection.seasons import MOST_HARMONICS
from plq.smoothing.settings import Settings

#: Of the usual rate. A rate so low passes for none, and its logarithm is still near the others.
_SHUT = 1e-3
#: In deviations. A lower level would drop over one sound reading in 370.
_LEAST_REJECT = 3.0


def with_closures(series: Series, given: Settings) -> Settings | None:
    """Return the settings, if the time within some period tells most of the zeros."""
    rows = np.flatnonzero(~np.isnan(series.values[:, 0]))
    values = series.values[rows, 0]
    if values.min() != 0 or not values.any() or not (found := _closure(series, rows)):
        return None
    term, bins = found
    counts = np.bincount(bins)
    profile = np.bincount(bins, values)[counts > 0] / counts[counts > 0]
    profile = np.interp(np.arange(len(counts)), np.flatnonzero(counts), profile)
    profile /= profile @ profile / profile.sum()
    # These readings tell the level about equally well. A zero among them is an odd day off.
    is_busy = (profile[bins] > 0.5) & (values > 0)
    levels = values[is_busy] / profile[bins[is_busy]]
    if len(levels) < FEWEST_TIMES or not (changes := np.abs(np.diff(levels))).any():
        return None
    if are_counts(values) and levels.mean() < OUTLIER_LEVEL**2:
        return None  # zero is within the noise of so few, and the search finds their pattern
    # In this unit they vary no less than Poisson's counts, whose deviation the search starts from.
    unit = float(np.median(changes[changes > 0]) ** 2 / (2 * levels.mean()))
    busy = np.full_like(series.values, np.nan)
    busy[rows[is_busy], 0] = levels / unit
    best = search(replace(series, values=busy), counted := replace(given, family=POISSON))
    assert isinstance(best, CountCandidate)
    level = np.interp(rows, rows[is_busy], np.exp(best.fitted_log_rate))
    scores = count_scores(values / unit, level * np.maximum(profile[bins], _SHUT), best.sigma)
    slack = np.abs(scores[(profile[bins] > _SHUT) & (profile[bins] <= 0.5)])
    if slack.size and np.median(slack) > OUTLIER_LEVEL:
        return None  # the times of opening vary, which a pattern would blur
    if given.reject is None and (profile[bins[values == 0]] > 0.5).any():
        # Odd days off must not drag the level down, so reject what lies over halfway to zero.
        halfway = np.sqrt(2 * levels.mean() / unit) / best.sigma / 2
        counted = replace(counted, reject=float(np.clip(halfway, _LEAST_REJECT, REJECT)))
    # Clouds are no independent noise, so the signal follows them.
    chosen = settings_of(best, replace(counted, noise="white") if best.is_bursty() else counted)
    sizes = 2 * np.abs(np.fft.rfft(np.log(np.maximum(profile, _SHUT)))[1:]) / len(profile)
    amplitude = np.maximum.accumulate(sizes[::-1])[::-1]  # one may be small by chance
    terms = [t for t in chosen.own_terms if not _is_within(t, term.period)]
    terms.append(Seasonal(term.period, clock=term.clock, amplitude=amplitude.tolist()))
    assert chosen.sigma is not None
    sigma = chosen.sigma * unit**0.5
    return chosen.changed(model=structure_of(terms), sigma=sigma, noise=given.noise)


def _is_within(term: object, period: float) -> bool:
    return isinstance(term, Seasonal) and not term.start and period % term.period == 0


def _closure(series: Series, rows: Indices) -> tuple[Seasonal, Indices] | None:
    """Return the season that best predicts each zero from the others, and each reading's phase."""
    timeline, zeros = series.timeline, (series.values[rows, 0] == 0) * 1.0
    best, least = None, zeros.var() / 2
    for term in _seasons(timeline, timeline.times[rows], zeros):
        count = min(round(term.period / timeline.typical_step), 2 * MOST_HARMONICS)
        phase = term.phase(timeline)[rows]
        bins = np.round((phase - phase[0]) * count).astype(np.intp) % count
        others = np.bincount(bins)[bins] - 1
        guess = (np.bincount(bins, zeros)[bins] - zeros + zeros.mean()) / (others + 1)
        if (error := np.mean((zeros - guess) ** 2)) < least:
            best, least = (term, bins), error
    return best


def _seasons(timeline: Timeline, times: Array, zeros: Array) -> Iterator[Seasonal]:
    """Yield the calendar's periods, or else the lag at which the zeros agree the most."""
    step, longest = timeline.typical_step, np.ptp(times) / periods.FEWEST_FOUND_CYCLES
    if timeline.has_dates:
        calendar = map(timeline.in_calendar, periods.CALENDAR)
        for period in (each for each in calendar if 1.9 * step < each < longest):
            yield from (Seasonal(period, clock=c) for c in periods.clocks(timeline, step, period))
        return
    cells = np.round((times - times[0]) / step)
    kept = cells < periods.LONGEST
    grid = np.bincount(cells[kept].astype(np.intp), zeros[kept] - zeros.mean())
    lags = min(int(longest / step), len(grid)) + 1
    products = np.fft.irfft(np.abs(np.fft.rfft(grid, 2 * len(grid))) ** 2)[:lags]
    again = np.where(np.minimum.accumulate(products) < 0, products, 0.0)  # once they have parted
    if again.max() > 0:
        yield Seasonal(again.argmax() * step)
