"""What a fit found, in sentences: its signal, its noise, and the events in the readings."""

import math

import numpy as np
from numpy.typing import ArrayLike

from plq.arrays import Array, median
from plq.data.durations import DAY, MONTH
from plq.data.timeline import Timeline
from plq.models.effects import Effect
from plq.observations.families import POISSON
from plq.observations.flags import Flag, Flags
from plq.report.effects import effects_in_words
from plq.report.phrases import about, amount, counted, length_in_words, listed, moment
from plq.results.readout import Readout
from plq.results.terms import term_signal, terms_of
from plq.results.timescale import is_season

CALENDAR = {3600.0: "an hourly", DAY: "a daily", 7 * DAY: "a weekly", 12 * MONTH: "a yearly"}
_OTHER_TERMS = {
    "steps": "a level that may jump",
    "kinks": "straight lines that may bend",
    "regressors": "the effect of the regressors",
}
_REPLACED = {
    Flag.OUTLIER: "outlying",
    Flag.FAULT: "faulty",
    Flag.INVALID: "invalid",
    Flag.DROPPED: "dropped",
}
_LEFT = {Flag.SUSPECT: "suspect", Flag.KEPT: "kept"}
_JUMPS_SHOWN, _CHANNELS_SHOWN = 3, 4
#: A gap is so many times the step that nine in ten stay within. Random times leave one in 100,000.
_GAP = 5.0


def findings(readout: Readout, corrections: ArrayLike, timescale: float) -> list[str]:
    """Return a line each on the signal, the noise, the outliers and jumps, any flags and gaps."""
    events = f"it found {_outliers(readout)} and {_jumps(readout)}"
    flags = readout.estimate.settings.family.whole(readout.flags)
    lines = [_signal(readout, timescale), *effects_in_words(readout), _noise(readout), events]
    return lines + by_reason(flags) + _corrections(corrections) + _gaps(readout)


def _signal(readout: Readout, timescale: float) -> str:
    settings, terms = readout.estimate.settings, readout.estimate.model.terms
    if not terms:
        kind = "state-space" if readout.estimate.model.is_linear else "nonlinear"
        parts = [f"that of the {kind} model that was given"]
    else:
        others = [t.name for t in terms if t.is_stepped or not t.continuous_terms()]
        parts = _trend(readout, timescale) + _seasons(readout)
        parts += [_OTHER_TERMS.get(name, f"the term {name}") for name in dict.fromkeys(others)]
        parts += ["the effects below"] * any(isinstance(term, Effect) for term in terms)
    direction = {1.0: "; it never falls", -1.0: "; it never rises"}
    text = f"the signal is {listed(parts)}{direction.get(settings.restrictions.direction, '')}"
    periods = dict.fromkeys(f"{period:g}" for period in settings.family.periods if period)
    return text + f"; angles wrap at {listed(list(periods))}" * bool(periods)


def _trend(readout: Readout, timescale: float) -> list[str]:
    timeline, (noun, untimed) = readout.series.timeline, readout.estimate.settings.family.nouns
    if math.isnan(timescale):
        return [untimed] if untimed else []
    if timescale <= 2 * timeline.typical_step:
        return [f"{noun} that moves from one reading to the next"]
    if timescale > np.ptp(timeline.times):
        return [f"{noun} that changes slowly, if at all, over the whole series"]
    return [f"{noun} that moves over about {about(timescale, timeline)}"]


def _seasons(readout: Readout) -> list[str]:
    estimate, shares = readout.estimate, dict[float, Array]()
    for term in terms_of(estimate):
        if is_season(term.component):
            period = term.component.parameters()["period"].value
            shares[period] = shares.get(period, 0.0) + term_signal(estimate, term)
    return [
        f"{_season(period, readout.series.timeline)} "
        f"({_size(readout, float(np.ptp(shares[period], axis=0).max()))} from low to high)"
        for period in sorted(shares)
    ]


def _season(period: float, timeline: Timeline) -> str:
    if timeline.has_dates and period in CALENDAR:
        return f"{CALENDAR[period]} season"
    return f"a season of {length_in_words(period, timeline)}"


def _size(readout: Readout, working: float) -> str:
    """Return a difference on the working scale as the user would measure it."""
    if not readout.mapping.is_relative:
        return amount(working) + readout.mapping.unit
    with np.errstate(over="ignore"):
        factor = float(np.exp(working))
    if factor < 2:
        return f"{amount(100 * math.expm1(working))}%"
    # A larger one only says that the lower end is about 0.
    return f"a factor of {amount(factor)}" if factor <= 1000 else "a factor of over 1,000"


def _noise(readout: Readout) -> str:
    estimate, settings = readout.estimate, readout.estimate.settings
    if settings.family == POISSON:
        assert settings.sigma is not None
        if not readout.has_counts:
            return "the readings are amounts, whose scatter grows with their size"
        times = amount(float(np.median(settings.sigma)))
        scatter = "as much as" if times == "1" else f"{times} times as much as"
        return f"the readings are counts, and scatter {scatter} chance alone would make them"
    sigma = estimate.noise.deviations()
    if settings.noise_terms:
        sigma = np.hypot(sigma, np.std(estimate.expected - estimate.signal, axis=0))
    sizes = [_range(readout, column) for column in sigma.T[:_CHANNELS_SHOWN]]
    by_column = len(set(sizes)) > 1
    text = f"{listed(sizes)} in the first {len(sizes)} columns" if by_column else sizes[0]
    notes = ["changes with time"] * settings.is_local
    notes += ["carries over from one reading to the next"] * bool(settings.noise_terms)
    return listed([f"the noise is about {text}{readout.mapping.remark}", *notes])


def _range(readout: Readout, sigma: Array) -> str:
    ends = (_size(readout, float(end)) for end in (np.nanmin(sigma), np.nanmax(sigma)))
    return " to ".join(dict.fromkeys(ends))


def flagged(readout: Readout) -> tuple[int, int]:
    """Return the numbers of outliers and of readings, leaving aside the runs of faults."""
    flags = readout.estimate.settings.family.whole(readout.flags)
    outliers = int(np.count_nonzero(flags == Flag.OUTLIER))
    return outliers, outliers + int(np.isin(flags, [Flag.GOOD, *_LEFT]).sum())


def by_reason(flags: Flags) -> list[str]:
    """Count the readings by their reason, if there is any other than being an outlier."""
    counts = np.bincount(flags.ravel(), minlength=len(Flag))
    if not any(counts[flag] for flag in _REPLACED | _LEFT if flag != Flag.OUTLIER):
        return []
    parts = []
    for words, verb in (_REPLACED, "replaces {}"), (_LEFT, "leaves {} as read"):
        if own := [f"{counts[flag]:,} {word}" for flag, word in words.items() if counts[flag]]:
            parts.append(
                verb.format(f"{listed(own)} reading{'s' * bool(counts[[*words]].sum() > 1)}")
            )
    return [f"cleaning {', and '.join(parts)}"]


def _corrections(changes: ArrayLike) -> list[str]:
    if not (count := np.count_nonzero(changes)):
        return []
    most = amount(float(np.abs(changes).max()))
    return [f"the decisions corrected {counted(int(count), 'reading')}, by up to {most}"]


def _outliers(readout: Readout) -> str:
    count, readings = flagged(readout)
    if not count:
        return "no outliers"
    return f"{counted(count, 'outlier')} ({amount(100 * count / readings)}% of the readings)"


def _jumps(readout: Readout) -> str:
    found = [
        (int(place), float(size))
        for column, places in enumerate(readout.jumps)
        for place, size in zip(places, readout.jump_sizes(column), strict=True)
    ]
    if not found:
        return "no jumps"
    largest = sorted(sorted(found, key=lambda jump: -abs(jump[1]))[:_JUMPS_SHOWN])
    phrases = [
        f"{'up' if size > 0 else 'down'} {amount(abs(size))} at "
        f"{moment(readout.series.timeline, place)}"
        for place, size in largest
    ]
    lead = ", the largest " if len(found) > len(largest) else ": "
    return counted(len(found), "jump") + lead + listed(phrases)


def _gaps(readout: Readout) -> list[str]:
    timeline = readout.series.timeline
    seen = np.flatnonzero(~np.isnan(readout.series.values).all(axis=1))
    if len(seen) < 2 or not (steps := timeline.steps[timeline.steps > 0]).size:
        return []
    lengths = np.diff(timeline.times[seen])
    # A column that is read less often than the table's rows has its own usual step.
    skips = np.diff(seen)
    is_gap = skips > (usual := np.percentile(skips, 90, method="lower") if median(skips) > 1 else 1)
    is_gap |= lengths > _GAP * usual * np.percentile(steps, 90, method="lower")
    if not (count := int((is_gap & (lengths > 0)).sum())):
        return []
    longest = int(np.argmax(lengths * is_gap))
    which = f"{about(lengths[longest], timeline)} long, from {moment(timeline, seen[longest])}"
    text = f"{counted(count, 'gap')} ({'the longest is ' * (count > 1)}{which})"
    if readout.max_gap is None or lengths[longest] <= readout.max_gap:
        return [f"it bridged {text}"]
    limit = length_in_words(readout.max_gap, timeline)
    return [f"it found {text}, and left those longer than {limit} empty"]
