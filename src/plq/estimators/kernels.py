"""Kernel machines as linear models."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from sklearn.metrics.pairwise import kernel_metrics, pairwise_kernels

from plq.arrays import Array, as_dense, as_finite, as_positive
from plq.errors import InputError
from plq.penalties import Penalty, l2
from plq.penalties.penalty import Scaled

# Relative to the largest entry or eigenvalue: what a kernel in single precision can be off by.
_ROUNDING = 1e-5


@dataclass(frozen=True, eq=False)
class Kernel:
    """A kernel function, with the training rows on which the expansion is centred."""

    function: Any
    parameters: dict[str, float]
    centres: Any

    def __call__(self, X: Any) -> Array:
        """Return the kernel between each row of X and each centre."""
        if callable(self.function):
            K = self.function(X, self.centres)
        else:
            K = pairwise_kernels(
                X, self.centres, self.function, filter_params=True, **self.parameters
            )
        K, shape = as_finite(as_dense(K), "the kernel"), (X.shape[0], self.centres.shape[0])
        if K.shape != shape:
            raise InputError(f"kernel(X, Y) must return a matrix of shape {shape}, got {K.shape}")
        return K


def check_kernel(kernel: Any) -> None:
    """Refuse what is not a kernel or the name of one."""
    names = [*sorted(kernel_metrics()), "precomputed"]
    if not (kernel is None or callable(kernel) or (isinstance(kernel, str) and kernel in names)):
        raise InputError(
            f"kernel must be None, a function or one of {', '.join(names)}; got {kernel!r}"
        )


def as_gamma(gamma: Any, X: Any, weights: Array) -> float:
    """Return gamma as a number, with the meanings that its names have for scikit-learn's SVC."""
    if gamma is not None and not isinstance(gamma, str):
        return as_positive(gamma, "gamma")
    if gamma in (None, "auto"):
        return 1 / X.shape[1]
    if gamma != "scale":
        raise InputError(f"gamma must be 'scale', 'auto' or a positive number, got {gamma!r}")
    shares = weights / (weights.sum() * X.shape[1])
    mean = (shares @ X).sum()
    if sparse.issparse(X):
        variance = (shares @ X.power(2)).sum() - mean**2
    else:
        variance = (shares @ (X - mean) ** 2).sum()
    return 1 / (X.shape[1] * variance) if variance > 0 and X.max() > X.min() else 1.0


def is_l2(penalty: Penalty | None) -> bool:
    """Say whether the penalty is a multiple of `l2`."""
    return is_l2(penalty.inner) if isinstance(penalty, Scaled) else penalty == l2()


def rkhs_features(K: Array) -> tuple[Array, Array]:
    """Return F and T such that the expansion c = T w has values K c = F w and cᵀK c = wᵀw."""
    values, vectors = linalg.eigh(K, driver="evd")
    largest = np.abs(values).max()
    if np.abs(K - K.T).max() > _ROUNDING * largest or values[0] < -_ROUNDING * largest:
        raise InputError(
            "the kernel matrix must be symmetric and positive semidefinite for the l2 penalty, "
            "which is its norm; choose another kernel or another penalty"
        )
    # A negative eigenvalue shows how large the rounding errors are.
    kept = values > max(np.finfo(float).eps * largest, -values[0])
    if not kept.any():
        return np.zeros((len(K), 1)), np.zeros((len(K), 1))
    roots = np.sqrt(values[kept])
    return vectors[:, kept] * roots, vectors[:, kept] / roots
