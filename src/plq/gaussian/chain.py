"""A chain under given weights, read as a Gaussian: each weight is a residual's precision."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from plq.arrays import Array, Indices, Mask
from plq.solver.chain.backend import ChainBackend
from plq.solver.interfaces import Coupling, LocalModel


class GaussianChain:
    """Holds a back end's factorisation, and is valid until that is used for another."""

    def __init__(
        self,
        backend: ChainBackend,
        weights: Array,
        gradient: Array | None = None,
        couplings: Sequence[Coupling] = (),
    ) -> None:
        """Factor. Given a gradient, also leave the step to the mean in the back end."""
        self._riccati = backend.riccati
        backend.factor(LocalModel(weights, weights, list(couplings)))
        if gradient is None:
            backend.decrement(np.zeros_like(weights))
        else:
            backend.solve(gradient)

    def log_determinant(self) -> float:
        """Return that of the inputs' precision, which with the misfit makes up the likelihood."""
        return self._riccati.log_determinant()

    def variance(self, rows: Array) -> Array:
        """Return the variances of rows_k x_k, of shape (m, N). The last states may be left out."""
        if extra := self._riccati.chain.G.shape[1] - rows.shape[2]:
            rows = np.pad(rows, ((0, 0), (0, 0), (0, extra)))
        return np.maximum(self._riccati.variance(rows), 0.0)

    def residual_variance(self, count: int) -> Array:
        """Return the variances of the fitted values in the first rows. Whitened, it is leverage."""
        chain = self._riccati.chain
        return self.variance(chain.C)[:count] * chain.scale[:count] ** 2

    @cached_property
    def state_cov(self) -> Array:
        return self._riccati.state_cov()

    def state_variance(self, rows: Indices, on_state: Array) -> Array:
        """Return the variance of on_state·x_k for each k in `rows`."""
        cov = self.state_cov[rows, : on_state.shape[1], : on_state.shape[1]]
        return np.asarray(np.einsum("ki,kij,kj->k", on_state, cov, on_state))

    def step_variance(self, rows: Indices, on_state: Array, on_input: Array) -> Array:
        """Return the variance of on_state·x_k + on_input·w_k for each k in `rows`.

        Each input is minus its gain times the state so far, plus noise of its own. Putting that in
        for one input after another leaves those noises, and a row that acts on x_k.
        """
        chain, gains = self._riccati.chain, self._riccati.gains.inputs
        G, S = (M[rows] if len(M) > 1 else M for M in (chain.G, chain.S))
        on_next, variance = np.zeros_like(on_state), np.zeros(len(rows))
        for j, direct in enumerate(on_input.T):
            factor, gain = direct + (on_next * S[:, j]).sum(axis=1), gains[rows, j]
            variance += factor**2 * gain[:, -1]
            on_next -= factor[:, None] * gain[:, :-1]
        return variance + self.state_variance(rows, on_state + np.einsum("ki,kij->kj", on_next, G))


def left_out_variance(leverage: Array, used: Mask) -> Array:
    """Return the variance of whitened residuals: shrunk where the fit used them, else widened."""
    return np.where(used, np.maximum(1.0 - leverage, 1e-12), 1.0 + leverage)
