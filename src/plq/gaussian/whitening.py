"""From y = H x + d + T v to rows of a chain: v as a function of x, and what holds exactly.

Where T is singular, some combinations of the readings carry no noise, and become equalities. Where
T has a null space, v is not a function of x, and the part of it that is left free joins the state.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from plq.arrays import Array, Mask, plain
from plq.models.covariance import lower_factor
from plq.models.noise import Noise

_ENTRIES_AT_ONCE = 1 << 22
_RANK_TOLERANCE = 1e-13


class Rows(NamedTuple):
    """The residuals offset + scale * (C_k x_k). A scale of zero marks one as absent."""

    C: Array  # (N or 1, q, n)
    scale: Array  # (q, N or 1)
    offset: Array  # (q, N)


class Whitened(NamedTuple):
    """The rows that are v, those that must be zero, and the directions in which v is free."""

    noisy: Rows
    exact: Rows | None = None
    free: Array | None = None  # (N or 1, q, r)


def whiten(readings: Array, H: Array, noise: Noise) -> Whitened:
    """Whiten readings of shape (N, m), from which d has been subtracted."""
    missing = np.isnan(readings)
    has_missing, sigma = np.count_nonzero(missing), diagonal_sigma(noise)
    if not has_missing and sigma is not None and np.count_nonzero(sigma) == sigma.size:
        if sigma.shape[1] < readings.shape[1]:
            sigma = sigma.repeat(readings.shape[1], axis=1)
        return Whitened(_rows(readings, H, 1.0 / sigma))
    observed = np.ones((1, readings.shape[1]), dtype=bool)
    if has_missing:
        readings, observed = np.where(missing, 0.0, readings), ~missing
    if sigma is not None:
        noisy = observed & (sigma != 0)
        precision = np.divide(1.0, sigma, out=np.zeros(noisy.shape), where=noisy)
        return Whitened(_rows(readings, H, precision), _exact(readings, H, observed & ~noisy))
    if noise.cov is not None:
        maps = _in_chunks(_invert_cholesky, noise.cov, observed)
        free = None
    else:
        assert noise.factor is not None
        *maps, free = _in_chunks(_invert_factor, noise.factor, observed)
        free = free[:, :, free.any(axis=(0, 1))] if free.any() else None
    to_noise, to_exact = maps
    present = np.asarray(to_noise.any(axis=2) if free is None else observed.any(1, keepdims=True))
    present = np.broadcast_to(present, (len(present), to_noise.shape[1]))
    noisy_rows = _rows(_apply(to_noise, readings), to_noise @ H, present.astype(float))
    is_exact = np.asarray(to_exact.any(axis=2))
    exact = _exact(_apply(to_exact, readings), without_noise(to_exact, H), is_exact)
    return Whitened(noisy_rows, exact, free)


def diagonal_sigma(noise: Noise) -> Array | None:
    matrices = noise.cov if noise.factor is None else noise.factor
    if matrices is None:
        return noise.sigma
    diagonal = np.diagonal(matrices, axis1=1, axis2=2)
    is_square = matrices.shape[1] == matrices.shape[2]
    if not is_square or np.count_nonzero(matrices) > np.count_nonzero(diagonal):
        return None
    return np.sqrt(np.maximum(diagonal, 0.0)) if noise.factor is None else diagonal


def _apply(matrices: Array, vectors: Array) -> Array:
    return np.asarray(np.einsum("kij,kj->ki", matrices, vectors))


def without_noise(combinations: Array, H: Array) -> Array:
    """Multiply, with zero for what is left of a cancellation, as when a sensor is listed twice."""
    product = combinations @ H
    return np.where(np.abs(product) > 1e-12 * (np.abs(combinations) @ np.abs(H)), product, 0.0)


def _rows(readings: Array, H: Array, precision: Array) -> Rows:
    return Rows(
        H,
        np.ascontiguousarray(-precision.T),
        np.multiply(readings.T, plain(precision.T), order="C"),
    )


def _exact(readings: Array, H: Array, present: Mask) -> Rows | None:
    """Scale equalities so that the solver's tolerance is near the rounding of their two sides."""
    if not present.any():
        return None
    used = present.any(axis=0)
    unit = 1e-4 * (float(np.abs(readings[:, used]).max()) or 1.0)
    return _rows(readings[:, used], H[:, used], present[:, used] / unit)


def _in_chunks(
    invert: Callable[[Array, Mask], tuple[Array, ...]], matrices: Array, observed: Mask
) -> list[Array]:
    """Invert the observed part of each step's matrix; that of a constant one, once a pattern."""
    index = None
    if len(matrices) == 1 and len(observed) > 1:
        observed, index = np.unique(observed, axis=0, return_inverse=True)
    length = max(len(matrices), len(observed))
    matrices = np.broadcast_to(matrices, (length, *matrices.shape[1:]))
    observed = np.broadcast_to(observed, (length, observed.shape[1]))
    size = max(_ENTRIES_AT_ONCE // matrices[0].size, 1)
    chunks = [
        invert(matrices[k : k + size], observed[k : k + size]) for k in range(0, length, size)
    ]
    results = [np.concatenate(parts) for parts in zip(*chunks, strict=True)]
    return results if index is None else [result[index.ravel()] for result in results]


def _invert_cholesky(cov: Array, observed: Mask) -> tuple[Array, Array]:
    """Return the maps from y - H x - d to v and to what must vanish."""
    lower = lower_factor(cov * observed[:, :, None] * observed[:, None, :])
    noisy = np.diagonal(lower, axis1=1, axis2=2) > 0
    identity = np.eye(cov.shape[1])
    inverse = np.zeros_like(lower)
    for i in range(cov.shape[1]):
        rest = identity[i] - np.einsum("kj,kjc->kc", lower[:, i, :i], inverse[:, :i])
        inverse[:, i] = rest / np.where(noisy[:, i], lower[:, i, i], 1.0)[:, None]
    return inverse * noisy[:, :, None], inverse * (observed & ~noisy)[:, :, None]


def _invert_factor(factor: Array, observed: Mask) -> tuple[Array, Array, Array]:
    """Return the maps to the shortest v and to what must vanish, and a basis of T's null space."""
    _, m, q = factor.shape
    norms = np.linalg.norm(factor, axis=2)
    weights = observed / np.where(norms > 0, norms, 1.0)
    T = factor * weights[:, :, None]
    # A missing channel gets a noise of its own, so that it does not pass for an exact one.
    left, values, right = np.linalg.svd(np.dstack([T, ~observed[:, :, None] * np.eye(m)]), False)
    kept = values > _RANK_TOLERANCE
    inverse_values = np.divide(1.0, values, out=np.zeros_like(values), where=kept)
    rows = left.transpose(0, 2, 1) * weights[:, None, :]
    # Zeros must be exact, or a wild reading would leak into the other channels.
    to_noise = without_noise(right[:, :, :q].transpose(0, 2, 1) * inverse_values[:, None, :], rows)
    seen = right[:, :, :q] * kept[:, :, None]
    share, directions = np.linalg.eigh(seen.transpose(0, 2, 1) @ seen)
    free = directions * ((share < 0.5) & observed.any(axis=1, keepdims=True))[:, None, :]
    return to_noise, rows * ~kept[:, :, None], free
