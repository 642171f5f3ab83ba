"""The filter of any linear model, against dense Gaussian algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, null_space

import plq
from plq.data.timeline import Timeline
from plq.estimation.likelihood import ModelLikelihood
from plq.estimation.student import deviances

N, RNG = 25, np.random.default_rng(0)
G, H = np.eye(3) + 0.2 * RNG.normal(size=(N - 1, 3, 3)), RNG.normal(size=(N, 2, 3))
S, C = RNG.normal(size=(3, 2)), RNG.normal(size=3)
Y = np.where(RNG.random((N, 2)) < 0.2, np.nan, RNG.normal(size=(N, 2)))
NOISES = [np.diag([0.3, 2.0]), np.array([[1.0, 0.6], [0.6, 0.5]])]


def dense(R):
    """Return the readings less their mean, their covariance, and the columns of the start."""
    maps, mean = [np.eye(3, 3 + 2 * (N - 1))], [np.zeros(3)]
    for k in range(N - 1):
        maps.append(G[k] @ maps[-1] + S @ np.eye(2, 3 + 2 * (N - 1), 3 + 2 * k))
        mean.append(G[k] @ mean[-1] + C)
    seen = (H @ np.array(maps)).reshape(2 * N, -1)
    cov = seen[:, 3:] @ seen[:, 3:].T + block_diag(*[R] * N)
    return (Y - np.einsum("kij,kj->ki", H, mean)).ravel(), cov, seen[:, :3]


def likelihood_under(R):
    model, times = plq.StateSpace(G, H, None, R, process_factor=S, transition_offset=C), Timeline(N)
    built = model.discretise(times, 2), model.stated_noise(times, 2)
    return ModelLikelihood(Y, lambda _: built, np.empty(0), np.ones(2))


def test_the_likelihood_changes_as_the_restricted_one_does():
    found, expected, seen = [], [], ~np.isnan(Y).ravel()
    for R in NOISES:
        smoothed = likelihood_under(R).disturbances(np.empty(0))
        v, F = smoothed.v, smoothed.F
        found.append(deviances(v.ravel(), F.ravel(), np.inf)[seen].sum())
        y, cov, start = dense(R)
        contrasts = null_space(start[seen].T)
        z, V = contrasts.T @ y[seen], contrasts.T @ cov[np.ix_(seen, seen)] @ contrasts
        expected.append(z @ np.linalg.solve(V, z) + np.linalg.slogdet(V)[1])
    assert np.diff(found) == pytest.approx(np.diff(expected), abs=1e-6)


@pytest.mark.parametrize("R", NOISES, ids=["independent", "correlated"])
def test_left_out_errors_are_those_of_a_fit_to_the_others(R):
    likelihood, (y, cov, start) = likelihood_under(R), dense(R)
    likelihood.inliers[:2] = False
    smoothed = likelihood.disturbances(np.empty(0))
    for i in np.flatnonzero(~np.isnan(y)):
        rows = np.union1d(np.flatnonzero(likelihood.used), [i])
        contrasts = null_space(start[rows].T)
        P = contrasts @ np.linalg.solve(
            contrasts.T @ cov[np.ix_(rows, rows)] @ contrasts, contrasts.T
        )
        own = P[rows == i][0]
        found = smoothed.left_out.flat[i], smoothed.left_out_variance.flat[i]
        assert_allclose(found, np.array([own @ y[rows], 1]) / own[rows == i], rtol=1e-5)
