"""Tuning under a one-sided penalty, such as a low quantile for the baseline under some peaks.

Following the peaks would always predict better, so a likelihood cannot be the judge. The curve is
made less and less stiff until it lies along the readings' edge, and one more step gains little.
"""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from plq.arrays import Array, Indices
from plq.data.pilot import look_at
from plq.data.series import Series
from plq.penalties import Penalty
from plq.selection.timescale import at_timescale, follows_timescale, slow_trend
from plq.smoothing.driver import estimate
from plq.smoothing.job import Job
from plq.smoothing.settings import Settings

#: A quantile nearer the middle than this is tuned like a median.
_ONE_SIDED = 0.25
#: In deviations: where a penalty's slopes are read off, and how far noise reaches past its mean.
_FAR, _NOISE_REACH = 30.0, 3.0
#: Each timescale is this share of the one before. The last has so many steps.
_NEXT, _FEWEST_STEPS = 0.6, 6.0
#: An edge has at least this share of the readings within noise of it.
_LEAST_NEAR = 1 / 3
#: A share of the loss that is a small gain.
_LITTLE = 0.01
#: A second-order trend has so many degrees of freedom in each of its timescales.
_FREEDOM = 2.2


def quantile_of(given: Settings) -> float | None:
    """Return the share of readings that the penalty leaves below the signal, if it is one-sided."""
    penalty, model = given.measurement, given.model
    if not isinstance(penalty, Penalty) or penalty.dimension != 1:
        return None
    if model is not None and not any(map(follows_timescale, model.terms)):
        return None
    above, below = float(penalty(_FAR)), float(penalty(-_FAR))
    share = above / (above + below) if 0 < above + below < math.inf else 0.5
    return share if 0 < min(share, 1 - share) <= _ONE_SIDED else None


def along_the_edge(series: Series, given: Settings, share: float) -> Settings:
    """Return the stiffest settings under which the signal follows that quantile."""
    noise = float(
        look_at(series.values).sigma[0] if given.sigma is None else np.median(given.sigma)
    )
    sigma = np.array([[noise]]) if given.lacks_sigma(series) else given.sigma
    settings = replace(given, sigma=sigma).with_default_penalties()
    rows = np.flatnonzero(~np.isnan(series.values[:, 0]))
    span = float(np.ptp(series.timeline.times[rows]))
    score = NormalDist().inv_cdf(share)
    density, reach = NormalDist().pdf(score), abs(score) + _NOISE_REACH
    assert isinstance(settings.measurement, Penalty)
    # A reading weighs as much as the chance that it lies at the penalty's kink.
    slope = float(settings.measurement(_FAR)) / (_FAR * share)
    # The loss on readings that set the curve is too low by Takeuchi's amount for each freedom.
    optimism = share * (1 - share) / density * _FREEDOM * span
    best, least, timescale = settings, math.inf, 2 * span
    while least == math.inf or timescale > _FEWEST_STEPS * span / len(rows):
        terms = [slow_trend(timescale)] if given.model is None else list(given.model.terms)
        trial = at_timescale(series, settings, terms, timescale, noise / math.sqrt(slope * density))
        residuals = _residuals(series, trial, rows) / noise
        near = np.clip(residuals, -reach, reach)
        loss = float(np.mean(near * (share - (near < 0)))) + optimism / timescale / len(rows)
        if loss > least * (1 - _LITTLE) and np.mean(near == residuals) > _LEAST_NEAR:
            return trial if loss < least else best
        best, least = (trial, loss) if loss < least else (best, least)
        timescale *= _NEXT
    return best


def _residuals(series: Series, settings: Settings, rows: Indices) -> Array:
    signal = estimate(Job(series, replace(settings, tol=1e-3))).signal
    return np.asarray((series.values - signal)[rows, 0])
