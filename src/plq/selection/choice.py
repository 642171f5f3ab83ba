"""Choosing what the user left out: deterministically, and whatever the units of y and t."""

from dataclasses import replace

import numpy as np

from plq.data.series import Series
from plq.models.trend import Trend
from plq.selection.automatic import search
from plq.selection.conversion import settings_of
from plq.selection.given import with_open_parameters
from plq.selection.nonlinear import with_nonlinear_scales
from plq.selection.penalties import with_best_penalties
from plq.selection.timescale import with_timescale
from plq.smoothing.restrictions import Restrictions
from plq.smoothing.settings import Settings

#: With readings at fewer times than this there is no structure to choose.
_FEWEST_TIMES = 5


def complete(series: Series, given: Settings) -> Settings:
    """Return the settings with every choice made. Restrictions play no part in the choice."""
    series.check()
    if not given.is_open(series):
        return given.with_default_penalties()
    if given.reject is None:
        given.mapping.check(series)
    free = replace(given, restrictions=Restrictions(), timescale=None)
    if given.transform is None and not _may_take_logs(given):
        free = replace(free, transform="none")
    chosen = _choose(series, free)
    if given.timescale is not None:
        chosen = with_timescale(_working(series, chosen), given, chosen)
    transform = chosen.transform if chosen.transform == "log" else given.transform
    return replace(chosen, restrictions=given.restrictions, transform=transform)


def _may_take_logs(given: Settings) -> bool:
    """A model or a sigma that was given is in y's units, and bounds may reach below zero."""
    limits = given.restrictions
    is_positive = limits.high is None or bool((limits.high > 0).all())
    return given.model is None and given.sigma is None and is_positive


def _working(series: Series, settings: Settings) -> Series:
    return replace(series, values=settings.mapping.forward(series.values))


def _choose(series: Series, given: Settings) -> Settings:
    working = _working(series, given)
    if given.model is None:
        count = len(np.unique(series.timeline.times[~np.isnan(working.values).all(axis=1)]))
        if count >= _FEWEST_TIMES and series.values.shape[1] == 1:
            best = search(series, given)[0]
            return with_best_penalties(best, given, settings_of(best, given))
        given = replace(given, model=Trend(2 if count >= _FEWEST_TIMES else 1))
    assert given.model is not None
    if given.model.is_linear:
        return with_open_parameters(working, given)
    chosen = with_nonlinear_scales(working, replace(given, transform="none"), complete)
    return replace(chosen, transform=given.transform)
