"""The sweep that turns a factorisation into the states' covariances.

Read as a Gaussian, the factored cost makes each input minus its gain times the state, plus noise
whose variance is the inverse pivot. The covariance follows that closed loop forward in time.
"""

from typing import Any

from plq.arrays import Array
from plq.solver.chain.sweeps import Chain, Gains, SweepWork
from plq.solver.chain.unrolling import ascending, within
from plq.solver.compilation import plus, step


@step
def times_transpose(G: Array, k: int, source: Array, target: Array) -> None:
    """Set target = G sourceᵀ. Applied twice, it gives G Σ Gᵀ."""
    n = G.shape[1]
    for i in range(n):
        for j in range(n):
            total = 0.0
            for c in range(n):
                total = plus(total, G[k, i, c] * source[j, c])
            target[i, j] = total


@step
def _close_loop(
    S: Array, at: int, j: int, gains: Array, k: Any, source: Array, target: Array
) -> None:
    """Set target = (I - s gainᵀ) sourceᵀ for input j."""
    n = S.shape[2]
    for row in range(n):
        total = 0.0
        for c in range(n):
            total = plus(total, gains[k, j, c] * source[row, c])
        for c in range(n):
            target[c, row] = source[row, c] - S[at, j, c] * total


@step
def _apply_inputs(S: Array, k: Any, gains: Array, cov: Array, spare: Array) -> None:
    n, at = S.shape[2], within(k, S.shape[0])
    for j in range(S.shape[1] - 1, -1, -1):
        _close_loop(S, at, j, gains, k, cov, spare)
        _close_loop(S, at, j, gains, k, spare, cov)
        for row in range(n):
            spread = gains[k, j, n] * S[at, j, row]
            for c in range(row + 1):
                cov[row, c] += spread * S[at, j, c]
                cov[c, row] = cov[row, c]


@step
def _record(C: Array, k: Any, cov: Array, state_cov: Array, row_variance: Array) -> None:
    n, at, slot = C.shape[2], within(k, C.shape[0]), within(k, state_cov.shape[0])
    for i in range(n):
        for j in range(n):
            state_cov[slot, i, j] = cov[i, j]
    for row in range(C.shape[1]):
        total = 0.0
        for i in range(n):
            for j in range(n):
                total = plus(total, C[at, row, i] * cov[i, j] * C[at, row, j])
        row_variance[row, k] = total


def covariance_sweep(
    chain: Chain, gains: Gains, state_cov: Array, row_variance: Array, work: SweepWork
) -> float:
    """Write cov(x_k), unless `state_cov` has length 1, and the variances of C_k x_k."""
    G, cov, spare, n = chain.G, work.U, work.A, chain.G.shape[1]
    for i in range(n):
        for j in range(n):
            cov[i, j] = 0.0
    _apply_inputs(chain.S0, 0, gains.start, cov, spare)
    _record(chain.C, 0, cov, state_cov, row_variance)
    for k in ascending(row_variance.shape[1] - 1):
        at = within(k, G.shape[0])
        times_transpose(G, at, cov, spare)
        times_transpose(G, at, spare, cov)
        _apply_inputs(chain.S, k, gains.inputs, cov, spare)
        _record(chain.C, k + 1, cov, state_cov, row_variance)
    return 0.0
