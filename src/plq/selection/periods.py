"""Proposing periods: those of the calendar, and lines in the spectrum of what is left."""

from collections.abc import Iterator

import numpy as np

from plq.arrays import Array, Mask
from plq.data.durations import DAY, MONTH
from plq.models.seasonal import Seasonal
from plq.observations.flags import OUTLIER_LEVEL
from plq.selection.candidate import Candidate
from plq.selection.seasons import Season, is_new, refitted, shrinkage, with_season

_YEAR = 12 * MONTH
#: A day and a year would take periods below these for their own harmonics, so those come first.
_BEFORE_A_DAY, _BEFORE_A_YEAR = DAY / 5, _YEAR / 24
#: A pattern must be seen again to be one. A period that the data had to find needs more proof.
_FEWEST_CYCLES, _FEWEST_FOUND_CYCLES = 1.9, 4.0
#: The highest of N lines exceeds log N by this much in one series of noise in a hundred.
_BEYOND_CHANCE = 4.6
#: A background that was fitted without a season takes up most of it, so weak evidence gets a trial.
_WORTH_A_TRIAL = -1.5
_MOST_HARMONICS, _HIGHEST_LINE = 64, 12
#: In cycles over the series: the width of a line, with its first side lobe.
_RESOLUTION = 1.5
#: A share of the readings. One day in each week is more, and is a pattern.
_RARE = 1 / 8
_SCHEDULE = 300.0
_PADDING, _LONGEST = 8, 100_000
MOST_SEASONS, _MOST_CHANGES = 4, 2
#: So many times for a change are tried at once.
_AGES = 8


def _surprises(best: Candidate, ignored: Mask | bool = False) -> Array:
    """Return the errors of prediction, which are white but for what the candidate misses."""
    scores = np.clip(best.hindsight.v / np.sqrt(best.hindsight.F), -OUTLIER_LEVEL, OUTLIER_LEVEL)
    scores = np.where(ignored, 0.0, scores)
    scores -= scores.mean()
    return scores / (scores.std() or 1.0)


def _evidence(best: Candidate, season: Season, surprises: Array) -> float:
    new = is_new(season, best.seasons)
    sums = season.analyse(surprises)
    if season.first:  # a change shows in how the later readings differ from all
        sums -= season.but(first=0).analyse(surprises) * (1 - season.first / len(surprises))
    power = np.abs(sums[new]) ** 2 / (season.share * len(surprises))
    return shrinkage(power, np.ones(len(power)), season.harmonics[new])[1] if new.any() else -np.inf


def day_and_week(best: Candidate) -> Iterator[Candidate]:
    return _calendar_seasons(best, DAY, 7 * DAY)


def year(best: Candidate) -> Iterator[Candidate]:
    return _calendar_seasons(best, _YEAR)


def _calendar_seasons(best: Candidate, *periods: float) -> Iterator[Candidate]:
    """Propose each period in turn. With a zone, try each on both clocks."""
    readings, timeline = best.readings, best.readings.timeline
    if not timeline.has_dates:
        return
    for period in periods:
        if not 1.9 * readings.times.step < period < readings.times.span / _FEWEST_CYCLES:
            continue
        if any(season.term.period == period for season in best.seasons):
            continue
        surprises = _surprises(best)
        seasons = [
            Season(Seasonal(period, clock=clock), readings) for clock in _clocks(best, period)
        ]
        evidence = [_evidence(best, season, surprises) for season in seasons]
        if max(evidence) > _WORTH_A_TRIAL or len(surprises) < 10 * seasons[0].steps < 600:
            # Where the clocks agree so far, people's habits are the likelier cause.
            yield (rival := with_season(best, seasons[int(evidence[-1] > evidence[0] + 1)]))
            best = min(best, rival, key=lambda each: each.score)


def _clocks(best: Candidate, period: float) -> list[str | None]:
    timeline = best.readings.timeline
    if period > 7 * DAY:
        return [
            "local"
            if best.readings.times.step > 27 * DAY and timeline.given.dtype.kind == "M"
            else None
        ]
    return ["local", None] if timeline.zone is not None else [None]


def before_a_day(best: Candidate) -> Iterator[Candidate]:
    """Propose periods of a few hours at most."""
    if best.readings.timeline.has_dates and best.readings.times.step < _BEFORE_A_DAY / 2:
        yield from spectral_seasons(best, _BEFORE_A_DAY)


def before_a_year(best: Candidate) -> Iterator[Candidate]:
    """Propose periods of up to two weeks, such as the tides', if a year is to be tried."""
    times = best.readings.times
    is_due = best.readings.timeline.has_dates and times.span > _FEWEST_CYCLES * _YEAR
    if is_due and times.step < _BEFORE_A_YEAR / 2:
        yield from spectral_seasons(best, _BEFORE_A_YEAR)


def fewer_seasons(best: Candidate) -> Iterator[Candidate]:
    """Propose leaving each season that the data found to a longer one that has its harmonics."""
    for period in [season.term.period for season in best.seasons if season.naming_cost]:
        others = tuple(season for season in best.seasons if season.term.period != period)
        if any(abs((other.term.period / period + 0.5) % 1 - 0.5) < 0.01 for other in others):
            pattern = sum(season.synthesise(season.coefficients) for season in others)
            yield (rival := refitted(refitted(best.but(seasons=others, pattern=pattern))))
            best = min(best, rival, key=lambda each: each.score)


def spectral_seasons(best: Candidate, longest: float = np.inf) -> Iterator[Candidate]:
    """Propose the period of the highest line, and go on while that does better."""
    for _ in range(MOST_SEASONS - len(best.seasons)):
        spikes = _rare_spikes(best)
        season = _highest_line(best, _surprises(best))
        if season is not None and _is_scheduled(season):
            spikes = np.zeros_like(spikes)
        elif spikes.any():
            season = _highest_line(best, _surprises(best, spikes))
        if season is None or season.term.period > longest:
            return
        yield (rival := with_season(best, season, spikes))
        if rival.score >= best.score:
            return
        best = rival


def _rare_spikes(best: Candidate) -> Mask:
    """Return the single outliers, if they are few. A fault may well come at regular times."""
    beside = np.pad(best.trusted, 1, constant_values=True)
    spikes = ~best.trusted & beside[:-2] & beside[2:]
    return spikes if spikes.mean() < _RARE else np.zeros_like(spikes)


def _is_scheduled(season: Season) -> bool:
    """Say whether a period is one at which people set jobs to run: 5 minutes, an hour, 6 hours."""
    period, times = season.term.period, season.readings.times
    nearest = max(round(period / _SCHEDULE), 1) * _SCHEDULE
    is_round = abs(1 / period - 1 / nearest) * times.span < 1 and not DAY % nearest
    return season.readings.timeline.has_dates and is_round


def changed_seasons(best: Candidate) -> Iterator[Candidate]:
    """Propose that the longest pattern changes at some time, and go on while that does better."""
    if not best.seasons:
        return
    longest, times = max(best.seasons, key=lambda season: season.steps), best.readings.times
    cycles = int(times.span / longest.term.period)
    if cycles < 2 * _FEWEST_CYCLES:
        return
    for _ in range(_MOST_CHANGES):
        cost, surprises = 2 * (np.log(cycles) + _BEYOND_CHANCE), _surprises(best)
        change = longest.but(coefficients=0.0, variances=0.0, naming_cost=cost)
        low, high = 1, cycles - 1
        while True:  # narrow down how many cycles ago it began
            ages = np.unique(np.geomspace(low, high, _AGES).round().astype(int))
            firsts = times.times.searchsorted(times.times[-1] - ages * longest.term.period, "right")
            changes = [change.but(first=int(first)) for first in firsts]
            i = int(np.argmax(evidence := [_evidence(best, each, surprises) for each in changes]))
            if high - low < _AGES or 2 * evidence[i] < cost / 2:
                break
            low, high = ages[max(i - 1, 0)], ages[min(i + 1, len(ages) - 1)]
        if 2 * evidence[i] < cost:
            return
        yield (rival := with_season(best, changes[i]))
        if rival.score >= best.score:
            return
        best = rival


def _highest_line(best: Candidate, surprises: Array) -> Season | None:
    """Return the period whose harmonics, the highest line among them, stand out the most."""
    times = best.readings.times
    cells = np.round((times.times - times.times[0]) / times.step).astype(np.intp)
    kept = cells < _LONGEST
    count, size = int(kept.sum()), _PADDING * 2 ** int(np.ceil(np.log2(cells[kept][-1] + 1)))
    power = np.abs(np.fft.rfft(np.bincount(cells[kept], surprises[kept]), size)) ** 2 / count
    cycle = size / (cells[kept][-1] + 1)  # entries of `power` to one cycle in the series
    power[: (lowest := int(_FEWEST_FOUND_CYCLES * cycle))] = 0.0
    for season in best.seasons:  # a line beside a known one is that season's drift
        beside = np.arange(len(power)) * season.steps / size
        power[np.abs(beside - beside.round()) * size / season.steps < _RESOLUTION * cycle] = 1.0
    line = int(power.argmax())
    if power[line] < np.log(count) + _BEYOND_CHANCE / 4:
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
    if totals.max() < np.log(count) + _BEYOND_CHANCE - np.log(20):
        return None
    i = int(totals.argmax())
    cost = 2 * (np.log(count) + _BEYOND_CHANCE)
    return Season(Seasonal(periods[i] * times.step), best.readings, cost)


def _harmonic_sums(power: Array, fundamentals: Array) -> Array:
    """Return the log evidence for lines at the multiples of each fundamental, up to the best."""
    places = fundamentals[:, None] * np.arange(1, _MOST_HARMONICS + 1)
    heights = np.interp(places, np.arange(len(power)), power, right=0.0)
    gains = np.logaddexp(np.log(0.5), np.log(0.5 / 10) + 0.9 * heights)  # absent, or 9 times noise
    return np.asarray(gains.cumsum(axis=1).max(axis=1))
