"""Many right-hand sides under one factorisation, side by side in SIMD lanes.

These are the sweeps of `sweeps` for a gradient on the rows alone. One kernel serves every model,
since the lanes hide the cost of its loops. Arrays of lanes have a row for each number.
"""

from typing import NamedTuple

import numpy as np

from plq.arrays import Array
from plq.solver.chain.riccati import Riccati, in_one_block
from plq.solver.chain.rows import LANES, add_lanes, set_lanes
from plq.solver.chain.sweeps import Chain, Gains
from plq.solver.compilation import kernel


class Lanes(NamedTuple):
    """The memory of a solve."""

    moves: Array  # the start's inputs, then those of each step
    x: Array
    old: Array


@kernel
def _backward(chain: Chain, gains: Gains, pulls: Array, rows: Array, lanes: Lanes) -> None:
    """Leave the open-loop moves for the gradient pulls * rows."""
    moves, p, old = lanes
    G, C, n, length = chain.G, chain.C, chain.G.shape[1], pulls.shape[1]
    p[:] = 0.0
    for k in range(length - 1, -1, -1):
        at = min(k, len(C) - 1)
        for i in range(C.shape[1]):
            for j in range(n):
                add_lanes(p, j, pulls[i, k] * C[at, i, j], rows, i * length + k)
        S, gain = (chain.S, gains.inputs) if k else (chain.S0, gains.start)
        before = max(k - 1, 0)
        at, first = min(before, len(S) - 1), chain.S0.shape[1] + before * S.shape[1] if k else 0
        for j in range(S.shape[1]):
            set_lanes(old, n, S[at, j, 0], p, 0)
            for i in range(1, n):
                add_lanes(old, n, S[at, j, i], p, i)
            for i in range(n):
                add_lanes(p, i, -gain[before, j, i], old, n)
            set_lanes(moves, first + j, -gain[before, j, n], old, n)
        at = min(before, len(G) - 1)
        for j in range(n if k else 0):
            set_lanes(old, j, G[at, 0, j], p, 0)
            for i in range(1, n):
                add_lanes(old, j, G[at, i, j], p, i)
        p, old = old, p


@kernel
def _forward(chain: Chain, gains: Gains, seen: Array, out: Array, lanes: Lanes) -> None:
    """Turn the moves into inputs, and add seen_k x_k to `out`."""
    moves, x, old = lanes
    G, n, length = chain.G, chain.G.shape[1], len(gains.inputs) + 1
    x[:] = 0.0
    for k in range(length):
        S, gain = (chain.S, gains.inputs) if k else (chain.S0, gains.start)
        before = max(k - 1, 0)
        if k:
            at, x, old = min(before, len(G) - 1), old, x
            for i in range(n):
                set_lanes(x, i, G[at, i, 0], old, 0)
                for j in range(1, n):
                    add_lanes(x, i, G[at, i, j], old, j)
        at, first = min(before, len(S) - 1), chain.S0.shape[1] + before * S.shape[1] if k else 0
        for j in range(S.shape[1] - 1, -1, -1):
            for i in range(n):
                add_lanes(moves, first + j, -gain[before, j, i], x, i)
            for i in range(n):
                add_lanes(x, i, S[at, j, i], moves, first + j)
        at = min(k, len(seen) - 1)
        for i in range(seen.shape[1]):
            for j in range(n):
                add_lanes(out, i * length + k, seen[at, i, j], x, j)


class Responses:
    """How a factored chain answers LANES changes of its rows' offsets at once."""

    def __init__(self, riccati: Riccati) -> None:
        self._riccati, chain = riccati, riccati.chain
        self._shape = riccati.length - 1, chain.S.shape[1], LANES
        count, state = chain.S0.shape[1] + self._shape[0] * self._shape[1], chain.G.shape[1] + 1
        self._lanes = Lanes(*in_one_block((count, LANES), (state, LANES), (state, LANES)))

    def add(self, pulls: Array, rows: Array, seen: Array, out: Array) -> Array:
        """Add to `out` the change of seen_k x_k under a gradient of pulls * rows on C_k x_k.

        `rows` and `out` have shape (any, N, LANES), and may be one array. The result is the change
        of the inputs, of shape (N - 1, p, LANES), and is valid until the next call.
        """
        chain, gains = self._riccati.chain, self._riccati.gains
        assert out.flags.c_contiguous
        if chain.G.shape[1]:
            _backward(
                chain, gains, pulls, np.ascontiguousarray(rows).reshape(-1, LANES), self._lanes
            )
            _forward(chain, gains, np.ascontiguousarray(seen), out.reshape(-1, LANES), self._lanes)
        return self._lanes.moves[chain.S0.shape[1] :].reshape(self._shape)
