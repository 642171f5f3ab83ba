"""Choosing what the user left out: deterministically, and whatever the units of y and t."""

from dataclasses import replace

import numpy as np

from plq.data.pilot import Pilot, look_at
from plq.data.series import Series
from plq.selection import scales, shifts, structure
from plq.selection.harmonics import with_harmonics
from plq.selection.nonlinear import with_nonlinear_scales
from plq.selection.surrogate import Surrogate
from plq.selection.validation import best_predictor
from plq.smoothing.restrictions import Restrictions
from plq.smoothing.settings import Settings

# With more degrees of freedom than this for each reading, signal and noise are hard to tell apart.
_ROUGH = 0.1
_FEWEST_TO_VALIDATE = 40


def complete(series: Series, given: Settings) -> Settings:
    """Return the settings with every choice made. Restrictions play no part in the choice."""
    series.check()
    if not given.is_open(series):
        return given.with_default_penalties()
    if given.model is not None and not given.model.is_linear:
        return with_nonlinear_scales(series, given, complete)
    chosen = _choose(series, replace(given, restrictions=Restrictions()))
    return replace(chosen, restrictions=given.restrictions)


def _choose(series: Series, settings: Settings) -> Settings:
    if settings.model is None:
        return _choose_model(series, settings)
    model = with_harmonics(settings.model, series)
    settings = replace(settings, model=model).with_default_penalties()
    return _choose_scales(series, settings) if settings.is_open(series) else settings


def _pilot(series: Series, settings: Settings) -> Pilot:
    """Look at the series. Columns that are tied as a vector share one noise level."""
    pilot = look_at(series.values)
    if len(pilot.sigma) > 1 and not (settings.model and settings.model.ties_columns):
        pooled = np.full_like(pilot.sigma, np.sqrt(np.mean(pilot.sigma**2)))
        return pilot._replace(sigma=pooled, floor=np.minimum(pilot.floor, pooled))
    return pilot


def _choose_scales(series: Series, settings: Settings) -> Settings:
    surrogate = Surrogate(series, settings, _pilot(series, settings))
    if (unknown := scales.steps_unknown(surrogate)) is not None:
        scales.hold_steps_still(surrogate, unknown)
    surrogate.tune(scan=True)
    if _explains_spikes(settings):
        scales.readmit_by_huber(surrogate)
    if unknown is not None and surrogate.count > 4:
        shifts.search(surrogate, unknown, shifts.candidates(surrogate))
    scales.settle(surrogate)
    return scales.tuned_settings(surrogate)


def _explains_spikes(settings: Settings) -> bool:
    """Say whether the model can move faster than a running median, as a season or an input can."""
    terms = settings.model.terms if settings.model else ()
    return not terms or not all(term.degrees for term in terms)


def _choose_model(series: Series, given: Settings) -> Settings:
    pilot = _pilot(series, given)
    surrogate = structure.best_trend(series, given.with_default_penalties(), pilot)
    settings = scales.tuned_settings(surrogate)
    if given.measurement is None:
        measurement, factor = structure.efficient_huber(surrogate, pilot)
        assert settings.sigma is not None
        settings = replace(
            settings,
            measurement=measurement,
            sigma=settings.sigma * (factor if given.sigma is None else 1.0),
            reject=given.reject or scales.TRUST_LEVEL,
        )
    is_rough = pilot.is_sticky or structure.roughness(surrogate) > _ROUGH
    if is_rough and len(pilot.sigma) == 1 and surrogate.present.sum() >= _FEWEST_TO_VALIDATE:
        return best_predictor(series, given, settings, surrogate.trusted[0])
    return settings
