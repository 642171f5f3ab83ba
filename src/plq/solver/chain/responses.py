"""Many right-hand sides under one factorisation, side by side in SIMD lanes.

These are the sweeps of `sweeps` for a gradient on the rows alone, and they too are compiled in two
ways. Unrolled, they keep the lanes in registers, which is several times faster.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from plq.arrays import Array
from plq.solver.chain.riccati import Patterns, Riccati, Sweep, in_one_block
from plq.solver.chain.rows import LANES, copy_lanes, gather_lanes, scatter_lanes
from plq.solver.chain.sparsity import dense
from plq.solver.chain.unrolling import ascending, descending, unroll, within
from plq.solver.compilation import kernel, step

# In time steps times right-hand sides.
_WORTH_A_COMPILE = 300_000


class _Shared(NamedTuple):
    """What all lanes have in common: a chain, its gains, and a factor on each row's gradient."""

    G: Array
    S: Array
    S0: Array
    C: Array
    gains: Array
    start_gains: Array
    pulls: Array  # (N, m, 1)


class _LaneWork(NamedTuple):
    """Scratch space: two states, each of shape (1, n, LANES)."""

    x: Array
    old: Array


@step
def _pull(C: Array, pulls: Array, k: Any, rows: Array, p: Array) -> None:
    for i in range(C.shape[1]):
        scatter_lanes(p, C.shape[2], C, within(k, C.shape[0]), i, pulls[k, i, 0], rows, i, k)


@step
def _eliminate(S: Array, gains: Array, k: Any, moves: Array, p: Array) -> None:
    for j in range(S.shape[1]):
        gather_lanes(moves, k, j, 0.0, 1.0, S, within(k, S.shape[0]), j, p, S.shape[2])
        scatter_lanes(p, S.shape[2], gains, k, j, -1.0, moves, k, j)


def _backward(chain: _Shared, rows: Array, moves: Array, start: Array, work: _LaneWork) -> float:
    """Leave the slope along each input."""
    G, n, p, old = chain.G, chain.G.shape[1], work.x, work.old
    copy_lanes(p, 0.0, old, n)
    for k in descending(moves.shape[0]):
        _pull(chain.C, chain.pulls, k + 1, rows, p)
        _eliminate(chain.S, chain.gains, k, moves, p)
        copy_lanes(old, 1.0, p, n)
        copy_lanes(p, 0.0, old, n)
        for i in range(n):
            scatter_lanes(p, n, G, within(k, G.shape[0]), i, 1.0, old, 0, i)
    _pull(chain.C, chain.pulls, 0, rows, p)
    _eliminate(chain.S0, chain.start_gains, 0, start, p)
    return 0.0


@step
def _apply(S: Array, gains: Array, k: Any, moves: Array, x: Array) -> None:
    n = S.shape[2]
    for j in range(S.shape[1] - 1, -1, -1):
        gather_lanes(moves, k, j, -gains[k, j, n], -1.0, gains, k, j, x, n)
        scatter_lanes(x, n, S, within(k, S.shape[0]), j, 1.0, moves, k, j)


@step
def _record(C: Array, k: Any, x: Array, out: Array) -> None:
    for i in range(C.shape[1]):
        gather_lanes(out, i, k, 1.0, 1.0, C, within(k, C.shape[0]), i, x, C.shape[2])


def _forward(chain: _Shared, out: Array, moves: Array, start: Array, work: _LaneWork) -> float:
    """Turn those slopes into inputs, and add C_k x_k to `out`."""
    G, n, x, old = chain.G, chain.G.shape[1], work.x, work.old
    copy_lanes(x, 0.0, old, n)
    _apply(chain.S0, chain.start_gains, 0, start, x)
    _record(chain.C, 0, x, out)
    for k in ascending(moves.shape[0]):
        copy_lanes(old, 1.0, x, n)
        for j in range(n):
            gather_lanes(x, 0, j, 0.0, 1.0, G, within(k, G.shape[0]), j, old, n)
        _apply(chain.S, chain.gains, k, moves, x)
        _record(chain.C, k + 1, x, out)
    return 0.0


@cache
def _compiled(sweep: Sweep, patterns: Patterns | None) -> Sweep:
    """Compile a sweep for a chain's patterns, or for any chain. Lanes share what has a pattern."""
    if patterns is None:
        return kernel(sweep)
    known = dict(patterns)
    (inputs, n), start, rows = known["S"][0], known["S0"][0][0], known["C"][0][0]
    known |= {"gains": dense(inputs, n + 1), "start_gains": dense(start, n + 1)}
    return unroll(sweep, known | {"pulls": dense(rows, 1)}, LANES)


class Responses:
    """How a factored chain answers LANES changes of its rows' offsets at once.

    A change of the rows puts a gradient of `pulls` times that change on C_k x_k. `seen` holds the
    rows to report, and `cases` is the number of changes that will come in all.
    """

    def __init__(self, riccati: Riccati, pulls: Array, seen: Array, cases: int) -> None:
        chain, (steps, inputs, width) = riccati.chain, riccati.gains.inputs.shape
        shapes = (steps, inputs), (1, chain.S0.shape[1]), (1, width - 1), (1, width - 1)
        self._memory = in_one_block(*((*shape, LANES) for shape in shapes))
        for lanes in self._memory:  # a product with 0 overwrites them, which would keep a NaN
            lanes.fill(0.0)
        chains = chain, chain._replace(C=np.ascontiguousarray(seen))
        patterns = [riccati.patterns_of(each) for each in chains]
        if steps * cases < _WORTH_A_COMPILE or None in patterns:
            patterns = [None, None]
        self._sweeps = list(map(_compiled, (_backward, _forward), patterns))
        pulls = np.ascontiguousarray(pulls.T[:, :, None])
        self._shared = [_Shared(*each[:4], *riccati.gains, pulls) for each in chains]

    def add(self, rows: Array, out: Array) -> Array:
        """Add to `out` the change of seen_k x_k.

        `rows` and `out` have shape (any, N, LANES), and may be one array. The result is the change
        of the inputs, of shape (N - 1, p, LANES), and is valid until the next call.
        """
        assert out.flags.c_contiguous
        moves, start, x, old = self._memory
        if x.size:
            passes = zip(self._sweeps, self._shared, (np.ascontiguousarray(rows), out), strict=True)
            for sweep, shared, lanes in passes:
                sweep(shared, lanes, moves, start, _LaneWork(x, old))
        return moves
