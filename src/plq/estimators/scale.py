"""A robust estimate of the size of a regression's noise."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plq.arrays import Array, robust_scale
from plq.estimators.problem import Problem
from plq.penalties import l1, l2
from plq.solver.interior_point import MAX_ITER, TOL

# Both are in units of the spread of y.
_EXACT = 1e-7  # a smaller residual is a zero, up to the solver's tolerance
_LEAST_SCALE = 1e-6

_RIDGES = 4.0 ** np.arange(16)


def weighted_median(values: Array, weights: Array) -> float:
    """Return the middle value, the lower one of two, as if each came `weights` times."""
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def noise_scale(problem: Problem, y: Array) -> float:
    """Return the scale of the residuals of a least absolute deviation fit to y, less its origin.

    Such a fit passes through as many rows as it has free coefficients. Their zeros say nothing
    of the noise and are left out, unless most rows are exact although the coefficients are few.
    """
    if not y.any():
        return 1.0
    weights = problem.weights
    spread = weighted_median(np.abs(y[y != 0]), weights[y != 0])
    for pilot in _pilots(problem):
        model = pilot.solve(l1(), y / spread, np.ones(len(y)))
        sizes = np.abs(y / spread - problem.features @ model.coef - model.intercept)
        inexact = sizes > _EXACT
        if 2 * weights[inexact].sum() >= weights.sum():
            typical = weighted_median(sizes[inexact], weights[inexact])
            return spread * max(robust_scale(np.array([typical])), _LEAST_SCALE)
    return spread * _LEAST_SCALE


def _pilots(problem: Problem) -> Iterator[Problem]:
    """Yield the plain fit if it cannot pass through half the rows, else ever stiffer ones."""
    problem = replace(problem, tol=TOL, max_iter=MAX_ITER)
    rows, columns = problem.features.shape
    if rows >= 2 * (columns + problem.fit_intercept) and not problem.is_kernel:
        yield replace(problem, penalty=None)
        return
    for strength in _RIDGES:
        yield replace(problem, penalty=strength * (problem.penalty or l2()))
