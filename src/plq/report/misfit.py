"""The warning that a nonlinear fit may have ended in the wrong minimum."""

import warnings
from collections.abc import Iterator

import numpy as np

from plq.arrays import Array
from plq.gaussian.curvature import is_quadratic
from plq.smoothing.estimate import Estimate

#: Ordinary residuals of so many stated deviations are far too large. Fitted ones are below 1.
_FAR = 3.0
#: A wrong path may be right for most of the time, so shorter stretches are judged too. A burst of
#: outliers spoils a stretch of readings, but under a robust penalty it leaves the process alone.
_STRETCH, _READING_STRETCHES = 12, 4
_MEDIAN_SIZE = 0.6745  # of a standard normal number


def warn_of_misfit(estimate: Estimate, stacklevel: int) -> None:
    """Warn if a nonlinear model's residuals are far larger than its noises allow."""
    if estimate.model.is_linear or not estimate.outcome.converged:
        return
    size, noise = max(_misfits(estimate), default=(0.0, ""))
    if size > _FAR:
        warnings.warn(
            f"over part of the series the {noise} residuals are {size:.3g} times the stated noise, "
            "so this may be a wrong local minimum. Give the model a start or a better "
            "initial_mean, check its functions and its noises, or use a robust measurement.",
            stacklevel=stacklevel + 1,
        )


def _misfits(estimate: Estimate) -> Iterator[tuple[float, str]]:
    """Yield the size of the ordinary residuals in each stretch, and whose they are."""
    for scores in estimate.scores().T:
        for stretch in _stretches(scores[~np.isnan(scores)], _READING_STRETCHES):
            yield float(np.median(np.abs(stretch))) / _MEDIAN_SIZE, "measurement"
    parts = estimate.problem().parts
    for part in (part for part in parts if part.argument == "process" and all(part.shape)):
        if is_quadratic(part.penalty, part.shape[0]):  # others allow leaps
            losses = np.reshape(part.penalty(part.view(estimate.residual).T), (part.shape[1], -1))
            for stretch in _stretches(2 * losses.sum(axis=1) / part.shape[0], part.shape[1]):
                yield max(float(stretch.mean()), 0.0) ** 0.5, "process"


def _stretches(values: Array, most: int) -> list[Array]:
    return np.array_split(values, np.clip(len(values) // _STRETCH, 1, most)) if len(values) else []
