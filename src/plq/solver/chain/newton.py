"""The quick solve on a small chain, where each step is one compiled call."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from plq.arrays import Array
from plq.solver.chain.newton_step import Iterate, StepWork, newton_step
from plq.solver.chain.riccati import in_one_block
from plq.solver.chain.sparsity import Sparsity, dense
from plq.solver.chain.sweeps import Chain, Gains, Parts
from plq.solver.chain.unrolling import unroll
from plq.solver.newton import (
    DECREMENT,
    INPUT_LOSS,
    LONG,
    MISMATCH,
    PROMISED,
    ROW_LOSS,
    TRAVEL,
    Newton,
)
from plq.solver.ramps import SQUARE, Ramps

_SCRATCH = StepWork(np.empty(0))


@cache
def _compiled(
    patterns: Sparsity, starts: int, has_square_inputs: bool, lanes: int
) -> Callable[..., float]:
    G, S, C = patterns
    (m, n), p, unknown = C[0], S[0][0], (None,) * len(SQUARE)
    entries = unknown * m + (tuple(SQUARE) if has_square_inputs else unknown) * p + unknown * starts
    ramps, S0 = ((m + p + starts, len(SQUARE)), entries), dense(starts, n)
    return unroll(newton_step, {"G": G, "S": S, "S0": S0, "C": C, "ramps": ramps}, lanes)


class ChainNewton(Newton):
    """Minimises from the states `x` and the flat `residual`, which must agree, and in place.

    All arrays must be contiguous and hold doubles. The caller may change them, and solve again.
    """

    def __init__(
        self, chain: Chain, patterns: Sparsity, ramps: Ramps, x: Array, residual: Array
    ) -> None:
        (N, n, *lanes), (m, p, p0) = x.shape, map(len, ramps.parts)
        kept = 0 if ramps.has_square_inputs else 2 * p
        gains, moves = ((N - 1, p, n + 1), (1, p0, n + 1)), ((p, N - 1), (p0, 1))
        shapes = [
            (*own, *lanes) for own in (*gains, *moves, (2 * m, N), (kept, N - 1), (2 * p0, 1))
        ]
        arrays = in_one_block(*shapes) if N > LONG or lanes else list(map(np.empty, shapes))
        factors = Gains(*arrays[:2])
        super().__init__(len(residual), factors, ramps.has_tails, ramps.input_curvature)
        rows, inputs = m * N, m * N + p * (N - 1)
        parts = Parts(
            residual[:rows].reshape(m, N, *lanes),
            residual[rows:inputs].reshape(p, N - 1, *lanes),
            residual[inputs:].reshape(p0, 1, *lanes),
        )
        self._own_notes = np.zeros((DECREMENT + 1, *lanes)) if lanes else self.note_array
        iterate = Iterate(ramps.table, self._own_notes, x, parts, Parts(*arrays[4:]), *arrays[2:4])
        kernel = _compiled(patterns, p0, ramps.has_square_inputs, math.prod(lanes))
        self._kernel = partial(kernel, chain, factors, iterate, _SCRATCH)

    def take_step(self) -> None:
        self._kernel()

    def promises_at_most(self, allowed: float) -> bool:
        return bool(self.notes[DECREMENT] <= allowed)


class LaneNewton(ChainNewton):
    """Several chains, along a last axis of each array. The worst of them decides each step.

    So an outcome is certain of every lane, and one lane that needs more care fails them all.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._by_lane, self._of_start = self._of_start, np.empty(self._of_start.size)

    def take_step(self) -> None:
        own, worst, largest = self._own_notes, self.note_array, [MISMATCH, TRAVEL, DECREMENT]
        own[:PROMISED] = worst[:PROMISED, None]
        self._kernel()
        worst[:], worst[largest] = own.min(axis=1), own[largest].max(axis=1)
        self._of_start[:] = self._by_lane.ravel()

    def losses(self) -> Array:
        return np.asarray(self._own_notes[ROW_LOSS] + self._own_notes[INPUT_LOSS])
