"""`timescale=`: the model that keeps that period at half its amplitude, whatever the data say."""

import math
from dataclasses import replace

import numpy as np

from plq.arrays import robust_scale
from plq.data.scale import local_sigma
from plq.data.series import Series
from plq.errors import InputError
from plq.gaussian.spectrum import power
from plq.models.components import Component, structure_of
from plq.models.seasonal import Seasonal
from plq.models.trend import Trend
from plq.observations.families import POISSON
from plq.observations.flags import OUTLIER_LEVEL
from plq.selection.automatic import is_pattern
from plq.selection.given import with_open_parameters
from plq.smoothing.driver import estimate
from plq.smoothing.job import Job
from plq.smoothing.settings import Settings

#: At this many steps to the period, the spectrum is that of continuous time to six digits.
_FINE_STEPS = 2000
#: The slope of the automatic trend lasts this many timescales: too long to bend the fit itself.
_DAMPING = 2.0


def with_timescale(series: Series, given: Settings, chosen: Settings) -> Settings:
    """Remake settings that were chosen freely. What the smoother then leaves is the noise."""
    assert given.timescale is not None
    terms = _opened(given, chosen, given.timescale)
    if not any(map(follows_timescale, terms)):
        raise InputError(
            "timescale sets the intensity of a Trend or the amplitude of a Matern, but the model "
            "leaves neither open; leave one out, or do not give timescale"
        )
    defaults = given.with_default_penalties()
    reject = given.reject or (
        None if given.measurement or not given.is_automatic else OUTLIER_LEVEL
    )
    settings = replace(
        chosen, measurement=defaults.measurement, process=defaults.process, reject=None
    )
    if given.noise is None:
        settings = replace(settings, noise=None)
    if given.lacks_sigma(series) and given.family.default_sigma() is None:
        settings = _with_residual_sigma(
            series, replace(settings, is_local=False), terms, given.timescale
        )
    noise = _deviation(series, settings)
    return replace(at_timescale(series, settings, terms, given.timescale, noise), reject=reject)


def _with_residual_sigma(
    series: Series, settings: Settings, terms: list[Component], timescale: float
) -> Settings:
    sigma = _deviation(series, settings)
    least = 0.5 * sigma  # a fit that all but interpolates leaves no residuals
    for _ in range(2):
        rough = at_timescale(
            series, replace(settings, sigma=np.array([[sigma]])), terms, timescale, sigma
        )
        residuals = series.values - estimate(Job(series, rough.convex())).expected
        sigma = max(robust_scale(residuals[~np.isnan(residuals)]), least)
    return replace(settings, sigma=np.array([[sigma]]))


def _deviation(series: Series, settings: Settings) -> float:
    """Return that of a typical reading's white noise, on the working scale."""
    times = series.timeline.times
    sigma = local_sigma(times, series.values) if settings.sigma is None else settings.sigma
    rate = max(float(np.nanmean(series.values)), 1e-3) if settings.family == POISSON else 1.0
    return float(np.median(sigma)) / math.sqrt(rate)


def slow_trend(timescale: float) -> Trend:
    return Trend(2, damping=_DAMPING * timescale)


def _opened(given: Settings, chosen: Settings, timescale: float) -> list[Component]:
    """Return the terms, with None for the scales that are still to be set."""
    assert chosen.model is not None
    if given.model is not None and not given.is_automatic:
        pairs = zip(given.model.terms, chosen.model.terms, strict=True)
        return [_with_open_scale(*pair, timescale) for pair in pairs]
    # Of the terms that move, the user's come first, and the slow trend stands for the others.
    own = [t for t in given.own_terms if t.size and not (t.is_stepped or is_pattern(t))]
    moving = [t for t in chosen.model.terms if t.size and not t.is_stepped]
    terms = [_with_open_scale(*pair, timescale) for pair in zip(own, moving, strict=False)]
    if not (any(term.degrees for term in terms) and any(map(follows_timescale, terms))):
        terms.append(slow_trend(timescale))
    for term in chosen.model.terms:
        if term.is_stepped:
            terms.append(term.with_parameters({"weight": None}))
        elif not term.size and (given.model is not None or not isinstance(term, Seasonal)):
            terms.append(term)
        elif not term.size and any(slow := term.amplitude[: int(term.period / timescale)]):
            terms.append(term.with_parameters({"harmonics": None, "amplitude": slow}))
    return terms


def _with_open_scale(given: Component, chosen: Component, timescale: float) -> Component:
    if given.is_stepped or not follows_timescale(given):
        return given if given.is_stepped else chosen
    lengths = {name: p.value for name, p in chosen.parameters().items() if name == "length_scale"}
    return given.with_parameters(
        {k: max(x, timescale) for k, x in lengths.items() if given.parameters()[k].is_open}
    )


def follows_timescale(term: Component) -> bool:
    is_smooth = term.continuous_terms() and not term.is_stepped and "period" not in term.units
    return bool(is_smooth) and term.scale is None


def at_timescale(
    series: Series, settings: Settings, terms: list[Component], timescale: float, noise: float
) -> Settings:
    """Give the open terms equal shares of the noise's spectrum at that period."""
    share = noise**2 * series.timeline.typical_step
    correlated = [term for term in settings.noise_terms if term.scale and term.size]
    share += sum((term.scale or 0.0) ** 2 * _density(term, timescale) for term in correlated)
    share /= sum(map(follows_timescale, terms))
    terms = [_with_length(term, timescale) for term in terms]
    terms = [
        term.with_scale(math.sqrt(share / _density(term, timescale)))
        if follows_timescale(term)
        else term
        for term in terms
    ]
    return with_open_parameters(series, replace(settings, model=structure_of(terms)))


def _with_length(term: Component, timescale: float) -> Component:
    name = term.open_time() if follows_timescale(term) else None
    return term.with_parameters({name: timescale}) if name else term


def _density(term: Component, period: float) -> float:
    """Return a term's spectral density in continuous time, at a scale of 1."""
    step = np.array([period / _FINE_STEPS])
    G, S = term.transition(step)[0], term.unit_factor(step)[0]
    return float(power(G, S.T @ S, np.eye(1, term.size)[0], step / period)[0] * step[0])
