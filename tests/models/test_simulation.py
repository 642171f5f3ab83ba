import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import plq


def test_noises_follow_the_penalties_as_written():
    model = plq.StateSpace(0.5, 1, 4, 9)
    x, y = model.simulate(4000, measurement="quantile:0.5", process="student_t:3", random_state=0)
    assert stats.kstest((y - x)[:, 0] / 3, stats.laplace(scale=2).cdf).pvalue > 0.01
    assert stats.kstest((x[1:] - 0.5 * x[:-1])[:, 0] / 2, stats.t(3).cdf).pvalue > 0.01
    assert x[0] == 0


def test_standardized_penalties_make_true_covariances():
    Q, R = [[2, 0.8], [0.8, 1]], [[1, -0.5], [-0.5, 3]]
    v, w = plq.stack("quantile:0.2", "vapnik:1").standardized(), plq.huber(0.5).standardized()
    x, y = plq.StateSpace(0, 1, Q, R).simulate(60000, measurement=v, process=w, random_state=1)
    assert_allclose(np.cov(x.T), Q, atol=0.06)
    assert_allclose(np.cov((y - x).T), R, atol=0.06)
    assert_allclose((y - x).mean(axis=0), 0, atol=0.03)


def test_time_varying_matrices_offsets_and_rectangular_factors():
    rng = np.random.default_rng(0)
    G, H, c, d = (rng.normal(size=shape) for shape in [(5, 2, 2), (6, 3, 2), (5, 2), (6, 3)])
    S, T = rng.normal(size=(5, 2, 1)), np.array([[1.0], [2.0], [0.0]])
    offsets = {"transition_offset": c, "observation_offset": d, "initial_mean": [1, 2]}
    model = plq.StateSpace(G, H, process_factor=S, measurement_factor=T, **offsets)
    x, y = model.simulate(6, random_state=3)
    w = (x[1:] - np.einsum("kij,kj->ki", G, x[:-1]) - c) / S[:, :, 0]
    noise = y - np.einsum("kij,kj->ki", H, x) - d
    assert_allclose(w[:, 0], w[:, 1])
    assert_allclose(noise, noise[:, :1] * T.T, atol=1e-12)
    assert_array_equal(x[0], [1, 2])
    assert_array_equal(model.simulate(6, random_state=3)[1], y)


def test_the_start_is_drawn_from_the_prior():
    model, rng = plq.StateSpace(1, 1, 1, 1, initial_mean=5, initial_cov=4), np.random.default_rng(0)
    starts = [model.simulate(1, prior="l1", random_state=rng)[0].item() for _ in range(300)]
    assert stats.kstest(starts, stats.laplace(5, 2).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("model", "length", "text"),
    [
        (plq.StateSpace(1, 1, 1), 5, "measurement_cov or measurement_factor"),
        (plq.StateSpace(1, 1, 1, 1), 0, "length must be"),
        (plq.StateSpace(np.ones((3, 1, 1)), 1, 1, 1), 9, "length=9 does not suit"),
        (plq.NonlinearStateSpace(lambda x: x**2, 1, 1, 1), 5, "linear StateSpace"),
    ],
)
def test_errors(model, length, text):
    with pytest.raises(plq.InputError, match=text):
        model.simulate(length)
