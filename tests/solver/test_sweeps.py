"""Both compiled forms of the sweeps, against dense linear algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from plq.solver.chain import riccati
from plq.solver.chain.sweeps import Chain

N = 9


def random_chain(rng, n, p, m, triangular):
    G = rng.standard_normal((N - 1, n, n))
    if triangular:
        G = np.triu(G, 1) + np.eye(n)
    S, C = rng.standard_normal((N - 1, p, n)), rng.standard_normal((N, m, n))
    return Chain(G, S, rng.standard_normal((1, n, n)), C, rng.standard_normal((m, N)))


def dense_maps(chain):
    """Return the states and the flat residuals as linear maps of the inputs."""
    (_, p, n), m = chain.S.shape, chain.C.shape[1]
    inputs = np.eye(p * (N - 1) + n)
    w = inputs[:-n].reshape(p, N - 1, -1)
    states = [chain.S0[0].T @ inputs[-n:]]
    for k in range(N - 1):
        states.append(chain.G[k] @ states[-1] + chain.S[k].T @ w[:, k])
    rows = np.einsum("ik,kij,kjw->ikw", chain.scale, chain.C, states).reshape(m * N, -1)
    return np.array(states), np.vstack([rows, inputs])


@pytest.mark.parametrize("unrolled", [True, False])
@pytest.mark.parametrize(("n", "p", "m", "triangular"), [(2, 2, 1, True), (3, 2, 2, False)])
def test_sweeps_match_dense_algebra(monkeypatch, unrolled, n, p, m, triangular):
    monkeypatch.setattr(riccati, "_LENGTH_WORTH_A_COMPILE", 0)
    monkeypatch.setattr(riccati, "_LENGTH_FOR_A_TREND", 0)
    monkeypatch.setattr(riccati, "MOST_STATES", 8 if unrolled else 0)
    rng = np.random.default_rng(n)
    chain = random_chain(rng, n, p, m, triangular)
    states, J = dense_maps(chain)
    weights, gradient = rng.uniform(0.1, 2, len(J)), rng.standard_normal(len(J))
    hessian = J.T @ (weights[:, None] * J)
    w = -np.linalg.solve(hessian, J.T @ gradient)

    sweeps, step, x = riccati.Riccati(chain, N), np.empty(len(J)), np.empty((N, n))
    assert_allclose(sweeps.backward(gradient, step, weights), w @ hessian @ w)
    assert_allclose(sweeps.backward(gradient, step), w @ hessian @ w)
    sweeps.forward(step, x)
    assert_allclose(step, J @ w, atol=1e-8)
    assert_allclose(x, states @ w, atol=1e-8)
    cov = states @ np.linalg.inv(hessian) @ states.transpose(0, 2, 1)
    assert_allclose(sweeps.state_cov(), cov, atol=1e-8)
    assert_allclose(sweeps.variance(chain.C), np.einsum("kij,kjl,kil->ik", chain.C, cov, chain.C))
    assert_allclose(sweeps.log_determinant(), np.linalg.slogdet(hessian)[1])
