"""Variances of a fit's states, of its signal, and of anything linear in one step of its chain."""

from functools import cached_property

import numpy as np

from plq.arrays import Array, Indices
from plq.smoothing.estimate import Estimate
from plq.smoothing.uncertainty import stand_in


class Posterior:
    """The Gaussian that stands in for an estimate. It holds a factorisation, so do not keep it."""

    def __init__(self, estimate: Estimate) -> None:
        self._H = estimate.system.H
        self._riccati, self.input_cov, self._mixing = stand_in(
            estimate.problem(), estimate.residual, estimate.outliers
        )

    @cached_property
    def state_cov(self) -> Array:
        size = self._H.shape[2]
        return self._riccati.state_cov()[:, :size, :size]

    def signal_variance(self) -> Array:
        """Return the variances of H x, of shape (N, m)."""
        extra = self._riccati.chain.G.shape[1] - self._H.shape[2]
        rows = np.pad(self._H, ((0, 0), (0, 0), (0, extra)))
        return np.maximum(self._riccati.variance(rows).T, 0.0)

    def state_variance(self, rows: Indices, on_state: Array) -> Array:
        """Return the variance of on_state·x_k for each k in `rows`."""
        return np.asarray(np.einsum("ki,kij,kj->k", on_state, self.state_cov[rows], on_state))

    def step_variance(self, rows: Indices, on_state: Array, on_input: Array) -> Array:
        """Return the variance of on_state·x_k + on_input·w_k for each k in `rows`.

        Each input is minus its gain times the state so far, plus noise of its own. Putting that in
        for one input after another leaves those noises, and a row that acts on x_k.
        """
        chain, gains = self._riccati.chain, self._riccati.gains.inputs
        G, S = (M[rows] if len(M) > 1 else M for M in (chain.G, chain.S))
        on_next, variance = np.zeros_like(on_state), np.zeros(len(rows))
        for j, direct in enumerate((on_input @ self._mixing).T):
            factor, gain = direct + (on_next * S[:, j]).sum(axis=1), gains[rows, j]
            variance += factor**2 * gain[:, -1]
            on_next -= factor[:, None] * gain[:, :-1]
        return variance + self.state_variance(rows, on_state + np.einsum("ki,kij->kj", on_next, G))
