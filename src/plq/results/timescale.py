"""How quick a movement the signal of a fit still follows."""

import math

import numpy as np

from plq.arrays import Array, median
from plq.data.timeline import Timeline
from plq.gaussian.spectrum import power
from plq.models.components import Component
from plq.models.system import System
from plq.smoothing.estimate import Estimate

#: Periods are searched a decade at a time, from two steps up to more than any series holds.
_DECADES, _POINTS_IN_A_DECADE = 10, 65


def is_season(term: Component) -> bool:
    """Say whether a term repeats."""
    return "period" in term.units


def timescale_of(estimate: Estimate) -> float:
    """Return the shortest period that keeps half its amplitude, or NaN if no term says.

    The smoother's gain is S / (S + N), where S and N are the spectra of the signal and of all the
    noise.
    """
    terms = [t for t in estimate.model.terms if not (t.is_stepped or is_season(t))]
    terms = [term for term in terms if term.continuous_terms() and term.size]
    present, step = ~np.isnan(estimate.series.values), estimate.series.timeline.typical_step
    if not terms or not present.any():
        return math.nan
    if not estimate.settings.family.has_timescale(estimate.settings.process):
        return math.nan
    sigma = median(np.broadcast_to(estimate.noise.deviations(), present.shape)[present])
    one_step = Timeline(2, np.array([0.0, step]))
    signal = [term.discretise(one_step, 1) for term in terms]
    noise = [t.discretise(one_step, 1) for t in estimate.settings.noise_terms if not is_season(t)]
    return step * _first_crossing(signal, noise, sigma**2)


def _first_crossing(signal: list[System], noise: list[System], white: float) -> float:
    """Return the shortest period, in steps, at which the spectrum reaches that of the noise."""
    for decade in range(_DECADES):
        periods = 2 * np.logspace(decade, decade + 1, _POINTS_IN_A_DECADE)
        spectrum, floor = _spectrum(signal, periods), white + _spectrum(noise, periods)
        if spectrum[0] >= floor[0]:
            return float(periods[0])
        if (reached := np.flatnonzero(spectrum >= floor)).size:
            around = slice(reached[0] - 1, reached[0] + 1)
            logs = np.log(spectrum[around] / floor[around]), np.log(periods[around])
            return math.exp(np.interp(0.0, *logs))
    return math.inf


def _spectrum(systems: list[System], periods: Array) -> Array:
    each = (power(s.G[0], s.S[0].T @ s.S[0], s.H[0, 0], 1 / periods) for s in systems)
    return sum(each, np.zeros_like(periods))
