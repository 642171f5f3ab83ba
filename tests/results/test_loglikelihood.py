"""The log likelihood, against dense Gaussians and statsmodels."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag

import plq

RNG = np.random.default_rng(0)
T = np.sort(RNG.uniform(0, 30, 25))
Y = 10 + np.sin(T) + 0.3 * RNG.standard_normal(25)
Y[[3, 11]] = np.nan
LAGS, ELAPSED = np.abs(T[:, None] - T), T - T[0]
WALK, WALK_COV = plq.Trend(1, 0.2), 0.2 * np.minimum.outer(ELAPSED, ELAPSED)
WHITE = 0.09 * np.eye(25)


def restricted(y, cov, X=None):
    """The likelihood with the coefficients of X integrated out; by default, those of a level."""
    seen = ~np.isnan(y)
    X = (np.ones((len(y), 1)) if X is None else X)[seen]
    y, cov = y[seen], cov[np.ix_(seen, seen)]
    information = X.T @ np.linalg.solve(cov, X)
    mean = X @ np.linalg.solve(information, X.T @ np.linalg.solve(cov, y))
    spread = np.linalg.slogdet(information / (2 * np.pi))[1] / 2
    return stats.multivariate_normal(mean, cov).logpdf(y) - spread


@pytest.mark.parametrize(
    "keywords", [{"measurement": "l2"}, {}, {"process": "l1"}, {"bounds": (9.5, 10.5)}], ids=str
)
def test_a_walk_whatever_its_penalties(keywords):
    fit = plq.smooth(Y, WALK, t=T, sigma=0.3, **keywords)
    assert fit.loglikelihood == pytest.approx(restricted(Y, WALK_COV + WHITE), abs=1e-8)


def test_a_spline_with_a_season_a_noise_term_and_varying_sigma():
    sigma = np.linspace(0.1, 0.5, 25)
    model = plq.Trend(2, 0.01) + plq.Seasonal(6, harmonics=1, amplitude=0.7)
    fit = plq.smooth(Y, model, t=T, sigma=sigma, noise=plq.Matern(1, 2.0, 0.2))
    first = np.minimum.outer(ELAPSED, ELAPSED)
    cov = 0.01 * (first**3 / 3 + first**2 * LAGS / 2) + 0.49 * np.cos(LAGS * np.pi / 3)
    cov += 0.04 * np.exp(-LAGS / 2) + np.diag(sigma**2)
    assert fit.loglikelihood == pytest.approx(restricted(Y, cov, np.vander(ELAPSED, 2)), abs=1e-7)


def test_exact_readings():
    sigma = np.where(np.arange(25) % 4, 0.3, 0.0)
    fit = plq.smooth(Y[1:], WALK, t=T[1:], sigma=sigma[1:])
    expected = restricted(Y[1:], (WALK_COV + np.diag(sigma**2))[1:, 1:])
    assert fit.loglikelihood == pytest.approx(expected, abs=1e-6)


def test_quadratic_penalties_keep_their_scale_and_centre():
    penalties = {"measurement": 4 * plq.l2(), "process": plq.l2().compose(0.5, -0.5)}
    fit = plq.smooth(Y, WALK, t=T, sigma=0.3, **penalties)
    drift = np.append(0.0, np.cumsum(np.sqrt(0.2 * np.diff(T))))
    assert fit.loglikelihood == pytest.approx(restricted(Y - drift, 4 * WALK_COV + WHITE / 4))


def test_a_log_scale_gives_the_density_of_y_and_columns_add_up():
    y = np.column_stack([Y, 2 * Y])
    fit = plq.smooth(y, WALK, t=T, sigma=0.3, transform="log")
    each = [restricted(z, WALK_COV + WHITE) - np.nansum(z) for z in np.log(y.T)]
    assert fit.loglikelihood == pytest.approx(sum(each))


def test_rejected_readings_are_left_out():
    fit = plq.smooth(np.where(np.isnan(Y), 99.0, Y), WALK, t=T, sigma=0.3, reject=6.0)
    assert fit.loglikelihood == pytest.approx(restricted(Y, WALK_COV + WHITE))


@pytest.mark.parametrize(
    "factor", [[[1, 0], [0.6, 0.5]], [[1, 0.3, 0.2], [0.6, 0.5, 0]], [[1], [2]]]
)
def test_tied_channels_with_a_proper_start(factor):
    factor, H = np.array(factor, float), np.array([[1.0], [-0.5]])
    y = np.random.default_rng(1).standard_normal((8, 2))
    y[2, 0] = y[5] = np.nan
    start = {"initial_mean": 0.0, "initial_cov": 1 / 0.36}
    lags, seen = np.abs(np.subtract.outer(*[np.arange(8)] * 2)), ~np.isnan(y.ravel())
    cov = np.kron(0.8**lags / 0.36, H @ H.T) + block_diag(*[factor @ factor.T] * 8)
    expected = stats.multivariate_normal(cov=cov[np.ix_(seen, seen)]).logpdf(y.ravel()[seen])
    for noise in ({"measurement_factor": factor}, {"measurement_cov": factor @ factor.T}):
        fit = plq.smooth(y, plq.StateSpace(0.8, H, 1.0, **noise, **start), measurement="l2")
        assert fit.loglikelihood == pytest.approx(expected, abs=1e-6)


def test_against_statsmodels():
    structural = pytest.importorskip("statsmodels.tsa.statespace.structural")
    peer = structural.UnobservedComponents(Y, "local linear trend", use_exact_diffuse=True)
    model = plq.StateSpace([[1, 1], [0, 1]], [[1, 0]], np.diag([0.2, 0.01]), 0.09)
    # statsmodels also counts log(2π) / 2 for each reading that a diffuse state uses up.
    expected = peer.loglike([0.09, 0.2, 0.01]) + np.log(2 * np.pi)
    assert plq.smooth(Y, model).loglikelihood == pytest.approx(expected, abs=1e-7)


def test_a_nonlinear_model_counts_as_linearised():
    model = plq.NonlinearStateSpace(lambda x: x, lambda x: x, 0.2, 0.09)
    cov = 0.2 * np.minimum.outer(*[np.arange(25)] * 2) + WHITE
    assert plq.smooth(Y, model).loglikelihood == pytest.approx(restricted(Y, cov), abs=1e-5)


def test_counts_have_none():
    fit = plq.smooth([1, 3, 2], WALK, sigma=1.0, measurement="poisson")
    with pytest.raises(plq.InputError, match="Poisson counts"):
        _ = fit.loglikelihood


def test_angles_have_the_likelihood_of_their_line_and_a_track_has_none():
    rng = np.random.default_rng(5)
    line = 340 + np.cumsum(rng.normal(1, 1, 80)) + rng.normal(0, 3, 80)
    given = {"model": plq.Trend(1, 2.0), "sigma": 3.0, "measurement": "l2"}
    expected = plq.smooth(line, **given).loglikelihood
    assert plq.smooth(line % 360, wrap=360, **given).loglikelihood == pytest.approx(expected)
    track = plq.smooth(np.column_stack([line, line]) / 1e4, plq.Track())
    with pytest.raises(plq.InputError, match="a Track has no loglikelihood"):
        _ = track.loglikelihood
