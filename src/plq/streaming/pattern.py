"""A model's fixed seasons as a window sees them.

The arrival cost holds a Gaussian for all the coefficients. A window depends on them only through
the pattern at its own times and through its first state, so that many directions are its border.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from plq.arrays import Array
from plq.gaussian.arrival import Arrival


class WindowPattern(NamedTuple):
    """The pattern and the first state, as means plus loadings on some standard normal numbers."""

    mean: Array  # (N, channels)
    loadings: Array  # (channels, N, directions)
    state_mean: Array  # (n,)
    state_loadings: Array  # (n, directions)

    @classmethod
    def of(cls, waves: Array, arrival: Arrival) -> "WindowPattern":
        """Combine the seasons' matrix, (channels, N, coefficients), and an explicit arrival."""
        assert arrival.pattern is not None
        channels, length, size = waves.shape
        seen = np.vstack([waves.reshape(-1, size), arrival.loadings[-1 - size : -1].T])
        # With a 1 in the corner, the solution's last row is the mean.
        triangle = arrival.pattern.copy(order="F")
        triangle[-1, -1] = 1.0
        solved = solve_triangular(triangle, np.pad(seen, ((0, 0), (0, 1))).T, 1, check_finite=False)
        root = np.asarray(np.linalg.qr(solved[:-1], mode="r")) if size > len(seen) else solved[:-1]
        mean, state_mean = np.split(solved[-1], [channels * length])
        loadings, state_loadings = np.split(np.ascontiguousarray(root.T), [channels * length])
        return cls(
            mean.reshape(channels, length).T,
            loadings.reshape(channels, length, -1),
            arrival.mean + state_mean,
            state_loadings,
        )

    def drift(self, G: Array) -> Array:
        """Carry the first state's loadings along a chain, which may have more states."""
        _, length, directions = self.loadings.shape
        drift = np.zeros((length, G.shape[1], directions))
        drift[0, : len(self.state_loadings)] = self.state_loadings
        for k in range(length - 1):
            np.matmul(G[min(k, len(G) - 1)], drift[k], out=drift[k + 1])
        return drift
