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

    The smoother's gain is S / (S + sigma²), where S is the spectrum of the signal.
    """
    terms = [t for t in estimate.model.terms if not (t.is_stepped or is_season(t))]
    terms = [term for term in terms if term.continuous_terms()]
    present, step = ~np.isnan(estimate.series.values), estimate.series.timeline.typical_step
    if not terms or not present.any():
        return math.nan
    sigma = median(np.broadcast_to(estimate.noise.deviations(), present.shape)[present])
    one_step = Timeline(2, np.array([0.0, step]))
    return step * _first_crossing([term.discretise(one_step, 1) for term in terms], sigma**2)


def _first_crossing(systems: list[System], noise: float) -> float:
    """Return the shortest period, in steps, at which the spectrum reaches that of the noise."""
    for decade in range(_DECADES):
        periods = 2 * np.logspace(decade, decade + 1, _POINTS_IN_A_DECADE)
        spectrum = _spectrum(systems, periods)
        if spectrum[0] >= noise:
            return float(periods[0])
        if (reached := np.flatnonzero(spectrum >= noise)).size:
            around = slice(reached[0] - 1, reached[0] + 1)
            logs = np.log(spectrum[around]), np.log(periods[around])
            return math.exp(np.interp(math.log(noise), *logs))
    return math.inf


def _spectrum(systems: list[System], periods: Array) -> Array:
    each = [power(s.G[0], s.S[0].T @ s.S[0], s.H[0, 0], 1 / periods) for s in systems]
    return np.asarray(np.sum(each, axis=0))
