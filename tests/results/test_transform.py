"""`transform="log"`: solved on the logs, and reported in y's units."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import plq

K = np.arange(200.0)
LOGS = 3 + K / 100 + 0.3 * np.sin(K * np.pi / 10)
Y = np.exp(LOGS + 0.02 * np.random.default_rng(0).standard_normal(200))
GIVEN = {"model": plq.Seasonal(20, 1, 0.0) + plq.Trend(2, 1e-7), "sigma": 0.02}


def test_it_is_the_exponential_of_the_fit_to_the_logs():
    fit, logs = plq.smooth(Y, **GIVEN, transform="log"), plq.smooth(np.log(Y), **GIVEN)
    assert_allclose(fit.states, logs.states)
    assert_allclose(fit.signal, np.exp(logs.signal))
    assert_allclose(fit.residuals, Y - fit.signal)
    assert_allclose(fit.at([7.5, 230]), np.exp(logs.at([7.5, 230])))
    for arguments in [(0.9,), (0.9, [7.5, 230]), (0.9, None, "reading")]:
        assert_allclose(fit.interval(*arguments), np.exp(logs.interval(*arguments)))
    assert_allclose(fit.components["trend"], np.exp(logs.components["trend"]))
    assert_allclose(sum(fit.components.values()), fit.signal)
    assert_allclose(plq.smooth(Y, **fit.settings).signal, fit.signal)
    assert_allclose(pickle.loads(pickle.dumps(fit)).at(7.5), fit.at(7.5))
    assert "log scale" in repr(fit) and "log scale" not in repr(logs)


def test_derivatives_follow_the_chain_rule():
    t = np.linspace(-1, 1, 50)
    y = np.exp(t**2)
    fit = plq.smooth(y, plq.Trend(3, 0.0), t=t, sigma=1, measurement="l2", transform="log")
    for order, factor in enumerate([1, 2 * t, 2 + 4 * t**2, 12 * t + 8 * t**3]):
        assert_allclose(fit.derivative(order), factor * y, atol=1e-8)


def test_bounds_are_in_the_units_of_y():
    fit = plq.smooth(Y, **GIVEN, transform="log", bounds=(-5, 100))
    logs = plq.smooth(np.log(Y), **GIVEN, bounds=(None, np.log(100)))
    assert_allclose(fit.signal, np.exp(logs.signal))
    assert fit.interval()[1].max() == 100 and fit.settings["bounds"] == (-5, 100)
    with pytest.raises(plq.InfeasibleError, match="upper bound"):
        plq.smooth(Y, **GIVEN, transform="log", bounds=(None, 0))


def test_a_reading_of_zero_is_an_error_unless_it_may_be_rejected():
    y = np.where(K == 50, 0.0, Y)
    with pytest.raises(plq.InputError, match="above 0, but y has 0"):
        plq.smooth(y, **GIVEN, transform="log")
    fit = plq.smooth(y, **GIVEN, transform="log", reject=5)
    assert fit.outliers[50] and fit.residuals[50] == pytest.approx(-np.exp(LOGS[50]), rel=0.02)


def test_columns_and_listed_series_may_differ():
    wanted = [plq.smooth(Y, **GIVEN, transform=name).signal for name in ("log", "none")]
    fit = plq.smooth(np.column_stack([Y, Y]), **GIVEN, transform=["log", "none"])
    assert_allclose(fit.signal.T, wanted)
    assert fit.settings["transform"] == ["log", "none"]
    assert_allclose(plq.smooth([Y, Y], **GIVEN, transform=["log", "none"]).signal, wanted)


def test_a_crowd_of_columns_is_transformed_too():
    given = {"model": plq.Trend(2, 1e-4), "sigma": 0.02, "transform": "log"}
    crowd = plq.smooth(np.tile(Y[:, None], 100), **given)
    assert_allclose(crowd.signal[:, -1], plq.smooth(Y, **given).signal)


def test_an_unknown_transform_is_refused():
    with pytest.raises(plq.InputError, match="transform must be 'none' or 'log'"):
        plq.smooth(Y, transform="sqrt")
