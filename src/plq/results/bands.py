"""How far a band reaches, and what the noise adds to it for a new reading."""

from statistics import NormalDist
from typing import Any

import numpy as np

from plq.arrays import Array, Indices, as_count, as_positive
from plq.data.scale import SHORTEST_WINDOW
from plq.errors import InputError
from plq.gaussian.curvature import is_quadratic
from plq.penalties import Penalty
from plq.results.interpolation import Places
from plq.results.jumps import process_may_jump
from plq.smoothing.estimate import Estimate

#: In deviations. A reading further off is a fault, which a band need not hold.
_FAULT = 30.0
#: The residual of a reading that the fit all but passes through says little about the noise.
_MOST_LEVERAGE = 0.9
#: Terms under a robust penalty, or beside heavy-tailed residuals, reach like Student's t with 4
#: degrees of freedom, whose 95% band is so many times a Gaussian's of the same median size.
_HEAVIEST = 1.29


def normal_score(level: float) -> float:
    """Return how many standard deviations a band of that level reaches to each side."""
    if not as_positive(level, "level") < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}")
    return -NormalDist().inv_cdf((1 - level) / 2)


def checked_kind(kind: Any) -> str:
    """Check what a band is asked to hold."""
    if not (isinstance(kind, str) and kind in ("signal", "reading")):
        raise InputError(f"kind must be 'signal' or 'reading', got {kind!r}")
    return kind


def checked_order(kind: Any, derivative: Any) -> int:
    """Check the kind of a band too, and return the order of the derivative that it holds."""
    order = as_count(derivative, "derivative", least=0)
    if checked_kind(kind) == "reading" and order:
        raise InputError("a reading's noise has no derivative; give kind='signal' for a rate")
    return order


def reading_reach(
    estimate: Estimate, at_rows: Array, variance: Array, level: float, places: Places | None
) -> Array:
    """Return how far a new reading's band reaches to each side, at the rows or at other places.

    The variances are those of the signal and the noise terms. All is on the working scale.
    """
    sigma, normal = estimate.noise.deviations(), normal_score(level)
    scores = np.full(variance.shape[1], normal)
    if not _is_gaussian(estimate):
        for j, column in enumerate(_standardised(estimate, at_rows).T):
            if (sizes := column[column <= _FAULT]).size:
                scores[j] = max(scores[j], np.quantile(sizes, level))
    white = scores * (sigma if len(sigma) == 1 else _nearest_sigma(estimate, places))
    on_terms = np.minimum(np.inf if process_may_jump(estimate) else scores, _HEAVIEST * normal)
    return np.asarray(np.hypot(on_terms * np.sqrt(variance), white))


def _is_gaussian(estimate: Estimate) -> bool:
    penalty, width = estimate.settings.measurement, estimate.signal.shape[1]
    return isinstance(penalty, Penalty) and is_quadratic(penalty, penalty.dimension or width)


def _standardised(estimate: Estimate, variance: Array) -> Array:
    """Return the residuals' sizes in their own deviations; NaN for missing and exact readings."""
    sigma = estimate.noise.deviations()
    sigma = np.where(sigma > 0, sigma, np.nan)
    # The fit leans towards an ordinary reading, and hardly at all towards an outlier.
    leverage = np.where(estimate.outliers, 0.0, np.minimum(variance / sigma**2, _MOST_LEVERAGE))
    return np.asarray(
        np.abs(estimate.series.values - estimate.expected) / (sigma * np.sqrt(1 - leverage))
    )


def _nearest_sigma(estimate: Estimate, places: Places | None) -> Array:
    """Take each time's sigma from the nearest reading. That of a missing row may be a stand-in."""
    values, own = estimate.series.values, estimate.series.timeline.times
    rows = np.arange(len(own)) if places is None else places.rows
    elapsed = np.zeros(len(own)) if places is None else places.elapsed
    sigma = np.broadcast_to(estimate.noise.deviations(), values.shape)
    result = sigma[rows]
    for j, present in enumerate(~np.isnan(values.T)):
        if (seen := np.flatnonzero(present)).size:
            others = ~present[rows] | (elapsed != 0)
            nearest = _nearest(own[seen], (own[rows] + elapsed)[others])
            result[others, j] = sigma[seen[nearest], j]
            if estimate.settings.is_local:  # far from any reading, it may be as anywhere else
                distance = np.abs(own[seen[nearest]] - (own[rows] + elapsed)[others])
                kept = np.exp(-distance / (SHORTEST_WINDOW * estimate.series.timeline.typical_step))
                usual = np.mean(sigma[seen, j] ** 2)
                result[others, j] = np.sqrt(kept * result[others, j] ** 2 + (1 - kept) * usual)
    return result


def _nearest(known: Array, times: Array) -> Indices:
    return np.searchsorted((known[:-1] + known[1:]) / 2, times)
