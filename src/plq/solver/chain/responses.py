"""Many right-hand sides under one factorisation, side by side in SIMD lanes.

These are the sweeps of `sweeps` for a gradient on the rows alone. The kernels here serve a chain of
any shape. Arrays of lanes have a row for each number.
"""

import numpy as np

from plq.arrays import Array
from plq.solver.chain import unrolled_responses as unrolled
from plq.solver.chain.riccati import Riccati, in_one_block
from plq.solver.chain.rows import LANES, gather_lanes, scatter_lanes
from plq.solver.compilation import kernel

# In time steps times right-hand sides.
_WORTH_A_COMPILE = 300_000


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
    """How a factored chain answers LANES changes of its rows' offsets at once.

    A change of the rows puts a gradient of `pulls` times that change on C_k x_k. `seen` holds the
    rows to report, and `cases` is the number of changes that will come in all.
    """

    def __init__(self, riccati: Riccati, pulls: Array, seen: Array, cases: int) -> None:
        self._chain, self._gains, self._pulls = riccati.chain, riccati.gains, pulls
        self._seeing = self._chain._replace(C=np.ascontiguousarray(seen))
        steps, inputs, width = self._gains.inputs.shape
        shapes = (steps, inputs), (1, self._chain.S0.shape[1]), (width - 1,), (width - 1,)
        self._memory = in_one_block(*((*shape, LANES) for shape in shapes))
        for lanes in self._memory:  # a product with 0 overwrites them, which would keep a NaN
            lanes.fill(0.0)
        self._patterns = []
        if steps * cases >= _WORTH_A_COMPILE:
            self._patterns = [
                p for c in (self._chain, self._seeing) if (p := riccati.patterns_of(c))
            ]

    def add(self, rows: Array, out: Array) -> Array:
        """Add to `out` the change of seen_k x_k.

        `rows` and `out` have shape (any, N, LANES), and may be one array. The result is the change
        of the inputs, of shape (N - 1, p, LANES), and is valid until the next call.
        """
        assert out.flags.c_contiguous
        if self._chain.G.shape[1]:
            solve = self._unrolled if len(self._patterns) == 2 else self._general
            solve(np.ascontiguousarray(rows), out)
        return self._memory[0]

    def _unrolled(self, rows: Array, out: Array) -> None:
        (moves, start, x, _), pulls = self._memory, np.ascontiguousarray(self._pulls.T[:, :, None])
        passes = (unrolled.backward, self._chain, rows), (unrolled.forward, self._seeing, out)
        for (sweep, chain, lanes), patterns in zip(passes, self._patterns, strict=True):
            shared = unrolled.Shared(chain.G, chain.S, chain.S0, chain.C, *self._gains, pulls)
            unrolled.compiled(sweep, patterns)(shared, lanes, moves, start, unrolled.Work(x))

    def _general(self, rows: Array, out: Array) -> None:
        (G, S, S0, C, _), gains, seen = self._chain, self._gains, self._seeing.C
        rows, out, moves, start, x, old = (a.reshape(-1, LANES) for a in (rows, out, *self._memory))
        GT, none = np.ascontiguousarray(G.transpose(0, 2, 1)), np.zeros((1, *G.shape[1:]))
        x.fill(0.0)
        _backward(GT, S, gains.inputs, C, self._pulls, rows, moves, x, old, 1)
        _backward(none, S0, gains.start, C, self._pulls, rows, start, x, old, 0)  # from nowhere
        _forward(none, S0, gains.start, seen, out, start, x, old, 0)
        _forward(G, S, gains.inputs, seen, out, moves, x, old, 1)
