"""A model that was given. The search finds its harmonics and shifts, and the estimator the rest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plq.arrays import Array, Indices
from plq.data.counts import rough_log_rate, working_values
from plq.data.scale import local_sigma
from plq.data.series import Series
from plq.errors import InputError
from plq.estimation.open_model import shifts_level, with_estimates
from plq.models.components import Component, structure_of
from plq.models.effects import Effect
from plq.models.seasonal import Seasonal
from plq.models.trend import Trend
from plq.observations.families import GAUSSIAN, POISSON
from plq.selection.automatic import FEWEST_TIMES, search, search_within
from plq.selection.candidate import Candidate
from plq.selection.counts import CountCandidate
from plq.smoothing.settings import Settings

#: Each harmonic that drifts costs two states, and time goes with the cube of the states.
_MOST_DRIFTING = 5
#: The filter's time goes with the square of the fixed harmonics, so more are taken off beforehand.
_MOST_FILTERED = 24


def with_open_parameters(series: Series, given: Settings) -> Settings:
    """Return the settings with nothing open."""
    if given.family == POISSON:
        return _for_counts(series, given)
    if given.is_local:
        sigma = local_sigma(series.timeline.times, series.values)
        chosen = with_open_parameters(series, given.with_sigma(sigma))
        return replace(chosen, sigma=None, is_local=True)
    settings = given.with_default_penalties()
    if not settings.is_open(series):
        return settings
    settings, found, shifts = with_findings(series, settings)
    if _harmonics(settings, is_fixed=True) <= _MOST_FILTERED:
        return with_estimates(series, settings, shifts)
    return _without_fixed_seasons(series, settings, found, shifts)


def with_findings(
    series: Series, settings: Settings
) -> tuple[Settings, list[Candidate | None], list[Indices]]:
    """Fill in harmonics and effects. With them come each column's account and its shifts."""
    found = _searched(series, settings)
    settings, shifts = with_harmonics(settings, [best for best in found if best]), []
    settings = with_amplitudes(settings, found, settings.whole_model.level_state() is not None)
    for best in found:
        known = [term.known_shifts(series.timeline) for term in settings.own_terms]
        rows = best.readings.rows[best.shifts] if best else np.empty(0, np.intp)
        shifts.append(np.concatenate([*known, rows]))
    return settings, found, shifts


def _for_counts(series: Series, given: Settings) -> Settings:
    """Choose for the Gaussian readings that stand for the counts near the automatic fit's rate."""
    rows = np.flatnonzero(~np.isnan(series.values).any(axis=1))
    automatic = replace(given, model=None, noise=None, reject=None)
    log_rate, sigma = rough_log_rate(series.values), np.ones((1, series.values.shape[1]))
    for j in range(series.values.shape[1] * (len(rows) >= FEWEST_TIMES)):
        best = search(series.column(j), automatic)
        assert isinstance(best, CountCandidate)
        log_rate[best.readings.rows, j], sigma[0, j] = best.fitted_log_rate, best.sigma
    sigma = sigma if given.sigma is None else given.sigma
    working = replace(series, values=working_values(series.values, log_rate))
    gaussian = replace(given, family=GAUSSIAN, sigma=sigma * np.exp(-log_rate / 2))
    return replace(with_open_parameters(working, gaussian), family=POISSON, sigma=sigma)


def _seasons(settings: Settings) -> list[Seasonal]:
    return [t for t in settings.own_terms + settings.noise_terms if isinstance(t, Seasonal)]


def _harmonics(settings: Settings, is_fixed: bool) -> int:
    """Count those of the fixed seasons, or else of the seasons whose intensity is open."""
    terms = [t for t in _seasons(settings) if (not t.size if is_fixed else t.scale is None)]
    return sum(term.harmonics or 0 for term in terms)


def _searched(series: Series, settings: Settings) -> list[Candidate | None]:
    """Return each column's best account, if the model leaves anything for a search to find."""
    is_due = (
        any(shifts_level(settings, term) for term in settings.own_terms)
        or any(isinstance(term, Effect) and term.is_open() for term in settings.own_terms)
        or any(term.harmonics is None for term in _seasons(settings))
        or _harmonics(settings, is_fixed=False) > _MOST_DRIFTING
        or _harmonics(settings, is_fixed=True) > _MOST_FILTERED
    )
    found: list[Candidate | None] = []
    for j, column in enumerate(series.values.T):
        sigma = settings.sigma
        own = settings if sigma is None else settings.with_sigma(sigma[:, j % sigma.shape[1], None])
        has_times = (
            is_due and len(np.unique(series.timeline.times[~np.isnan(column)])) >= FEWEST_TIMES
        )
        found.append(search_within(series.column(j), own) if has_times else None)
    return found


def with_harmonics(
    settings: Settings, found: Sequence[Candidate], may_drift: bool = True
) -> Settings:
    """Give each open season the harmonics that any column shows. If they are many, it is fixed."""
    amplitudes = {
        id(term): _amplitudes(term, found) for term in _seasons(settings) if term.is_open()
    }
    terms = [term for term in _seasons(settings) if term.is_open() and not term.scale]
    count = sum(term.harmonics or max(len(amplitudes[id(term)]), 1) for term in terms)

    def chosen(term: Component) -> Component:
        if not isinstance(term, Seasonal) or (own := amplitudes.get(id(term))) is None:
            return term
        if term.scale or (may_drift and count <= _MOST_DRIFTING):
            harmonics = term.harmonics or min(max(len(own), 1), _MOST_FILTERED)
            return term.with_parameters({"harmonics": harmonics})
        return term.with_parameters(
            {"amplitude": own.tolist()} if own.size else {"harmonics": 1, "intensity": 0.0}
        )

    if not amplitudes:
        return settings
    noise = (
        structure_of([*map(chosen, settings.noise_terms)])
        if settings.noise_terms
        else settings.noise
    )
    return settings.changed(model=structure_of([*map(chosen, settings.own_terms)]), noise=noise)


def with_amplitudes(
    settings: Settings, found: Sequence[Candidate | None], has_level: bool = True
) -> Settings:
    """Put the effects that the search found in place of the open ones, after the other terms."""
    is_open = [isinstance(term, Effect) and term.is_open() for term in settings.own_terms]
    if any(is_open) and (len(found) > 1 or found[0] is None):
        raise InputError(
            f"to find the effects of regressors or holidays, y must be one column "
            f"with readings at {FEWEST_TIMES} times or more"
        )
    if (best := found[0]) is None or best.effects is None:
        return settings
    kept = [term for term, own in zip(settings.own_terms, is_open, strict=True) if not own]
    given = {term.of for term in kept if isinstance(term, Effect)}
    new = [term for term in best.effects.chosen(best.readings.unit) if term.of not in given]
    if not has_level:
        new = [replace(term, centre=0.0) for term in new]  # nothing could make up for another
    return settings.changed(model=structure_of(kept + new))


def _amplitudes(term: Seasonal, found: Sequence[Candidate]) -> Array:
    """Return the root mean square over the columns of each harmonic's prior deviation."""
    variances = [
        s.variances * s.readings.unit**2 for best in found for s in best.seasons if s.is_given(term)
    ]
    total = np.zeros(max(map(len, variances), default=0))
    for own in variances:
        total[: len(own)] += own / len(found)
    return np.sqrt(np.trim_zeros(total, "b"))


def _without_fixed_seasons(
    series: Series, settings: Settings, found: Sequence[Candidate | None], shifts: list[Indices]
) -> Settings:
    """Estimate the other terms from what the fixed seasons leave."""
    values, fixed = (
        series.values.copy(),
        {term.period for term in _seasons(settings) if not term.size},
    )
    for column, best in zip(values.T, found, strict=True):
        if best:
            column[best.readings.rows] -= best.explained * best.readings.unit
        for season in (s for s in best.seasons if s.term.period in fixed) if best else ():
            column[season.readings.rows] -= (
                season.synthesise(season.coefficients) * season.readings.unit
            )
    own, noise = (
        [t for t in terms if t.size] for terms in (settings.own_terms, settings.noise_terms)
    )
    rest = settings.changed(
        model=structure_of(own or [Trend(1, 0.0)]), noise=structure_of(noise) if noise else None
    )
    rest = with_estimates(replace(series, values=values), rest, shifts)

    def merged(given: Sequence[Component], estimated: Sequence[Component]) -> list[Component]:
        each = iter(estimated)
        return [next(each) if term.size else term for term in given]

    noise = merged(settings.noise_terms, rest.noise_terms)
    model = structure_of(merged(settings.own_terms, rest.own_terms))
    return rest.changed(model=model, noise=structure_of(noise) if noise else settings.noise)
