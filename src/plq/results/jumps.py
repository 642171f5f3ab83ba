"""Which of a fit's changes of level are worth calling jumps."""

import numpy as np

from plq.arrays import Array, Indices, robust_scale
from plq.data.pilot import are_crowded
from plq.data.windows import running_rank
from plq.gaussian.curvature import is_quadratic
from plq.results.terms import term_signal, terms_of
from plq.smoothing.estimate import Estimate
from plq.smoothing.settings import convex

#: A shift may be smeared over this many readings on each side.
_SMEAR = 2
_OFFSETS = np.arange(-_SMEAR, _SMEAR + 1)[:, None]
#: In standard errors, for having chosen the stretches beside a jump as well as its place.
_MARGIN = 1.5
#: In standard errors, for a shift whose place was given.
_KNOWN = 3.0
#: Readings on each side that may vouch for a shift: more where nothing else moves the level.
_WITNESSES_OF_STEPS, _WITNESSES = 200, 50
#: A moving level jumps if it leaves its nearby rates of change by so many interquartile ranges.
_NEARBY, _ABRUPT = 41, 4.0
#: And by so many times its mean change, since a sparse fit moves in stairs even where none is due.
_RARE = 16.0
_GOLDEN = 0.6180339887498949


def find_jumps(estimate: Estimate, column: int) -> Indices:
    """Return the first readings at each new level, as positions in the order of time."""
    values = estimate.readings[:, column]
    seen = np.flatnonzero(~np.isnan(values))
    if len(seen) < 2 or not (shifts := _shifts(estimate, column, seen)).any():
        return np.empty(0, np.intp)
    sigma = np.broadcast_to(estimate.noise.deviations(), estimate.signal.shape)[seen, column]
    signal = estimate.signal[seen, column]
    # Exact readings still leave the solver's rounding in the level.
    sigma = np.maximum(sigma, 1e-3 * sigma.mean() or 1e-6 * (np.ptp(signal) or 1.0))
    residuals = values[seen] - signal
    sigma = sigma * max(robust_scale(residuals / sigma), 1.0)
    level = np.cumsum(shifts) + np.clip(residuals, -2 * sigma, 2 * sigma)
    terms = terms_of(estimate)
    only_steps = terms and all(t.component.is_stepped or not t.component.scale for t in terms)
    evidence = _Evidence(level, sigma, _WITNESSES_OF_STEPS if only_steps else _WITNESSES)
    places, sizes = _merged(shifts)
    kept = evidence.significant(places, sizes)
    if not any(term.component.is_stepped for term in terms):
        changes = np.abs(np.diff(signal))
        usual = np.minimum(changes, np.percentile(changes, 99, method="lower")).mean()
        kept = np.intersect1d(kept, places[np.abs(sizes) > _RARE * usual])
    known = [term.component.known_shifts(estimate.series.timeline) for term in terms]
    known_rows = np.searchsorted(seen, np.concatenate([[0], *known]))
    known_rows = np.intersect1d(known_rows, np.flatnonzero(shifts))
    others = _crossings(shifts, residuals, np.setdiff1d(kept, known_rows + _OFFSETS))
    found = np.union1d(evidence.borne_out(known_rows, shifts), others)
    if known_rows.size and are_crowded(found):  # then only the unusual ones are events
        sizes = np.abs(shifts[found])
        found = found[sizes > _ABRUPT * np.percentile(sizes, 75)]
    # A known shift that takes several readings is one jump.
    continues = (np.diff(found, prepend=-2) == 1) & (shifts[found] * shifts[found - 1] > 0)
    return seen[found[~(continues & np.isin(found, known_rows))]]


def shifting_levels(estimate: Estimate) -> list[Array]:
    """Return the steps and any trend that may jump beside them, or else the signal."""
    terms = terms_of(estimate)
    if not (levels := [term for term in terms if term.component.is_stepped]):
        return [estimate.signal]
    if process_may_jump(estimate):
        levels += [t for t in terms if t.component.degrees and t.component.penalty is None]
    return [term_signal(estimate, term) for term in levels]


def process_may_jump(estimate: Estimate) -> bool:
    """Say whether the process penalty lets a level move all at once."""
    process = convex(estimate.settings.process)
    assert process is not None
    return not is_quadratic(process, process.dimension or estimate.system.S.shape[1])


def _shifts(estimate: Estimate, column: int, seen: Indices) -> Array:
    """Return the shift of level that leads to each reading in `seen`."""
    terms, system, may_jump = terms_of(estimate), estimate.system, process_may_jump(estimate)
    shifts = np.zeros(len(seen))
    for term in terms:
        if term.component.is_stepped:
            shifts[1:] += np.diff(term_signal(estimate, term)[seen, column])
        elif may_jump and term.component.degrees and term.component.penalty is None:
            changes = np.diff(term_signal(estimate, term)[seen, column])
            shifts[1:] += _abrupt(changes, np.diff(estimate.series.timeline.times[seen]))
    if may_jump and not terms:
        x, H = estimate.states, system.H[1:] if len(system.H) > 1 else system.H
        innovations = x[1:] - np.einsum("kij,kj->ki", system.G, x[:-1]) - system.c
        level = np.concatenate([[0.0], np.cumsum((innovations * H[:, column]).sum(axis=1))])
        shifts[1:] = _abrupt(np.diff(level[seen]), np.diff(seen).astype(float))
    return shifts


def _abrupt(changes: Array, steps: Array) -> Array:
    """Keep, of a level that also moves gradually, the changes unlike those around them."""
    moving, shifts = steps > 0, np.zeros_like(changes)
    if moving.any():
        rates = changes[moving] / steps[moving]
        size = min(_NEARBY, len(rates) | 1)
        low, usual, high = (running_rank(rates, size, size * i // 4) for i in (1, 2, 3))
        excess = rates - usual
        shifts[moving] = excess * (np.abs(excess) > _ABRUPT * (high - low)) * steps[moving]
    return shifts


def _nearby(shifts: Array, places: Indices) -> Array:
    """Return the sizes of the shifts of one sign around each place, which is the middle row."""
    around = np.pad(shifts, _SMEAR)[places + _OFFSETS + _SMEAR]
    return np.asarray(np.maximum(np.sign(shifts[places]) * around, 0.0))


def _merged(shifts: Array) -> tuple[Indices, Array]:
    """Return where a shift is the largest of its sign nearby, and the sum of those shifts."""
    places = np.flatnonzero(shifts)
    nearby = _nearby(shifts, places)
    is_peak = nearby.argmax(axis=0) == _SMEAR
    return places[is_peak], (np.sign(shifts[places]) * nearby.sum(axis=0))[is_peak]


def _crossings(shifts: Array, residuals: Array, places: Indices) -> Indices:
    """Move each smeared jump to where the readings cross from the old level to the new."""
    nearby = _nearby(shifts, places)
    half = nearby.sum(axis=0) / 2
    beside = np.sign(shifts[places]) * np.pad(residuals, _SMEAR)[places + _OFFSETS + _SMEAR]
    votes = np.clip(np.cumsum(nearby, axis=0) + beside - half, -half, half)
    support = np.cumsum(votes[::-1], axis=0)[::-1]
    best = np.where(nearby > 0.2 * half, support, -np.inf).argmax(axis=0)
    return np.asarray(places + best - _SMEAR)


class _Evidence:
    """Compares the readings' mean level on the two sides of each shift, up to the next one."""

    def __init__(self, level: Array, sigma: Array, witnesses: int) -> None:
        self._length, self._witnesses, self._unit = len(level), witnesses, np.median(sigma)
        self._noise_maximum = np.sqrt(2 * np.log(self._length))  # the largest of N Gaussian scores
        precision = np.minimum(self._unit / sigma, 1e3) ** 2
        self._weights = np.concatenate([[0.0], np.cumsum(precision)])
        self._sums = np.concatenate([[0.0], np.cumsum(precision * level / self._unit)])

    def significant(self, places: Indices, sizes: Array) -> Indices:
        """Drop the weakest shifts first, which lengthens the stretches beside the others."""
        while (
            weak := (scores := self._scores(places, sizes)) < self._noise_maximum + _MARGIN
        ).any():
            # Scattered ties let many go in one round, whatever the pattern of the scores.
            rank = np.where(weak, np.floor(4 * scores) + places * _GOLDEN % 1.0, np.inf)
            around = np.pad(rank, 1, constant_values=np.inf)
            kept = ~(weak & (rank <= around[:-2]) & (rank <= around[2:]))
            places, sizes = places[kept], sizes[kept]
        return places

    def borne_out(self, places: Indices, shifts: Array) -> Indices:
        """Keep the shifts, of those known beforehand, that these readings show too."""
        edges = np.concatenate([[0], places, [self._length]])
        _, variance = self._contrast(edges[:-2], places, edges[2:])
        return places[np.abs(shifts[places]) / self._unit > _KNOWN * np.sqrt(variance)]

    def _scores(self, places: Indices, sizes: Array) -> Array:
        edges, sign = np.concatenate([[0], places, [self._length]]), np.sign(sizes)
        first = np.maximum(edges[:-2], places - self._witnesses)
        end = np.minimum(edges[2:], places + self._witnesses)
        change, variance = self._contrast(first, places, end)
        scores = np.clip(sign * change, 0.0, np.abs(sizes) / self._unit) / np.sqrt(variance)
        for reach in (self._witnesses, self._witnesses // 4):  # a slope may bend within the longer
            near = np.maximum(first, places - reach), places, np.minimum(end, places + reach)
            scores = np.minimum(scores, self._beyond_slope(*near, sign))
        return np.asarray(scores)

    def _beyond_slope(self, first: Indices, places: Indices, end: Indices, sign: Array) -> Array:
        """Score a shift less the climb of its sides, if any: l1 turns a slope into stairs."""
        change, variance = self._contrast(first, places, end)
        left, left_variance = self._contrast(first, (first + places) // 2, places)
        right, right_variance = self._contrast(places, (places + end) // 2, end)
        climb, climb_variance = left + right, left_variance + right_variance
        beyond = sign * (change - climb) / np.sqrt(variance + climb_variance)
        is_slope = sign * climb > 2 * np.sqrt(climb_variance)
        return np.where(is_slope, np.maximum(beyond + _MARGIN, 0.0), np.inf)

    def _contrast(self, first: Indices, middle: Indices, end: Indices) -> tuple[Array, Array]:
        """Return the second stretch's mean less the first's, and its variance, in noise units."""
        edges = np.array([first, middle, end])
        weights = np.maximum(np.diff(self._weights[edges], axis=0), 1e-30)
        before, after = np.diff(self._sums[edges], axis=0) / weights
        return after - before, (1 / weights).sum(axis=0)
