"""`estimate`, beside statsmodels."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import plq

START = {"phi": 0.3, "q": 2.0, "r": 2.0}


def autoregression(phi, q, r):
    return plq.StateSpace(phi, 1, q, r, initial_cov="stationary")


def noisy(seed, length=1000, phi=0.8, sigma=0.8):
    rng = np.random.default_rng(seed)
    return lfilter([1], [1, -phi], rng.normal(size=length + 99))[99:] + rng.normal(0, sigma, length)


def peer_of(model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rough = model.fit(disp=0, maxiter=500, cov_type="none")
        return model.fit(rough.params, method="bfgs", gtol=1e-8, disp=0, cov_type="approx")


def assert_agree(fit, peer, names, constant=0.0):
    table = fit.coefficients.loc[names]
    assert fit.converged and abs(fit.loglikelihood - constant - peer.llf) < 1e-3
    assert (np.abs(table.estimate - peer.params) < 0.02 * peer.bse).all()
    assert_allclose(table.standard_error, peer.bse, rtol=0.02)


def test_an_arma_has_statsmodels_likelihood_and_errors():
    y = lfilter([1, 0.4], [1, -0.9, 0.3], np.random.default_rng(0).normal(size=600))[100:]

    def build(ar, ma, sigma):
        G, S = [[ar[0], 1], [ar[1], 0]], [[sigma**0.5], [sigma**0.5 * ma]]
        return plq.StateSpace(G, [1, 0], None, 0, process_factor=S, initial_cov="stationary")

    fit = plq.estimate(y, build, {"ar": [0.1, 0], "ma": 0, "sigma": 1}, measurement="l2")
    peer = peer_of(sm.tsa.SARIMAX(y, order=(2, 0, 1)))
    assert_agree(fit, peer, ["ar[0]", "ar[1]", "ma", "sigma"])


def test_a_factor_model_with_missing_channels_does():
    rng = np.random.default_rng(1)
    y = np.outer(noisy(1, 300, 0.7, 0), [1, 0.5, -2]) + rng.normal(0, [0.7, 0.5, 1], (300, 3))
    y[rng.random(y.shape) < 0.1] = np.nan

    def build(h, r, phi):
        return plq.StateSpace(phi, h[:, None], 1, np.diag(r), initial_cov="stationary")

    peer = peer_of(sm.tsa.DynamicFactor(y, k_factors=1, factor_order=1))
    start = {"h": np.sign(peer.params[:3]), "r": np.ones(3), "phi": 0.1}
    fit = plq.estimate(y, build, start, measurement="l2")
    assert_agree(fit, peer, [f"{name}[{i}]" for name in "hr" for i in range(3)] + ["phi"])


@pytest.mark.parametrize("unit", [1, 1e7, 1e-7])
def test_a_structural_model_with_a_regressor_does_in_any_units(unit):
    rng = np.random.default_rng(2)
    x, slope = rng.normal(size=300), np.cumsum(rng.normal(0, 0.1, 300))
    y = np.cumsum(slope + rng.normal(0, 1, 300)) + 3 * x + rng.normal(size=300)

    def build(r, level, slope, beta):
        G, Q = [[1, 1], [0, 1]], np.diag([level, slope])
        return plq.StateSpace(G, [1, 0], Q, r, observation_offset=beta * x[:, None])

    start = {"r": 1, "level": 1, "slope": 1, "beta": 0}
    fit = plq.estimate(unit * y, build, start, measurement="l2")
    peer = peer_of(sm.tsa.UnobservedComponents(y, "lltrend", exog=x, use_exact_diffuse=True))
    # statsmodels counts a constant for each of the two readings that fix the start
    fit.coefficients.loc[:] /= unit ** np.array([[2], [2], [2], [1]])
    assert_agree(fit, peer, list(start), np.log(2 * np.pi) - 298 * np.log(unit))


def test_what_the_model_leaves_open_is_estimated_with_the_rest():
    y = sm.datasets.nile.load().data["volume"]
    fit = plq.estimate(y, lambda q: plq.Trend(1, q), {"q": 1}, measurement="l2")
    peer = peer_of(sm.tsa.UnobservedComponents(y.to_numpy(), "llevel", use_exact_diffuse=True))
    assert_allclose(fit.coefficients.loc["q"], [peer.params[1], peer.bse[1]], rtol=0.02)
    assert fit.settings["sigma"] ** 2 == pytest.approx(15099, rel=2e-3)
    assert_allclose(plq.smooth(y, **fit.settings).signal, fit.signal)


def test_columns_get_their_own_and_covariates_join():
    rng, k = np.random.default_rng(3), np.arange(300)
    X = pd.DataFrame({"price": rng.normal(size=300)})
    y = pd.DataFrame(
        {name: 3 * np.sin(2 * np.pi * k / p) for name, p in {"a": 24, "b": 25}.items()}
    )
    y += 2 * X.to_numpy() + rng.normal(0, 0.5, y.shape)

    def build(period):
        return plq.Trend(1, 0) + plq.Seasonal(period, 1, 0)

    table = plq.estimate(y, build, {"period": 24.5}, regressors=X).coefficients
    assert (np.abs(table.estimate - [24, 2, 25, 2]) < 3 * table.standard_error).all()
    assert table.standard_error.max() < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_the_default_resists_outliers_and_costs_nothing_without_them(seed):
    y, is_bad = noisy(seed), np.random.default_rng(seed + 9).random(1000) < 0.05
    clean = plq.estimate(y, autoregression, START, measurement="l2").coefficients
    assert_allclose(plq.estimate(y, autoregression, START).coefficients, clean, rtol=0.03)
    told = plq.estimate(np.where(is_bad, np.nan, y), autoregression, START, measurement="l2")
    dirty = plq.estimate(y + 25 * is_bad, autoregression, START).coefficients
    assert (np.abs(dirty.estimate - told.coefficients.estimate) < dirty.standard_error / 2).all()


def test_rare_inputs_are_not_taken_for_outliers():
    is_on = np.arange(1000) % 50 == 7

    def build(phi, q, r, size):
        return plq.StateSpace(phi, 1, q, r, observation_offset=size * is_on[:, None])

    y = noisy(4) + 30 * is_on - 40 * (np.arange(1000) % 37 == 0)
    size, error = plq.estimate(y, build, START | {"size": 0}).coefficients.loc["size"]
    assert abs(size - 30) < 3 * error < 1.5


@pytest.mark.parametrize("ranges", [None, {"q": (0, None)}, {"q": (0, 5)}])
def test_a_parameter_at_the_edge_is_named(ranges):
    y = np.diff(np.random.default_rng(0).normal(size=300))
    with pytest.warns(UserWarning, match="q is at the edge of its range, 0"):
        fit = plq.estimate(
            y, lambda q, r: plq.StateSpace(1, 1, q, r), {"q": 1, "r": 1}, ranges=ranges,
            measurement="l2",
        )  # fmt: skip
    variance = y.var(ddof=1)
    assert_allclose(fit.coefficients, [[0, np.nan], [variance, variance * (2 / 298) ** 0.5]], 1e-3)
    assert fit.converged and "q is at the edge" in repr(fit)


def test_shifts_are_found_whatever_the_start():
    def build(scale, size):
        return plq.Steps() + plq.Matern(1, scale, size)

    fit = plq.estimate(noisy(9) + 20 * (np.arange(1000) >= 400), build, {"scale": 2, "size": 0.5})
    truth, table = [-1 / np.log(0.8), 1 / 0.6], fit.coefficients
    assert fit.jumps.tolist() == [400]
    assert (np.abs(table.estimate - truth) < 3 * table.standard_error).all()


def test_a_deviation_may_peak_at_zero():
    y = np.diff(np.random.default_rng(0).normal(size=300))
    fit = plq.estimate(y, lambda a, b: plq.StateSpace(1, 1, a * a, b * b), {"a": 1, "b": 1})
    assert fit.converged
    assert_allclose(fit.coefficients.estimate.abs(), [0, y.std(ddof=1)], atol=1e-3)
    assert fit.coefficients.standard_error["b"] == pytest.approx(y.std() / 596**0.5, rel=0.02)


def test_a_mean_may_start_far_off():
    def build(phi, q, r, mean):
        return plq.StateSpace(phi, 1, q, r, observation_offset=mean, initial_cov="stationary")

    near, far = (plq.estimate(noisy(8) + x, build, START | {"mean": 0}) for x in (0, 1e6))
    far.coefficients.loc["mean", "estimate"] -= 1e6
    assert_allclose(far.coefficients, near.coefficients, atol=2e-3)


def test_what_the_data_cannot_tell_is_named_and_the_rest_keep_their_errors():
    y, start = noisy(5), START | {"gain": 1.0, "idle": 0.0}

    def build(phi, q, r, gain, idle):
        return plq.StateSpace(phi, gain, q, r, initial_cov="stationary")

    with pytest.warns(UserWarning, match="cannot tell q.*cannot tell gain.*cannot tell idle"):
        table = plq.estimate(y, build, start, measurement="l2").coefficients
    plain = plq.estimate(y, autoregression, START, measurement="l2").coefficients
    assert_allclose(table.loc[["phi", "r"]], plain.loc[["phi", "r"]], rtol=0.01)
    assert np.isinf(table.standard_error[["q", "gain", "idle"]]).all()


@pytest.mark.parametrize(
    "start", [{"q": 1e-14}, {"r": 1e-12}, {"phi": 0, "q": 1e9}, {"phi": 0.999}]
)
def test_a_poor_start_ends_at_the_same_peak(start):
    usual, poor = (
        plq.estimate(noisy(6), autoregression, START | each, measurement="l2")
        for each in ({}, start)
    )
    assert_allclose(poor.coefficients, usual.coefficients, rtol=0.01)


def test_a_search_that_build_stops_has_not_converged():
    def build(phi, q, r):
        if phi > 0.5:
            raise ValueError("too slow")
        return autoregression(phi, q, r)

    with pytest.warns(plq.ConvergenceWarning, match="phi is at the edge of what build accepts"):
        fit = plq.estimate(noisy(7, sigma=2), build, START, measurement="l2")
    assert not fit.converged and fit.coefficients.standard_error.isna().all()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"start": {"phi": 0.3}}, "do not suit build.*'q'"),
        ({"start": [0.3, 1, 1]}, "start must be a dict"),
        ({"start": START | {"q": 0}}, "q cannot be negative"),
        ({"ranges": {"psi": (0, 1)}}, "'psi', which is not in start"),
        ({"ranges": {"phi": (0.5, 1)}}, "start of phi is 0.3"),
        ({"ranges": {"phi": 1}}, r"must be \(low, high\)"),
        ({"build": lambda **_: None}, "must return a model"),
        ({"build": lambda **_: plq.Auto()}, "Auto"),
        ({"build": lambda **_: plq.NonlinearStateSpace(np.sin, 1, 1, 1)}, "linear model"),
        ({"y": [np.ones(9), np.ones(8)]}, "one series"),
        ({"y": np.full(9, np.nan)}, "no observations"),
        ({"timescale": 3}, "no argument 'timescale'"),
    ],
)
def test_bad_input_is_named(changes, cause):
    with pytest.raises(plq.InputError, match=cause):
        plq.estimate(**{"y": noisy(0, 50), "build": autoregression, "start": START} | changes)
