"""Seeded random state space models, with heavy-tailed readings simulated from them."""

import numpy as np


def random_case(
    seed,
    *,
    n=3,
    m=2,
    N=25,
    process_rank=None,
    measurement_rank=None,
    varying=False,
    offsets=False,
    factors=False,
    proper=False,
    missing=0.0,
):
    """Readings (N × m) and the arguments of `plq.StateSpace`.

    The ranks count the columns of S and T. With `factors` those are given as they are, and
    otherwise as covariances. Simulating the readings keeps singular models feasible.
    """
    rng = np.random.default_rng(seed)
    steps, times = ((N - 1,), (N,)) if varying else ((), ())
    G = 0.97 * np.linalg.qr(rng.standard_normal((*steps, n, n))).Q
    H = rng.standard_normal((*times, m, n))
    S = 0.4 * random_factor(rng, steps, n, process_rank or n)
    T = random_factor(rng, times, m, measurement_rank or m)
    c, d = offsets * rng.standard_normal(n), offsets * rng.standard_normal(m)
    x0 = rng.standard_normal(n)
    y = _simulate(rng, N, x0, G, c, S, H, d, T)
    y[rng.random(y.shape) < missing] = np.nan

    model = {"transition": G, "observation": H}
    if factors:
        model |= {"process_factor": S, "measurement_factor": T}
    else:
        model |= {"process_cov": S @ S.mT, "measurement_cov": T @ T.mT}
    if offsets:
        model |= {"transition_offset": c, "observation_offset": d}
    if proper:
        L = random_factor(rng, (), n, n)
        model |= {"initial_mean": x0 + 2 * L @ rng.standard_normal(n), "initial_cov": L @ L.T}
    return y, model


def random_factor(rng, count, rows, columns):
    """Full matrices, not triangular ones, that are kept well conditioned."""
    noise = rng.uniform(-1, 1, (*count, rows, columns))
    return np.eye(rows, columns) + 0.6 * noise / np.sqrt(max(rows, columns))


def _simulate(rng, N, x0, G, c, S, H, d, T):
    x = np.empty((N, len(x0), 1))
    x[0, :, 0] = x0
    pushes = c[:, None] + S @ rng.standard_t(3, (N - 1, S.shape[-1], 1))
    for k, G_k in enumerate(np.broadcast_to(G, (N - 1, *G.shape[-2:]))):
        x[k + 1] = G_k @ x[k] + pushes[k]
    return (H @ x + T @ rng.standard_t(2, (N, T.shape[-1], 1)))[..., 0] + d
