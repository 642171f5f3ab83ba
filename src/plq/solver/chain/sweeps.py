"""Riccati sweeps: weighted least squares along a chain, in O(N n³).

The unknowns are the inputs w, which drive x_0 = S0 w_start and x_{k+1} = G_k x_k + S_k w_k. The
residuals are the inputs themselves and the rows scale * (C_k x_k). Given a weight and a gradient
for each residual, the sweeps minimise Σ weight * residual² / 2 + gradient * residual.

This gives the step that the paper gets from its block tridiagonal Ω, which we never form: Ω needs
the inverse of S and loses every digit on stiff models. Going backward, the cost still to come is
xᵀ Uᵀ D U x / 2 + pᵀ x, with U unit upper triangular and D diagonal. Its updates add and multiply
positive numbers only, so weights that differ by twenty orders of magnitude do no harm.

Every function here is compiled in two ways: by numba for any size, and by `unrolling`.
"""

from typing import Any, NamedTuple

from plq.arrays import Array
from plq.solver.chain.rows import mix_row, row_dot, row_product
from plq.solver.chain.unrolling import ascending, descending, known_below, known_to_be, within
from plq.solver.compilation import plus, step

# Stands for a precision of zero, so that no division needs a branch.
TINY = 1e-200
_SPENT = 1e-170


class Chain(NamedTuple):
    """The model. A time axis has length 1 where nothing varies."""

    G: Array  # (N - 1, n, n)
    S: Array  # (N - 1, p, n): a row for each input
    S0: Array  # (1, p0, n)
    C: Array  # (N, m, n)
    scale: Array  # (m, N)


class Parts(NamedTuple):
    """One number for each residual."""

    rows: Array  # (m, N)
    inputs: Array  # (p, N - 1)
    start: Array  # (p0, 1)


class Gains(NamedTuple):
    """The factorisation: for each input, its feedback on the state and then its inverse pivot."""

    inputs: Array  # (N - 1, p, n + 1)
    start: Array  # (1, p0, n + 1)


class SweepWork(NamedTuple):
    """Scratch space, padded as `rows` needs. Only these arrays carry numbers across time steps."""

    U: Array
    A: Array
    G: Array
    D: Array
    p: Array
    h: Array
    f: Array
    total: Array


@step
def _clear(U: Array, D: Array, n: int) -> None:
    for i in range(n):
        D[i] = TINY
        for j in range(n):
            U[i, j] = 0.0


@step
def _add_row(U: Array, D: Array, h: Array, weight: float, n: int) -> None:
    """Add weight * h hᵀ to Uᵀ D U by rotations without square roots. Overwrites h."""
    for i in range(n):
        lead = h[i]
        if known_to_be(lead, 0.0):
            continue
        if known_below(weight, _SPENT):
            break
        total = D[i] + weight * lead * lead
        inverse = 1.0 / total
        keep, take = D[i] * inverse, weight * lead * inverse
        D[i] = total
        weight = weight * keep
        mix_row(U, i, h, n, keep, take, -lead)


@step
def _minimise_input(
    S: Array, k: int, j: int, weight: float, gains: Array, at: int, work: SweepWork
) -> None:
    """Minimise over input j, which moves x along S[k, j], and store its gain (Bierman's update)."""
    U, D, pull, n = work.U, work.D, work.h, S.shape[2]
    for i in range(n):
        pull[i] = S[k, j, i]
    for i in range(n):
        work.f[i] = row_dot(U, i, pull, n)
    for i in range(n):
        pull[i] = 0.0
    pivot = weight + TINY
    inverse = 1.0 / pivot
    for i in range(n - 1, -1, -1):
        reach = work.f[i]
        if known_to_be(reach, 0.0):
            continue
        force = D[i] * reach
        mix_row(U, i, pull, n, 1.0, -reach * inverse, force)
        before = pivot
        pivot = before + force * reach
        inverse = 1.0 / pivot
        D[i] = D[i] * (before * inverse) + TINY
    for i in range(n):
        gains[at, j, i] = pull[i] * inverse
    gains[at, j, n] = inverse


@step
def _pull_back_curvature(G: Array, k: int, work: SweepWork) -> None:
    """Replace Uᵀ D U by Gᵀ Uᵀ D U G."""
    U, A, D, n = work.U, work.A, work.D, G.shape[1]
    for i in range(n):
        for j in range(n):
            work.G[i, j] = G[k, i, j]
    triangular = True
    for i in range(n):
        row_product(U, i, work.G, A, n)
        for j in range(i + 1 if triangular else 0):
            triangular = triangular and known_to_be(A[i, j], 1.0 if j == i else 0.0)
    if triangular:
        for i in range(n):
            for j in range(i + 1, n):
                U[i, j] = A[i, j]
        return
    for i in range(n):
        work.f[i] = D[i]
    _clear(U, D, n)
    for i in range(n):
        for j in range(n):
            work.h[j] = A[i, j]
        _add_row(U, D, work.h, work.f[i], n)


@step
def _pull_back_slope(G: Array, k: int, p: Array, old: Array) -> None:
    """Replace p by Gᵀ p."""
    n = G.shape[1]
    for i in range(n):
        old[i], p[i] = p[i], 0.0
    for i in range(n):
        entry = old[i]
        for j in range(n):
            p[j] += G[k, i, j] * entry


@step
def _observe(
    chain: Chain, k: Any, weights: Array, gradient: Array, work: SweepWork, factor: bool
) -> None:
    """Add the rows of time step k to the cost."""
    C, n = chain.C, chain.C.shape[2]
    at, scale_at = within(k, C.shape[0]), within(k, chain.scale.shape[1])
    for i in range(C.shape[1]):
        scale = chain.scale[i, scale_at]
        slope = gradient[i, k] * scale
        for j in range(n):
            work.p[j] += slope * C[at, i, j]
        if factor:
            for j in range(n):
                work.h[j] = C[at, i, j]
            _add_row(work.U, work.D, work.h, weights[i, k] * scale * scale, n)


@step
def _eliminate(
    S: Array, k: Any, gains: Array, weights: Array, gradient: Array, shift: Array, work: SweepWork,
    factor: bool,
) -> float:  # fmt: skip
    """Minimise over the inputs of time step k, and return twice the cost that this saves."""
    p, n, at = work.p, S.shape[2], within(k, S.shape[0])
    saved = 0.0
    for j in range(S.shape[1]):
        if factor:
            _minimise_input(S, at, j, weights[j, k], gains, k, work)
        slope = gradient[j, k]
        for i in range(n):
            slope = plus(slope, S[at, j, i] * p[i])
        for i in range(n):
            p[i] -= gains[k, j, i] * slope
        move = slope * gains[k, j, n]
        shift[j, k] = move
        saved += move * slope
    return saved


@step
def _backward(
    chain: Chain,
    gains: Gains,
    weights: Parts,
    gradient: Parts,
    out: Parts,
    work: SweepWork,
    factor: bool,
) -> float:
    G, S, n = chain.G, chain.S, chain.G.shape[1]
    _clear(work.U, work.D, n)
    for i in range(n):
        work.p[i] = 0.0
    work.total[0] = 0.0
    for k in descending(out.inputs.shape[1]):
        _observe(chain, k + 1, weights.rows, gradient.rows, work, factor)
        work.total[0] += _eliminate(
            S, k, gains.inputs, weights.inputs, gradient.inputs, out.inputs, work, factor
        )
        at = within(k, G.shape[0])
        _pull_back_slope(G, at, work.p, work.f)
        if factor:
            _pull_back_curvature(G, at, work)
    _observe(chain, 0, weights.rows, gradient.rows, work, factor)
    decrement: float = work.total[0]
    return decrement + _eliminate(
        chain.S0, 0, gains.start, weights.start, gradient.start, out.start, work, factor
    )


def factor_sweep(
    chain: Chain, gains: Gains, weights: Parts, gradient: Parts, out: Parts, work: SweepWork
) -> float:
    """Compute the gains and, in the same pass, do the work of `backward_sweep`."""
    return _backward(chain, gains, weights, gradient, out, work, True)


def backward_sweep(
    chain: Chain, gains: Gains, weights: Parts, gradient: Parts, out: Parts, work: SweepWork
) -> float:
    """Leave each input's open-loop move in `out`, and return the Newton decrement gᵀ H⁻¹ g."""
    return _backward(chain, gains, weights, gradient, out, work, False)


@step
def _push_forward(G: Array, k: int, x: Array, old: Array) -> None:
    """Replace x by G x."""
    n = G.shape[1]
    for i in range(n):
        old[i] = x[i]
    for i in range(n):
        total = 0.0
        for j in range(n):
            total = plus(total, G[k, i, j] * old[j])
        x[i] = total


@step
def _apply_inputs(S: Array, k: Any, gains: Array, moves: Array, x: Array) -> None:
    """Turn the open-loop moves of time step k into inputs, and add their effect to x."""
    n, at = S.shape[2], within(k, S.shape[0])
    for j in range(S.shape[1] - 1, -1, -1):
        move = moves[j, k]
        for i in range(n):
            move = plus(move, gains[k, j, i] * x[i])
        moves[j, k] = -move
        for i in range(n):
            x[i] -= S[at, j, i] * move


@step
def _record(chain: Chain, k: Any, x: Array, states: Array, rows: Array) -> None:
    C, n = chain.C, chain.C.shape[2]
    at, scale_at = within(k, C.shape[0]), within(k, chain.scale.shape[1])
    for j in range(n):
        states[k, j] = x[j]
    for i in range(C.shape[1]):
        total = 0.0
        for j in range(n):
            total = plus(total, C[at, i, j] * x[j])
        rows[i, k] = total * chain.scale[i, scale_at]


@step
def _forward(
    chain: Chain, gains: Gains, out: Parts, states: Array, work: SweepWork, driven: bool
) -> None:
    G, x, n = chain.G, work.p, chain.G.shape[1]
    for i in range(n):
        x[i] = states[0, i] if driven else 0.0
    _apply_inputs(chain.S0, 0, gains.start, out.start, x)
    _record(chain, 0, x, states, out.rows)
    for k in ascending(out.inputs.shape[1]):
        _push_forward(G, within(k, G.shape[0]), x, work.f)
        if driven:
            for i in range(n):
                x[i] += states[k + 1, i]
        _apply_inputs(chain.S, k, gains.inputs, out.inputs, x)
        _record(chain, k + 1, x, states, out.rows)


def forward_sweep(chain: Chain, gains: Gains, out: Parts, states: Array, work: SweepWork) -> float:
    """Complete the step that a backward sweep began in `out`, and write its states."""
    _forward(chain, gains, out, states, work, False)
    return 0.0


def driven_sweep(chain: Chain, gains: Gains, out: Parts, states: Array, work: SweepWork) -> float:
    """Like `forward_sweep`, with offsets to the dynamics, which `states` holds on entry."""
    _forward(chain, gains, out, states, work, True)
    return 0.0
