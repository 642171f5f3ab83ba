"""The open parameters of a model that was given.

Lengths of time, stationary terms and sharp seasons are fitted as a candidate. What is then left is
a set of plain scales, which any linear model can have tuned.
"""

from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np

from plq.arrays import Array
from plq.data.counts import rough_log_rate, working_values
from plq.data.scale import local_sigma
from plq.data.series import Series
from plq.models.components import Component, structure_of
from plq.observations.families import GAUSSIAN, POISSON
from plq.selection import seasons, shifts, structures
from plq.selection.automatic import FEWEST_TIMES, search
from plq.selection.background import Background
from plq.selection.candidate import Candidate
from plq.selection.conversion import LEAST_WHITE
from plq.selection.counts import CountCandidate
from plq.selection.harmonics import with_harmonics
from plq.selection.readings import Readings
from plq.selection.scales import with_open_scales
from plq.smoothing.settings import Settings

#: Each harmonic that drifts costs two states, and time goes with the cube of the states.
_MOST_DRIFTING = 5


def with_open_parameters(series: Series, given: Settings) -> Settings:
    """Return the settings with nothing open. Noise terms are fitted as terms like the others."""
    assert given.model is not None
    if given.family == POISSON:
        return _for_counts(series, given)
    if given.is_local:
        sigma = local_sigma(series.timeline.times, series.values)
        chosen = with_open_parameters(series, replace(given, sigma=sigma, is_local=False))
        return replace(chosen, sigma=None, is_local=True)
    if not given.noise_terms:
        return _with_open_terms(series, given)
    count, together = len(given.model.terms), given.model.terms + given.noise_terms
    chosen = _with_open_terms(series, replace(given, model=structure_of(together), noise=None))
    assert chosen.model is not None
    terms = chosen.model.terms
    if given.sigma is None and chosen.sigma is not None:
        step = np.array([series.timeline.typical_step])
        shocks = [(t.scale or 0.0) * t.unit_factor(step)[0, :, 0] for t in terms[count:] if t.size]
        least = LEAST_WHITE * np.linalg.norm(np.concatenate([[0.0], *shocks]))
        chosen = replace(chosen, sigma=np.maximum(chosen.sigma, least))
    model, noise = structure_of(terms[:count]), structure_of(terms[count:])
    return replace(chosen, model=model, noise=noise)


def _for_counts(series: Series, given: Settings) -> Settings:
    """Choose for the Gaussian readings that stand for the counts near the automatic fit's rate."""
    rows = np.flatnonzero(~np.isnan(series.values).any(axis=1))
    automatic = replace(given, model=None, noise=None, reject=None)
    log_rate, sigma = rough_log_rate(series.values), np.ones((1, series.values.shape[1]))
    for j in range(series.values.shape[1] * (len(rows) >= FEWEST_TIMES)):
        best = search(series.column(j), automatic)[0]
        assert isinstance(best, CountCandidate)
        log_rate[best.readings.rows, j], sigma[0, j] = best.fitted_log_rate, best.sigma
    sigma = sigma if given.sigma is None else given.sigma
    working = replace(series, values=working_values(series.values, log_rate))
    gaussian = replace(given, family=GAUSSIAN, sigma=sigma * np.exp(-log_rate / 2))
    return replace(with_open_parameters(working, gaussian), family=POISSON, sigma=sigma)


def _with_open_terms(series: Series, given: Settings) -> Settings:
    assert given.model is not None
    settings = replace(given, model=with_harmonics(given.model, series)).with_default_penalties()
    assert settings.model is not None
    terms, fixed = list(settings.model.terms), _to_be_fixed(given.model.terms, settings.model.terms)
    if not (fixed or any(map(_needs_a_candidate, terms))) or np.isnan(series.values).all(0).any():
        return with_open_scales(series, settings) if settings.is_open(series) else settings
    for i in fixed:
        terms[i] = given.model.terms[i]
    terms, pattern = _fitted_terms(series, settings, terms, fixed)
    rest = [i for i, term in enumerate(terms) if term.size]
    series = replace(series, values=series.values - pattern)
    settings = replace(
        settings, model=structure_of([terms[i] for i in rest] or [structures.CONSTANT.fitted(1, 1)])
    )
    settings = with_open_scales(series, settings) if settings.is_open(series) else settings
    assert settings.model is not None
    for i, term in zip(rest, settings.model.terms, strict=False):
        terms[i] = term
    return replace(settings, model=structure_of(terms))


def _to_be_fixed(given: tuple[Component, ...], terms: tuple[Component, ...]) -> list[int]:
    """Return the places of the seasons that are to have no states, or have none."""
    is_open = [i for i, term in enumerate(given) if "period" in term.units and term.is_open()]
    is_open = [i for i in is_open if not given[i].scale]
    are_many = sum(terms[i].size for i in is_open) > 2 * _MOST_DRIFTING
    return [i for i, term in enumerate(terms) if not term.size or (are_many and i in is_open)]


def _needs_a_candidate(term: Component) -> bool:
    return structures.open_time(term) is not None or (
        term.scale is None and bool(len(term.unit_start()))
    )


def _fitted_terms(
    series: Series, settings: Settings, terms: list[Component], fixed: list[int]
) -> tuple[list[Component], Array]:
    """Fit the first column. Return the terms, and the sum of the fixed seasons in every column."""
    has_level = any(term.degrees for term in terms)
    plain = [i for i, t in enumerate(terms) if t.continuous_terms() and "period" not in t.units]
    plain = [i for i in plain if not terms[i].is_stepped]
    pattern, fitted = np.zeros_like(series.values), list(terms)
    for j in reversed(range(series.values.shape[1])):
        rows = np.flatnonzero(~np.isnan(series.values[:, j]))
        readings = Readings.of(series.column(j), rows, has_level=has_level)
        best, found = _best(readings, settings, terms, plain)
        for i in fixed:
            share = found[i].synthesise(found[i].coefficients) if i in found else 0.0
            pattern[rows, j] += share * readings.unit
    for i, slot in zip(plain, best.background.slots[1:], strict=True):
        if _needs_a_candidate(terms[i]):
            fitted[i] = slot.fitted(readings.unit, readings.times.step)
    for i in (i for i in fixed if terms[i].size):
        flat = terms[i].with_parameters({"harmonics": 1, "intensity": 0.0})
        fitted[i] = found[i].component() if i in found else flat
    return fitted, pattern


def _best(
    readings: Readings, settings: Settings, terms: list[Component], plain: list[int]
) -> tuple[Candidate, dict[int, seasons.Season]]:
    """Return the fitted candidate, and its seasons by their places among the terms."""
    # Several terms with open lengths of time start from different ones.
    memories = structures.steps_of(readings) ** (0.6 / (1 + np.arange(len(plain))))
    slots = (
        structures.CONSTANT,
        *map(structures.slot_for, (terms[i] for i in plain), repeat(readings), memories),
    )
    best = Candidate.of(readings, Background(slots, structures.white_noise(readings)), settings)
    best = best.settled()
    repeating: dict[int, Any] = {i: term for i, term in enumerate(terms) if "period" in term.units}
    for term in sorted(repeating.values(), key=lambda term: term.parameters()["period"].value):
        best = seasons.with_season(
            best, seasons.Season(term, readings, first=_first_row(term, readings))
        )
    if any(term.is_stepped for term in terms):
        best = min([best, shifts.grown(best)], key=lambda each: each.score)
    return best, {i: s for i, term in repeating.items() for s in best.seasons if s.term is term}


def _first_row(term: Component, readings: Readings) -> int:
    start = term.parameters()["start"].value
    return (
        0
        if start is None
        else int(readings.times.times.searchsorted(readings.timeline.just_before(start)))
    )
