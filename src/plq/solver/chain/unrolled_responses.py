"""The sweeps of `responses` for `unrolling`, which keeps the lanes in registers.

That is several times faster, at the cost of a compile for each shape of chain.
"""

from functools import cache
from typing import Any, NamedTuple

from plq.arrays import Array
from plq.solver.chain.riccati import Patterns, Sweep
from plq.solver.chain.rows import LANES
from plq.solver.chain.unrolling import ascending, descending, unroll, within


class Shared(NamedTuple):
    """What all lanes have in common: a chain, its gains, and a factor on each row's gradient."""

    G: Array
    S: Array
    S0: Array
    C: Array
    gains: Array
    start_gains: Array
    pulls: Array  # (N, m, 1)


class Work(NamedTuple):
    """Stands for registers."""

    x: Array


def _pull(chain: Shared, k: Any, rows: Array, p: list[Any]) -> list[Any]:
    at = within(k, chain.C.shape[0])
    for i in range(chain.C.shape[1]):
        slope = chain.pulls[k, i, 0] * rows[i, k]
        p = [entry + slope * chain.C[at, i, j] for j, entry in enumerate(p)]
    return p


def _eliminate(S: Array, gains: Array, k: Any, moves: Array, p: list[Any]) -> list[Any]:
    at = within(k, S.shape[0])
    for j in range(S.shape[1]):
        slope = moves[k, j] = sum((S[at, j, i] * entry for i, entry in enumerate(p)), 0.0)
        p = [entry - gains[k, j, i] * slope for i, entry in enumerate(p)]
    return p


def backward(chain: Shared, rows: Array, moves: Array, start: Array, work: Work) -> float:
    """Leave the slope along each input."""
    G, states = chain.G, range(chain.G.shape[1])
    for i in states:
        work.x[i] = 0.0
    for k in descending(moves.shape[0]):
        p = _pull(chain, k + 1, rows, [work.x[i] for i in states])
        p, at = _eliminate(chain.S, chain.gains, k, moves, p), within(k, G.shape[0])
        for j in states:
            work.x[j] = sum((G[at, i, j] * p[i] for i in states), 0.0)
    p = _pull(chain, 0, rows, [work.x[i] for i in states])
    _eliminate(chain.S0, chain.start_gains, 0, start, p)
    return 0.0


def _apply(S: Array, gains: Array, k: Any, moves: Array, x: list[Any]) -> list[Any]:
    at = within(k, S.shape[0])
    for j in reversed(range(S.shape[1])):
        open_loop = moves[k, j] * gains[k, j, len(x)]
        move = moves[k, j] = -sum((gains[k, j, i] * entry for i, entry in enumerate(x)), open_loop)
        x = [entry + S[at, j, i] * move for i, entry in enumerate(x)]
    return x


def _record(C: Array, k: Any, x: list[Any], out: Array, work: Work) -> None:
    at = within(k, C.shape[0])
    for i in range(C.shape[1]):
        out[i, k] = sum((C[at, i, j] * entry for j, entry in enumerate(x)), out[i, k])
    for j, entry in enumerate(x):
        work.x[j] = entry


def forward(chain: Shared, out: Array, moves: Array, start: Array, work: Work) -> float:
    """Turn those slopes into inputs, and add C_k x_k to `out`."""
    G, states = chain.G, range(chain.G.shape[1])
    _record(
        chain.C, 0, _apply(chain.S0, chain.start_gains, 0, start, [0.0] * len(states)), out, work
    )
    for k in ascending(moves.shape[0]):
        at = within(k, G.shape[0])
        x = [sum((G[at, i, j] * work.x[j] for j in states), 0.0) for i in states]
        _record(chain.C, k + 1, _apply(chain.S, chain.gains, k, moves, x), out, work)
    return 0.0


@cache
def compiled(sweep: Sweep, patterns: Patterns) -> Sweep:
    """Compile one of the sweeps for a chain's patterns. Arrays that have one are shared."""
    known = dict(patterns)
    (inputs, n), start, rows = known["S"][0], known["S0"][0][0], known["C"][0][0]
    shapes = {"gains": (inputs, n + 1), "start_gains": (start, n + 1), "pulls": (rows, 1)}
    known |= {name: (shape, (None,) * (shape[0] * shape[1])) for name, shape in shapes.items()}
    return unroll(sweep, known, LANES)
