"""Stretches of readings that a series leaps into and out of, and without which it joins up.

A storm rises, peaks and fades, so each of its changes has large neighbours. A fault comes out of a
quiet series, and hands it back where it left off. No model is needed to see that, and a model that
was fitted with such faults would learn to follow them. The direction of time plays no part.
"""

from typing import NamedTuple

import numpy as np

from plq.arrays import Array, Indices, Mask, quantile, thinned, with_edges

#: The quantile that stands for the usual change. A quarter of the changes may then be faults'.
_USUAL = 0.75
#: A leap is at least so many times the usual change, which is ten deviations of white noise.
_LEAP = 6.0
#: The series' own tail goes on as long as this share of its readings, and at least so many, lie
#: within a factor of `_ABRUPT` below. Fewer would not tell a tail from a handful of faults.
_TAIL_SHARE, _MANY = 0.005, 10
#: A leap is so many times the changes just outside it. On the steep flank of a smooth peak that is
#: five readings wide or more, no change is three times the one before.
_ABRUPT = 3.0
#: Those are the nearest change, and the median of so many.
_NEARBY = 12
#: A longer stretch needs leaps that are larger by this power of its length. Its ends could have met
#: by chance in that many ways, and the chance of a real leap falls with about the cube of its size.
_LENGTH_POWER = 1 / 3
#: A longer share of the series is one of its states.
_LONGEST = 0.25
#: The leaps back that are tried for each leap out.
_PARTNERS = 32
#: So many stretches make a habit, if their intervals or their levels agree to this share.
_HABIT, _ALIKE = 4, 0.05
#: Fewer readings than this rest on no level.
_LASTING = 3


class Stretches(NamedTuple):
    """Readings from `starts` up to `stops`, in the order of their starts."""

    starts: Indices
    stops: Indices
    #: The smaller of its two leaps, less the distance between the readings on its two sides.
    heights: Array
    #: The least height that would count.
    needed: Array

    def where(self, kept: Mask | Indices) -> "Stretches":
        return Stretches._make(each[kept] for each in self)


class _Reach:
    """How far a series usually moves in any number of readings."""

    def __init__(self, values: Array) -> None:
        # Over longer lags, too many changes would be those into and out of one long fault.
        self._lags = 2 ** np.arange(max(int(np.log2(len(values) / 16)), 0) + 1)
        self._sizes = np.maximum.accumulate(
            [self._usual(values, lag) for lag in self._lags.tolist()]
        )

    @staticmethod
    def _usual(values: Array, lag: int) -> float:
        """Readings that rest say nothing of the size of a move, so only moves count."""
        changes = np.abs(values[lag:] - values[:-lag])
        changes = thinned(changes[changes > 0], 4096)
        if not changes.size:
            return 0.0
        # Among a handful of changes, the two of one spike are more than a quarter.
        return quantile(changes, _USUAL if len(changes) > _NEARBY else 0.5, lower=True)

    def __call__(self, lags: Array | Indices | float) -> Array:
        return np.asarray(np.interp(lags, self._lags, self._sizes))


def faulty_readings(times: Array, values: Array, least: float = 0.0) -> Mask:
    """Mark the readings of such stretches that lie further than `least` from where they join up."""
    marked = np.zeros(len(values), bool)
    for _ in range(2):  # one fault may hide the quiet beside another
        rows = np.flatnonzero(~marked)
        if not (found := _marked(times[rows], values[rows], least)[0]).any():
            break
        marked[rows[found]] = True
    return marked


def habitual_readings(times: Array, values: Array) -> Mask:
    """Mark the readings that stand out, but only as the series keeps doing.

    Those are the ones at the level of a habit, and the rests of a series that mostly rests.
    """
    habitual, moves = _marked(times, values, None)[1], np.flatnonzero(np.diff(values)) + 1
    if habitual.any():
        low, high = np.percentile(values[habitual], [5, 95])
        if high - low < abs((low + high) / 2 - np.median(values)):  # so they have one level
            habitual |= np.abs(values - (low + high) / 2) < high - low
    lengths = np.diff(moves, prepend=0, append=len(values))
    return habitual | np.repeat(
        (lengths >= _LASTING) & (quantile(lengths, 0.5) >= _LASTING), lengths
    )


def _marked(times: Array, values: Array, least: float | None) -> tuple[Mask, Mask]:
    """Return the faulty and the habitual readings; with no `least`, the latter alone."""
    faulty, habitual = np.zeros((2, len(values)), bool)
    if len(values) < 5:
        return faulty, habitual
    reach, steps = _Reach(values), np.diff(times)
    clock = np.append(0.0, np.cumsum(np.maximum(steps / (quantile(steps, 0.5) or 1.0), 1.0)))
    if not (large := np.abs(np.diff(values)) > _LEAP * reach(np.diff(clock))).any():
        return faulty, habitual
    undone = _undone(values)
    if not (found := _pairs(clock, values, reach, large, undone)).starts.size:
        return faulty, habitual
    if least is None and len(found.starts) < _HABIT:
        return faulty, habitual
    found = _best_apart(_staying_away(values, found))
    nearest = np.minimum(_LEAP * reach(found.stops - found.starts), found.heights) / 2
    habits = _are_habits(clock, values, found)
    for start, stop, height, _ in zip(*found.where(habits), strict=True):
        away = _away(values, start, stop, height / 2)
        habitual[start:stop] = away & (away.sum() >= _LASTING)
    if least is None:
        return faulty, habitual
    kept = ~habits & _are_rare(found, undone)
    starts, stops, nearest = found.starts[kept], found.stops[kept], np.maximum(nearest[kept], least)
    # The reading or two between neighbouring stretches is no ground on which to join up.
    breaks = np.flatnonzero(starts[1:] - stops[:-1] >= _LASTING) + 1
    for own in np.split(np.arange(len(starts)), breaks) if len(starts) else ():
        start, stop = starts[own[0]], stops[own[-1]]
        faulty[start:stop] = _away(values, start, stop, nearest[own].min())
    return faulty, habitual


def _away(values: Array, start: int, stop: int, least: float) -> Mask:
    """Mark a stretch's readings that lie off its line, and a few between that merely cross it."""
    away = _beyond(values[start:stop], values[start - 1], values[stop]) > least
    between = np.maximum.accumulate(away) & np.maximum.accumulate(away[::-1])[::-1]
    return between if away.mean() > _USUAL else away


def _undone(values: Array) -> Array:
    """Return how much of each change is soon undone. None of a front's is."""
    padded, lag = with_edges(values, _LASTING), _LASTING
    heights = _beyond(values, padded[: -2 * lag], padded[2 * lag :])
    return np.minimum(np.abs(np.diff(values)), np.maximum(heights[1:], heights[:-1]))


def _are_rare(found: Stretches, undone: Array) -> Mask:
    """Mark the stretches whose like the series does not keep making, in any shape."""
    others = np.ones(len(undone), bool)
    for start, stop in zip(found.starts, found.stops, strict=True):
        others[max(start - _LASTING, 0) : stop + _LASTING] = False
    rivals = np.append(undone[others], found.heights[found.stops - found.starts >= _LASTING])
    many = _many(len(undone))
    return np.asarray(found.heights > np.sort(np.append(rivals, np.zeros(many)))[-many])


def _many(count: int) -> int:
    return max(round(_TAIL_SHARE * count), _MANY)


def _end_of_tail(sizes: Array, level: float) -> float:
    """Return the size, from some level up, at which a series' own spikes run out.

    Those thin out gradually. Faults lie beyond a gap, or grow no rarer with their size.
    """
    support = _many(len(sizes))
    sizes = np.sort(sizes[sizes > level / _ABRUPT])
    while True:
        below, above = np.diff(sizes.searchsorted([level / _ABRUPT, level, level * _ABRUPT]))
        if below < support or below <= above:
            return level
        level *= _ABRUPT**0.25


def _leaps(values: Array, large: Mask) -> tuple[Indices, Array, Array]:
    """Return the readings from which a series leaps, the sizes, and the activity just before.

    The sizes have a row for the first step alone, and one for up to `_LASTING` steps.
    """
    changes = np.diff(with_edges(values, _NEARBY))
    around = np.concatenate([large, large[:2]])
    places = np.flatnonzero(large | around[1:-1] | around[2:])
    near = np.abs(changes[places[:, None] + np.arange(_NEARBY)])
    activity = np.maximum(near[:, -1], np.sort(near)[:, _NEARBY // 2 - 1 :][:, :2].sum(axis=1) / 2)
    ahead = changes[places[:, None] + _NEARBY + np.arange(_LASTING)]
    is_first = np.abs(ahead[:, 0]) > _ABRUPT * activity
    # The foot of a peak has a quiet side too, but from there the climb goes on and steepens.
    is_foot = (ahead[:, 1:] * ahead[:, :1] > ahead[:, :1] ** 2).all(axis=1)
    sizes = np.array([np.abs(ahead[:, 0]) * ~is_foot, np.abs(ahead.cumsum(axis=1)).max(axis=1)])
    return places[is_first], sizes[:, is_first], activity[is_first]


def _pairs(clock: Array, values: Array, reach: _Reach, large: Mask, undone: Array) -> Stretches:
    """Return the stretches between a leap out of a quiet series and one back into it.

    One of the two may take a few steps, as when a sensor settles.
    """
    outs, out_sizes, before = _leaps(values, large)
    backs, back_sizes, after = (each[..., ::-1] for each in _leaps(values[::-1], large[::-1]))
    backs = len(values) - 1 - backs
    partners = backs.searchsorted(outs + 1, "right")[:, None] + np.arange(_PARTNERS)
    out, back = (partners < len(backs)).nonzero()[0], partners[partners < len(backs)]
    starts, stops = outs[out] + 1, backs[back]
    leaps = np.minimum(out_sizes[:, out], back_sizes[::-1, back]).max(axis=0)
    apart = np.abs(values[stops] - values[starts - 1]) - reach(clock[stops] - clock[starts - 1])
    tail = _end_of_tail(undone, float(_LEAP * reach(1)))
    needed = np.maximum(tail, reach(stops - starts)) * (stops - starts) ** _LENGTH_POWER
    gaps = np.maximum(clock[starts] - clock[starts - 1], clock[stops] - clock[stops - 1])
    needed = np.max(
        [needed, _LEAP * reach(gaps), _ABRUPT * before[out], _ABRUPT * after[back]], axis=0
    )
    found = Stretches(starts, stops, leaps - np.maximum(apart, 0.0), needed)
    return found.where((found.heights > needed) & (stops - starts <= _LONGEST * len(values)))


def _beyond(values: Array, before: Array, after: Array) -> Array:
    """Return how far some readings lie outside the range of those on their two sides."""
    return np.maximum(np.minimum(before, after) - values, values - np.maximum(before, after))


def _staying_away(values: Array, found: Stretches) -> Stretches:
    """Return the stretches that mostly lie away from as many readings on each side.

    Two spikes or two floods make a pair of leaps too, but between them the readings are sound.
    """
    starts, stops, heights = found.starts[:, None], found.stops[:, None], found.heights[:, None]
    offsets = ((stops - starts) * (np.arange(_NEARBY) + 0.5) / _NEARBY).astype(np.intp)
    sides = (values.take(rows, mode="clip") for rows in (starts - 1 - offsets, stops + offsets))
    inside = values[np.hstack([starts + offsets, stops - 1 - offsets])]
    distances = _beyond(inside, *(np.median(side, axis=1, keepdims=True) for side in sides))
    least = np.maximum(heights / 4, found.needed[:, None] / 2)
    return found.where((distances > least).mean(axis=1) >= 0.5)


def _best_apart(found: Stretches) -> Stretches:
    """Return those with the most evidence in all, among sets of which no two overlap."""
    later = found.starts.searchsorted(found.stops, "right")
    evidence = np.log(found.heights / found.needed) * (found.stops - found.starts)
    best = np.zeros(len(later) + 1)
    for i in reversed(range(len(later))):
        best[i] = max(best[i + 1], evidence[i] + best[later[i]])
    chosen, i = [], 0
    while i < len(later):
        chosen += [i] * bool(is_taken := best[i] > best[i + 1])
        i = later[i] if is_taken else i + 1
    return found.where(np.array(chosen, np.intp))


def _are_habits(clock: Array, values: Array, found: Stretches) -> Mask:
    """Mark the stretches that come at regular times, or that keep returning to one level."""
    middles = np.array(
        [quantile(values[a:b], 0.5) for a, b in zip(found.starts, found.stops, strict=True)]
    )
    is_up, habits = middles > values[found.starts - 1], np.zeros(len(middles), bool)
    starts, lengths = clock[found.starts], found.stops - found.starts
    for side in (is_up, ~is_up):
        if side.sum() >= _HABIT:
            usual = np.median(lengths[side])
            side &= np.abs(lengths - usual) <= 1 + 2 * _ALIKE * usual
            habits[side] = _are_regular((starts + clock[found.stops - 1])[side] / 2)
    levels, margins = np.sort(middles[lengths >= _LASTING]), _ALIKE * found.heights
    alike = levels.searchsorted(middles + margins, "right") - levels.searchsorted(middles - margins)
    return np.asarray(habits | (alike >= _HABIT))


def _are_regular(times: Array) -> Mask:
    """Mark the times that are among `_HABIT` in a row at one interval, if most of them are."""
    regular = np.zeros(len(times), bool)
    for skip in range(1, min(_HABIT, len(times))):
        interval = times[skip:] - times[:-skip]
        due = times[:-skip, None] + interval[:, None] * np.arange(_HABIT)
        # A handful of times are loosely regular by chance, so they must keep time closely.
        slack = due - due[:, :1] if len(times) >= 2 * _HABIT else interval[:, None] / _HABIT
        margin = np.maximum(_ALIKE * slack, 1.0)
        found = np.minimum(times.searchsorted(due - margin), len(times) - 1)
        regular[found[(np.abs(times[found] - due) <= margin).all(axis=1)]] = True
    return regular & (2 * regular.sum() >= len(times))  # among many, some are so by chance
