"""Checks and factors of covariance matrices, which may be singular."""

import numpy as np

from plq.arrays import Array, first_row
from plq.errors import InputError

# Relative to the correlation matrix, so that no test depends on the components' units.
_TOLERANCE = 1e-9
_ROUNDING = 16 * np.finfo(float).eps


def check_covariance(cov: Array, argument: str) -> None:
    """Raise unless each matrix in the stack is symmetric and positive semidefinite."""
    if cov.shape[1] == 1 and (cov >= 0).all():
        return
    spread = np.sqrt(np.abs(np.diagonal(cov, axis1=1, axis2=2)))
    # A variance of zero leaves room for no covariance but rounding.
    spread = np.where(spread > 0, spread, 1e-3 * spread.max(axis=1, keepdims=True) + 1e-150)
    correlation = cov / spread[:, :, None] / spread[:, None, :]
    asymmetry = np.abs(correlation - correlation.transpose(0, 2, 1)).max(axis=(1, 2))
    faults = {
        "symmetric": asymmetry > _TOLERANCE,
        "positive semidefinite": np.linalg.eigvalsh(correlation)[:, 0] < -_TOLERANCE,
    }
    for quality, faulty in faults.items():
        if faulty.any():
            where = f" in row {first_row(faulty)}" if len(cov) > 1 else ""
            raise InputError(f"{argument} is not {quality}{where}, so it is no covariance")


def lower_factor(cov: Array) -> Array:
    """Return the lower Cholesky factors of a stack, with a zero column at each zero pivot."""
    if (size := cov.shape[1]) == 1:
        return np.sqrt(np.maximum(cov, 0.0))
    lower = np.zeros_like(cov)
    # Row j of `reach` tells how rounding in the matrix grows into pivot j.
    reach = np.sqrt(np.abs(np.diagonal(cov, axis1=1, axis2=2)))[:, :, None] * np.eye(size)
    for j in range(size):
        column = cov[:, j:, j] - np.einsum("kic,kc->ki", lower[:, j:, :j], lower[:, j, :j])
        noise = _ROUNDING * np.einsum("kc,kc->k", reach[:, j], reach[:, j])
        pivot = np.where(column[:, 0] > noise, column[:, 0], np.inf)[:, None]
        lower[:, j:, j] = column / np.sqrt(pivot)
        reach[:, j + 1 :] -= (column[:, 1:] / pivot)[:, :, None] * reach[:, j, None]
    return lower
