"""The likelihood of any linear model that can be built from some numbers."""

import math
from collections.abc import Callable

import numpy as np

from plq.arrays import Array, Mask
from plq.estimation.scoring import nudged_innovations
from plq.gaussian import augmented
from plq.gaussian.kalman import Disturbances
from plq.models.noise import Noise
from plq.models.system import System

Build = Callable[[Array], tuple[System, Noise]]
#: The innovations of a model that cannot be built: far less likely than any other's.
_IMPOSSIBLE = 1e70


class ModelLikelihood:
    """Restricted where the start is diffuse. Errors count in `units`, one for each channel.

    Attributes
    ----------
    inliers : ndarray, shape (N, m)
        The readings that count.
    stretch : ndarray or float
        A factor on the variance of each one's white noise.
    shifts : ndarray, shape (N, n), or None
        A variance that each state gains just before each row.
    """

    nudge = 1e-4

    def __init__(self, values: Array, build: Build, start: Array, units: Array) -> None:
        self.values, self._build, self._units = values, build, units
        self.inliers: Mask = ~np.isnan(values)
        self.stretch: Array | float = 1.0
        self.shifts: Array | None = None
        self.first_system = build(start)[0]
        self._widths = augmented.diffuse_widths(self.first_system, values)

    @property
    def used(self) -> Mask:
        return self.inliers.ravel()

    @property
    def freedom(self) -> int:
        """The number of readings, less those that it takes to fix a diffuse start."""
        return max(int(np.count_nonzero(self.inliers)) - len(self._widths), 1)

    def model_at(self, point: Array) -> augmented.Augmented:
        system, noise = self._build(point)
        model = augmented.augmented(
            system, noise, self.values, self.inliers, self._widths, self._units
        )
        shifts = model.shifts if self.shifts is None else self.shifts
        return model._replace(noise=model.noise * self.stretch, shifts=shifts)

    def _filtered(self, point: Array) -> Array | None:
        """Return v and F, or None if there is no such model."""
        try:
            found = augmented.innovations(self.model_at(point)).reshape(2, -1)
        except (ValueError, ArithmeticError):
            return None
        return found if np.isfinite(found.sum()) else None

    def innovations(self, points: Array, count: int, v: Array, F: Array) -> None:
        for lane, point in enumerate(points[:count]):
            found = self._filtered(point)
            if found is None and lane:  # nudged over an edge, so go the other way
                found = self._filtered(2 * points[0] - point)
                found = None if found is None else 2 * np.array([v[:, 0], F[:, 0]]) - found
            if found is None:
                v[:], F[:] = _IMPOSSIBLE, 1.0
                return
            v[:, lane], F[:, lane] = found

    def deviance(self, point: Array) -> float:
        """Return -2 log likelihood, but for a constant."""
        if (found := self._filtered(point)) is None:
            return math.inf
        v, F = found
        return float((np.log(F) + v * v / F) @ self.used)

    def moves_mean_alone(self, point: Array) -> Mask:
        """Mark the entries of a point on which no variance depends."""
        F = np.concatenate(nudged_innovations(self, point)[1], axis=1)[:, : len(point) + 1]
        return np.asarray((F[:, 1:] == F[:, :1]).all(axis=0))

    def disturbances(self, point: Array) -> Disturbances:
        return augmented.disturbances(self.model_at(point))
