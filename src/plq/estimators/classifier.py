"""Classification with any PLQ loss and penalty."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_expit, softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets

from plq.arrays import Array
from plq.errors import InputError
from plq.estimators.base import (
    PLQEstimator,
    fitted_values,
    scalar_loss,
    training_problem,
    validated,
)
from plq.penalties import Logistic, Penalty, as_loss
from plq.penalties.names import is_logistic
from plq.solver.interior_point import MAX_ITER, TOL


def _has_probabilities(estimator: "PLQClassifier") -> bool:
    if not is_logistic(estimator.loss):
        raise AttributeError(f"predict_proba needs loss='logistic', got {estimator.loss!r}")
    return True


@dataclass(eq=False, repr=False, match_args=False)
class PLQClassifier(ClassifierMixin, PLQEstimator):  # type: ignore[misc]
    """Minimise Σ loss(1 - y f(x)) + alpha penalty(coef), with y = ±1: by default, an SVM.

    Of two classes, the second has y = +1. Of more, each is fitted against the rest.

    Parameters
    ----------
    loss : Penalty or str
        `logistic()` acts on -y f(x), with no margin of 1, which is logistic regression.
    penalty : Penalty, str or None
        With a kernel, `l2` is half the squared norm of f in the kernel's Hilbert space, and any
        other penalty acts on the coefficients of the expansion.
    alpha : float
        At least 0. It weighs the penalty against the sum of the losses, not their mean.
    fit_intercept : bool
        The intercept is never penalised.
    kernel : str or callable, optional
        A name from `sklearn.metrics.pairwise`, "precomputed", or a function of two matrices
        that returns the kernel between their rows.
    gamma, degree, coef0
        The parameters of a named kernel, as in `sklearn.svm.SVC`.
    tol, max_iter
        As in `plq.minimize`.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
    coef_ : ndarray, shape (1, n_features) for two classes, else (n_classes, n_features)
        With a kernel, the expansion's coefficients: a column for each training row.
    intercept_ : ndarray, shape (1,) or (n_classes,)
    objective_ : float
        Summed over the fits.
    n_iter_ : int
        The most that any fit took.
    """

    loss: Penalty | Logistic | str = "hinge"
    penalty: Penalty | str | None = "l2"
    _: KW_ONLY
    alpha: float = 1.0
    fit_intercept: bool = True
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
        loss = scalar_loss(as_loss(self.loss, "loss"))
        X, y = validated(self, X, y)
        problem, kept, basis = training_problem(self, X, sample_weight)
        y = y[kept]
        self.classes_ = _classes(y)
        margins = np.full(len(y), 0.0 if isinstance(loss, Logistic) else 1.0)
        models = [
            problem.solve(loss, margins, np.where(y == label, 1.0, -1.0))
            for label in (self.classes_[1:] if len(self.classes_) == 2 else self.classes_)
        ]
        self.coef_ = np.array([basis @ model.coef for model in models])
        self.intercept_ = np.array([model.intercept for model in models])
        self.n_iter_ = max(model.iterations for model in models)
        self.objective_ = sum(model.objective for model in models)
        return self

    def decision_function(self, X: Any) -> Array:
        """Return f at each row: shape (n_samples,) for two classes, else a column for each."""
        values = fitted_values(self, X)
        return values[:, 0] if values.shape[1] == 1 else values

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the class of each row of X, shape (n_samples,)."""
        values = self.decision_function(X)
        return self.classes_[(values > 0).astype(int) if values.ndim == 1 else values.argmax(1)]

    @available_if(_has_probabilities)  # type: ignore[untyped-decorator]
    def predict_proba(self, X: Any) -> Array:
        """Return each class's probability under the logistic loss, shape (n_samples, n_classes).

        Of more than two classes, the probabilities against the rest are scaled to sum to 1.
        """
        values = self.decision_function(X)
        odds = np.column_stack([-values, values]) if values.ndim == 1 else values
        return softmax(log_expit(odds), axis=1)


def _classes(y: NDArray[Any]) -> NDArray[Any]:
    try:
        check_classification_targets(y)
    except ValueError as error:
        raise InputError(f"y must hold classes. {error}") from None
    classes = np.unique(y)
    if len(classes) < 2:
        raise InputError("y has only one class among the rows of positive weight; it needs two")
    return classes
