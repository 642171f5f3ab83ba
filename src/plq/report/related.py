"""Whether series that were fitted alone could fill each other's gaps."""

from collections.abc import Iterable
from itertools import islice

import numpy as np

from plq.arrays import Array, Mask
from plq.report.assumptions import Remedies
from plq.report.phrases import shortened

#: Only so many series are looked at, and those of them with the longest gaps are tried.
_MOST_SERIES, _MOST_TRIED = 200, 8
#: A long gap is so many times the step that nine in ten stay within.
_LONG = 10
#: A change spans at least so many steps, lest it be all noise, and there are so many of them.
_STEPS, _FEWEST_CHANGES, _CHANGES = 4, 20, 100
_CLOSE, _SURE, _BEYOND_CHANCE = 0.7, 0.95, 6.0


def suggestion(series: Iterable[tuple[str, Array, Array]], remedies: Remedies) -> list[str]:
    """Return a sentence if a series has long gaps in which a closely related one has readings.

    Each comes as its name, its times in order and its values.
    """
    read = [
        (name, t[seen], y[seen], _long_gaps(t, seen))
        for name, t, y in islice(series, _MOST_SERIES)
        if (seen := np.isfinite(y)).sum() > _STEPS * _FEWEST_CHANGES
    ]
    for name, t, y, gaps in sorted(read, key=lambda own: -np.diff(own[3]).sum())[:_MOST_TRIED]:
        rows = slice(None, None, max(_STEPS, len(t) // _CHANGES))
        for other, times, values, _ in read:
            inside = times.searchsorted(gaps[:, 1]) - times.searchsorted(gaps[:, 0], "right")
            if inside.sum() >= _STEPS and _move_alike(y[rows], np.interp(t[rows], times, values)):
                way = "--together" if remedies.are_flags else "together=True"
                return [
                    f"'{shortened(other)}' moves with '{shortened(name)}' and has readings in its "
                    f"long gaps; to let the series fill each other, give {way}."
                ]
    return []


def _long_gaps(times: Array, seen: Mask) -> Array:
    """Return the start and the end of each. Empty rows at either end of the series count."""
    edges = np.concatenate([times[:1], times[seen], times[-1:]])
    steps = np.diff(edges)
    starts = np.flatnonzero(steps > _LONG * np.percentile(steps, 90))
    return np.column_stack([edges[starts], edges[starts + 1]])


def _move_alike(first: Array, second: Array) -> bool:
    """The changes of smooth trends often agree by chance, but not their higher differences."""
    for order, least in (1, _CLOSE), (3, min(_BEYOND_CHANCE / np.sqrt(len(first)), _SURE)):
        changes = np.diff([first, second], order)
        a, b = np.clip(changes, *np.percentile(changes, [5, 95], axis=1, keepdims=True))
        if not (a.std() and b.std() and abs(np.corrcoef(a, b)[0, 1]) > least):
            return False
    return True
