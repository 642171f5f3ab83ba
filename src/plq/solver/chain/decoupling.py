"""Vector penalties on a chain.

The sweeps take one weight for each residual. Where a time step's curvature is a full matrix
W = L D Lᵀ, they run on the residuals Lᵀ r instead, whose weights are D.
"""

import numpy as np

from plq.arrays import Array
from plq.solver import blocks
from plq.solver.chain.riccati import Riccati
from plq.solver.chain.sweeps import Chain
from plq.solver.interfaces import LocalModel


class Decoupling:
    """The change of residuals that makes a model's curvature diagonal."""

    def __init__(self, riccati: Riccati, model: LocalModel) -> None:
        self._split = riccati.split
        self.weights = model.weights.copy()
        self._lower: dict[int, Array] = {}
        start = 0
        for part, weights in enumerate(self._split(self.weights)):
            if (curvature := _curvature(model, weights, start)) is not None:
                self._lower[part], weights[:] = blocks.factor_ldl(curvature)
            start += weights.size

    def chain(self, chain: Chain) -> Chain:
        """Return the chain in the new residuals."""
        if 0 in self._lower:
            lower = self._lower[0] * chain.scale[:, None]
            C = np.einsum("ijk,kin->kjn", lower, chain.C, order="C")
            chain = chain._replace(C=C, scale=np.ones((len(lower), 1)))
        if 1 in self._lower:
            chain = chain._replace(S=_new_inputs(self._lower[1], chain.S))
        if 2 in self._lower:
            chain = chain._replace(S0=_new_inputs(self._lower[2], chain.S0))
        return chain

    def gradient(self, gradient: Array) -> Array:
        """Return the gradient in the new residuals."""
        gradient = gradient.copy()
        for part, lower in self._lower.items():
            blocks.solve_lower(lower, self._split(gradient)[part])
        return gradient

    def undo(self, step: Array) -> None:
        """Turn a step of the new residuals into one of the old, in place."""
        for part, lower in self._lower.items():
            blocks.solve_upper(lower, self._split(step)[part])


def _curvature(model: LocalModel, weights: Array, start: int) -> Array | None:
    """Assemble the full curvature of the part at `start`, if any coupling lies in it."""
    size, count = weights.shape
    inside = [c for c in model.couplings if 0 <= c.components[0].start - start < weights.size]
    if not inside:
        return None
    curvature = np.zeros((size, size, count))
    curvature[np.arange(size), np.arange(size)] = weights
    for coupling in inside:
        rows = [(component.start - start) // count for component in coupling.components]
        curvature[np.ix_(rows, rows)] += coupling.matrix
    return curvature


def _new_inputs(lower: Array, S: Array) -> Array:
    directions = np.broadcast_to(S.transpose(1, 2, 0), (*S.shape[1:], lower.shape[2])).copy()
    return np.ascontiguousarray(blocks.solve_lower(lower, directions).transpose(2, 0, 1))
