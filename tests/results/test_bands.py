"""Bands: exact under quadratic penalties, and true to their level under robust ones."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import plq


def draw(order, intensity, shape, rng):
    """Columns of an integrated Wiener process, from the textbook's G and Q."""
    powers = np.arange(order)[::-1]
    factorials = np.array([math.factorial(power) for power in powers])
    Q = intensity / (powers[:, None] + powers + 1) / np.outer(factorials, factorials)
    G = sum(np.eye(order, k=k) / math.factorial(k) for k in range(order))
    state, values = np.zeros((shape[1], order)), []
    for step in rng.normal(size=(*shape, order)) @ np.linalg.cholesky(Q).T:
        state = state @ G.T + step
        values.append(state[:, 0])
    return np.array(values)


OUTLIERS = {
    "wide": lambda noise: 4 * noise,
    "wild": lambda noise: 100 * noise,
    "one-sided": lambda noise: noise + 10,
}


@pytest.mark.parametrize("measurement", ["huber", "l1"])
@pytest.mark.parametrize("outliers", OUTLIERS)
@pytest.mark.parametrize("bandwidth", [1, 3, 15])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_bands_cover_the_truth_despite_outliers(order, bandwidth, outliers, measurement):
    rng, intensity = np.random.default_rng(order), float(bandwidth) ** (-2 * order)
    truth = draw(order, intensity, (1500, 4 + bandwidth), rng)
    noise = rng.normal(size=truth.shape)
    noise = np.where(rng.random(truth.shape) < 0.1, OUTLIERS[outliers](noise), noise)
    fit = plq.smooth(truth + noise, plq.Trend(order, intensity), sigma=1, measurement=measurement)
    lower, upper = fit.interval()
    assert 0.92 <= np.mean((lower < truth) & (truth < upper)) <= 0.98


def test_quadratic_vector_penalties_give_the_dense_covariance():
    A, B = np.array([[1, 0.8], [0.1, 1]]), np.array([[2, -1], [0.5, 1]])
    y = np.random.default_rng(0).normal(size=(6, 2))
    y[2, 1] = np.nan
    options = {"measurement": plq.l2().compose(A), "process": plq.l2().compose(B), "sigma": 1}
    fit = plq.smooth(y, plq.Trend(1, 1), **options)
    # The reference has rows between and after the readings, so it also checks other times.
    times = np.array([0, 1, 2, 3, 4, 5, 2.3, 8])
    order = np.argsort(times)
    seen = np.kron(np.eye(6, 8), A) * np.append(~np.isnan(y), [0] * 4)
    moves = np.diff(np.eye(8)[order], axis=0) / np.sqrt(np.diff(times[order]))[:, None]
    rows = np.vstack([seen, np.kron(moves, B)])
    cov = np.linalg.inv(rows.T @ rows).reshape(8, 2, 8, 2)[range(8), :, range(8)]
    assert_allclose(fit.state_cov, cov[:6])
    lower, upper = fit.interval(times=times)
    assert_allclose((upper - lower) / 2, 1.95996398454 * np.sqrt(cov[:, [0, 1], [0, 1]]))


@pytest.mark.parametrize("measurement", ["huber", "l1", plq.quantile(0.8)])
def test_a_robust_band_follows_state_cov_and_is_continuous_in_time(measurement):
    y = np.random.default_rng(0).standard_t(2, 200)
    fit = plq.smooth(y, plq.Trend(2, 0.01), sigma=1, measurement=measurement)
    assert_allclose(fit.interval()[1] - fit.signal, 1.95996398454 * fit.state_cov[:, 0, 0] ** 0.5)
    for offset in (-1e-7, 1e-7):
        assert_allclose(fit.interval(times=np.arange(200) + offset), fit.interval(), atol=1e-5)


def test_the_height_of_a_spike_does_not_change_the_band():
    y, spike = np.random.default_rng(0).normal(size=50), np.arange(50) == 20
    low, high = (plq.smooth(y + h * spike, plq.Trend(2, 0.1), sigma=1) for h in (100, 1e15))
    assert_allclose(low.interval(), high.interval(), atol=1e-4)


def test_a_wide_factor_with_gaps_has_the_band_of_its_covariance():
    y = np.random.default_rng(0).standard_normal((20, 2))
    y[[3, 7], [0, 1]] = np.nan
    T, matrices = np.array([[1, 0, 0.5], [0, 1, 0.5]]), ([[1, 1], [0, 0.9]], [[1, 0], [1, 2]], 0.01)
    models = plq.StateSpace(*matrices, measurement_factor=T), plq.StateSpace(*matrices, T @ T.T)
    bands = [plq.smooth(y, model, measurement="l2").interval() for model in models]
    np.testing.assert_allclose(*bands, atol=1e-9)
