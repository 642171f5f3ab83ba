"""Regression with any PLQ loss and penalty."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin

from plq.arrays import Array, as_finite, as_positive
from plq.errors import InputError
from plq.estimators.base import (
    PLQEstimator,
    fitted_values,
    scalar_loss,
    training_problem,
    validated,
)
from plq.estimators.problem import Training
from plq.estimators.scale import noise_scale, warn_if_units_matter, weighted_median
from plq.penalties import Penalty, as_penalty
from plq.solver.interior_point import MAX_ITER, TOL


@dataclass(eq=False, repr=False, match_args=False)
class PLQRegressor(RegressorMixin, PLQEstimator):  # type: ignore[misc]
    """Minimise Σ loss((y - f(x)) / scale) + alpha penalty(coef), where f is linear or a kernel's.

    Parameters
    ----------
    loss : Penalty or str
    penalty : Penalty, str or None
        With a kernel, `l2` is half the squared norm of f in the kernel's Hilbert space, and any
        other penalty acts on the coefficients of the expansion.
    alpha : float
        At least 0. It weighs the penalty against the sum of the losses, not their mean.
    fit_intercept : bool
        The intercept is never penalised.
    scale : float or "auto"
        The unit of the residuals. "auto" estimates the noise's standard deviation robustly.
        A fit warns if its residuals are far from the scale and it depends on the units of y.
    kernel : str or callable, optional
        A name from `sklearn.metrics.pairwise`, "precomputed", or a function of two matrices
        that returns the kernel between their rows.
    gamma, degree, coef0
        The parameters of a named kernel, as in `sklearn.svm.SVC`.
    tol, max_iter
        As in `plq.minimize`.

    Attributes
    ----------
    coef_ : ndarray, shape (n_features,)
        With a kernel, the expansion's coefficients: one for each training row.
    intercept_, scale_, objective_ : float
    n_iter_ : int
    """

    loss: Penalty | str = "huber"
    penalty: Penalty | str | None = "l2"
    _: KW_ONLY
    alpha: float = 1.0
    fit_intercept: bool = True
    scale: float | str = 1.0
    kernel: Any = None
    gamma: float | str | None = "scale"
    degree: int = 3
    coef0: float = 0.0
    tol: float = TOL
    max_iter: int = MAX_ITER

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model, and return it.

        Parameters
        ----------
        X : array_like or sparse, shape (n_samples, n_features)
        y : array_like, shape (n_samples,)
        sample_weight : array_like, shape (n_samples,), optional
            A non-negative factor on each row's loss.
        """
        loss = scalar_loss(as_penalty(self.loss, "loss"))
        X, y = validated(self, X, y, y_numeric=True)
        problem, kept, basis = training_problem(self, X, sample_weight)
        y = as_finite(y, "y")[kept]
        is_given = not isinstance(self.scale, str)
        if not is_given:
            problem, y = problem.without_repeats(y)
        origin = weighted_median(y, problem.weights) if self.fit_intercept else 0.0
        y = y - origin
        self.scale_ = self._chosen_scale(problem, y)
        model = problem.solve(loss, y / self.scale_, np.full(len(y), 1 / self.scale_))
        self.coef_, self.intercept_ = basis @ model.coef, model.intercept + origin
        self.n_iter_, self.objective_ = model.iterations, model.objective
        residuals = y - problem.features @ model.coef - model.intercept
        warn_if_units_matter(problem, loss, y, residuals, self.scale_, is_given=is_given)
        return self

    def predict(self, X: Any) -> Array:
        """Return f at each row of X, shape (n_samples,)."""
        return fitted_values(self, X)

    def _chosen_scale(self, problem: Training, y: Array) -> float:
        if not isinstance(self.scale, str):
            return as_positive(self.scale, "scale")
        if self.scale != "auto":
            raise InputError(f"scale must be 'auto' or a positive number, got {self.scale!r}")
        return noise_scale(problem, y)
