"""Proposing shifts of level."""

import math
from collections.abc import Iterator

import numpy as np

from plq.arrays import Array, Indices, Mask, robust_scale, thinned
from plq.data.pilot import LONGEST_BURST, are_crowded
from plq.observations.flags import OUTLIER_LEVEL
from plq.selection.background import Background
from plq.selection.candidate import Candidate
from plq.selection.matrices import SHIFT_VARIANCE
from plq.selection.structures import CONSTANT

_ROUNDS = 6
#: A shift raises the scores of so many times the readings that bear on it.
_REACHES = 4
#: A share of the outliers. An account that leaves more has not found their cause.
_LEFT_OVER = 1 / 3
#: On so few readings a trial is cheap, and is made without a sign.
_SHORT = 1000
#: In deviance a reading. A level with errors 1.65 times as large is not saved by shifts.
_WITHIN_REACH = 1.0
#: So many independent scores outvote those of a few shifts.
_MANY_SCORES = 10
#: Two outliers in a row come by chance.
_SHORTEST_RUN = 3
#: An excursion is brief below so many readings, and has returned within this share of its height.
_BRIEF, _RETURNED = 30, 0.4
#: A flexible background takes up most of a small shift, so weaker signs of one get a trial too.
_WORTH_A_TRIAL = 3.0


def _scores(candidate: Candidate) -> Array:
    """Return the score for a shift before each reading, in standard deviations."""
    hindsight = candidate.hindsight
    scores = np.abs(hindsight.force) / np.sqrt(np.maximum(hindsight.information, 1e-300))
    scores[0] = scores[candidate.shifts] = 0.0
    scores[1:][np.diff(candidate.readings.times.times) == 0] = 0.0
    if len(scores) < _MANY_SCORES * _reach(candidate):
        return scores  # one shift raises them all, so they cannot show their own spread
    return scores / np.maximum(robust_scale(thinned(scores, 4096)), candidate.local_spread)


def _reach(candidate: Candidate) -> float:
    """Return over how many readings one shift raises the scores."""
    hindsight = candidate.hindsight
    return _REACHES * float(np.median(thinned(hindsight.information * hindsight.F)))


def _peaks(candidate: Candidate, level: float) -> Indices:
    """Return the highest score of each stretch above a level, within the reach of one shift."""
    from scipy.ndimage import maximum_filter1d

    scores = _scores(candidate)
    size = 2 * int(np.clip(_reach(candidate), 2, len(scores))) + 1
    peaks = np.flatnonzero(
        (scores > level) & (scores >= maximum_filter1d(scores, size) * (1 - 1e-9))
    )
    # Across outliers the score stays the same. The shift goes before the first trusted reading.
    return peaks[np.diff(peaks, append=len(scores) + 1) > 1]


def significant(candidate: Candidate) -> Candidate:
    """Drop the shifts that save less than they cost, of two neighbours the weaker first."""
    while (shifts := candidate.shifts).size:
        force, information = (
            candidate.hindsight.force[shifts],
            candidate.hindsight.information[shifts],
        )
        left = np.maximum(1.0 - SHIFT_VARIANCE * information, 1e-14)  # of the prior's variance
        squares = SHIFT_VARIANCE * force**2 / left / candidate.local_spread[shifts] ** 2
        # Under heavy tails a few errors could have been that large by themselves.
        freedom = min(candidate.background.tails, 1e9) * max(_reach(candidate) / _REACHES, 1.0)
        gains = (freedom + 1) * np.log1p(squares / freedom) + np.log(left)
        gains -= 2 * np.log(len(candidate.trusted) / shifts.size)
        around = np.pad(gains, 1, constant_values=np.inf)
        weak = (gains < 0) & (gains <= around[:-2]) & (gains < around[2:])
        if not weak.any():
            break
        candidate = candidate.but(shifts=shifts[~weak])
    return candidate


def grown(candidate: Candidate, level: float = math.inf) -> Candidate:
    """Add the shifts that stand out and refit, until no more do."""
    clear = _clear(candidate)
    level = min(level, clear)
    for _ in range(_ROUNDS):
        before = candidate.shifts
        if not (peaks := _peaks(candidate, level)).size:
            break
        if are_crowded(more := np.union1d(before, peaks)):
            break
        candidate = significant(_placed(candidate.but(shifts=more)).settled(1))
        if np.array_equal(candidate.shifts, before):
            break
        level = clear
    return _ramped(_lasting(candidate))


def _placed(candidate: Candidate) -> Candidate:
    """Move each shift across the outliers beside it, to where those fit the two levels best."""
    shifts, trusted, hindsight = candidate.shifts.copy(), candidate.trusted, candidate.hindsight
    for i, shift in enumerate(candidate.shifts):
        start = max(shift - _BRIEF, shifts[i - 1] + 1 if i else 1)
        stop = min(shift + _BRIEF, shifts[i + 1] - 1 if i + 1 < len(shifts) else len(trusted) - 1)
        if trusted[start:stop].all():
            continue
        size = SHIFT_VARIANCE * hindsight.force[shift]
        misses = hindsight.left_out[start:stop] + size * (np.arange(start, stop) >= shift)
        costs = np.cumsum(np.append(0.0, np.abs(misses) - np.abs(misses - size)))
        crossed = slice(*sorted((shift, place := start + int(costs.argmin()))))
        if place != shift and np.mean(trusted[crossed]) < 0.5:
            shifts[i] = place
    if np.array_equal(shifts, candidate.shifts):
        return candidate
    moved = candidate.but(shifts=shifts)
    return moved.but(trusted=trusted | (np.abs(moved.standardised) < OUTLIER_LEVEL))


def tidied(best: Candidate) -> Iterator[Candidate]:
    """Propose the shifts anew, now that the rest of the model is known."""
    if best.shifts.size:
        yield significant(grown(significant(_placed(best.settled(1)).settled(1))))


def _lasting(candidate: Candidate) -> Candidate:
    """Take brief excursions for bursts of bad readings, unless the series has more of shifts."""
    shifts, count = candidate.shifts, len(candidate.trusted)
    sizes, trusted = candidate.hindsight.force[shifts], candidate.trusted.copy()
    lasting = np.ones(shifts.size, dtype=bool)
    apart = np.diff(shifts) >= min(_BRIEF, count / 20)
    for close in np.split(np.arange(shifts.size), np.flatnonzero(apart) + 1):
        levels = np.abs(np.cumsum(sizes[close]))
        if close.size > 1 and levels[-1] < _RETURNED * levels.max():
            lasting[close] = trusted[shifts[close[0]] : shifts[close[-1]]] = False
    if len(_runs(trusted)) < np.count_nonzero(lasting):
        return candidate
    # Near an end, a shift cannot show that it lasts.
    near_end = np.minimum(shifts, count - shifts) <= min(LONGEST_BURST, count / 20)
    if len(_runs(trusted)) > np.count_nonzero(lasting):
        for i in np.flatnonzero(near_end):
            rows = slice(shifts[i]) if shifts[i] < count / 2 else slice(shifts[i], None)
            lasting[i] = trusted[rows] = False
    if lasting.all():
        return candidate
    return candidate.but(shifts=shifts[lasting], trusted=trusted).settled(1)


def _runs(trusted: Mask, shortest: int = _SHORTEST_RUN) -> Indices:
    """Return where each run of outliers starts and stops, in two columns."""
    edges = np.flatnonzero(np.diff(~trusted, prepend=False, append=False)).reshape(-1, 2)
    return edges[edges[:, 1] - edges[:, 0] >= shortest]


def _ramped(candidate: Candidate) -> Candidate:
    """Take the few outliers that lie part of the way through a shift for shifts themselves."""
    trusted, shifts, values = candidate.trusted.copy(), candidate.shifts, candidate.readings.values
    for start, stop in _runs(trusted, 1):
        if stop in candidate.shifts and 0 < start > stop - _SHORTEST_RUN:
            changes = np.diff((values - candidate.pattern)[start - 1 : stop + 1])
            if np.all(changes[:-1] * changes.sum() > 0):
                trusted[start:stop], shifts = True, np.union1d(shifts, np.arange(start, stop))
    if shifts is candidate.shifts:
        return candidate
    rival = significant(candidate.but(trusted=trusted, shifts=shifts)).fitted()
    return min(candidate, rival, key=lambda each: each.score)


def with_shifts(best: Candidate) -> Iterator[Candidate]:
    """Propose shifts in the present background, and in one that has nothing else."""
    clear, strongest = _clear(best), _scores(best).max()
    if strongest < _WORTH_A_TRIAL and len(best.trusted) > _SHORT:
        return
    yield (rival := significant(grown(best, max(min(clear, 0.9 * strongest), _WORTH_A_TRIAL))))
    slots = (CONSTANT, *(slot for slot in best.background.slots if slot.is_noise))
    flat = rival.but(background=Background(slots, best.background.noise)).fitted()
    if flat.score - rival.score < _WITHIN_REACH * len(best.trusted):
        yield grown(flat, _WORTH_A_TRIAL)


def from_outliers(best: Candidate) -> Iterator[Candidate]:
    """Propose that each run of outliers begins with a shift and then fades, as a flood does."""
    reached = best
    for _ in range(_ROUNDS):
        if (rival := _runs_as_shifts(reached)) is None or rival.score >= reached.score:
            break
        reached = rival
    # If that leaves many outliers, the series is restless rather than shifting.
    if np.count_nonzero(~reached.trusted) < _LEFT_OVER * np.count_nonzero(~best.trusted):
        yield reached


def _runs_as_shifts(candidate: Candidate) -> Candidate | None:
    runs, trusted = _runs(candidate.trusted), candidate.trusted.copy()
    runs = runs[runs[:, 0] > 0]
    for start, stop in runs:
        trusted[start:stop] = True
    rival = candidate.but(trusted=trusted, shifts=np.union1d(candidate.shifts, runs[:, 0]))
    if not len(runs) or are_crowded(rival.shifts) or _closing(rival, runs[:, 1]) > 0.5:
        return None
    return significant(grown(rival.settled(1)))


def _closing(candidate: Candidate, stops: Indices) -> float:
    """Return the share of runs whose end calls for a shift too. Such a run is a burst."""
    scores = np.append(_scores(candidate), 0.0)
    return float(np.mean(scores[stops] > _clear(candidate)))


def _clear(candidate: Candidate) -> float:
    """Return the score that noise alone reaches somewhere in one series of hundreds."""
    return math.sqrt(2 * math.log(len(candidate.trusted))) + 1.0
