"""The measurement noise of a series."""

from typing import NamedTuple

import numpy as np

from plq.arrays import Array


class Noise(NamedTuple):
    """The measurement noise, given in exactly one way. Axis 0 is time, or has length 1."""

    sigma: Array | None = None  # (N, m), where either axis may have length 1
    cov: Array | None = None  # (N, m, m)
    factor: Array | None = None  # (N, m, q)

    def widened(self, variance: Array | float) -> "Noise":
        """Add a variance for each row to a noise that is given by sigma."""
        if self.sigma is None or not np.any(variance):
            return self
        return Noise(np.sqrt(self.sigma**2 + np.reshape(variance, (-1, 1))))

    def deviations(self) -> Array:
        """Return each channel's standard deviation, in the shape of `sigma`."""
        if self.factor is not None:
            return np.asarray(np.linalg.norm(self.factor, axis=2))
        if self.cov is not None:
            return np.sqrt(np.abs(np.diagonal(self.cov, axis1=1, axis2=2)))
        assert self.sigma is not None
        return self.sigma
