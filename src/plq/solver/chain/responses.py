"""Many right-hand sides under one factorisation, side by side in SIMD lanes.

These are the sweeps of `sweeps` for a gradient on the rows alone, and they too are compiled in two
ways. Unrolled, they keep the lanes in registers, which is several times faster.

A long chain goes in pieces that stay in the cache. A first backward sweep keeps only the slope at
the end of each piece, from which that piece is swept again just before the forward sweep needs it.
"""

from collections.abc import Callable, Iterator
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
#: The time steps in a piece: 2 MB for each row and input, and many for the cost of a call.
PIECE = 16_384

#: Adds the values at some times to an array of shape (rows, times, LANES).
Reader = Callable[[slice, Array], None]
#: Some times, the change of some rows there, and that of the inputs between them.
Piece = tuple[slice, Array, Array]


class _Shared(NamedTuple):
    """What all lanes have in common: a chain, its gains, and a factor on each row."""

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


def _backward(
    chain: _Shared, rows: Array, moves: Array, start: Array, carried: Array, work: _LaneWork
) -> float:
    """Leave the slope along each input, and carry that in the state from the end to the start."""
    G, n, p, old = chain.G, chain.G.shape[1], work.x, work.old
    copy_lanes(p, 1.0, carried, n)
    for k in descending(moves.shape[0]):
        _pull(chain.C, chain.pulls, k + 1, rows, p)
        _eliminate(chain.S, chain.gains, k, moves, p)
        copy_lanes(old, 1.0, p, n)
        copy_lanes(p, 0.0, old, n)
        for i in range(n):
            scatter_lanes(p, n, G, within(k, G.shape[0]), i, 1.0, old, 0, i)
    copy_lanes(carried, 1.0, p, n)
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
def _record(C: Array, pulls: Array, k: Any, x: Array, out: Array) -> None:
    for i in range(C.shape[1]):
        pull = pulls[within(k, pulls.shape[0]), i, 0]
        gather_lanes(out, i, k, pull, pull, C, within(k, C.shape[0]), i, x, C.shape[2])


def _forward(
    chain: _Shared, out: Array, moves: Array, start: Array, carried: Array, work: _LaneWork
) -> float:
    """Turn those slopes into inputs, add C_k x_k to `out` and scale it, and carry the state on."""
    G, n, x, old = chain.G, chain.G.shape[1], work.x, work.old
    copy_lanes(x, 1.0, carried, n)
    _apply(chain.S0, chain.start_gains, 0, start, x)
    _record(chain.C, chain.pulls, 0, x, out)
    for k in ascending(moves.shape[0]):
        copy_lanes(old, 1.0, x, n)
        for j in range(n):
            gather_lanes(x, 0, j, 0.0, 1.0, G, within(k, G.shape[0]), j, old, n)
        _apply(chain.S, chain.gains, k, moves, x)
        _record(chain.C, chain.pulls, k + 1, x, out)
    copy_lanes(carried, 1.0, x, n)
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


def _cut(whole: _Shared, times: slice) -> _Shared:
    """Return a piece of a chain. After the first, a piece's start has no inputs of its own."""
    steps = slice(times.start, times.stop - 1)
    G, S, gains = (M if len(M) == 1 else M[steps] for M in (whole.G, whole.S, whole.gains))
    C, pulls = (M if len(M) == 1 else M[times] for M in (whole.C, whole.pulls))
    return _Shared(G, S, whole.S0 * (not times.start), C, gains, whole.start_gains, pulls)


class Responses:
    """How a factored chain answers LANES changes of its rows' offsets at once, on any thread.

    A change of the rows puts a gradient of `pulls` times that change on C_k x_k. `seen` holds the
    rows to report; without it they are the chain's own, times their pulls. `cases` is the number
    of changes that will come in all.
    """

    def __init__(self, riccati: Riccati, pulls: Array, seen: Array | None, cases: int) -> None:
        chain, (steps, inputs, width) = riccati.chain, riccati.gains.inputs.shape
        chains = chain, chain if seen is None else chain._replace(C=np.ascontiguousarray(seen))
        patterns = [riccati.patterns_of(each) for each in chains]
        if steps * cases < _WORTH_A_COMPILE or None in patterns:
            patterns = [None, None]
        self._backward, self._forward = map(_compiled, (_backward, _forward), patterns)
        pulls = np.ascontiguousarray(pulls.T[:, :, None])
        factors = pulls, pulls if seen is None else np.ones((1, seen.shape[1], 1))
        back, forth = (_Shared(*chains[i][:4], *riccati.gains, factors[i]) for i in (0, 1))
        # Neighbours share a time, so that each step lies within a piece.
        times = [slice(k, min(k + PIECE, steps) + 1) for k in range(0, max(steps, 1), PIECE)]
        self._pieces = [(each, _cut(back, each), _cut(forth, each)) for each in times]
        self._heights, longest = [each.C.shape[1] for each in chains], times[0].stop
        shapes = [(height * longest,) for height in self._heights] + [(longest - 1, inputs)]
        shapes += [(1, chain.S0.shape[1]), (len(times) + 3, 1, width - 1)]
        self._shapes = [(*shape, LANES) for shape in shapes]
        self._idle: list[list[Array]] = []

    def follow(self, change: Reader, direct: Reader | None) -> Iterator[Piece]:
        """Yield the change of seen_k x_k + direct, piece by piece. Each is valid until the next.

        The pieces add up: at a time that two share, the later one holds 0.
        """
        try:
            memory = self._idle.pop()
        except IndexError:  # each thread makes its own
            memory = in_one_block(*self._shapes)
            for lanes in memory[2:4]:  # a product with 0 overwrites them, which would keep a NaN
                lanes.fill(0.0)
        memory[4].fill(0.0)
        all_moves, start, (state, x, old, *slopes) = memory[2:]
        work = _LaneWork(x, old)

        def filled(which: int, times: slice, reader: Reader | None) -> Array:
            height, length = self._heights[which], times.stop - times.start
            lanes = memory[which][: height * length].reshape(height, length, LANES)
            lanes.fill(0.0)
            if reader is not None:
                reader(times, lanes)
            return lanes

        for i in range(len(slopes) - 1, 0, -1) if x.size else ():
            times, back, _ = self._pieces[i]
            slopes[i - 1][:], rows = slopes[i], filled(0, times, change)
            self._backward(back, rows, all_moves[: rows.shape[1] - 1], start, slopes[i - 1], work)
        for (times, back, forth), slope in zip(self._pieces, slopes, strict=True):
            rows, moves = filled(0, times, change), all_moves[: times.stop - times.start - 1]
            out = rows if direct is change else filled(1, times, direct)
            if x.size:
                self._backward(back, rows, moves, start, slope, work)
                self._forward(forth, out, moves, start, state, work)
            else:
                out *= forth.pulls.transpose(1, 0, 2)
            out[:, : bool(times.start)] = 0.0
            yield times, out, moves
        self._idle.append(memory)
