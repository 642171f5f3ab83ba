"""A nonlinear model's default start, against a descent from the true states."""

import numpy as np
import pytest

import plq

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
START = {"initial_mean": [2.5, 0.0], "initial_cov": 0.1 * np.eye(2)}


def swing(x):
    rate = x[:, 1] - 0.05 * 9.81 * np.sin(x[:, 0])
    return np.column_stack([x[:, 0] + 0.05 * rate, rate])


def pendulum(variance=0.01, **keywords):
    return plq.NonlinearStateSpace(
        swing, lambda x: np.sin(x[:, 0]), 1e-4, variance, **START, **keywords
    )


def simulate(seed):
    rng = np.random.default_rng(seed)
    states = [np.array([2.5 + 0.2 * rng.standard_normal(), 0.0])]
    for _ in range(99):
        states.append(swing(states[-1][None])[0] + 0.01 * rng.standard_normal(2))
    return np.array(states), np.sin(states)[:, 0] + 0.1 * rng.standard_normal(100)


@pytest.mark.parametrize("seed", range(4))
def test_a_pendulum_let_go_near_the_top(seed):
    states, y = simulate(seed)
    if seed % 2:
        y[5::10], y[40:46] = 4.0, np.nan
    fit, best = plq.smooth(y, pendulum()), plq.smooth(y, pendulum(start=states))
    assert fit.objective == pytest.approx(best.objective, rel=1e-6)
    assert np.abs(fit.states - states)[:, 0].max() < 0.3


@pytest.mark.parametrize("seed", range(3))
def test_a_wrong_minimum_is_reported(seed):
    states, y = simulate(seed)
    folded = np.column_stack([np.pi - np.arcsin(np.sin(states[:, 0])), 0 * y])
    with pytest.warns(UserWarning, match="times the stated noise.*wrong local minimum"):
        fit = plq.smooth(y, pendulum(start=folded))
    assert fit.objective > 3 * plq.smooth(y, pendulum(start=states)).objective


def test_a_noise_that_is_stated_far_too_small_is_reported():
    states, y = simulate(0)
    with pytest.warns(UserWarning, match="measurement residuals are"):
        plq.smooth(y, pendulum(0.015**2, start=states))
