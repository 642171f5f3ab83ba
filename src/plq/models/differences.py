"""Jacobians by finite differences, of functions that act on each row of an array by itself."""

from collections.abc import Callable

import numpy as np

from plq.arrays import Array

_RATIO = 10.0
#: Steps as shares of a state's size. No one step suits both an angle of 1000 and a log near zero.
_SHARES = 1e-3 / _RATIO ** np.arange(10)
# Two quotients that agree this well leave an error near rounding, once they are extrapolated.
_AGREEMENT = 1e-7
_PLAUSIBLE = 1e-3
_EPS = np.finfo(float).eps


def jacobians(function: Callable[[Array], Array], x: Array, values: Array, units: Array) -> Array:
    """Return the Jacobian at each row of x, where the function takes `values`.

    `units` holds, for each state, a change that matters, or 0 if none is known. It sets the steps
    of a state that is near zero throughout.
    """
    sizes = np.maximum(np.abs(x).max(axis=0), units)
    columns = [_column(function, x, values, i, size or 1.0) for i, size in enumerate(sizes)]
    return np.stack(columns, axis=2)


def _column(
    function: Callable[[Array], Array], x: Array, values: Array, state: int, size: float
) -> Array:
    """Shorten the step until successive quotients agree, and keep each entry's best pair."""
    best, least = np.full_like(values, np.nan), np.full_like(values, np.inf)
    coarse, is_open = _quotient(function, x, values, state, size * _SHARES[0]), least > 0
    for step in size * _SHARES[1:]:
        fine = _quotient(function, x, values, state, step)
        rounding = _EPS * (np.abs(values) + np.abs(fine * x[:, state, None])) / step
        error = np.abs(fine - coarse) + rounding
        better = is_open & (error < least)
        best = np.where(better, fine + (fine - coarse) / (_RATIO**2 - 1), best)
        least = np.where(better, error, least)
        # Once rounding has taken over, shorter steps could agree only by chance.
        has_turned = ~better & (least < _PLAUSIBLE * np.abs(best))
        is_open &= ~(has_turned | (least <= np.fmax(_AGREEMENT * np.abs(best), 10 * rounding)))
        if not is_open.any():
            break
        coarse = fine
    return best


def _quotient(
    function: Callable[[Array], Array], x: Array, values: Array, state: int, step: float
) -> Array:
    """Return a central difference, or a one-sided one at the edge of the function's domain."""
    rise, run = np.zeros((2, *values.shape))
    for sign in (1.0, -1.0):
        moved = x.copy()
        moved[:, state] += sign * step
        change = function(moved) - values
        is_defined = np.isfinite(change)
        rise += sign * np.where(is_defined, change, 0.0)
        run += is_defined * np.abs(moved[:, state, None] - x[:, state, None])
    return np.divide(rise, run, out=np.full_like(rise, np.nan), where=run > 0)
