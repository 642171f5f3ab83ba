"""Problems small enough to solve by hand, each for a fault that smoothers are prone to."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import plq

SPIKE_ANSWER = np.array([31, 32, 35, 32, 31]) / 6


def level(y, sigma=1.0, measurement="l2", **options):
    model = plq.Trend(order=1, intensity=1.0)
    return plq.smooth(y, model, sigma=sigma, measurement=measurement, **options)


def assert_close(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=1e-6)


def test_a_missing_channel_leaves_the_other_in_use():
    y = np.column_stack([[2, np.nan, 8], [1, 7, 1]])
    fit = plq.smooth(y, plq.StateSpace(np.eye(2), np.eye(2), 1.0, 1.0), measurement="l2")
    assert_close(fit.signal.T, [[3.5, 5, 6.5], [2.5, 4, 2.5]])


def test_each_reading_has_its_own_accuracy():
    assert_close(level([4, 40, 4], sigma=[1, 10, 1]).signal, [4.178218, 4.356436, 4.178218])


@pytest.mark.parametrize("measurement", ["l2", "huber", "l1"])
def test_a_line_survives_uneven_steps(measurement):
    t, y = [0, 1, 5, 5.5, 12], [2, 5, 17, 18.5, 38]
    fit = plq.smooth(y, plq.Trend(order=2, intensity=1.0), t=t, sigma=1.0, measurement=measurement)
    assert_close(fit.signal, y)
    assert_close(fit.states[:, 1], 3)


def test_repeated_times_share_one_state():
    assert_close(level([5, 4, 6, 5], t=[0, 1, 1, 2]).signal, [5, 5, 5, 5])


@pytest.mark.parametrize(
    ("model", "sigma"),
    [
        (lambda: plq.Trend(order=1, intensity=1.0), 1.0),
        (lambda: plq.StateSpace(1.0, 1.0, 1.0, 1.0), None),
        (lambda: plq.StateSpace(1.0, 1.0, 1.0, 1.0, initial_mean=[0.0], initial_cov=1e12), None),
    ],
    ids=["trend", "diffuse", "vague"],
)
def test_variances(model, sigma):
    fit = plq.smooth([3, 6, 3], model(), sigma=sigma, measurement="l2")
    assert_close(fit.signal, [3.75, 4.5, 3.75])
    assert fit.state_cov.shape == (3, 1, 1)
    assert_close(fit.state_cov[:, 0, 0], [0.625, 0.5, 0.625])


def test_the_interval_follows_from_the_variances():
    lower, upper = level([3, 6, 3]).interval(0.95)
    reach = 1.959963985 * np.sqrt([0.625, 0.5, 0.625])
    assert_close(lower, [3.75, 4.5, 3.75] - reach)
    assert_close(upper, np.add([3.75, 4.5, 3.75], reach))


@pytest.mark.parametrize("height", [105, 1e6, 9.99e15])
def test_the_height_of_a_spike_does_not_matter(height):
    fit = level([5, 5, height, 5, 5], measurement=plq.huber(1))
    assert fit.converged
    assert_close(fit.signal, SPIKE_ANSWER)
    assert fit.outliers.tolist() == [False, False, True, False, False]


def test_the_iteration_limit_warns_and_returns_an_iterate():
    with pytest.warns(plq.ConvergenceWarning):
        fit = level([5, 5, 105, 5, 5], measurement=plq.huber(1), max_iter=1)
    assert not fit.converged
    assert fit.iterations <= 1
    assert np.isfinite(fit.signal).all()
