"""The Kalman filter and the disturbance smoother of any linear model, compiled once.

The channels of a row are taken one at a time. A diffuse start and a pattern's coefficients are
further columns beside the readings (de Jong's augmented filter). Givens' rotations solve for them
row by row, so that nearly dependent columns cost no digits.
"""

from typing import NamedTuple

import numpy as np

from plq.arrays import Array, Mask, thinned
from plq.gaussian.kalman import LEAST_NOISE, Disturbances
from plq.gaussian.whitening import diagonal_sigma
from plq.models.noise import Noise
from plq.models.system import System, block_diagonal, join
from plq.solver.compilation import kernel, step

#: A diffuse start's deviation over the largest reading. It is too wide to pull at the estimates,
#: and too narrow for the rounding of a redundant column to pass for information.
_DIFFUSE = 1e5
#: The filter forgets its start, and arithmetic below the normal range is slow.
_FORGOTTEN = 1e-100
_ROUNDING = 4e-16


class Augmented(NamedTuple):
    """A model and its readings. Axis 0 is time, or has length 1; columns end with the readings'."""

    G: Array  # (N - 1, n, n)
    Q: Array  # (N - 1, n, n)
    c: Array  # (N - 1, n)
    shifts: Array  # (N, n): a variance that each state gains just before each row
    H: Array  # (N, m, n)
    noise: Array  # (N, m): variances
    columns: Array  # (N, m, b + 1), always in full: a pattern's, and the readings
    used: Mask  # (N, m), always in full
    start: Array  # (n, d + b + 1): the first state of each column, those of a diffuse start first
    start_cov: Array  # (n, n)


class _Memory(NamedTuple):
    means: Array  # (2, n, columns): the states' means, and scratch
    covs: Array  # (2, n, n), likewise
    R: Array  # (columns, columns): the regression so far, with its pivots on the diagonal
    x: Array  # (columns,)
    before: Array  # (n, n): the covariance after the last row
    kept: Array  # (N or 1, m, n + columns + 1): P h, each column's error, and its variance


def diffuse_widths(system: System, values: Array) -> Array:
    """Return a deviation for each free input of the start, from how the first rows see it."""
    G = np.median(np.abs(thinned(system.G.T).T), axis=0)
    sizes = np.maximum(np.abs(np.nan_to_num(values)).max(axis=0), 1e-100)
    reach = (np.abs(system.H).max(axis=0) / sizes[:, None]).max(axis=0)
    for _ in range(len(G)):
        reach = np.where(reach > 0, reach, reach @ G)
    seen = np.abs(system.S0[system.penalised :]) @ reach
    return np.asarray(_DIFFUSE / np.where(seen > 0, seen, 1.0))


def augmented(
    system: System, noise: Noise, values: Array, used: Mask, widths: Array, units: Array
) -> Augmented:
    """Set a filter up. It counts each channel in its own of the `units`, and has no shifts."""
    G, Q, c, H, mean = system.G, system.S.mT @ system.S, system.c, system.H, system.mean
    known, free = system.S0[: system.penalised], system.S0[system.penalised :] * widths[:, None]
    start_cov, channels = known.T @ known, values.shape[1]
    if (sigma := diagonal_sigma(noise)) is None:  # correlated noise becomes states
        R = noise.cov if noise.factor is None else noise.factor @ noise.factor.mT
        assert R is not None
        sigma, zeros = np.zeros((1, channels)), np.zeros((1, channels, channels))
        G, Q = block_diagonal([G, zeros]), block_diagonal([Q, R[len(R) > 1 :]])
        H, start_cov = (
            join([H, zeros + np.eye(channels)], 2),
            block_diagonal([start_cov[None], R[:1]])[0],
        )
        c, free, mean = (np.pad(x, [(0, 0), (0, channels)]) for x in (c, free, mean[None]))
    columns = np.where(np.isnan(values), 0.0, values - system.d)[:, :, None]
    if system.pattern is not None:
        pattern = system.pattern.values(np.eye(system.pattern.size))
        columns = np.concatenate([pattern.transpose(1, 0, 2), columns], axis=2)
    start = np.vstack([-free, np.zeros((columns.shape[2] - 1, H.shape[2])), mean]).T
    variances = np.maximum(sigma / units, LEAST_NOISE) ** 2
    scaled = H / units[:, None], variances, np.clip(columns / units[:, None], -1e100, 1e100)
    arrays = G, Q, c, np.zeros((1, H.shape[2])), *scaled, used, start, start_cov
    return Augmented._make(x if x.flags.carray else np.array(x, order="C") for x in arrays)


def _memory(model: Augmented, length: int) -> _Memory:
    (n, width), channels = model.start.shape, model.used.shape[1]
    means, covs = np.array([model.start] * 2), np.array([model.start_cov] * 2)
    kept = np.empty((length, channels, n + width + 1))
    return _Memory(means, covs, np.eye(width), np.empty(width), np.full((n, n), np.nan), kept)


def innovations(model: Augmented, *, coasts: bool = True) -> Array:
    """Return the innovations and their variances, each of shape (N, m).

    Coasting on settled gains is quicker to run, and takes a second longer to compile.
    """
    out = np.empty((2, *model.used.shape))
    _filter(model, _memory(model, 1), out, coasts or None)
    return out


def disturbances(model: Augmented) -> Disturbances:
    """Filter and smooth. Scores are those for a shift of each state, and have shape (N, n)."""
    (length, channels), memory = model.used.shape, _memory(model, len(model.used))
    out, shifts = np.empty((5, length, channels)), np.empty((2, length, len(model.start)))
    _filter(model, memory, out, False)
    memory.means[:], memory.covs[:] = 0.0, 0.0
    _smooth(model, memory, out, shifts)
    return Disturbances(out[0], out[1], lambda: [*out[2:], *shifts])


@kernel
def _filter(model: Augmented, memory: _Memory, out: Array, coasts: bool | None) -> None:
    (n, width), a, P, x = model.start.shape, memory.means[0], memory.covs[0], memory.x
    varying = len(model.G) + len(model.Q) + len(model.H) + len(model.noise) + len(model.shifts)
    may_settle, k = varying == 5, 0
    while k < len(model.used):
        if k:
            _predict(model, k, memory)
        for i in range(model.used.shape[1]):
            h, kept = (
                model.H[min(k, len(model.H) - 1), i],
                memory.kept[min(k, len(memory.kept) - 1), i],
            )
            noise = model.noise[min(k, len(model.noise) - 1), i]
            first = width - model.columns.shape[2]
            for j in range(width):
                x[j] = model.columns[k, i, j - first] if j >= first else 0.0
            F = max(_project(h, a, P, x, kept), 0.0) + noise
            kept[n + width] = F
            for j in range(width):
                kept[n + j] = x[j]
            for row in range(n if model.used[k, i] else 0):
                gain = kept[row] / F
                for j in range(width):
                    a[row, j] += gain * x[j]
                for j in range(n):
                    P[row, j] -= gain * kept[j]
            out[1, k, i] = _eliminate(memory.R, x, F, model.used[k, i])
            out[0, k, i] = x[width - 1]
        k += 1
        if coasts is not None:  # noqa: SIM102 (numba leaves out what a plain test for None guards)
            if coasts and may_settle and _has_settled(model, k - 1, memory):
                k = _coast(model, k, memory, out)


@step
def _has_settled(model: Augmented, k: int, memory: _Memory) -> bool:
    """Say whether a full row left the covariance as it was, but for rounding."""
    P, is_settled = memory.covs[0], _is_full(model.used, k)
    for i in range(len(P)):
        for j in range(i + 1):
            change, memory.before[i, j] = P[i, j] - memory.before[i, j], P[i, j]
            is_settled &= change * change <= _ROUNDING**2 * P[i, i] * P[j, j]
    return is_settled


@step
def _is_full(used: Mask, k: int) -> bool:
    missing = 0
    for i in range(used.shape[1]):
        missing += not used[k, i]
    return not missing


@step
def _coast(model: Augmented, first: int, memory: _Memory, out: Array) -> int:
    """Move the means alone, by the last row's gains. Return the next row that lacks a reading."""
    (n, width), a, x, kept = model.start.shape, memory.means, memory.x, memory.kept
    G, H, c, columns, used = model.G, model.H, model.c, model.columns, model.used
    last, fixed = width - 1, width - columns.shape[2]
    for k in range(first, len(used)):
        if not _is_full(used, k):
            return k
        for j in range(width):
            for row in range(n):
                total = c[min(k, len(c)) - 1, row] if j == last else 0.0
                for other in range(n):
                    total += G[0, row, other] * a[0, other, j]
                a[1, row, j] = total
            for row in range(n):
                a[0, row, j] = a[1, row, j] if abs(a[1, row, j]) > _FORGOTTEN else 0.0
        for i in range(used.shape[1]):
            F = kept[0, i, n + width]
            for j in range(width):
                miss = columns[k, i, j - fixed] if j >= fixed else 0.0
                for row in range(n):
                    miss -= H[0, i, row] * a[0, row, j]
                for row in range(n):
                    a[0, row, j] += kept[0, i, row] / F * miss
                x[j] = miss
            out[1, k, i] = _eliminate(memory.R, x, F, True) if last else F
            out[0, k, i] = x[last]
    return len(used)


@step
def _predict(model: Augmented, k: int, memory: _Memory) -> None:
    (n, width), a, P = model.start.shape, memory.means[0], memory.covs[0]
    _transform(model.G[min(k, len(model.G)) - 1], memory)
    for i in range(n):
        a[i, width - 1] += model.c[min(k, len(model.c)) - 1, i]
        P[i, i] += model.shifts[min(k, len(model.shifts) - 1), i]
        for j in range(n):
            P[i, j] += model.Q[min(k, len(model.Q)) - 1, i, j]


@step
def _transform(G: Array, memory: _Memory) -> None:
    """Replace the means a by G a, and the symmetric P by G P Gᵀ. Most of G is zeros."""
    means, covs, n, width = memory.means, memory.covs, len(G), len(memory.x)
    for i in range(n):
        for j in range(width):
            means[1, i, j] = 0.0
        for j in range(n):
            covs[1, i, j] = 0.0
        for k in range(n):
            entry = G[i, k]
            if entry != 0:
                for j in range(width):
                    means[1, i, j] += entry * means[0, k, j]
                for j in range(n):
                    covs[1, i, j] += entry * covs[0, k, j]
    for i in range(n):
        for j in range(width):
            means[0, i, j] = means[1, i, j] if abs(means[1, i, j]) > _FORGOTTEN else 0.0
        for j in range(i + 1):
            total = 0.0
            for k in range(n):
                total += covs[1, i, k] * G[j, k]
            covs[0, i, j] = covs[0, j, i] = total


@step
def _project(h: Array, a: Array, P: Array, x: Array, product: Array) -> float:
    """Take hᵀa from x, write P h, and return hᵀP h."""
    total = 0.0
    for i in range(len(P)):
        entry = 0.0
        for j in range(len(P)):
            entry += P[i, j] * h[j]
        product[i], total = entry, total + entry * h[i]
        for j in range(len(x)):
            x[j] -= h[i] * a[i, j]
    return total


@step
def _eliminate(R: Array, x: Array, variance: float, is_new: bool) -> float:
    """Leave in x's last entry what the others do not explain, and return the variance of that.

    A new row joins the regression, by Gentleman's rotations.
    """
    for i in range(len(x) - 1):
        entry = x[i]
        if entry == 0:
            continue
        pivot, take = R[i, i], 0.0
        if is_new:
            R[i, i] = pivot + entry * entry / variance
            take = entry / (variance * R[i, i])
        keep = pivot / R[i, i]
        for j in range(i + 1, len(x)):
            R[i, j], x[j] = keep * R[i, j] + take * x[j], x[j] - entry * R[i, j]
        variance += entry * entry / pivot
    return variance


@kernel
def _smooth(model: Augmented, memory: _Memory, out: Array, shifts: Array) -> None:
    """Run the recursion for r, in the means, and for N, the gradient and curvature in the state."""
    (n, width), r, N, x = model.start.shape, memory.means[0], memory.covs[0], memory.x
    pull = memory.covs[1, 0]
    for k in range(len(model.used) - 1, -1, -1):
        for i in range(model.used.shape[1] - 1, -1, -1):
            h, kept = model.H[min(k, len(model.H) - 1), i], memory.kept[k, i]
            for j in range(width):
                x[j] = kept[n + j]
            F, taken = kept[n + width], _project(kept, r, N, x, pull)
            for row in range(n if model.used[k, i] else 0):
                for j in range(width):
                    r[row, j] += h[row] * x[j] / F
                for j in range(n):
                    N[row, j] += (
                        h[row] * h[j] * (1 + taken / F) - h[row] * pull[j] - pull[row] * h[j]
                    ) / F
            noise, spread = (
                model.noise[min(k, len(model.noise) - 1), i],
                _eliminate(memory.R, x, 0.0, False),
            )
            miss, variance, weighted = x[width - 1], F - taken + spread, 0.0
            if model.used[k, i]:  # a reading that alone sets a coefficient has no such variance
                variance, weighted = F * F / max(F + taken - spread, 1e-12 * F), miss / F
                miss = weighted * variance
            out[2, k, i], out[3, k, i], out[4, k, i] = miss, max(variance, noise), weighted
        for row in range(n):
            for j in range(width):
                x[j] = r[row, j]
            shifts[1, k, row] = N[row, row] - _eliminate(memory.R, x, 0.0, False)
            shifts[0, k, row] = x[width - 1]
        if k:
            _transform(model.G[min(k, len(model.G)) - 1].T, memory)
