"""Nonlinear models, against linear fits, SciPy's optimisers and simulated truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, least_squares, minimize

import plq
from examples import range_tracking, van_der_pol
from plq import NonlinearStateSpace
from plq.models.differences import jacobians

Q, SIGMA = 0.05, 0.1
MISSTATED_NOISE = pytest.mark.filterwarnings("ignore:.*times the stated noise")


def swing(x):
    return np.column_stack([x[:, 0] + 0.1 * x[:, 1], x[:, 1] - 0.3 * np.sin(x[:, 0])])


def sense(x):
    return np.column_stack([np.sin(x[:, 0]), x[:, 1] + 0.2 * x[:, 0] ** 2])


def rollout(first, pushes):
    states = [np.asarray(first, dtype=float)]
    for push in pushes:
        states.append(swing(states[-1][None])[0] + push)
    return np.array(states)


def pendulum(size=30, noise=Q):
    rng = np.random.default_rng(0)
    states = rollout([0.8, 0.0], noise * rng.standard_normal((size - 1, 2)))
    return states, sense(states) + SIGMA * rng.standard_normal((size, 2))


def residuals(flat, y):
    x = flat.reshape(-1, 2)
    v = ((y - sense(x)) / SIGMA).ravel()
    return np.concatenate([v[~np.isnan(v)], ((x[1:] - swing(x[:-1])) / Q).ravel()])


def tight_least_squares(function, start, **keywords):
    tolerances = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-14)
    return least_squares(function, start, jac="3-point", **tolerances, **keywords)


MODEL = NonlinearStateSpace(swing, sense, Q**2, SIGMA**2, state_size=2)


@pytest.mark.parametrize(
    "noises",
    [
        {"process_cov": 0.1, "measurement_cov": [[1.0, 0.5], [0.5, 2.0]]},
        {"process_factor": [[0.1], [0.3]], "measurement_cov": 1.0, "initial_cov": 2.0},
        {"process_cov": 0.1, "measurement_factor": [[1.0, 0.5, 0.2], [0.0, 1.0, 0.7]]},
        {"process_cov": 0.1, "measurement_cov": np.diag([1.0, 0.0])},
    ],
)
@pytest.mark.parametrize("measurement", ["l2", "huber", "l1"])
@MISSTATED_NOISE
def test_a_linear_model_gives_the_linear_answer(noises, measurement):
    rng = np.random.default_rng(1)
    G, H = np.array([[0.9, 0.2], [-0.1, 0.8]]), rng.standard_normal((40, 2, 2))
    y, t = rng.standard_t(2, (40, 2)), rng.permutation(40)
    y[rng.random(y.shape) < 0.2] = np.nan
    model = NonlinearStateSpace(
        lambda x: x @ G.T, lambda x: np.einsum("kij,kj->ki", H, x), **noises, state_size=2
    )
    fit = plq.smooth(y, model, t=t, measurement=measurement)
    linear = plq.smooth(y, plq.StateSpace(G, H, **noises), t=t, measurement=measurement)
    assert (fit.status, fit.converged) == ("local minimum", True)
    assert_allclose(fit.states, linear.states, atol=1e-6)
    assert_allclose(fit.objective, linear.objective, rtol=1e-8)
    assert_allclose(fit.interval(), linear.interval(), atol=1e-5)
    assert_array_equal(fit.outliers, linear.outliers)


def test_l2_matches_least_squares():
    states, y = pendulum()
    y[3, 0] = y[10] = np.nan
    reference = tight_least_squares(residuals, states.ravel(), args=(y,))
    fit = plq.smooth(y, MODEL, measurement="l2")
    assert_allclose(fit.states.ravel(), reference.x, atol=1e-7)
    assert_allclose(fit.objective, reference.cost, rtol=1e-10)
    assert_allclose(fit.signal, sense(fit.states), atol=1e-14)
    assert_allclose(fit.residuals, y - sense(fit.states), atol=1e-14)
    variances = np.diag(np.linalg.inv(reference.jac.T @ reference.jac))
    assert_allclose(np.einsum("kii->ki", fit.state_cov).ravel(), variances, rtol=1e-5)


@pytest.mark.parametrize("process_cov", [0.0, 1e-18])
def test_dynamics_without_noise_match_shooting(process_cov):
    states, y = pendulum(noise=0.0)
    still = np.zeros((len(y) - 1, 2))
    reference = tight_least_squares(lambda x: (y - sense(rollout(x, still))).ravel(), states[0])
    model = NonlinearStateSpace(swing, sense, process_cov, SIGMA**2, state_size=2)
    fit = plq.smooth(y, model, measurement="l2")
    assert_allclose(fit.states, rollout(reference.x, still), atol=1e-7)


@pytest.mark.parametrize("penalty", [plq.huber(), plq.student_t(4)])
def test_a_robust_fit_is_a_minimum_of_the_true_objective(penalty):
    _, y = pendulum()
    y[::7] += 3.0

    def objective(flat):
        v, w = np.split(residuals(flat, y), [y.size])
        return penalty(v).sum() + w @ w / 2

    fit = plq.smooth(y, MODEL, measurement=penalty)
    assert_allclose(fit.objective, objective(fit.states), rtol=1e-10)
    assert minimize(objective, fit.states.ravel()).fun > fit.objective - 1e-8
    assert fit.outliers[::7].all()


def test_bounds_and_constraints_match_slsqp():
    states, y = pendulum(20)

    def slack(flat):
        x = flat.reshape(-1, 2)
        return np.concatenate([0.5 - sense(x).ravel(), x[:, 1] + 1.0])

    reference = minimize(
        lambda flat: np.sum(residuals(flat, y) ** 2) / 200,
        states.ravel(),
        jac="3-point",
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-14, "maxiter": 500},
    )
    slow = LinearConstraint([[0.0, 1.0]], -1.0, np.inf)
    fit = plq.smooth(y, MODEL, measurement="l2", bounds=(None, 0.5), constraints=slow)
    assert (slack(reference.x) < 1e-8).sum() > 2
    assert slack(fit.states).min() > -1e-9
    assert_allclose(fit.states.ravel(), reference.x, atol=1e-5)


def test_a_monotone_signal():
    y = np.exp(np.linspace(0, 1, 50)) + 0.3 * np.random.default_rng(0).standard_normal(50)
    fit = plq.smooth(y, NonlinearStateSpace(1, np.exp, 0.1, 0.09), monotone="increasing")
    assert -1e-9 < np.diff(fit.states[:, 0]).min() < 1e-9


def test_unreachable_bounds_are_not_called_converged():
    with pytest.warns(plq.ConvergenceWarning):
        fit = plq.smooth(np.ones(9), NonlinearStateSpace(1, np.exp, 1, 1), bounds=(None, -1))
    assert not fit.converged


@pytest.mark.parametrize("example", [van_der_pol, range_tracking])
@MISSTATED_NOISE
@pytest.mark.slow
def test_a_robust_fit_has_under_a_third_of_the_gaussian_error(example):
    for seed in range(3):
        truth, y = example.simulate(seed)
        gaussian, *robust = (
            example.error(plq.smooth(y, example.MODEL, measurement=penalty), truth)
            for penalty in example.PENALTIES.values()
        )
        assert max(robust) < gaussian / 3


@pytest.mark.parametrize("offset", [[0.0, 0.0], [5e5, 4e6]])
def test_a_sentinel_pulls_like_any_far_reading(offset):
    model = NonlinearStateSpace(
        range_tracking.MOTION,
        lambda x: range_tracking.ranges(x[:, :2] - offset),
        process_factor=range_tracking.PUSH,
    )
    truth, y = range_tracking.simulate(size=150)
    fits = []
    for wild in (1e3, 1e16):
        y[[5, 70], 1] = wild
        fits.append(plq.smooth(y, model, sigma=0.5))
    assert_allclose(fits[0].states - fits[1].states, 0.0, atol=1e-5)
    assert np.abs(fits[1].states[:, :2] - offset - truth).mean() < 0.5


def test_the_units_of_the_states_do_not_matter():
    _, y = pendulum()
    units = np.array([1e-6, 1e5])
    model = NonlinearStateSpace(
        lambda x: swing(x / units) * units, lambda x: sense(x / units), np.diag(Q * units) ** 2
    )
    fit = plq.smooth(y, model, sigma=SIGMA)
    assert_allclose(fit.states / units, plq.smooth(y, MODEL).states, atol=1e-6)


def test_scales_are_chosen_and_the_settings_repeat_the_fit():
    states, y = van_der_pol.simulate()
    fit = plq.smooth(pd.Series(y), NonlinearStateSpace(van_der_pol.advance, [1.0, 0.0]))
    assert fit.settings["sigma"] == pytest.approx(van_der_pol.SIGMA, rel=0.25)
    assert van_der_pol.error(fit, states) < 0.25
    assert_array_equal(plq.smooth(y, **fit.settings).signal, fit.signal)
    assert "nonlinear model" in repr(fit)
    assert "NonlinearStateSpace(transition=advance" in repr(fit.settings["model"])


@MISSTATED_NOISE
def test_given_jacobians_and_times():
    rng = np.random.default_rng(0)
    t = rng.permutation(np.arange(100, 160, 2) + rng.integers(0, 2, 30))
    y, ordered = np.sqrt(t) + 0.1 * rng.standard_normal(30), np.sort(t)
    with_times = NonlinearStateSpace(
        lambda x, now, step: x + (step / now)[:, None] * x,
        lambda x, now: np.sqrt(x[:, 0]) + np.sin(now),
        1.0,
        0.01,
        start=t[:, None],
    )
    growth = ordered[1:] / ordered[:-1]
    with_closures = NonlinearStateSpace(
        lambda x: growth[:, None] * x,
        lambda x: np.sqrt(x[:, 0]) + np.sin(t),
        1.0,
        0.01,
        transition_jacobian=lambda x: growth,
        observation_jacobian=lambda x: 0.5 / np.sqrt(x),
    )
    first, second = (plq.smooth(y, model, t=t) for model in (with_times, with_closures))
    assert_allclose(first.states, second.states, rtol=1e-7)


def test_a_start_picks_the_basin_and_the_default_leaves_a_symmetry():
    y = np.full(10, 0.5)
    fit = plq.smooth(y, NonlinearStateSpace(1, np.square, 1, 1, start=[-3.0]))
    assert_allclose(fit.states, -np.sqrt(0.5))
    fit = plq.smooth(y, NonlinearStateSpace(1, np.square, 1, 1, initial_cov=1e8))
    assert_allclose(fit.signal, y, atol=1e-5)


def test_max_iter_returns_the_last_point_with_its_objective():
    _, y = pendulum()
    model = NonlinearStateSpace(swing, sense, Q**2, SIGMA**2, start=[0.0, 0.0])
    with pytest.warns(plq.ConvergenceWarning, match="Raise max_iter"):
        fit = plq.smooth(y, model, measurement="l2", max_iter=1)
    assert (fit.status, fit.iterations) == ("iteration limit", 1)
    assert_allclose(fit.objective, np.sum(residuals(fit.states, y) ** 2) / 2)


@pytest.mark.parametrize(
    ("function", "slope", "x"),
    [
        (np.log, np.reciprocal, np.geomspace(1e-4, 1e3, 50)),
        (np.sin, np.cos, np.linspace(1e3, 1e5, 50)),
        (lambda x: np.tanh(1e9 * x), lambda x: 1e9 / np.cosh(1e9 * x) ** 2, np.arange(3) * 1e-9),
    ],
)
def test_finite_differences_suit_any_scale(function, slope, x):
    x = x[:, None]
    with np.errstate(all="ignore"):
        found = jacobians(function, x, function(x), np.zeros(1))
    assert_allclose(found[:, 0], slope(x), rtol=1e-7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observation": lambda x: sense(x).T}, r"observation must return shape \(30, 2\)"),
        ({"transition": lambda x: x[0]}, r"transition must return shape \(29, 2\).*x\[:, i\]"),
        ({"transition": lambda x: None}, "the result of transition must hold real numbers"),
        ({"transition": lambda x: x * np.nan}, "transition is NaN or infinite in row 0.*start"),
        ({"observation_jacobian": lambda x: np.full((30, 2, 2), np.inf)}, "jacobian is NaN or"),
        ({"state_size": None}, "transition failed on states of shape.*give state_size"),
        ({"start": np.zeros((5, 2))}, "start has 5 rows, but y has 30"),
        ({"start": np.zeros(3)}, "start makes the number of states 3"),
        ({"transition_jacobian": np.eye(2)}, "transition_jacobian must be a function"),
        ({"observation": lambda x: 0 * x}, "cannot determine state.*another start"),
    ],
)
def test_bad_models_are_explained(changes, message):
    arguments = {"transition": swing, "observation": sense, "process_cov": 1.0, "state_size": 2}
    with pytest.raises(plq.PLQError, match=message):
        plq.smooth(pendulum()[1], NonlinearStateSpace(**arguments | changes), sigma=1.0)


def test_forecasts_need_rows_of_nan():
    _, y = pendulum()
    with pytest.raises(plq.InputError, match="NonlinearStateSpace needs rows of NaN"):
        plq.smooth(y, MODEL).at(30)
    fit = plq.smooth(np.vstack([y, np.full((3, 2), np.nan)]), MODEL)
    assert_allclose(fit.states[-4:], rollout(fit.states[-4], np.zeros((3, 2))), atol=1e-9)
