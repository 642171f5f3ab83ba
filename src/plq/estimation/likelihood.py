"""The likelihood of any linear model that can be built from some numbers."""

from collections.abc import Callable

import numpy as np

from plq.arrays import Array, Mask
from plq.gaussian import augmented
from plq.gaussian.kalman import Disturbances
from plq.models.noise import Noise
from plq.models.system import System

Build = Callable[[Array], tuple[System, Noise]]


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

    def innovations(self, points: Array, count: int, v: Array, F: Array) -> None:
        for lane, point in enumerate(points[:count]):
            v[:, lane], F[:, lane] = augmented.innovations(self.model_at(point)).reshape(2, -1)

    def disturbances(self, point: Array) -> Disturbances:
        return augmented.disturbances(self.model_at(point))
