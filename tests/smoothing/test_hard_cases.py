"""Problems on which a plain interior point method stalls, or stops too soon."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import plq

ROBUST = ["huber", "l1", "vapnik:0.45", "quantile:0.7", "soft_insensitive:0.3,1"]


def simulated(length):
    rng = np.random.default_rng(0)
    t = np.arange(1, length + 1) / length
    noise = np.where(rng.random(length) < 0.1, 5, 0.5) * rng.standard_normal(length)
    return t, np.exp(np.sin(8 * t)) + noise


def fit(t, y, **settings):
    return plq.smooth(y, plq.Trend(2, 2150.0), t=t, sigma=0.5, **settings)


@pytest.mark.parametrize("measurement", ROBUST)
@pytest.mark.parametrize("sentinel", [1e9, 9.99e15, 1e37])
def test_the_size_of_a_reading_on_the_linear_tail_changes_nothing(measurement, sentinel):
    t, y = simulated(500)
    bad = np.arange(500) % 17 == 3
    wild = fit(t, np.where(bad, sentinel, y), measurement=measurement)
    assert_allclose(
        wild.signal, fit(t, np.where(bad, 99, y), measurement=measurement).signal, atol=1e-5
    )


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_l1_on_both_sides_scales_with_the_readings(scale):
    t, y = simulated(300)
    both = {"measurement": "l1", "process": "l1"}
    assert_allclose(fit(t, scale * y, **both).signal / scale, fit(t, y, **both).signal, atol=1e-5)


@pytest.mark.parametrize("process", ["l2", "l1"])
@pytest.mark.parametrize("measurement", ROBUST[:3])
def test_iterations_stay_few_on_a_long_series(measurement, process):
    assert fit(*simulated(50_000), measurement=measurement, process=process).iterations <= 30


def test_a_true_jump_of_a_billion_sigmas_is_followed():
    y = np.repeat([0.0, 1e9], 50)
    result = plq.smooth(y, plq.Trend(1, 1.0), sigma=1, process="l1")
    # The jump costs 1 a unit, which moves each level of 50 readings towards the other by 1/50.
    assert_allclose(np.diff(result.signal)[49], 1e9 - 2 / 50, rtol=0, atol=1e-4)


def test_unstable_dynamics_with_an_offset_stay_finite():
    y = np.random.default_rng(1).standard_normal(3000)
    model = {"transition_offset": 1.0, "initial_mean": 1.0, "initial_cov": 1.0}
    result = plq.smooth(y, plq.StateSpace(2.0, 1.0, 1.0, 1.0, **model), measurement="l2")
    rows = np.vstack([np.eye(3000), (np.eye(3000, k=1) - 2 * np.eye(3000))[:-1], np.eye(1, 3000)])
    expected = np.linalg.solve(rows.T @ rows, rows.T @ np.concatenate([y, np.ones(3000)]))
    assert_allclose(result.signal, expected, atol=1e-9)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_sigma_of_zero_interpolates(order):
    t, y = simulated(200)
    assert_allclose(plq.smooth(y, plq.Trend(order, 2150.0), t=t, sigma=0).signal, y, atol=1e-9)


def test_exact_readings_that_contradict_each_other_are_infeasible():
    with pytest.raises(plq.InfeasibleError, match=r"row [12]"):
        plq.smooth([0, 1, 2, 0], plq.Trend(1, 1.0), t=[0, 1, 1, 2], sigma=[1, 0, 0, 1])
