"""Parts of a long series that stand for the whole while choices are made."""

from dataclasses import replace

import numpy as np

from plq.arrays import Indices
from plq.data.timeline import Timeline
from plq.smoothing.settings import Settings

_STRETCHES = 12


def stretches(length: int, count: int) -> Indices:
    """Return about `count` rows in a few unbroken stretches, which show fast changes."""
    if length <= count:
        return np.arange(length)
    size = count // _STRETCHES
    starts = np.linspace(0, length - size, _STRETCHES).astype(np.intp)
    return (starts[:, None] + np.arange(size)).ravel()


def at_all_scales(length: int, count: int) -> Indices:
    """Return about `count` rows, half in stretches and half spread evenly for slow changes."""
    return np.union1d(stretches(length, count // 2), np.arange(0, length, 2 * length // count | 1))


def times_of(timeline: Timeline, rows: Indices) -> Timeline:
    """Return the times of some rows, given in the order of time."""
    given = rows.astype(float) if timeline.given is None else timeline.sort(timeline.given)[rows]
    return replace(timeline, length=len(rows), given=given)


def settings_for(settings: Settings, rows: Indices) -> Settings:
    """Return the settings that go with some rows."""
    if settings.sigma is None or len(settings.sigma) == 1:
        return settings
    return replace(settings, sigma=settings.sigma[rows])
