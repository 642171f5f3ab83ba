"""From a Gaussian candidate to the settings of a robust fit."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plq.arrays import median, robust_scale, thinned
from plq.models.components import Component, structure_of
from plq.models.sparse import Steps
from plq.observations.families import POISSON
from plq.observations.flags import OUTLIER_LEVEL
from plq.penalties import Penalty, huber, l2
from plq.selection.background import ZERO, Coordinate, Slot
from plq.selection.candidate import Candidate
from plq.selection.counts import REJECT, UNIT, CountCandidate
from plq.selection.noise import memory_of, quick_slots
from plq.selection.readings import Readings
from plq.selection.structures import steps_of
from plq.smoothing.settings import Settings

_KAPPAS = (1.345, 0.7, 2.5)
#: Sigma is at least this share of the error of a reading that is left out. With less the fit would
#: go through every reading, outliers too; with this much a clean fit hardly changes.
LEAST_WHITE = 0.3
#: By Kolmogorov's law, noise exceeds so many times its usual force in one series in a hundred.
_SELDOM = 3.7


def settings_of(candidate: Candidate, given: Settings) -> Settings:
    """Return the settings, keeping those that were given."""
    readings = candidate.readings
    noise = [slot for slot in candidate.background.slots if slot.is_noise]
    if given.noise is None:
        noise = quick_slots(candidate)
    settings = replace(
        given,
        model=structure_of(terms_of(candidate, noise)),
        transform="log" if readings.is_log else None,
    )
    if isinstance(candidate, CountCandidate) and given.noise is None:
        return _for_counts(candidate, settings, noise)
    if noise:
        fitted = [slot.fitted(readings.unit, readings.times.step) for slot in noise]
        stateless = [term for term in given.noise_terms if not term.size]
        settings = replace(settings, noise=structure_of(fitted + stateless))
    if isinstance(candidate, CountCandidate):
        return _for_counts(candidate, settings, [])
    return _with_robust_noise(candidate, settings).with_default_penalties()


def _with_robust_noise(candidate: Candidate, given: Settings) -> Settings:
    """Fill in sigma, the measurement penalty and the level of rejection."""
    left_out = math.sqrt(
        median(thinned(candidate.hindsight.left_out_variance / candidate.noise_shape))
    )
    sigma = math.exp(candidate.background.noise.value)
    settings, factor = replace(given, is_local=candidate.scale_cost > 0), 1.0
    if is_open := given.sigma is None and not settings.is_local:
        sigma = max(sigma, LEAST_WHITE * left_out)
    if given.measurement is None:
        measurement, factor = _efficient_huber(candidate)
        reject = given.reject or OUTLIER_LEVEL * max(left_out / sigma, 1.0)
        settings = replace(settings, measurement=measurement, reject=reject)
    if is_open:
        settings = replace(settings, sigma=np.array([[sigma * factor * candidate.readings.unit]]))
    return settings


def _for_counts(candidate: CountCandidate, given: Settings, noise: list[Slot]) -> Settings:
    """Count quick terms towards sigma. As noise of the log rate they would bias the rate."""
    variance, rate = candidate.sigma**2, float(candidate.counts[candidate.trusted].mean())
    for slot in noise:
        long_run = 1 / math.tanh(0.5 / memory_of(slot))
        variance += rate * long_run * math.expm1(min((UNIT * math.exp(slot.size.value)) ** 2, 3.0))
    sigma = np.array([[math.sqrt(variance)]]) if given.sigma is None else given.sigma
    reject = given.reject or (None if given.family == POISSON else REJECT)
    settings = replace(given, family=POISSON, measurement=l2(), sigma=sigma, reject=reject)
    return settings.with_default_penalties()


def terms_of(candidate: Candidate, noise: Sequence[Slot] = ()) -> list[Component]:
    """Return the terms of the signal."""
    readings, (level, *others) = candidate.readings, candidate.background.slots
    others = [slot for slot in others if not any(slot is each for each in noise)]
    if level.size == ZERO and others:
        level = _wandering(level, others, readings)
    terms = [slot.fitted(readings.unit, readings.times.step) for slot in (level, *others)]
    # Steps also let a stream leave a level that has been constant so far.
    if candidate.shifts.size or (level.size == ZERO and not others):
        at = [*map(readings.timeline.instant, readings.times.times[candidate.shifts])]
        terms.append(Steps(_SELDOM * _usual_force(candidate) / readings.unit, at))
    if level.size == ZERO and any(slot.term.degrees for slot in others):
        del terms[0]
    return terms + [season.component() for season in candidate.seasons]


def _wandering(level: Slot, others: list[Slot], readings: Readings) -> Slot:
    """Let the level of a rough series wander a little, so that recent readings set it the most.

    The readings cannot rule that out, and few levels stay the same for ever.
    """
    slowest = max(others, key=memory_of)
    if slowest.term.size > 1:
        return level
    # Over the whole series, it moves as far as two distant values of the slowest term differ.
    size = math.exp(slowest.size.value) * math.sqrt(2 / steps_of(readings))
    return level._replace(size=Coordinate.fixed(size))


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
