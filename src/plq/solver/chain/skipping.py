"""The chain that visits only some time steps, with the Gaussian inputs between them merged."""

import numpy as np

from plq.arrays import Array, Indices, Mask
from plq.solver import blocks
from plq.solver.chain.covariance import times_transpose
from plq.solver.chain.sweeps import Chain, Gains, SweepWork
from plq.solver.chain.unrolling import ascending, within
from plq.solver.compilation import step


@step
def _add_inputs(S: Array, k: int, weights: Array, Q: Array) -> None:
    at, n = within(k, S.shape[0]), S.shape[2]
    for c in range(S.shape[1]):
        variance = 1.0 / weights[c, k]
        for i in range(n):
            for j in range(n):
                Q[i, j] += S[at, c, i] * S[at, c, j] * variance


def merging_sweep(
    chain: Chain,
    _: Gains,
    weights: Array,
    visits: Array,
    places: Indices,
    out: Array,
    work: SweepWork,
) -> float:
    """Put in out[places[k]] the transition and the covariance from the last visit to step k + 1."""
    G, n, transition, Q, other = chain.G, chain.G.shape[1], work.A, work.U, work.G
    for i in range(n):
        for j in range(n):
            transition[i, j] = Q[i, j] = 0.0
    for k in ascending(weights.shape[1]):
        at, fresh, place = within(k, G.shape[0]), visits[k, 0], places[k, 0]
        for i in range(n):
            for j in range(n):
                other[j, i] = transition[i, j] * (1.0 - fresh) + (fresh if i == j else 0.0)
                Q[i, j] = Q[i, j] * (1.0 - fresh)
        times_transpose(G, at, other, transition)
        times_transpose(G, at, Q, other)
        times_transpose(G, at, other, Q)
        _add_inputs(chain.S, k, weights, Q)
        for i in range(n):
            for j in range(n):
                out[place, 0, i, j], out[place, 1, i, j] = transition[i, j], Q[i, j]
    return 0.0


def visiting(chain: Chain, kept: Mask, merged: Array) -> Chain:
    """Return the chain of the kept steps, from what `merging_sweep` found. Its inputs are white."""
    lower, pivots = blocks.factor_ldl(np.ascontiguousarray(merged[:, 1].transpose(1, 2, 0)))
    S = (lower * np.sqrt(pivots)).transpose(2, 1, 0)
    C = chain.C if len(chain.C) == 1 else chain.C[kept]
    scale = chain.scale if chain.scale.shape[1] == 1 else chain.scale[:, kept]
    return Chain(*map(np.ascontiguousarray, (merged[:, 0], S, chain.S0, C, scale)))
