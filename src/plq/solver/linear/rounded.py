"""Interval atoms with their kinks rounded, for Newton steps that need no barrier.

Taking μ (u - centre)² / 2 off the dual form makes u = clip((z + μ centre) / (M + μ)), where
z = b + B r. Each residual has its own μ, which is `width` times its softness.
"""

from typing import NamedTuple

from plq.arrays import Array
from plq.solver.compilation import kernel, plus, step


class Rounded(NamedTuple):
    """One atom, over a run of residuals."""

    low: float
    high: float
    M: float
    b: float
    B: float
    centre: float
    softness: Array
    importance: Array


@step
def _derivatives(atom: Rounded, width: float, i: int, r: float) -> tuple[float, float]:
    mu = width * atom.softness[i]
    inverse, factor = 1.0 / (atom.M + mu), atom.B * atom.importance[i]
    free = (atom.b + atom.B * r + mu * atom.centre) * inverse
    u = min(max(free, atom.low), atom.high)
    return factor * u, factor * atom.B * inverse if u == free else 0.0


@kernel
def add_model(
    atom: Rounded, width: float, residual: Array, gradient: Array, weights: Array
) -> None:
    """Add the first and second derivative at each residual."""
    for i in range(residual.size):
        first, second = _derivatives(atom, width, i, residual[i])
        gradient[i] += first
        weights[i] += second


@kernel
def slope_along(atom: Rounded, width: float, residual: Array, change: Array, at: float) -> float:
    """Return the derivative of the atom's sum along `change`, `at` times that from `residual`."""
    total = 0.0
    for i in range(residual.size):
        first, _ = _derivatives(atom, width, i, residual[i] + at * change[i])
        total = plus(total, first * change[i])
    return total
