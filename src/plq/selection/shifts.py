"""Proposing shifts of level."""

import math
from collections.abc import Iterator

import numpy as np

from plq.arrays import Array, Indices, robust_scale, thinned
from plq.data.pilot import LONGEST_BURST
from plq.selection.background import ZERO, Background
from plq.selection.candidate import Candidate

_ROUNDS = 6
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
    return scores / max(robust_scale(thinned(scores, 4096)), 1.0)


def _peaks(candidate: Candidate, level: float) -> Indices:
    """Return the highest score of each stretch above a level, within the reach of one shift."""
    from scipy.ndimage import maximum_filter1d

    scores, hindsight = _scores(candidate), candidate.hindsight
    reach = np.median(thinned(hindsight.information * hindsight.F))
    size = 2 * int(np.clip(4 * reach, 2, len(scores))) + 1
    peaks = np.flatnonzero(
        (scores > level) & (scores >= maximum_filter1d(scores, size) * (1 - 1e-9))
    )
    # Across outliers the score stays the same. The shift goes before the first trusted reading.
    return peaks[np.diff(peaks, append=len(scores) + 1) > 1]


def _significant(candidate: Candidate) -> Candidate:
    """Drop the shifts that save less than they cost, of two neighbours the weaker first."""
    while (shifts := candidate.shifts).size:
        force, information = (
            candidate.hindsight.force[shifts],
            candidate.hindsight.information[shifts],
        )
        variance = np.maximum(1.0 - information, 1e-14)  # after a prior variance of 1
        gains = force**2 / variance + np.log(variance)
        gains -= 2 * np.log(len(candidate.trusted) / shifts.size)
        around = np.pad(gains, 1, constant_values=np.inf)
        weak = (gains < 0) & (gains <= around[:-2]) & (gains < around[2:])
        if not weak.any():
            break
        candidate = candidate.but(shifts=shifts[~weak])
    return candidate


def grown(candidate: Candidate, level: float = math.inf) -> Candidate:
    """Add the shifts that stand out and refit, until no more do."""
    clear = np.sqrt(2 * np.log(len(candidate.trusted))) + 1.0
    level = min(level, clear)
    for _ in range(_ROUNDS):
        before = candidate.shifts
        if not (peaks := _peaks(candidate, level)).size:
            break
        candidate = _significant(candidate.but(shifts=np.union1d(before, peaks)).settled(1))
        if np.array_equal(candidate.shifts, before):
            break
        level = clear
    return _lasting(candidate)


def _lasting(candidate: Candidate) -> Candidate:
    """Take a brief excursion that returns to its level for a burst of bad readings."""
    shifts, count = candidate.shifts, len(candidate.trusted)
    sizes, trusted = candidate.hindsight.force[shifts], candidate.trusted.copy()
    lasting = np.ones(shifts.size, dtype=bool)
    apart = np.diff(shifts) >= min(_BRIEF, count / 20)
    for close in np.split(np.arange(shifts.size), np.flatnonzero(apart) + 1):
        levels = np.abs(np.cumsum(sizes[close]))
        if close.size > 1 and levels[-1] < _RETURNED * levels.max():
            lasting[close] = trusted[shifts[close[0]] : shifts[close[-1]]] = False
    # Near an end, a shift cannot show that it lasts. It is whichever the series has more of.
    edges = np.flatnonzero(np.diff(~trusted, prepend=False, append=False))
    if np.count_nonzero(edges[1::2] - edges[::2] >= 3) > np.count_nonzero(lasting):
        for i in np.flatnonzero(
            np.minimum(shifts, count - shifts) <= min(LONGEST_BURST, count / 20)
        ):
            lasting[i] = trusted[
                slice(shifts[i]) if shifts[i] < count / 2 else slice(shifts[i], None)
            ] = False
    return (
        candidate
        if lasting.all()
        else candidate.but(shifts=shifts[lasting], trusted=trusted).settled(1)
    )


def with_shifts(best: Candidate) -> Iterator[Candidate]:
    """Propose shifts in the present background, and in one that has nothing else."""
    clear = np.sqrt(2 * np.log(len(best.trusted))) + 1.0
    strongest = _scores(best).max()
    if strongest < _WORTH_A_TRIAL and len(best.trusted) > 1000:
        return
    yield _significant(grown(best, max(min(clear, 0.9 * strongest), _WORTH_A_TRIAL)))
    level = best.background.slots[0]._replace(size=ZERO)
    flat = best.but(
        background=Background(
            (level, *(s for s in best.background.slots if s.is_noise)), best.background.noise
        ),
        shifts=best.shifts[:0],
    )
    if strongest < clear:
        yield grown(flat.fitted(), _WORTH_A_TRIAL)
