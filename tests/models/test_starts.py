"""Starts that are stationary, or diffuse in part."""

import json

import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov

import plq
from plq.data.timeline import Timeline

ARMA = np.array([[0.5, 1.0], [0.3, 0.0]])
SHOCK = np.array([[1.0], [0.4]])
Y = np.cumsum(np.random.default_rng(0).normal(0, 0.3, 80)) + np.random.default_rng(1).normal(
    size=80
)
Y[[1, 30]] = np.nan


def level_and_cycle(first=np.inf, **more):
    arguments = np.diag([1, 0.6]), [[1, 1]], np.diag([0.09, 1]), 0.25
    return plq.StateSpace(*arguments, initial_cov=np.diag([first, 1.5625]), **more)


def arma(**more):
    more = {"process_factor": SHOCK, "initial_cov": "stationary"} | more
    return plq.StateSpace(ARMA, [1, 0], measurement_cov=0.25, **more)


def start_cov(model):
    S0 = model.discretise(Timeline(3), 1).S0
    return S0.T @ S0


def test_a_partly_diffuse_start_agrees_with_statsmodels():
    sm = pytest.importorskip("statsmodels.api")
    peer = sm.tsa.UnobservedComponents(Y, "llevel", autoregressive=1, use_exact_diffuse=True)
    peer = peer.smooth([0.25, 0.09, 1, 0.6])
    fit = plq.smooth(Y, level_and_cycle(), measurement="l2")
    np.testing.assert_allclose(fit.states, peer.smoothed_state.T, atol=1e-8)
    variance = peer.smoothed_state_cov.sum(axis=(0, 1))
    np.testing.assert_allclose(fit.interval()[1] - fit.signal, 1.959963985 * variance**0.5, 1e-6)
    # statsmodels gives the diffuse state the density 1 / sqrt(2 pi), and plq gives it 1.
    assert fit.loglikelihood == pytest.approx(peer.llf_obs.sum() + np.log(2 * np.pi) / 2)


def test_a_stationary_start_agrees_with_statsmodels():
    sm = pytest.importorskip("statsmodels.api")
    peer = sm.tsa.SARIMAX(Y, order=(2, 0, 1), trend="c", measurement_error=True)
    peer = peer.smooth([0.2, 0.5, 0.3, 0.4, 0.25, 1.0])
    fit = plq.smooth(Y, arma(transition_offset=[0.2, 0]), measurement="l2")
    np.testing.assert_allclose(fit.states, peer.smoothed_state.T, atol=1e-8)
    assert fit.loglikelihood == pytest.approx(peer.llf)


@pytest.mark.parametrize("radius", [0.0, 0.5, 0.99999])
@pytest.mark.parametrize("size", [1, 4, 14])
def test_the_stationary_covariance_in_any_units(size, radius):
    rng = np.random.default_rng(size)
    G, S = rng.normal(size=(size, size)), rng.normal(size=(size, 1))
    G *= radius / np.abs(np.linalg.eigvals(G)).max()
    expected, units = solve_discrete_lyapunov(G, S @ S.T), np.geomspace(1e-6, 1e6, size)[:, None]
    G, S = units * G / units.T, units * S
    for noise in ({"process_factor": S}, {"process_cov": S @ S.T}):
        model = plq.StateSpace(G, np.ones(size), initial_cov="stationary", **noise)
        found = start_cov(model) / units / units.T
        np.testing.assert_allclose(found, expected, atol=1e-8 * expected.max())


def test_a_stationary_start_follows_the_first_matrices_and_any_intensity():
    G, Q = np.reshape([0.6, 2.0], (2, 1, 1)), np.reshape([2.0, 9.0], (2, 1, 1))
    assert start_cov(plq.StateSpace(G, 1, Q, initial_cov="stationary")) == pytest.approx(2 / 0.64)
    model = plq.StateSpace(0.6, 1, initial_cov="stationary")
    chosen = plq.smooth(Y, model, measurement="l2")
    tuned = plq.tune(Y, model, grid={"intensity": [0.5, 2.0]}, sigma=1.0, measurement="l2")
    for found in (chosen.settings["model"], tuned.settings["model"]):
        assert start_cov(found) == pytest.approx(found.process_cov / 0.64)


def test_infinity_alone_is_no_covariance():
    fits = [
        plq.smooth(Y, plq.StateSpace(ARMA, [1, 0], 1, 1, initial_mean=1e30, initial_cov=cov))
        for cov in (None, np.inf, np.diag([np.inf] * 2))
    ]
    for fit in fits[1:]:
        np.testing.assert_array_equal(fit.states, fits[0].states)


@pytest.mark.parametrize("model", [arma(transition_offset=[0.2, 0]), level_and_cycle()])
def test_a_saved_stream_keeps_its_start(model, tmp_path):
    stream, path = plq.Stream(model, lag=5, measurement="l2"), tmp_path / "stream.json"
    for k, value in enumerate(Y[:45]):
        if k in (0, 3, 40):
            stream.save(path)
            json.loads(path.read_text(), parse_constant=pytest.fail)
            stream = plq.Stream.load(path)
        stream.update(value)
        if k in (4, 44):
            expected = plq.smooth(Y[: k + 1], model, measurement="l2").states[-6:]
            np.testing.assert_allclose(stream.states, expected, atol=1e-8)
    assert repr(model) in repr(stream)


def test_simulation_starts_from_the_law():
    rng = np.random.default_rng(0)
    settled = plq.StateSpace(0.6, 1, 1, 1, transition_offset=2, initial_cov="stationary")
    for model, mean in ((settled, [5]), (level_and_cycle(initial_mean=[7, 5]), [7, 5])):
        first = np.array([model.simulate(1, random_state=rng)[0][0] for _ in range(300)])
        np.testing.assert_allclose(first.mean(axis=0), mean, atol=0.25)
        np.testing.assert_allclose(first.std(axis=0), [0, 1.25][-len(mean) :], rtol=0.15)


@pytest.mark.parametrize("model", [arma(), level_and_cycle()])
def test_draws_have_the_spread_of_the_band(model):
    fit = plq.smooth(Y[:6], model, measurement="l2")
    spread = np.std(fit.sample(1000, random_state=0), axis=0)
    np.testing.assert_allclose(1.96 * spread, fit.interval()[1] - fit.signal, rtol=0.1)


@pytest.mark.parametrize("length", [1, 40])
@pytest.mark.parametrize("model", [arma(), level_and_cycle(initial_mean=[3, 1])])
def test_a_nonlinear_model_takes_the_same_starts(model, length):
    G, H = model.transition, model.observation
    maps = {"observation": lambda x: x @ H.T}
    if not isinstance(model.initial_cov, str):
        maps["transition"] = lambda x: x @ G.T
    fit = plq.smooth(Y[:length], plq.NonlinearStateSpace(**model.arguments() | maps))
    np.testing.assert_allclose(fit.states, plq.smooth(Y[:length], model).states, atol=1e-5)


def test_a_curved_model_takes_infinity_as_a_limit():
    def states(first):
        model = plq.NonlinearStateSpace(
            np.diag([1, 0.6]),
            lambda x: np.exp(x[:, 0] / 4) + x[:, 1],
            np.diag([0.09, 1]),
            0.25,
            initial_cov=np.diag([first, 1.5625]),
        )
        return plq.smooth(Y + 8, model, measurement="l2").states

    np.testing.assert_allclose(states(np.inf), states(1e8), atol=1e-4)


@pytest.mark.parametrize(
    ("transition", "cov", "message"),
    [
        (1.0, "stationary", "eigenvalue 1,"),
        (np.diag([0.5, -1.2]), "stationary", "eigenvalue -1.2,"),
        ([[0.6, 0.8], [-0.8, 0.6]], "stationary", r"eigenvalue 0.6\+0.8j"),
        ([[2, -1], [1, 0]], "stationary", "eigenvalue 1"),
        (ARMA, "diffuse", "a covariance or 'stationary'"),
        (ARMA, -np.inf, "np.inf on its diagonal"),
        (ARMA, np.full((2, 2), np.inf), "np.inf on its diagonal"),
        (ARMA, [[np.inf, np.nan], [np.nan, np.inf]], "np.inf on its diagonal"),
        (ARMA, np.diag([np.inf, -1]), "not positive semidefinite"),
        (ARMA, [np.inf, 1], "square 2-D"),
        (ARMA, np.diag([np.inf] * 3), "number of states"),
    ],
)
def test_a_bad_start_is_refused(transition, cov, message):
    with pytest.raises(plq.InputError, match=message):
        plq.StateSpace(transition, 1, initial_cov=cov)


def test_a_function_has_no_stationary_start():
    with pytest.raises(plq.InputError, match="needs a matrix for the transition"):
        plq.NonlinearStateSpace(np.sin, 1, initial_cov="stationary")
