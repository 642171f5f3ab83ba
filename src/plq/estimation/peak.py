"""The shape of a likelihood around a point: whether it is the peak, and how sharp that is."""

import math
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from plq.arrays import Array, Mask

#: A direction with less information than this, in units of the coordinates or as a share of what
#: its coordinates have alone, has none: differences are no more accurate.
_NO_INFORMATION = 1e-7
#: A coordinate with this share in such a direction, or more, is one that the data cannot tell.
_INVOLVED = 1e-2
#: In standard errors, and in any coordinate. The deviance is quadratic over so short a step, and
#: still rises far above its rounding.
_STEP = 0.03
_SHORTER, _ATTEMPTS = 4.0, 12


class Peak(NamedTuple):
    """Errors are infinite for what the data cannot tell, and NaN unless the deviance curves up."""

    errors: Array
    #: Newton's step, and what it promises to take off the deviance.
    move: Array
    gain: float
    #: Whether the deviance rose about as the information says, so that the steps were well scaled.
    is_as_expected: bool = False


def peak_at(
    deviance: Callable[[Array], float], point: Array, information: Array, free: Mask
) -> Peak:
    """Return the shape in the `free` coordinates, given Fisher's information.

    That misses the curvature of a parameter whose effect turns around, as a deviation's does at 0.
    """
    peak = _along_axes(deviance, point, information, free)
    if peak.is_as_expected and np.isfinite(peak.errors[free]).all():
        return peak
    missed = np.zeros(len(point))
    for i in np.flatnonzero(free):
        step = _STEP * np.eye(len(point))[[i]]
        observed = _differences(deviance, point, step)[1].item() / (2 * step[0, i] ** 2)
        if _SHORTER * max(information[i, i], _STEP**2) < observed < math.inf:
            missed[i] = observed
    if not missed.any():
        return peak
    return _along_axes(deviance, point, information + np.diag(missed), free)


def _along_axes(
    deviance: Callable[[Array], float], point: Array, information: Array, free: Mask
) -> Peak:
    """Take second differences along the axes of the information, which scales them well."""
    sizes = np.sqrt(np.abs(np.diagonal(information)))
    told = free & (sizes**2 > _NO_INFORMATION)
    shares, axes = np.linalg.eigh(information[np.ix_(told, told)] / np.outer(*[sizes[told]] * 2))
    is_flat, untold = shares < _NO_INFORMATION, free & ~told
    untold[told] = np.linalg.norm(axes[:, is_flat], axis=1) > _INVOLVED
    steps = np.zeros((np.count_nonzero(~is_flat), len(point)))
    steps[:, told] = _STEP * (axes[:, ~is_flat] / np.sqrt(shares[~is_flat])).T / sizes[told]
    steps /= np.maximum(np.abs(steps).max(axis=1, keepdims=True) / _STEP, 1.0)
    planned = steps.copy()
    gradient, hessian = _differences(deviance, point, steps)
    errors = np.where(untold, math.inf, math.nan)
    if not np.isfinite(hessian).all():
        return Peak(errors, 0 * point, math.inf)
    curvatures, turn = np.linalg.eigh(hessian)
    roots = turn / np.sqrt(np.maximum(np.abs(curvatures), 1e-300))
    slopes, spread = gradient @ roots, steps.T @ roots
    if (curvatures <= 0).any():  # a saddle, which is left along the way that curves down
        return Peak(errors, turn[:, 0] @ steps / _STEP - spread @ slopes, math.inf)
    errors[told & ~untold] = np.sqrt(2 * np.sum(spread**2, axis=1))[told & ~untold]
    return Peak(
        errors, -spread @ slopes, float(slopes @ slopes) / 2, np.array_equal(steps, planned)
    )


def _differences(
    deviance: Callable[[Array], float], point: Array, steps: Array
) -> tuple[Array, Array]:
    """Return the gradient and the Hessian in units of the steps, which it shortens as need be."""
    centre, gradient, hessian = deviance(point), np.zeros(len(steps)), np.zeros([len(steps)] * 2)

    def rises(step: Array) -> tuple[float, float]:
        return deviance(point + step) - centre, deviance(point - step) - centre

    for i, step in enumerate(steps):
        for attempt in range(_ATTEMPTS):
            step /= _SHORTER if attempt else 1.0
            ahead, behind = rises(step)
            if abs(ahead + behind) < 2 * (_SHORTER * _STEP) ** 2:
                break
        gradient[i], hessian[i, i] = (ahead - behind) / 2, ahead + behind
    for i, j in combinations(range(len(steps)), 2):
        both = sum(rises(steps[i] + steps[j]))
        hessian[i, j] = hessian[j, i] = (both - hessian[i, i] - hessian[j, j]) / 2
    return gradient, hessian
