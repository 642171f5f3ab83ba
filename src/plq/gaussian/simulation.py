"""The simulation smoother: a chain's answer to a random gradient is a draw from its Gaussian."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plq.arrays import Array
from plq.gaussian.chain import GaussianChain
from plq.models.covariance import lower_factor
from plq.solver.chain.backend import ChainBackend
from plq.solver.interfaces import Coupling


class Tie(NamedTuple):
    """A Hessian that ties the components of some residuals together, the same at each time."""

    components: tuple[slice, ...]
    hessian: Array

    def coupling(self) -> Coupling:
        count = self.components[0].stop - self.components[0].start
        shape = (*self.hessian.shape, count)
        return Coupling(self.components, np.broadcast_to(self.hessian[:, :, None], shape))


class SimulationSmoother:
    """The Gaussian with some weights and a gradient on the residuals of a back end.

    Its vectors are changes: of the residuals, and then of the flattened states. `stiffness` is
    added to the weights where a residual must stay as it is.
    """

    def __init__(
        self,
        backend: ChainBackend,
        weights: Array,
        gradient: Array,
        stiffness: Array,
        ties: Sequence[Tie] = (),
    ) -> None:
        self._backend, self._roots = backend, np.sqrt(weights)
        self._ties = [(tie.components, lower_factor(tie.hessian[None])[0]) for tie in ties]
        GaussianChain(backend, weights + stiffness, gradient, [tie.coupling() for tie in ties])
        self.mean = self._change()

    def _change(self) -> Array:
        return np.concatenate([self._backend.step, self._backend.x_step.ravel()])

    def response(self, gradient: Array) -> Array:
        """Return how far a further gradient would move the mean."""
        self._backend.solve(gradient)
        return self._change()

    def deviation(self, rng: np.random.Generator) -> Array:
        """Draw a departure from the mean. The gradient's covariance is the Hessian."""
        gradient = self._roots * rng.standard_normal(len(self._roots))
        for components, root in self._ties:
            noise = rng.standard_normal((len(root), components[0].stop - components[0].start))
            for where, pull in zip(components, root @ noise, strict=True):
                gradient[where] += pull
        return self.response(gradient)
