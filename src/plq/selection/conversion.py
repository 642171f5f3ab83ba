"""From a Gaussian candidate to the settings of a robust fit."""

import math
from dataclasses import replace

import numpy as np

from plq.arrays import median, robust_scale, thinned
from plq.models.components import Component, structure_of
from plq.models.sparse import Steps
from plq.penalties import Penalty, huber
from plq.selection.background import ZERO
from plq.selection.candidate import Candidate
from plq.smoothing.estimate import OUTLIER_LEVEL
from plq.smoothing.settings import Settings

_KAPPAS = (1.345, 0.7, 2.5)
#: Sigma is at least this share of the error of a reading that is left out. With less the fit would
#: go through every reading, outliers too; with this much a clean fit hardly changes.
_LEAST_NOISE = 0.3
#: Steps move where the force on them exceeds this many times its usual size.
_SPARSITY = 2.0
#: Kolmogorov's level: the sums of white noise exceed so many times √N in one series in a hundred.
_SELDOM = 1.63


def settings_of(candidate: Candidate, given: Settings) -> Settings:
    """Return the settings, keeping those that were given."""
    readings = candidate.readings
    left_out = math.sqrt(median(thinned(candidate.hindsight.left_out_variance)))
    sigma = max(math.exp(candidate.background.noise.value), _LEAST_NOISE * left_out)
    settings = replace(
        given, model=structure_of(terms_of(candidate)), transform="log" if readings.is_log else None
    )
    factor = 1.0
    if given.measurement is None:
        measurement, factor = _efficient_huber(candidate)
        reject = given.reject or OUTLIER_LEVEL * max(left_out / sigma, 1.0)
        settings = replace(settings, measurement=measurement, reject=reject)
    if given.sigma is None:
        settings = replace(settings, sigma=np.array([[sigma * factor * readings.unit]]))
    return settings.with_default_penalties()


def terms_of(candidate: Candidate) -> list[Component]:
    readings, (level, *others) = candidate.readings, candidate.background.slots
    terms = [slot.fitted(readings.unit, readings.times.step) for slot in (level, *others)]
    if candidate.shifts.size:
        terms.append(Steps(_SPARSITY * _usual_force(candidate) / readings.unit))
    elif level.size == ZERO and not others:  # or a stream would never leave its first level
        noise = math.exp(candidate.background.noise.value) * readings.unit
        terms.append(Steps(_SELDOM * math.sqrt(len(readings.rows)) / noise))
    if level.size == ZERO and any(slot.term.degrees for slot in others):
        del terms[0]
    return terms + [season.component() for season in candidate.seasons]


def _usual_force(candidate: Candidate) -> float:
    """Return the spread of the force for a shift, by theory or as it is, whichever is more."""
    hindsight = candidate.hindsight
    expected = math.sqrt(max(median(thinned(hindsight.information)), 1e-300))
    return max(expected, robust_scale(thinned(hindsight.force, 4096)))


def _efficient_huber(candidate: Candidate) -> tuple[Penalty, float]:
    """Return the Huber penalty that draws the most information from the trusted residuals.

    With it comes the factor on sigma at which a reading weighs as much as that information.
    """
    residuals = thinned(np.abs(candidate.standardised[candidate.trusted]), 4096)
    if candidate.is_coarse:
        return huber(max(_KAPPAS)), 1.0  # only averaging recovers what a coarse grid rounds away
    if residuals.size < 200:
        return huber(), 1.0
    residuals /= np.sqrt(np.mean(residuals**2)) or 1.0  # a fit shrinks its own residuals
    kappas = np.array(_KAPPAS)[:, None]
    gain = np.clip((1.3 * kappas - residuals) / (0.6 * kappas), 0.0, 1.0).mean(axis=1)
    power = (np.minimum(residuals, kappas) ** 2).mean(axis=1) + 1e-12
    information = gain**2 / power
    information[0] *= 1.02  # so that chance alone does not oust the usual choice
    best = int(information.argmax())
    return huber(_KAPPAS[best]), float(np.clip(np.sqrt(power[best] / gain[best]), 0.6, 1.0))
