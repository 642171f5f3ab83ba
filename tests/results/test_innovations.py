"""The errors of one-step prediction, beside statsmodels' filter."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.mlemodel import MLEModel

import plq
from plq.results.innovations import innovations
from plq.series.fit import only_readout

K = np.arange(400)


def walk(seed, shape=400):
    rng = np.random.default_rng(seed)
    return np.cumsum(rng.normal(0, 0.5, shape), axis=0) + rng.normal(size=shape)


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-9, 0), (1, 1e7)])
def test_they_are_the_kalman_filters_once_the_start_is_known(unit, origin):
    x, y = 1.0 * (K >= 100), np.where(K % 17 == 5, np.nan, walk(0))
    peer = sm.tsa.UnobservedComponents(
        y, "llevel", exog=x, mle_regression=False, use_exact_diffuse=True
    ).smooth([1, 0.25])
    model = plq.Trend(1, 0.25 * unit**2) + plq.Regressors(x, 0)
    found = plq.smooth(origin + unit * y, model, sigma=unit, measurement="l2").innovations
    is_open = np.isnan(y) | np.isin(K, [0, 100])
    assert_allclose(
        found, np.where(is_open, np.nan, peer.standardized_forecasts_error[0]), atol=1e-6
    )


def test_correlated_channels_are_taken_in_turn():
    y, R = walk(1, (400, 2)), [[1, 0.5], [0.5, 2]]
    y[::7, 0] = np.nan
    peer = MLEModel(y, 2, initialization="known", constant=[0, 0], stationary_cov=np.eye(2))
    peer["design"] = peer["transition"] = peer["selection"] = peer["state_cov"] = np.eye(2)
    peer["obs_cov"] = R
    expected = peer.smooth([]).standardized_forecasts_error.T
    fit = plq.smooth(y, plq.StateSpace(np.eye(2), 1, 1, R, initial_cov=1), measurement="l2")
    assert_allclose(fit.innovations[K % 7 > 0], expected[K % 7 > 0], atol=1e-6)
    assert np.isnan(fit.innovations[::7, 0]).all()


def test_an_outlier_has_one_but_predicts_nothing_and_rows_keep_their_order():
    y, model = walk(2) + 50 * (K == 200), plq.Trend(1, 0.25)
    told = plq.smooth(np.where(K == 200, np.nan, y), model, sigma=1, measurement="l2").innovations
    found = plq.smooth(pd.Series(y[::-1]), model, t=K[::-1], sigma=1).innovations.to_numpy()[::-1]
    assert found[200] > 30
    assert_allclose(found[K != 200], told[K != 200], atol=1e-9)


@pytest.mark.parametrize("kind", ["steps", "season", "counts", "log", "angles"])
def test_those_of_an_automatic_fit_are_about_white_and_standard(kind):
    rng, k = np.random.default_rng(3), np.arange(1500)
    noise, wave = rng.normal(size=1500), np.sin(k / 90)
    y = {
        "steps": 10 * (k // 300 % 2) + noise,
        "season": 3 * wave + 5 * (k % 24 < 8) + noise,
        "counts": rng.poisson(5 * np.exp(wave)),
        "log": np.exp(3 * wave + 0.2 * noise),
        "angles": (200 * wave + 5 * noise) % 360,
    }[kind]
    found = plq.smooth(y, wrap=360 if kind == "angles" else None).innovations[50:]
    assert found.std() == pytest.approx(1, abs=0.1)
    assert abs(np.corrcoef(found[1:], found[:-1])[0, 1]) < 0.1


def test_a_later_start_is_forgotten():
    estimate = only_readout(plq.smooth(walk(4), plq.Trend(2, 0.01), t=K**1.1, sigma=1)).estimate
    assert_allclose(innovations(estimate, 100)[200:], innovations(estimate)[300:], atol=1e-6)
