"""The chain back end: states and inputs are both unknowns, and steps keep the dynamics exact."""

from typing import NamedTuple

import numpy as np

from plq.arrays import Array
from plq.solver.chain.decoupling import Decoupling
from plq.solver.chain.riccati import Riccati
from plq.solver.chain.sweeps import Chain
from plq.solver.interfaces import Backend, LocalModel
from plq.solver.vectors import move


class Offsets(NamedTuple):
    """The constant terms of a chain. A time axis has length 1 where nothing varies."""

    rows: Array  # (m, N), always in full
    dynamics: Array  # (N - 1, n)
    start: Array  # (n,)


class UndeterminedStartError(Exception):
    """Nothing in the cost determines one input of the start."""

    def __init__(self, index: int) -> None:
        super().__init__(index)
        self.index = index


class ChainBackend(Backend):
    """Residuals offset + scale * (C_k x_k), then the inputs w_k, then the start's inputs."""

    def __init__(
        self,
        chain: Chain,
        offsets: Offsets,
        optional: int = 0,
        idle: int = 0,
        *,
        unrolls: bool = True,
    ) -> None:
        """The start's last `idle` inputs may have no effect; before them come `optional` ones."""
        self._idle = idle
        self.chain, self._offsets, self._optional = chain, offsets, optional
        length = offsets.rows.shape[1]
        self.riccati = Riccati(chain, length, unrolls=unrolls)
        self.step, self.x_step = self.riccati.spare[0], self.riccati.spare_states
        self.residual, self.x = np.empty_like(self.step), np.empty_like(self.x_step)
        self.unfactored: Array | None = None
        self._decoupling: Decoupling | None = None
        self.start_is_checked = False

    def blank_model(self) -> LocalModel:
        self.riccati.spare[1:] = 0.0
        return LocalModel(*self.riccati.spare[1:])

    def reset(self) -> None:
        self.x.fill(0.0)
        rows, inputs, start = self.riccati.split(self.residual)
        rows[:], inputs[:], start[:] = self._offsets.rows, 0.0, 0.0
        if self._offsets.dynamics.any() or self._offsets.start.any():
            # Feedback keeps this first trajectory finite where the dynamics are unstable.
            ones = np.ones_like(self.residual)
            self.factor(LocalModel(ones, ones))
            self.riccati.backward(ones, self.step, ones)
            self.restore()

    def factor(self, model: LocalModel) -> None:
        """Note the curvature: it is factored during the next backward sweep, which saves a pass."""
        if model.couplings:
            self._decoupling = Decoupling(self.riccati, model)
            self.riccati.use(self._decoupling.chain(self.chain))
        elif self._decoupling is not None:
            self._decoupling = None
            self.riccati.use(self.chain)
        self.unfactored = (self._decoupling or model).weights

    def decrement(self, gradient: Array) -> float:
        self.last_gradient = gradient
        if self._decoupling is not None:
            gradient = self._decoupling.gradient(gradient)
        weights, self.unfactored = self.unfactored, None
        decrement = self.riccati.backward(gradient, self.step, weights)
        if not self.start_is_checked:  # the first weights are the only moderate ones
            self.start_is_checked = True
            index = self.riccati.undetermined_start(self._optional + self._idle)
            if index is not None and index < self.chain.S0.shape[1] - self._idle:
                raise UndeterminedStartError(index)
        return decrement

    def rough_variance(self, weights: Array) -> Array:
        """Return the size of each C_k x_k's variance, with weights as the residuals' precisions."""
        self.factor(LocalModel(weights, weights))
        ChainBackend.decrement(self, np.zeros_like(weights))
        return self.riccati.variance(self.chain.C)

    def solve(self, gradient: Array) -> None:
        self.decrement(gradient)
        self.forward(driven=False)

    def forward(self, *, driven: bool) -> None:
        """Finish the step that a backward sweep began."""
        self.riccati.forward(self.step, self.x_step, driven=driven)
        if self._decoupling is not None:
            self._decoupling.undo(self.step)

    def advance(self, length: float) -> float:
        move(self.x.reshape(-1), self.x_step.reshape(-1), length)
        return move(self.residual, self.step, length)

    def restore(self) -> None:
        chain, offsets, x = self.chain, self._offsets, self.x
        rows, inputs, start = self.riccati.split(self.residual)
        in_lanes = (..., *[None] * (x.ndim - 2))
        first = np.einsum("j...,ji->i...", start[:, 0], chain.S0[0]) + offsets.start[in_lanes]
        self.x_step[0] = first - x[0]
        self.x_step[1:] = (np.einsum("kij,kj...->ki...", chain.G, x[:-1]) - x[1:]) + (
            np.einsum("kji,jk...->ki...", chain.S, inputs) + offsets.dynamics[in_lanes]
        )
        self.step.fill(0.0)
        self.forward(driven=True)
        self.advance(1.0)
        rows[:] = offsets.rows + chain.scale * np.einsum("kij,kj...->ik...", chain.C, x)
