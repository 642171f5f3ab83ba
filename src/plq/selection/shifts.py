"""Proposing shifts of level."""

import math
from collections.abc import Iterator

import numpy as np

from plq.arrays import Array, Indices, Mask, robust_scale, thinned
from plq.data.pilot import LONGEST_BURST, are_crowded
from plq.data.windows import running_maximum
from plq.observations.flags import OUTLIER_LEVEL
from plq.selection.candidate import Candidate
from plq.selection.priors import SHIFT_VARIANCE
from plq.selection.terms import CONSTANT

_ROUNDS = 6
#: A shift raises the scores of so many times the readings that bear on it.
_REACHES = 4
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
#: A flexible term takes up most of a small shift, so weaker signs of one get a trial too.
_WORTH_A_TRIAL = 3.0


def _scores(candidate: Candidate) -> Array:
    """Return the score for a shift before each reading, in standard deviations."""
    disturbances = candidate.disturbances
    scores = np.abs(disturbances.score) / np.sqrt(np.maximum(disturbances.information, 1e-300))
    scores[0] = scores[candidate.shifts] = 0.0
    scores[1:][np.diff(candidate.readings.times.times) == 0] = 0.0
    if len(scores) < _MANY_SCORES * _reach(candidate):
        return scores  # one shift raises them all, so they cannot show their own spread
    return scores / np.maximum(robust_scale(thinned(scores, 4096)), candidate.local_spread)


def _reach(candidate: Candidate) -> float:
    """Return over how many readings one shift raises the scores."""
    disturbances = candidate.disturbances
    return _REACHES * float(np.median(thinned(disturbances.information * disturbances.F)))


def _peaks(candidate: Candidate, level: float) -> Indices:
    """Return the highest score of each stretch above a level, within the reach of one shift."""
    scores = _scores(candidate)
    size = 2 * int(np.clip(_reach(candidate), 2, len(scores))) + 1
    peaks = np.flatnonzero(
        (scores > level) & (scores >= running_maximum(scores, size) * (1 - 1e-9))
    )
    # Across outliers the score stays the same. The shift goes before the first inliers reading.
    return peaks[np.diff(peaks, append=len(scores) + 1) > 1]


def significant(candidate: Candidate) -> Candidate:
    """Drop the shifts that save less than they cost, of two neighbours the weaker first."""
    while (shifts := candidate.shifts).size:
        score, information = (
            candidate.disturbances.score[shifts],
            candidate.disturbances.information[shifts],
        )
        left = np.maximum(1.0 - SHIFT_VARIANCE * information, 1e-14)  # of the prior's variance
        squares = SHIFT_VARIANCE * score**2 / left / candidate.local_spread[shifts] ** 2
        # Under heavy tails a few errors could have been that large by themselves.
        freedom = min(candidate.dof, 1e9) * max(_reach(candidate) / _REACHES, 1.0)
        gains = (freedom + 1) * np.log1p(squares / freedom) + np.log(left)
        gains -= 2 * np.log(len(candidate.inliers) / shifts.size)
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
    return _lasting(candidate)


def _placed(candidate: Candidate) -> Candidate:
    """Move each shift across the outliers beside it, to where those fit the two levels best."""
    shifts, inliers, disturbances = (
        candidate.shifts.copy(),
        candidate.inliers,
        candidate.disturbances,
    )
    for i, shift in enumerate(candidate.shifts):
        start = max(shift - _BRIEF, shifts[i - 1] + 1 if i else 1)
        stop = min(shift + _BRIEF, shifts[i + 1] - 1 if i + 1 < len(shifts) else len(inliers) - 1)
        if inliers[start:stop].all():
            continue
        size = SHIFT_VARIANCE * disturbances.score[shift]
        misses = disturbances.left_out[start:stop] + size * (np.arange(start, stop) >= shift)
        costs = np.cumsum(np.append(0.0, np.abs(misses) - np.abs(misses - size)))
        crossed = slice(*sorted((shift, place := start + int(costs.argmin()))))
        if place != shift and np.mean(inliers[crossed]) < 0.5:
            shifts[i] = place
    if np.array_equal(shifts, candidate.shifts):
        return candidate
    moved = candidate.but(shifts=shifts)
    return moved.but(inliers=inliers | (np.abs(moved.standardised) < OUTLIER_LEVEL))


def tidied(best: Candidate) -> Iterator[Candidate]:
    """Propose the shifts anew, now that the rest of the model is known."""
    if best.shifts.size:
        yield significant(grown(significant(_placed(best.settled(1)).settled(1))))


def _lasting(candidate: Candidate) -> Candidate:
    """Take brief excursions for bursts of bad readings, unless the series has more of shifts."""
    shifts, count = candidate.shifts, len(candidate.inliers)
    sizes, inliers = candidate.disturbances.score[shifts], candidate.inliers.copy()
    lasting = np.ones(shifts.size, dtype=bool)
    apart = np.diff(shifts) >= min(_BRIEF, count / 20)
    for close in np.split(np.arange(shifts.size), np.flatnonzero(apart) + 1):
        levels = np.abs(np.cumsum(sizes[close]))
        if close.size > 1 and levels[-1] < _RETURNED * levels.max():
            rows = slice(shifts[close[0]], shifts[close[-1]])
            if not candidate.readings.habitual[rows].any():
                lasting[close] = inliers[rows] = False
    if len(_runs(inliers)) < np.count_nonzero(lasting):
        return candidate
    # Near an end, a shift cannot show that it lasts.
    near_end = np.minimum(shifts, count - shifts) <= min(LONGEST_BURST, count / 20)
    if len(_runs(inliers)) > np.count_nonzero(lasting):
        for i in np.flatnonzero(near_end):
            rows = slice(shifts[i]) if shifts[i] < count / 2 else slice(shifts[i], None)
            lasting[i] = inliers[rows] = False
    if lasting.all():
        return candidate
    return candidate.but(shifts=shifts[lasting], inliers=inliers).settled(1)


def _runs(inliers: Mask) -> Indices:
    """Return where each run of outliers starts and stops, in two columns."""
    edges = np.flatnonzero(np.diff(~inliers, prepend=False, append=False)).reshape(-1, 2)
    return edges[edges[:, 1] - edges[:, 0] >= _SHORTEST_RUN]


def with_shifts(best: Candidate) -> Iterator[Candidate]:
    """Propose shifts beside the present terms, and in their place."""
    clear, strongest = _clear(best), _scores(best).max()
    if strongest < _WORTH_A_TRIAL and len(best.inliers) > _SHORT:
        return
    yield (rival := significant(grown(best, max(min(clear, 0.9 * strongest), _WORTH_A_TRIAL))))
    flat = rival.with_terms((CONSTANT,)).but(noise=best.noise, dof=math.inf).fitted()
    if flat.cost - rival.cost < _WITHIN_REACH * len(best.inliers):
        yield grown(flat, _WORTH_A_TRIAL)


def _clear(candidate: Candidate) -> float:
    """Return the score that noise alone reaches somewhere in one series of hundreds."""
    return math.sqrt(2 * math.log(len(candidate.inliers))) + 1.0
