"""Choosing what the user left out. The same readings always get the same choice."""

from dataclasses import replace

import numpy as np

from plq.data.counts import are_amounts
from plq.data.faults import KEEP, SCREEN
from plq.data.series import Series
from plq.estimation.nonlinear import with_nonlinear_scales
from plq.models.auto import Auto
from plq.models.components import structure_of
from plq.models.seasonal import Seasonal
from plq.models.trend import Trend
from plq.observations.families import GAUSSIAN, GEOGRAPHIC, POISSON
from plq.penalties import l2
from plq.selection.automatic import FEWEST_TIMES, search
from plq.selection.closures import with_closures
from plq.selection.conversion import settings_of
from plq.selection.envelope import along_the_edge, quantile_of
from plq.selection.given import with_open_parameters
from plq.selection.limits import plain_direction, plain_limits
from plq.selection.penalties import with_best_penalties
from plq.selection.timescale import with_timescale
from plq.selection.tracks import with_track
from plq.smoothing.job import Job
from plq.smoothing.restrictions import Restrictions
from plq.smoothing.settings import Settings


def complete(series: Series, given: Settings) -> Settings:
    """Return the settings with every choice made. Restrictions play no part in the choice.

    The series lacks the readings that `screened` left out.
    """
    series.check()
    if given.sigma is None and not _is_model_open(given):
        given = given.changed(sigma=given.family.default_sigma())
    if not given.is_open(series):
        return given.with_default_penalties()
    Job(series, given).check_transform()
    if given.family == GEOGRAPHIC:
        return with_track(_working(series, given), given)
    if given.family.periods and (given.model is None or given.model.is_linear):
        return _for_angles(_working(series, given), given)
    model = None if isinstance(given.model, Auto) else given.model
    free = replace(given, model=model, restrictions=Restrictions(), timescale=None)
    if given.transform is None and not _may_take_logs(given):
        free = replace(free, transform="none")
    if given.timescale is not None:
        chosen = _choose(series, replace(free, measurement=free.family.penalty))
        chosen = with_timescale(_working(series, chosen), given, chosen)
    else:
        chosen = _choose(series, free)
    transform = chosen.transform if chosen.transform == "log" else given.transform
    restrictions = given.restrictions if given.restrictions.names else chosen.restrictions
    return replace(chosen, restrictions=restrictions, transform=transform)


def _for_angles(unwound: Series, given: Settings) -> Settings:
    """Choose for the angles along a line, moved so that they suggest no counts and no bound."""
    values = unwound.values
    if given.is_automatic and not np.isnan(values).all():
        values = values - np.nanmax(values) - 1 / np.pi
    plain = replace(given, family=GAUSSIAN, transform="none", faults=KEEP)
    chosen = complete(replace(unwound, values=values), plain)
    own = {name: getattr(given, name) for name in ("family", "transform", "faults", "restrictions")}
    return replace(chosen, **own)


def _is_model_open(given: Settings) -> bool:
    return given.model is None or any(m.is_open() for m in (given.model, *given.noise_terms))


def screened(job: Job) -> Job:
    """Screen the readings. The automatic fit does so unless it is told otherwise."""
    given = job.settings
    if given.faults is not None or not given.is_automatic:
        return job.screened()
    job = replace(job, settings=given.changed(faults=SCREEN)).screened()
    replace(job, settings=given).check_transform()  # a scale that the user asked for may refuse
    return job


def _may_take_logs(given: Settings) -> bool:
    """A scale or a sigma that was given is in y's units, and bounds may reach below zero."""
    limits = given.restrictions
    is_positive = limits.high is None or bool((limits.high > 0).all())
    has_units = any(
        term.scale or not term.continuous_terms() or not (term.size or term.is_open())
        for term in given.own_terms
    )
    return given.is_automatic and not has_units and given.sigma is None and is_positive


def _working(series: Series, settings: Settings) -> Series:
    return replace(series, values=settings.mapping.working(series))


def _choose(series: Series, given: Settings) -> Settings:
    working = _working(series, given)
    has_times = (
        np.count_nonzero(~np.isnan(working.values)) >= FEWEST_TIMES and series.timeline.steps.any()
    )
    if has_times and series.values.shape[1] == 1 and (share := quantile_of(given)):
        return along_the_edge(working, given, share)
    if given.is_automatic:
        count = len(np.unique(series.timeline.times[~np.isnan(working.values).all(axis=1)]))
        if count >= FEWEST_TIMES and series.values.shape[1] == 1:
            return _automatic(series, given)
        given = replace(
            given, model=structure_of([Trend(2 if count >= FEWEST_TIMES else 1), *given.own_terms])
        )
    assert given.model is not None
    if given.model.is_linear:
        return with_open_parameters(working, given)
    chosen = with_nonlinear_scales(working, replace(given, transform="none"), complete)
    return replace(chosen, transform=given.transform)


def _for_amounts(series: Series, given: Settings, unit: float) -> Settings:
    """Choose as for counts of a `unit` in which their variance is about their mean.

    The signal is then the mean rate, and keeps the total whatever the readings' own unit.
    """
    counts = replace(given, family=POISSON, measurement=l2())
    chosen = _automatic(replace(series, values=series.values / unit), counts)
    assert chosen.sigma is not None
    return chosen.changed(sigma=chosen.sigma * unit**0.5)


def _automatic(series: Series, given: Settings) -> Settings:
    values = series.values[~np.isnan(series.values)]
    is_free = not (given.transform or given.measurement or given.noise_terms)
    is_free = is_free and given.lacks_sigma(series)
    has_season = any(isinstance(term, Seasonal) for term in given.own_terms)
    if is_free and not has_season and (chosen := with_closures(series, given)):
        return chosen
    if is_free and not given.own_terms and are_amounts(values):
        return _for_amounts(series, given, float(values @ values / values.sum()))
    best = search(series, given)
    settings = settings_of(best, given)
    if settings.is_open(working := _working(series, settings)):
        settings = with_open_parameters(working, settings)
    if settings.family == POISSON:
        return settings
    settings = with_best_penalties(working, best, given, settings)
    values = series.values[best.readings.rows, 0]
    limits, way = plain_limits(best, values), plain_direction(best.readings.times.times, values)
    limits = (0.0, limits[1]) if way else limits
    bounds = None if limits == (None, None) else limits
    return replace(settings, restrictions=Restrictions.of(series, bounds, way, None))
