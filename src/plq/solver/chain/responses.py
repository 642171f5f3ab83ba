"""Many right-hand sides under one factorisation, side by side in SIMD lanes.

These are the sweeps of `sweeps` for a gradient on the rows alone. One kernel serves every model,
since the lanes hide the cost of its loops. Arrays of lanes have a row for each number.
"""

import numpy as np

from plq.arrays import Array
from plq.solver.chain.riccati import Riccati, in_one_block
from plq.solver.chain.rows import LANES, gather_lanes, scatter_lanes
from plq.solver.compilation import kernel


@kernel
def _backward(
    GT: Array, S: Array, gains: Array, C: Array, pulls: Array, rows: Array, moves: Array, p: Array,
    old: Array, first: int,
) -> None:  # fmt: skip
    """For the steps that lead to the times from `first` on, leave the slope along each input."""
    n, inputs, length = C.shape[2], S.shape[1], pulls.shape[1]
    for k in range(len(gains) - 1, -1, -1):
        time = first + k
        for i in range(C.shape[1]):
            scatter_lanes(
                p, n, C, min(time, len(C) - 1), i, pulls[i, time], rows, i * length + time
            )
        for j in range(inputs):
            gather_lanes(moves, k * inputs + j, 0.0, 1.0, S, min(k, len(S) - 1), j, p, n)
            scatter_lanes(p, n, gains, k, j, -1.0, moves, k * inputs + j)
        for j in range(n):
            gather_lanes(old, j, 0.0, 1.0, GT, min(k, len(GT) - 1), j, p, n)
        for j in range(n):
            for lane in range(LANES):
                p[j, lane] = old[j, lane]


@kernel
def _forward(
    G: Array, S: Array, gains: Array, seen: Array, out: Array, moves: Array, x: Array, old: Array,
    first: int,
) -> None:  # fmt: skip
    """Turn those slopes into inputs, and add seen_k x_k to `out`."""
    n, inputs = G.shape[1], S.shape[1]
    length = len(out) // seen.shape[1]
    for k in range(len(gains)):
        for j in range(n):
            for lane in range(LANES):
                old[j, lane] = x[j, lane]
        for j in range(n):
            gather_lanes(x, j, 0.0, 1.0, G, min(k, len(G) - 1), j, old, n)
        for j in range(inputs - 1, -1, -1):
            gather_lanes(moves, k * inputs + j, -gains[k, j, n], -1.0, gains, k, j, x, n)
            scatter_lanes(x, n, S, min(k, len(S) - 1), j, 1.0, moves, k * inputs + j)
        time = first + k
        for i in range(seen.shape[1]):
            gather_lanes(out, i * length + time, 1.0, 1.0, seen, min(time, len(seen) - 1), i, x, n)


class Responses:
    """How a factored chain answers LANES changes of its rows' offsets at once."""

    def __init__(self, riccati: Riccati) -> None:
        self._chain, self._gains = riccati.chain, riccati.gains
        self._GT = np.ascontiguousarray(self._chain.G.transpose(0, 2, 1))
        steps, inputs, width = self._gains.inputs.shape
        self._shape, start = (steps, inputs, LANES), self._chain.S0.shape[1]
        self._memory = in_one_block(
            (steps * inputs, LANES), (start, LANES), *[(width - 1, LANES)] * 2
        )
        for lanes in self._memory:  # a product with 0 overwrites them, which would keep a NaN
            lanes.fill(0.0)

    def add(self, pulls: Array, rows: Array, seen: Array, out: Array) -> Array:
        """Add to `out` the change of seen_k x_k under a gradient of pulls * rows on C_k x_k.

        `rows` and `out` have shape (any, N, LANES), and may be one array. The result is the change
        of the inputs, of shape (N - 1, p, LANES), and is valid until the next call.
        """
        (G, S, S0, C, _), gains, (moves, start, x, old) = self._chain, self._gains, self._memory
        assert out.flags.c_contiguous
        if x.size:
            rows, out = np.ascontiguousarray(rows).reshape(-1, LANES), out.reshape(-1, LANES)
            seen, none = np.ascontiguousarray(seen), np.zeros((1, *G.shape[1:]))
            x.fill(0.0)
            _backward(self._GT, S, gains.inputs, C, pulls, rows, moves, x, old, 1)
            # The start is a step from nowhere.
            _backward(none, S0, gains.start, C, pulls, rows, start, x, old, 0)
            _forward(none, S0, gains.start, seen, out, start, x, old, 0)
            _forward(G, S, gains.inputs, seen, out, moves, x, old, 1)
        return moves.reshape(self._shape)
