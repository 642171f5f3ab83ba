"""Proposing periods: those of the calendar, and lines in the spectrum of what is left."""

from collections.abc import Iterator

import numpy as np

from plq.arrays import Array, Mask
from plq.data.durations import DAY, MONTH
from plq.data.timeline import Timeline
from plq.models.seasonal import Seasonal
from plq.selection.candidate import Candidate
from plq.selection.priors import BEYOND_CHANCE
from plq.selection.seasons import Season, is_new, shrinkage, with_season

CALENDAR = DAY, 7 * DAY, 12 * MONTH
#: A calendar period would take one that is so many times shorter for its own harmonic.
_MUCH_SHORTER = 12
#: A pattern must be seen again to be one. A period that the data had to find needs more proof.
_FEWEST_CYCLES, FEWEST_FOUND_CYCLES = 1.9, 4.0
#: Terms that were fitted without a season take up most of it, so weak evidence gets a trial.
_WORTH_A_TRIAL = -1.5
_MOST_HARMONICS, _HIGHEST_LINE = 64, 12
#: In cycles over the series: the width of a line, with its first side lobe.
_RESOLUTION = 1.5
#: A share of the readings. One day in each week is more, and is a pattern.
_RARE = 1 / 8
_PADDING, LONGEST = 8, 100_000
MOST_SEASONS, _MOST_CHANGES = 4, 2
#: So many times for a change are tried at once.
_AGES = 8


def _innovations(best: Candidate, ignored: Mask | bool = False) -> Array:
    """Return the standardised innovations, which are white but for what the candidate misses."""
    scores = np.where(ignored, 0.0, best.innovations)
    scores -= scores.mean()
    return scores / (scores.std() or 1.0)


def _evidence(best: Candidate, season: Season, innovations: Array) -> float:
    new = is_new(season, best.seasons)
    sums = season.analyse(innovations)
    if season.first:  # a change shows in how the later readings differ from all
        sums -= season.but(first=0).analyse(innovations) * (1 - season.first / len(innovations))
    power = np.abs(sums[new]) ** 2 / (season.share * len(innovations))
    return shrinkage(power, np.ones(len(power)), season.harmonics[new])[1] if new.any() else -np.inf


def calendar_seasons(best: Candidate) -> Iterator[Candidate]:
    """Propose a day, a week and a year in turn. With a zone, try each on both clocks."""
    readings = best.readings
    for period in (
        map(readings.timeline.in_calendar, CALENDAR) if readings.timeline.has_dates else ()
    ):
        if not 1.9 * readings.times.step < period < readings.times.span / _FEWEST_CYCLES:
            continue
        # What is much shorter than a week is a day, or has been tried before the day.
        if period != 7 * DAY and (longest := period / _MUCH_SHORTER) > 2 * readings.times.step:
            yield (best := min([best, *spectral_seasons(best, longest)]))
        if any(season.term.period == period for season in best.seasons):
            continue
        innovations = _innovations(best)
        own = clocks(readings.timeline, readings.times.step, period)
        seasons = [Season(Seasonal(period, clock=c), readings) for c in own]
        evidence = [_evidence(best, season, innovations) for season in seasons]
        if max(evidence) > _WORTH_A_TRIAL or len(innovations) < 10 * seasons[0].steps < 600:
            # Where the clocks agree so far, people's habits are the likelier cause.
            rival = with_season(best, seasons[int(evidence[-1] > evidence[0] + 1)])
            yield (best := min(best, rival))


def clocks(timeline: Timeline, step: float, period: float) -> list[str | None]:
    """Return the clocks that a period of the calendar may go by."""
    if period > 7 * DAY:
        has_months = timeline.calendar or timeline.given.dtype.kind == "M"
        return ["local" if step > 27 * DAY and has_months else None]
    return ["local", None] if timeline.zone is not None else [None]


def spectral_seasons(best: Candidate, longest: float = np.inf) -> Iterator[Candidate]:
    """Propose the period of the highest line, and go on while that does better."""
    for _ in range(MOST_SEASONS - len(best.seasons)):
        spikes = _rare_spikes(best)
        season = _highest_line(best, _innovations(best, spikes))
        if season is None or season.term.period > longest:
            return
        rival = with_season(best, season, spikes)
        if (loudest := _loudest_harmonic(rival, best)) > 1:  # that may be all there is to it
            term = Seasonal(rival.seasons[-1].term.period / loudest)
            shorter = Season(term, best.readings, season.naming_cost)
            rival = min(with_season(best, shorter, spikes), rival)
        yield rival
        if rival.cost >= best.cost:
            return
        best = rival


def _loudest_harmonic(rival: Candidate, best: Candidate) -> int:
    """Return the harmonic that outweighs all the others of a newly found season, or 1."""
    if len(rival.seasons) <= len(best.seasons) or rival.cost >= best.cost:
        return 1
    variances = rival.seasons[-1].variances
    return int(variances.argmax()) + 1 if 2 * variances.max() > variances.sum() else 1


def _rare_spikes(best: Candidate) -> Mask:
    """Return the single outliers, if they are few. A fault may well come at regular times."""
    beside = np.pad(best.inliers, 1, constant_values=True)
    spikes = ~best.inliers & beside[:-2] & beside[2:]
    return spikes if spikes.mean() < _RARE else np.zeros_like(spikes)


def changed_seasons(best: Candidate) -> Iterator[Candidate]:
    """Propose that the longest pattern changes at some time, and go on while that does better."""
    if not best.seasons:
        return
    longest, times = max(best.seasons, key=lambda season: season.steps), best.readings.times
    cycles = int(times.span / longest.term.period)
    if cycles < 2 * _FEWEST_CYCLES:
        return
    for _ in range(_MOST_CHANGES):
        cost, innovations = 2 * (np.log(cycles) + BEYOND_CHANCE), _innovations(best)
        change = longest.but(coefficients=0.0, variances=0.0, naming_cost=cost)
        low, high = 1, cycles - 1
        while True:  # narrow down how many cycles ago it began
            ages = np.unique(np.geomspace(low, high, _AGES).round().astype(int))
            firsts = times.times.searchsorted(times.times[-1] - ages * longest.term.period, "right")
            changes = [change.but(first=int(first)) for first in firsts]
            i = int(np.argmax(evidence := [_evidence(best, each, innovations) for each in changes]))
            if high - low < _AGES or 2 * evidence[i] < cost / 2:
                break
            low, high = ages[max(i - 1, 0)], ages[min(i + 1, len(ages) - 1)]
        if 2 * evidence[i] < cost:
            return
        yield (rival := with_season(best, changes[i]))
        if rival.cost >= best.cost:
            return
        best = rival


def _highest_line(best: Candidate, innovations: Array) -> Season | None:
    """Return the period whose harmonics, the highest line among them, stand out the most."""
    times = best.readings.times
    cells = np.round((times.times - times.times[0]) / times.step).astype(np.intp)
    kept = cells < LONGEST
    count, size = int(kept.sum()), _PADDING * 2 ** int(np.ceil(np.log2(cells[kept][-1] + 1)))
    power = np.abs(np.fft.rfft(np.bincount(cells[kept], innovations[kept]), size)) ** 2 / count
    cycle = size / (cells[kept][-1] + 1)  # entries of `power` to one cycle in the series
    power[: (lowest := int(FEWEST_FOUND_CYCLES * cycle))] = 0.0
    for season in best.seasons:  # a line beside a known one is that season's drift
        beside = np.arange(len(power)) * season.steps / size
        power[np.abs(beside - beside.round()) * size / season.steps < _RESOLUTION * cycle] = 1.0
    line = int(power.argmax())
    if power[line] < np.log(count) + BEYOND_CHANCE / 4:
        return None
    # A whole number of steps is named at less cost than any other period.
    periods = size / (
        (line + np.linspace(-0.5, 0.5, 17)[:, None] * cycle) / np.arange(1, _HIGHEST_LINE + 1)
    )
    periods = np.concatenate([np.unique(periods.round()), periods.ravel()])
    for season in best.seasons:
        # All but a multiple or a fraction of a known period: that too is the known one's drift.
        longer, shorter = np.maximum(periods, season.steps), np.minimum(periods, season.steps)
        miss = np.abs(1 / shorter - np.round(longer / shorter) / longer)
        periods = periods[miss * size > _RESOLUTION * cycle]
    for season in best.seasons:
        periods = np.concatenate([season.steps * np.arange(2, _HIGHEST_LINE + 1), periods])
    periods = periods[(periods >= 2) & (size / periods >= lowest)]
    if not periods.size:
        return None
    is_whole = np.abs(periods - periods.round()) < 1e-9
    totals = _harmonic_sums(power, size / periods) + 2.0 * is_whole
    if totals.max() < np.log(count) + BEYOND_CHANCE - np.log(20):
        return None
    i = int(totals.argmax())
    cost = 2 * (np.log(count) + BEYOND_CHANCE)
    return Season(Seasonal(periods[i] * times.step), best.readings, cost)


def _harmonic_sums(power: Array, fundamentals: Array) -> Array:
    """Return the log evidence for lines at the multiples of each fundamental, up to the best."""
    places = fundamentals[:, None] * np.arange(1, _MOST_HARMONICS + 1)
    heights = np.interp(places, np.arange(len(power)), power, right=0.0)
    gains = np.logaddexp(np.log(0.5), np.log(0.5 / 10) + 0.9 * heights)  # absent, or 9 times noise
    return np.asarray(gains.cumsum(axis=1).max(axis=1))
