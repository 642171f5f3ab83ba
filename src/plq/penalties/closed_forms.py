"""Suprema over the blocks that have a formula: balls and simplices, for many points at once."""

import numpy as np

from plq.arrays import Array
from plq.penalties.atoms import Block


def closed_form(block: Block, z: Array) -> tuple[Array, Array] | None:
    """Return the supremum and a maximiser for each row of z, or None if there is no formula."""
    m = block.b.size
    if block.a.size != m + 1 or block.matrices:
        return None
    return _on_ball(block, z) if block.cones else _on_simplex(block, z)


def _on_ball(block: Block, z: Array) -> tuple[Array, Array] | None:
    """Handle U = {u : |Lᵀu| <= r} with M = c L Lᵀ, where only the length of L⁻¹z matters."""
    if block.cones != (block.a.size,) or block.A[:, 0].any() or block.a[1:].any():
        return None
    L, radius = block.A[:, 1:], block.a[0]
    shape = L @ L.T
    c = np.trace(block.M) / np.trace(shape)
    spread = np.sqrt(np.diag(shape))
    if (np.abs(block.M - c * shape) > 1e-13 * c * np.outer(spread, spread)).any():
        return None
    inverse = np.linalg.inv(L)
    w = z @ inverse.T
    length = np.hypot.reduce(w, axis=1)
    size = np.minimum(length / c, radius) if c else np.full(len(z), radius)
    u = (w * (size / np.where(length > 0, length, 1.0))[:, None]) @ inverse
    return size * (length - c * size / 2), u


def _on_simplex(block: Block, z: Array) -> tuple[Array, Array] | None:
    """Handle U = {u >= 0 : w·u <= r} with M = 0, where the best vertex wins."""
    m, weights = block.b.size, block.A[:, -1]
    corner = np.array_equal(block.A[:, :m], -np.eye(m)) and not block.a[:m].any()
    if not corner or block.M.any() or (weights <= 0).any():
        return None
    vertices = block.a[-1] / weights
    best = (z * vertices).argmax(axis=1)
    rows = np.arange(len(z))
    u = np.zeros_like(z)
    u[rows, best] = np.where(z[rows, best] > 0, vertices[best], 0.0)
    return np.maximum(z[rows, best] * vertices[best], 0.0), u
