"""The unit of a regression's residuals: choosing it, and noticing when it is far off."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plq.arrays import Array, median, robust_scale
from plq.estimators.problem import Training
from plq.penalties import Penalty, l1, l2
from plq.solver.interior_point import MAX_ITER, TOL

# Both are in units of the spread of y.
_EXACT = 1e-7  # a smaller residual is a zero, up to the solver's tolerance
_LEAST_SCALE = 1e-6

_RIDGES = 4.0 ** np.arange(16)
# At this ratio either way, Huber's loss is plain l1 or l2 even for errors of many deviations.
_FAR = 20.0


def weighted_median(values: Array, weights: Array) -> float:
    """Return the middle value, the lower one of two, as if each came `weights` times."""
    if weights.min() == weights.max():
        return median(values)
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def noise_scale(problem: Training, y: Array) -> float:
    """Return the scale of the residuals of a least absolute deviation fit to y, less its origin.

    Such a fit passes through as many rows as it has free coefficients. Their zeros say nothing
    of the noise and are left out, unless most rows are exact although the coefficients are few.
    """
    if not y.any():
        return 1.0
    spread = _spread(y, problem.weights)
    for pilot in _pilots(problem):
        model = pilot.solve(l1(), y / spread, np.ones(len(y)))
        residuals = y / spread - problem.features @ model.coef - model.intercept
        if (scale := _inexact_scale(residuals, problem.weights)) is not None:
            return spread * max(scale, _LEAST_SCALE)
    # Most of y is one value. With next to no scale, a flexible model would chase all the others.
    return spread * _LEAST_SCALE if _is_tall(problem) else robust_scale(np.array([spread]))


def _spread(y: Array, weights: Array) -> float:
    return weighted_median(np.abs(y[y != 0]), weights[y != 0])


def _inexact_scale(residuals: Array, weights: Array) -> float | None:
    """Return the scale of the residuals that are not zero, or None if most of them are."""
    sizes = np.abs(residuals)
    inexact = sizes > _EXACT
    if 2 * weights[inexact].sum() < weights.sum():
        return None
    return robust_scale(np.array([weighted_median(sizes[inexact], weights[inexact])]))


def _is_tall(problem: Training) -> bool:
    """Say whether a plain fit cannot pass through half the rows."""
    rows, columns = problem.features.shape
    return rows >= 2 * (columns + problem.fit_intercept) and not problem.is_kernel


def _pilots(problem: Training) -> Iterator[Training]:
    """Yield the plain fit if the problem is tall, else ever stiffer ones."""
    problem = replace(problem, tol=TOL, max_iter=MAX_ITER)
    if _is_tall(problem):
        yield replace(problem, penalty=None)
        return
    for strength in _RIDGES:
        yield replace(problem, penalty=strength * (problem.penalty or l2()))


def warn_if_units_matter(
    problem: Training, loss: Penalty, y: Array, residuals: Array, scale: float, *, is_given: bool
) -> None:
    """Warn if the residuals are far from the scale, unless any units of y give the same fit."""
    if not y.any() or _is_free_of_units(loss, problem.penalty):
        return
    spread = _spread(y, problem.weights)
    found = _inexact_scale(residuals / spread, problem.weights)
    if found is None:
        return
    ratio = found * spread / scale
    # Below an automatic scale, which is that of the noise, the model is only flexible.
    if ratio > _FAR or (is_given and ratio < 1 / _FAR):
        remedy = "scale='auto'"
        if problem.penalty is not None:
            remedy += (
                " with penalty=None, or keep the penalty and wrap the model in scikit-learn's "
                "TransformedTargetRegressor(PLQRegressor(..., scale='auto'), "
                "transformer=RobustScaler())"
            )
        warnings.warn(
            f"the residuals are about {found * spread:.3g}, far {'above' if ratio > 1 else 'below'}"
            f" the scale of {scale:.3g}, so this fit depends on the units of y and may be poor. "
            f"For the same fit in any units, use {remedy}.",
            stacklevel=3,
        )


def _is_free_of_units(loss: Penalty, penalty: Penalty | None) -> bool:
    """Say whether a change of y's units only multiplies the objective."""
    degree = _degree(loss)
    return degree is not None and (penalty is None or _degree(penalty) == degree)


def _degree(penalty: Penalty) -> int | None:
    """Return the k for which p(c y) = cᵏ p(y) at sizes from tiny to huge, if there is one."""
    sizes = 10.0 ** np.arange(-12, 13, 4)
    ray = np.arange(1.0, (penalty.dimension or 2) + 1)
    values = penalty(np.multiply.outer([sizes, -sizes], ray)).reshape(2, -1)
    for degree in (1, 2):
        if all(math.isclose(min(side), max(side), rel_tol=1e-6) for side in values / sizes**degree):
            return degree
    return None
