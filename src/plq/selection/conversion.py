"""From a Gaussian candidate to the settings of a robust fit."""

import math
from dataclasses import replace

import numpy as np

from plq.arrays import median, thinned
from plq.estimation.inliers import LEAST_WHITE
from plq.estimation.sparsity import usual_shift_score
from plq.estimation.student import DEGREES_OF_FREEDOM, tail, tail_level
from plq.estimation.unknown import Unknown
from plq.models.components import Component, structure_of
from plq.models.effects import Effect
from plq.models.sparse import Steps
from plq.observations.families import POISSON
from plq.observations.flags import OUTLIER_LEVEL
from plq.penalties import Penalty, huber, l2
from plq.selection.candidate import Candidate
from plq.selection.counts import REJECT, UNIT, CountCandidate
from plq.selection.given import with_amplitudes, with_harmonics
from plq.selection.noise import quick_terms
from plq.selection.readings import Readings
from plq.selection.terms import ZERO, OpenTerm
from plq.smoothing.settings import Settings

_KAPPAS = (1.345, 0.7, 2.5)
#: By Kolmogorov's law, noise exceeds so many times its usual score in one series in a hundred.
_SELDOM = 3.7


def settings_of(candidate: Candidate, given: Settings) -> Settings:
    """Return the settings, keeping those that were given. A weight of `Kinks` stays open."""
    readings, quick = candidate.readings, quick_terms(candidate) if given.noise is None else []
    settings = _with_given_terms(candidate, given)
    terms = _signal_terms(candidate, quick, settings.own_terms, given)
    settings = replace(
        settings, model=structure_of(terms), transform="log" if readings.is_log else None
    )
    if isinstance(candidate, CountCandidate):
        return _for_counts(candidate, settings, quick)
    if quick:
        noise = [each.fitted(readings.unit, readings.times.step) for each in quick]
        settings = replace(settings, noise=structure_of(noise))
    return _with_robust_noise(candidate, settings).with_default_penalties()


def _with_given_terms(candidate: Candidate, given: Settings) -> Settings:
    """Fill in what the user's own terms leave open."""
    unit, step = candidate.readings.unit, candidate.readings.times.step
    fitted = {
        id(each.term): each.fitted(unit, step)
        for each in candidate.terms
        if each.given_in and each.term.penalty is None
    }
    own, noise = (
        [fitted.get(id(t), t) for t in terms] for terms in (given.own_terms, given.noise_terms)
    )
    settings = given.changed(
        model=structure_of(own), noise=structure_of(noise) if noise else given.noise
    )
    return with_amplitudes(with_harmonics(settings, [candidate], may_drift=False), [candidate])


def _with_robust_noise(candidate: Candidate, given: Settings) -> Settings:
    """Fill in sigma, the measurement penalty and the level of rejection."""
    left_out = math.sqrt(
        median(thinned(candidate.disturbances.left_out_variance / candidate.noise_shape))
    )
    sigma = candidate.noise.size
    settings, factor = replace(given, is_local=candidate.scale_cost > 0), 1.0
    if is_open := given.sigma is None and not candidate.scale_cost:
        sigma = max(sigma, LEAST_WHITE * left_out)
    if given.measurement is None:
        measurement, factor = _efficient_huber(candidate)
        reject = given.reject or _rejection_level(candidate, left_out) * max(left_out / sigma, 1.0)
        settings = replace(settings, measurement=measurement, reject=reject)
    if is_open:
        settings = replace(settings, sigma=np.array([[sigma * factor * candidate.readings.unit]]))
    return settings


def _rejection_level(candidate: Candidate, left_out: float) -> float:
    """Return the score that the series' own errors pass as seldom as a Gaussian's do 3.5.

    The inliers' tails were cut short, so the next heavier law stands for them. Where there is next
    to no noise, the errors are the signal's own changes, whose tails go on further still.
    """
    if candidate.dof == math.inf:
        return OUTLIER_LEVEL
    heavier = max(DEGREES_OF_FREEDOM.index(candidate.dof) - 1, 0)
    dof, chance = DEGREES_OF_FREEDOM[heavier], float(tail(math.inf, OUTLIER_LEVEL))
    if candidate.is_coarse or candidate.noise.size < LEAST_WHITE * left_out:
        dof, chance = DEGREES_OF_FREEDOM[0], chance / 10
    return tail_level(dof, chance)


def _for_counts(candidate: CountCandidate, given: Settings, quick: list[OpenTerm]) -> Settings:
    """Count quick terms towards sigma. As noise of the log rate they would bias the rate."""
    variance, rate = candidate.sigma**2, float(candidate.counts[candidate.inliers].mean())
    for each in quick:
        long_run = 1 / math.tanh(0.5 / each.correlation_time)
        variance += rate * long_run * math.expm1(min((UNIT * each.size.size) ** 2, 3.0))
    sigma = np.array([[math.sqrt(variance)]]) if given.sigma is None else given.sigma
    reject = given.reject or (None if given.measurement else REJECT)
    settings = replace(given, family=POISSON, measurement=l2(), sigma=sigma, reject=reject)
    return settings.with_default_penalties()


def _signal_terms(
    candidate: Candidate, quick: list[OpenTerm], own: tuple[Component, ...], given: Settings
) -> list[Component]:
    """Return the user's terms, the stochastic ones that were found, and then shifts and seasons."""
    readings, (level, *others) = candidate.readings, candidate.found_terms
    others = [each for each in others if not any(each is noise for noise in quick)]
    if level.size == ZERO and others:
        level = _wandering(level, others, readings)
    terms = [term for term in own if not (term.is_stepped or isinstance(term, Effect))]
    if level.size != ZERO or not any(
        term.degrees for term in terms + [each.term for each in others]
    ):
        others.insert(0, level)
    terms += [each.fitted(readings.unit, readings.times.step) for each in others]
    steps = [term for term in own if isinstance(term, Steps)]
    steps = steps or [Steps()] * bool(candidate.shifts.size)
    found = [*map(readings.timeline.instant, readings.times.times[candidate.shifts])]
    for term in steps:
        smoothed = candidate.disturbances
        weight = _SELDOM * usual_shift_score(smoothed.score, smoothed.information) / readings.unit
        terms.append(Steps(term.weight or weight, sorted({*(term.at or ()), *found})))
        found = []
    asked = given.own_terms + given.noise_terms
    terms += [s.component() for s in candidate.seasons if not any(map(s.is_given, asked))]
    return terms + [term for term in own if isinstance(term, Effect)]


def _wandering(level: OpenTerm, others: list[OpenTerm], readings: Readings) -> OpenTerm:
    """Let the level of a rough series wander a little, so that recent readings set it the most.

    The readings cannot rule that out, and few levels stay the same for ever.
    """
    slowest = max(others, key=lambda each: each.correlation_time)
    if slowest.term.size > 1:
        return level
    # Over the whole series, it moves as far as two distant values of the slowest term differ.
    size = slowest.size.size * math.sqrt(2 / readings.steps)
    return level._replace(size=Unknown.fixed(size))


def _efficient_huber(candidate: Candidate) -> tuple[Penalty, float]:
    """Return the Huber penalty that draws the most information from the inliers' residuals.

    With it comes the factor on sigma at which a reading weighs as much as that information.
    """
    residuals = thinned(np.abs(candidate.standardised[candidate.inliers]), 4096)
    if candidate.is_coarse:
        return huber(max(_KAPPAS)), 1.0  # only averaging recovers what a coarse grid rounds away
    if residuals.size < 200:
        return huber(), 1.0
    residuals /= np.sqrt(np.mean(residuals**2)) or 1.0  # a fit shrinks its own residuals
    kappas = np.array(_KAPPAS)[:, None]
    gain = np.clip((1.3 * kappas - residuals) / (0.6 * kappas), 0.0, 1.0).mean(axis=1)
    power = (np.minimum(residuals, kappas) ** 2).mean(axis=1) + 1e-12
    information = gain**2 / power
    best = int(information.argmax())
    return huber(_KAPPAS[best]), float(np.clip(np.sqrt(power[best] / gain[best]), 0.6, 1.0))
