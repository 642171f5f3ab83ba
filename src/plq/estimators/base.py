"""What the regressor and the classifier share: checking settings, features and kernels."""

from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from plq.arrays import Array, Mask, as_count, as_dense, as_finite, as_positive, first_row
from plq.errors import InputError
from plq.estimators.kernels import Kernel, as_gamma, check_kernel, is_l2, rkhs_features
from plq.estimators.problem import Training
from plq.penalties import Logistic, Penalty, as_penalty

_Loss = TypeVar("_Loss", bound=Penalty | Logistic)


class PLQEstimator(BaseEstimator):  # type: ignore[misc]
    """A model that is linear in the columns of X, or in a kernel's values."""

    coef_: Array
    intercept_: Any
    _kernel: Kernel | None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = self.kernel == "precomputed"
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")


def validated(estimator: PLQEstimator, *data: Any, **options: Any) -> Any:
    """Return the data as scikit-learn checks and converts them."""
    try:
        return validate_data(estimator, *data, accept_sparse="csr", dtype=np.float64, **options)
    except ValueError as error:
        raise InputError(str(error)) from None


def scalar_loss(loss: _Loss) -> _Loss:
    """Return the loss, unless it acts on vectors."""
    if loss.dimension != 1:
        raise InputError(f"loss must be a scalar penalty, such as 'huber', got {loss!r}")
    return loss


def training_problem(
    estimator: PLQEstimator, X: Any, sample_weight: Any
) -> tuple[Training, Mask, Any]:
    """Return the problem, the rows that count in it, and the map from its unknowns to coef_."""
    check_kernel(estimator.kernel)
    if not isinstance(estimator.fit_intercept, bool | np.bool_):
        raise InputError(f"fit_intercept must be True or False, got {estimator.fit_intercept!r}")
    alpha = as_positive(estimator.alpha, "alpha", or_zero=True)
    penalty = None if estimator.penalty is None else as_penalty(estimator.penalty, "penalty")
    penalty = None if penalty is None or alpha == 0 else alpha * penalty
    weights = _as_weights(sample_weight, X.shape[0])
    kept = weights > 0
    X = sparse.csr_array(X) if sparse.issparse(X) else X
    estimator._kernel = kernel = _fitted_kernel(estimator, X, weights)
    if is_kernel := estimator.kernel is not None:
        features, basis = _expansion(as_dense(X) if kernel is None else kernel(X), kept, penalty)
    else:
        features, basis = X if kept.all() else X[kept], sparse.eye_array(X.shape[1])
    settings = bool(estimator.fit_intercept), estimator.tol, estimator.max_iter, is_kernel
    return Training(features, weights[kept], penalty, *settings), kept, basis


def _fitted_kernel(estimator: PLQEstimator, X: Any, weights: Array) -> Kernel | None:
    if estimator.kernel in (None, "precomputed"):
        return None
    parameters = {
        "gamma": as_gamma(estimator.gamma, X, weights),
        "degree": as_count(estimator.degree, "degree"),
        "coef0": float(as_finite(estimator.coef0, "coef0")),
    }
    return Kernel(estimator.kernel, parameters, X.copy())


def _expansion(K: Array, kept: Mask, penalty: Penalty | None) -> tuple[Array, Any]:
    if K.shape[0] != K.shape[1]:
        raise InputError(f"X must be a square matrix for kernel='precomputed', got {K.shape}")
    K, placement = K[np.ix_(kept, kept)], sparse.eye_array(len(K), format="csc")[:, kept]
    if not is_l2(penalty):
        return K, placement
    features, basis = rkhs_features(K)
    return features, placement @ basis


def fitted_values(estimator: PLQEstimator, X: Any) -> Array:
    """Return f at each row of X."""
    check_is_fitted(estimator)
    X, kernel = validated(estimator, X, reset=False), estimator._kernel
    return (X if kernel is None else kernel(X)) @ estimator.coef_.T + estimator.intercept_


def _as_weights(sample_weight: Any, rows: int) -> Array:
    weights = as_finite(1.0 if sample_weight is None else sample_weight, "sample_weight")
    if weights.shape not in ((), (rows,)):
        raise InputError(f"sample_weight must have shape {(rows,)} like y, got {weights.shape}")
    weights = np.full(rows, weights)
    if (weights < 0).any():
        raise InputError(
            f"sample_weight is negative in row {first_row(weights < 0)}; use 0 or more"
        )
    if not weights.any():
        raise InputError("sample_weight is zero in every row; give some row a positive weight")
    return weights
