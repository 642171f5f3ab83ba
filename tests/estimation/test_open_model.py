"""The parameters that a given model leaves open."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import plq

K = np.arange(600)


def noise(seed, shape=600):
    return np.random.default_rng(seed).standard_normal(shape)


def test_the_nile_gets_the_textbooks_variances():
    settings = plq.smooth(
        sm.datasets.nile.load().data["volume"], plq.Trend(1), measurement="l2"
    ).settings
    assert_allclose(
        [settings["sigma"] ** 2, settings["model"].intensity], [15099, 1469.1], rtol=2e-3
    )


@pytest.mark.parametrize(
    "model",
    [
        plq.Trend(2),
        plq.Trend(1) + plq.Seasonal(12, 2),
        plq.Trend(1, 0) + plq.Matern(2) + plq.Regressors(noise(5), 0),
        plq.Trend(1) + plq.Seasonal(12, 3, amplitude=0.5),
    ],
    ids=repr,
)
def test_under_l2_no_nearby_parameters_are_more_likely_even_with_outliers(model):
    y = np.sin(K / 30) + (1 + K / 600) * np.sin(K * np.pi / 6) + 0.3 * noise(0) + 3 * (K % 97 == 50)
    y[200:230] = np.nan
    best = plq.smooth(y, model, measurement="l2")
    chosen, nearby = best.settings, []
    for factor in (0.95, 1.05):
        nearby.append({"sigma": chosen["sigma"] * factor})
        for name, parameter in model.parameters().items():
            if parameter.is_open:
                value = chosen["model"].parameters()[name].value * factor
                nearby.append({"model": chosen["model"].with_parameters({name: value})})
    assert (
        max(plq.smooth(y, **chosen | each).loglikelihood for each in nearby)
        < best.loglikelihood + 1e-4
    )


def test_each_sensor_gets_its_own_sigma():
    level = np.cumsum(0.1 * noise(0, 4000))
    y = level[:, None] + noise(1, (4000, 2)) * [1, 0.1]
    y[np.arange(4000) % 10 > 0, 1] = np.nan
    sigma = plq.smooth(y, plq.StateSpace(1, [[1], [1]], 0.01), measurement="l2").settings["sigma"]
    assert sigma[0, 0] == pytest.approx(1, rel=0.05) and 0.04 < sigma[0, 1] < 0.16


@pytest.mark.parametrize("measurement", ["l2", "huber"])
def test_a_covariates_share_changes_nothing_else(measurement):
    x, rest = (
        np.cumsum(noise(0)),
        lfilter([1], [1, -0.7], noise(1)) + 0.5 * noise(2) + 2 * np.sin(K * np.pi / 12),
    )
    model = plq.Trend(1, 0) + plq.Regressors(x, 0) + plq.Seasonal(24, intensity=0)
    a, b = (
        plq.smooth(rest + share * x, model, noise=plq.Matern(1), measurement=measurement)
        for share in (0, 30)
    )
    assert_allclose(b.signal - 30 * x, a.signal, atol=0.02)
    assert_allclose(b.state_cov[0, 1, 1], a.state_cov[0, 1, 1], rtol=0.05)


@pytest.mark.parametrize(
    "model", [plq.Matern(2), plq.Trend(2) + plq.Seasonal(24), plq.Steps()], ids=repr
)
def test_the_order_of_tied_columns_changes_nothing(model):
    y = np.c_[np.sin(K / 80) + 3 * (K > 300), np.sign(np.sin(K * np.pi / 12 + 0.1))] + 0.1 * noise(
        0, (600, 2)
    )
    a, b = (
        plq.smooth(each, model, measurement="vector_huber:2").signal for each in (y, y[:, ::-1])
    )
    assert_allclose(a, b[:, ::-1], atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_an_offset_in_a_line_is_a_jump_and_leaves_the_rate(seed):
    fit = plq.smooth(0.02 * K + 7 * (K >= 250) + noise(seed), plq.Trend(2, 0) + plq.Steps())
    assert list(fit.jumps) == [250] and fit.settings["sigma"] == pytest.approx(1, rel=0.1)
    assert fit.derivative()[0] == pytest.approx(0.02, rel=0.1)


def test_units_and_origin_change_nothing():
    y, model = np.sin(K / 30) + 0.2 * noise(0), plq.Trend(3) + plq.Matern(1)
    moved = plq.smooth(1e-4 * y + 6e4, model, t=86400.0 * K + 1e9).signal
    assert_allclose((moved - 6e4) * 1e4, plq.smooth(y, model).signal, atol=2e-3)
