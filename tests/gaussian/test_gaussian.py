"""With quadratic penalties the smoother is Kalman's: compare with statsmodels and R's KFAS."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.datasets import macrodata
from statsmodels.tsa.statespace import kalman_smoother

import plq
from random_models import random_case

KFAS = Path(kalman_smoother.__file__).parent / "tests" / "results"

STATSMODELS_NAMES = {
    "transition": "transition",
    "observation": "design",
    "process_cov": "state_cov",
    "measurement_cov": "obs_cov",
    "transition_offset": "state_intercept",
    "observation_offset": "obs_intercept",
}


def assert_close(actual, expected):
    assert_allclose(actual, expected, rtol=1e-8, atol=1e-8)


def statsmodels_smoother(y, model):
    """States (N × n) and their covariances (N × n × n)."""
    n = model["transition"].shape[-1]
    smoother = kalman_smoother.KalmanSmoother(k_endog=y.shape[1], k_states=n, tolerance=0.0)
    smoother.bind(np.ascontiguousarray(y))
    smoother.set_smoother_output(0, smoother_state=True, smoother_state_cov=True)
    smoother["selection"] = np.eye(n)
    for name in model.keys() & STATSMODELS_NAMES.keys():
        smoother[STATSMODELS_NAMES[name]] = time_last(model[name], len(y))
    if "initial_cov" in model:
        smoother.initialize_known(model["initial_mean"], model["initial_cov"])
    else:
        smoother.initialize_diffuse()
    result = smoother.smooth()
    return result.smoothed_state.T, np.moveaxis(result.smoothed_state_cov, -1, 0)


def time_last(array, N):
    """statsmodels wants time on the last axis, and a transition out of the final state too."""
    if array.ndim < 3:
        return array
    return np.moveaxis(np.resize(array, (N, *array.shape[1:])), 0, -1).copy()


@pytest.mark.parametrize(
    "options",
    [
        {"n": 1, "m": 1},
        {"n": 2, "m": 1, "missing": 0.2},
        {"n": 2, "m": 2, "offsets": True},
        {"proper": True},
        {"proper": True, "varying": True, "offsets": True},
        {"proper": True, "m": 3, "missing": 0.3},
        {"proper": True, "process_rank": 1},
        {"proper": True, "measurement_rank": 1},
        {"proper": True, "n": 17, "m": 4},
    ],
    ids=str,
)
def test_random_models_match_statsmodels(options):
    y, model = random_case(7, N=60, **options)
    states, state_cov = statsmodels_smoother(y, model)
    fit = plq.smooth(y, plq.StateSpace(**model), measurement="l2")
    assert_close(fit.states, states)
    assert_close(fit.state_cov, state_cov)


def test_a_trend_on_uneven_steps_matches_statsmodels():
    rng = np.random.default_rng(3)
    steps = rng.uniform(0.2, 2.0, 79)
    # statsmodels' first smoothed slope is off if the transition varies while the start is diffuse.
    steps[1] = steps[0]
    t = np.concatenate([[0], np.cumsum(steps)])
    y = np.sin(t / 5) + 0.3 * rng.standard_normal(80)
    model = {
        "transition": np.array([[[1, h], [0, 1]] for h in steps]),
        "observation": np.array([[1.0, 0.0]]),
        "process_cov": 0.05 * np.array([[[h**3 / 3, h**2 / 2], [h**2 / 2, h]] for h in steps]),
        "measurement_cov": np.array([[0.09]]),
    }
    states, state_cov = statsmodels_smoother(y[:, None], model)
    fit = plq.smooth(y, plq.Trend(order=2, intensity=0.05), t=t, sigma=0.3, measurement="l2")
    assert_close(fit.states, states)
    assert_close(fit.state_cov, state_cov)


@pytest.mark.parametrize(("second", "suffix"), [(4.2039, "R"), (np.nan, "missing_R")])
def test_a_diffuse_local_linear_trend_matches_kfas(second, suffix):
    kfas = pd.read_csv(KFAS / f"results_exact_initial_local_linear_trend_{suffix}.csv")
    y = [10.2394, second, 6.123123] + [1.0] * 7
    model = plq.StateSpace([[1, 1], [0, 1]], [[1, 0]], np.diag([8.253, 2.334]), 1.993)
    fit = plq.smooth(y, model, measurement="l2")
    assert_close(fit.states, kfas[["alphahat_1", "alphahat_2"]].iloc[:10])
    assert_close(fit.state_cov.sum(axis=(1, 2)), kfas["sumV"].iloc[:10])


def test_partly_missing_rows_match_kfas():
    kfas = pd.read_csv(KFAS / "results_smoothing_R.csv")
    y = np.diff(macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]], axis=0)
    y[np.isnan(kfas[["v1", "v2", "v3"]].to_numpy())] = np.nan  # where KFAS had no reading
    model = plq.StateSpace(np.eye(3), np.eye(3), 1, 1, initial_mean=np.zeros(3), initial_cov=1e6)
    fit = plq.smooth(y, model, measurement="l2")
    assert_close(fit.states, kfas[["alphahat1", "alphahat2", "alphahat3"]])
    assert_close(np.linalg.det(fit.state_cov), kfas["detV"])
