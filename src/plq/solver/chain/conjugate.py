"""Conjugate gradients, preconditioned by the Cholesky factor of a nearby matrix."""

from collections.abc import Callable

import numpy as np

from plq.arrays import Array
from plq.solver.cholesky import Cholesky


class ConjugateGradients:
    """Minimises zᵀ S z / 2 + gradientᵀ z, from zero and a step at a time.

    Attributes
    ----------
    z, remainder : ndarray
        The iterate, and the gradient there.
    saved : float
        Twice the decrease so far.
    promised : float
        Twice the decrease that is left, were the preconditioner exact.
    """

    def __init__(self, product: Callable[[Array], Array], gradient: Array, near: Cholesky) -> None:
        self._product, self._gradient = product, gradient
        self.z, self.remainder, self.saved = np.zeros_like(gradient), gradient.copy(), 0.0
        self.restart(near)

    def restart(self, near: Cholesky) -> None:
        """Go on from the present iterate with another preconditioner."""
        self._near, self._direction = near, -near.solve(self.remainder)
        self.promised = -float(self.remainder @ self._direction)

    def advance(self) -> float:
        """Take a step, and return its length along the vector last given to `product`."""
        change = self._product(self._direction)
        curvature = float(change @ self._direction)
        if not curvature > 0:  # nothing is left but rounding
            self.promised = 0.0
            return 0.0
        length = self.promised / curvature
        self.z += length * self._direction
        self.remainder += length * change
        self.saved = -float(self.z @ (self._gradient + self.remainder))
        descent, before = -self._near.solve(self.remainder), self.promised
        self.promised = -float(self.remainder @ descent)
        self._direction = descent + self.promised / before * self._direction
        return length
