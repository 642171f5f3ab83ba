"""Posterior draws, against quadrature, dense Gaussians, rejection sampling and calibration."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, special, stats

import plq
from plq.results.draws import markov
from plq.results.draws.mixing import correlation_times

pytestmark = pytest.mark.slow

WALK = plq.Trend(1, 0.49)


def square(r):
    return r**2 / 2


def huber(r):
    return special.huber(1.345, r)


def student(r):
    return -stats.t(4).logpdf(r)


def assert_moments(draws, values, mean, variance):
    """Allow 4 standard errors. That of a variance is the draws' own."""
    root = draws.effective_size**0.5
    assert (np.abs(values.mean(axis=0) - mean) < 4 * np.sqrt(variance) / root).all()
    squares = (values - mean) ** 2
    assert (np.abs(squares.mean(axis=0) - variance) < 4 * squares.std(axis=0) / root).all()


def assert_matches_quadrature(fit, objective, low=-12.0, high=15.0, back=lambda x: x, size=1500):
    """Compare both values of a series of two, and their difference, with the midpoint rule."""
    edges = np.linspace(low, high, 901)
    a, b = np.meshgrid(*[(edges[1:] + edges[:-1]) / 2] * 2, indexing="ij")
    density = special.softmax(-objective(a, b))
    grids = np.stack([a, b, b - a])
    mean = (grids * density).sum(axis=(1, 2))
    draws = fit.sample(size, 0)
    x = back(draws)
    values = np.column_stack([x, x[:, 1] - x[:, 0]])
    assert draws.effective_size > size / 4
    assert_moments(draws, values, mean, (grids**2 * density).sum(axis=(1, 2)) - mean**2)


@pytest.mark.parametrize(
    ("measurement", "v", "process", "w"),
    [
        ("l2", square, "l2", square),
        ("huber", huber, "l2", square),
        ("l1", np.abs, "l2", square),
        ("huber", huber, "l1", np.abs),
        ("l2", square, "huber", huber),
        (plq.student_t(4), student, plq.student_t(4), student),
        (plq.quantile(0.3), lambda r: np.maximum(0.3 * r, -0.7 * r), "l2", square),
        (plq.vapnik(0.5), lambda r: np.maximum(np.abs(r) - 0.5, 0), "l2", square),
        ("l2", square, plq.elastic_net(2.0), lambda r: square(r) + 2 * np.abs(r)),
    ],
)
def test_penalties_against_quadrature(measurement, v, process, w):
    fit = plq.smooth([0.0, 3.0], WALK, sigma=0.5, measurement=measurement, process=process)
    assert_matches_quadrature(fit, lambda a, b: v(-2 * a) + v(6 - 2 * b) + w((b - a) / 0.7))


@pytest.mark.parametrize(("measurement", "v"), [("l2", square), ("huber", huber), ("l1", np.abs)])
def test_bounds_against_quadrature(measurement, v):
    fit = plq.smooth([-1.0, 1.5], WALK, sigma=0.5, measurement=measurement, bounds=(0, 1))
    assert_matches_quadrature(
        fit, lambda a, b: v(-2 - 2 * a) + v(3 - 2 * b) + square((b - a) / 0.7), 0.0, 1.0
    )


def test_a_monotone_signal_against_quadrature():
    fit = plq.smooth([1.0, 0.5], WALK, sigma=0.5, measurement="l2", monotone="increasing")

    def objective(a, b):
        wall = np.where(b < a, np.inf, np.log(2) * (a == b))
        return square(2 - 2 * a) + square(1 - 2 * b) + square((b - a) / 0.7) + wall

    assert_matches_quadrature(fit, objective, -2.0, 4.0)


def test_counts_against_quadrature():
    sigma = 1.5
    fit = plq.smooth([0, 5], WALK, sigma=sigma, measurement="poisson")
    assert_matches_quadrature(
        fit,
        lambda a, b: (np.exp(a) + np.exp(b) - 5 * b) / sigma**2 + square((b - a) / 0.7),
        back=np.log,
    )


def test_a_log_scale_with_a_bound_against_quadrature():
    fit = plq.smooth(np.exp([0.0, 3.0]), WALK, sigma=0.5, transform="log", bounds=(None, np.e**2))
    assert_matches_quadrature(
        fit, lambda a, b: huber(2 * a) + huber(6 - 2 * b) + square((b - a) / 0.7), -6.0, 2.0, np.log
    )


def test_a_known_shift_against_quadrature():
    fit = plq.smooth([0.0, 3.0], plq.Steps(2e4, at=[1]), sigma=0.5, measurement="l2")
    assert_matches_quadrature(
        fit, lambda a, b: square(2 * a) + square(6 - 2 * b) + 2 * np.abs(b - a)
    )


def test_a_sentinel_pulls_like_any_far_reading():
    fit = plq.smooth([0.0, 1e17], WALK, sigma=0.5, measurement=plq.huber(0.3), bounds=(-1, 3))
    assert_matches_quadrature(
        fit, lambda a, b: special.huber(0.3, 2 * a) - 0.6 * b + square((b - a) / 0.7), -1.0, 3.0
    )


@pytest.mark.parametrize("is_robust", [False, True])
def test_vector_penalties_against_quadrature(is_robust):
    M = np.array([[1.0, 0.7], [0.7, 2.0]])
    penalty = plq.vector_huber(1.0) if is_robust else plq.l2().compose(np.linalg.cholesky(M).T)
    model = plq.StateSpace(np.eye(2), np.eye(2), 1.0, 1.0, initial_cov=np.eye(2))
    draws = plq.smooth([[3.0, -2.0]], model, measurement=penalty).sample(1500, 0)
    x = np.stack(np.meshgrid(*[np.linspace(-8, 8, 401)] * 2), axis=-1).reshape(-1, 2)
    v = np.array([3.0, -2.0]) - x
    loss = special.huber(1.0, np.hypot(*v.T)) if is_robust else ((v @ M) * v).sum(axis=1) / 2
    density = special.softmax(-loss - square(x).sum(axis=1))
    assert_moments(draws, draws[:, 0], density @ x, density @ x**2 - (density @ x) ** 2)


def seasonal_case(**keywords):
    """A fit with a fixed season, a noise term and a gap, and its dense mean and covariance."""
    t = np.arange(30.0)
    y = 5 + np.sin(t * np.pi / 3) + 0.4 * np.random.default_rng(0).standard_normal(30)
    y[10:16] = np.nan
    season = plq.Seasonal(6, harmonics=1, amplitude=1.0)
    model = plq.Trend(1, 0.01) + plq.Matern(1, 8.0, 0.3) + season
    fit = plq.smooth(y, model, sigma=0.3, noise=plq.Matern(1, 2.0, 0.2), **keywords)
    lags, seen = np.abs(t[:, None] - t), ~np.isnan(y)
    K = 0.01 * np.minimum.outer(t, t) + 0.09 * np.exp(-lags / 8) + np.cos(lags * np.pi / 3)
    noise = 0.04 * np.exp(-lags / 2) + 0.09 * np.eye(30)
    prior, weights = np.linalg.inv(K), np.zeros((30, 30))
    prior -= np.outer(prior.sum(axis=0), prior.sum(axis=0)) / prior.sum()  # the level is free
    weights[np.ix_(seen, seen)] = np.linalg.inv(noise[np.ix_(seen, seen)])
    cov = np.linalg.inv(prior + weights)
    return fit, cov @ weights @ np.nan_to_num(y), cov


def test_gaussian_draws_have_the_dense_covariance_and_are_independent():
    fit, mean, cov = seasonal_case(measurement="l2")
    draws = fit.sample(2000, 0)
    white = np.linalg.solve(np.linalg.cholesky(cov), (draws - mean).T)
    assert draws.effective_size == 2000
    assert np.abs(white.mean(axis=1)).max() < 4 / 2000**0.5
    assert np.abs(np.cov(white) - np.eye(30)).max() < 5 / 2000**0.5
    assert abs(np.mean(white[:, 1:] * white[:, :-1])) < 4 / white.size**0.5


def test_bounds_on_a_season_against_rejection_sampling():
    fit, mean, cov = seasonal_case(measurement="l2", bounds=(3.9, 6.1))
    free = np.random.default_rng(1).multivariate_normal(mean, cov, 300_000)
    kept = free[((free > 3.9) & (free < 6.1)).all(axis=1)]
    draws = fit.sample(600, 0)
    assert 2000 < len(kept) < 100_000
    assert draws.min() > 3.9 and draws.max() < 6.1
    assert_moments(draws, np.asarray(draws), kept.mean(axis=0), kept.var(axis=0))


@pytest.mark.parametrize(
    ("measurement", "process", "low"),
    [("l1", "huber", None), ("huber", "l1", -1.0), ("poisson", "l2", None)],
)
def test_simulation_based_calibration(measurement, process, low, monkeypatch):
    """A truth from the prior has a uniform rank among the draws that follow from its readings."""
    monkeypatch.setattr("plq.results.draws.sampling._PILOT", 20)
    monkeypatch.setattr(markov, "_WINDOWS", (10,))
    monkeypatch.setattr(markov, "_LAST_WINDOW", 5)
    monkeypatch.setattr("plq.results.draws.sampling._POOR_SHARE", 0.0)
    rng, length, ranks = np.random.default_rng(0), 20, []
    edges = np.linspace(-15, 15, 3001)
    hubers = stats.rv_histogram((np.exp(-huber(edges[1:] - 0.005)), edges), density=True)
    laws = {"l2": stats.norm, "l1": stats.laplace, "huber": hubers}
    model = plq.StateSpace(0.8, 1.0, 0.25, initial_mean=0.0, initial_cov=0.25)
    while len(ranks) < 80:
        pushes = np.append(rng.normal(), laws[process].rvs(size=length - 1, random_state=rng))
        truth = signal.lfilter([0.5], [1, -0.8], pushes)
        if low is not None and truth.min() < low:
            continue
        if measurement == "poisson":
            y = rng.poisson(truth := np.exp(truth))
        else:
            y = truth + laws[measurement].rvs(size=length, random_state=rng)
        penalties = {"measurement": measurement, "process": process}
        draws = plq.smooth(y, model, sigma=1.0, bounds=(low, None), **penalties).sample(39, rng)
        x = np.vstack([truth, draws[::2][:19]])
        features = np.column_stack([x[:, 7], x.sum(1), x.max(1), np.abs(np.diff(x)).sum(1)])
        ranks.append((features[1:] < features[0]).sum(axis=0))
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column // 4, minlength=5)).pvalue > 0.001


def test_exact_readings_and_fixed_values_hold_in_every_draw():
    y, sigma = np.array([1.0, 2.0, 0.0, 1.0]) * 1e-6, np.array([1.0, 0.0, 1.0, 1.0]) * 1e-6
    bounds = [-np.inf] * 3 + [5e-6], [np.inf] * 3 + [5e-6]
    fit = plq.smooth(y, plq.Trend(1, 1e-12), sigma=sigma, measurement="l2", bounds=bounds)
    draws = fit.sample(2000, 0) * 1e6
    assert_allclose(draws[:, [1, 3]], np.tile([2.0, 5.0], (2000, 1)), atol=1e-6)
    assert_allclose(draws[:, [0, 2]].mean(axis=0), [1.5, 7 / 3], atol=0.06)
    assert_allclose(draws[:, [0, 2]].var(axis=0), [1 / 2, 1 / 3], rtol=0.12)


def test_rejected_readings_and_faults_count_as_missing():
    y = np.sin(np.arange(120) / 10) + 0.1 * np.random.default_rng(0).standard_normal(120)
    y[20], y[60:85] = 30.0, -999.0
    given = {"model": plq.Trend(1, 0.01), "sigma": 0.1, "measurement": "l2"}
    fit = plq.smooth(y, reject=4.0, faults="bridge", **given)
    clean = plq.smooth(np.where(np.abs(y) > 5, np.nan, y), **given)
    assert_allclose(fit.sample(3, 0), clean.sample(3, 0), atol=1e-8)


def test_a_local_sigma_gives_the_exact_band():
    rng = np.random.default_rng(0)
    y = np.repeat([0.1, 2.0], 100) * rng.standard_normal(200)
    fit = plq.smooth(y, plq.Trend(1, 0.01), sigma="local", measurement="l2")
    lower, upper = fit.interval(0.6827)
    assert_allclose(fit.sample(1000, 0).std(axis=0), (upper - lower) / 2, rtol=0.1)


def test_columns_order_gaps_and_failures():
    t = np.array([3.0, 0.0, 2.0, 1.0, 30.0, 15.0])
    y = pd.DataFrame({"a": t, "none": np.nan, "b": -t}).where(t[:, None] + [0, 0, 0] != 15)
    with pytest.warns(plq.ConvergenceWarning, match="failed"):
        fit = plq.smooth(y, WALK, t=t, sigma=0.01, max_gap=5)
    draws = fit.sample(4, 1)
    assert_allclose(draws, np.tile(y, (4, 1, 1)), atol=0.2)
    assert_array_equal(draws, fit.sample(4, np.random.default_rng(1)))
    assert not np.array_equal(draws, fit.sample(4, 2), equal_nan=True)
    assert type(draws.sum()) is np.float64 and type(draws.max(axis=1)) is np.ndarray


def test_correlation_times_of_autoregressions():
    noise = np.random.default_rng(0).standard_normal(100_000)
    trace = np.column_stack([noise, signal.lfilter([1], [1, -0.9], noise), 0 * noise])
    assert_allclose(correlation_times(trace), [1, 19], rtol=0.1)


def test_a_slow_chain_is_reported(monkeypatch):
    monkeypatch.setattr(markov, "_QUARTER_TURN", 0.05)
    with pytest.warns(plq.ConvergenceWarning, match="effective sample size of these 100 draws"):
        draws = plq.smooth([0.0, 3.0], WALK, sigma=0.5).sample(100, 0)
    assert draws.effective_size < 20


@pytest.mark.parametrize(
    ("y", "keywords", "arguments", "message"),
    [
        ([0, 1], {}, (0,), "size must be a whole number"),
        ([0, 1], {}, (2.5,), "size must be a whole number"),
        ([0, 1], {}, (2, "seed"), "random_state"),
        ([0, 1], {"process": plq.hinge()}, (2,), "process is hinge.*no density"),
        ([0, 0], {"measurement": "poisson"}, (2,), "needs a count above 0"),
        ([0, 1], {"model": plq.NonlinearStateSpace(np.tanh, 1.0, 1.0)}, (2,), "linear model"),
    ],
)
def test_what_cannot_be_drawn(y, keywords, arguments, message):
    fit = plq.smooth(y, **{"model": WALK, "sigma": 1.0} | keywords)
    with pytest.raises(plq.InputError, match=message):
        fit.sample(*arguments)


def test_a_penalty_that_states_a_limit_is_refused():
    limited = plq.l2() + plq.Penalty(plq.sets.Box(0, np.inf), 0.0, -5.0, 1.0)
    with pytest.raises(plq.InputError, match="infinite in places"):
        plq.smooth([0, 1], WALK, sigma=1.0, process=limited).sample(2)


def test_draws_do_not_depend_on_how_many_columns_of_the_covariance_are_kept(monkeypatch):
    fit = plq.smooth([-1.0, 0.5, -0.5], WALK, sigma=0.5, measurement="l2", bounds=(0, 1))
    draws = fit.sample(20, 0)
    monkeypatch.setattr("plq.results.draws.walls._KEPT_NUMBERS", 6)
    assert_array_equal(fit.sample(20, 0), draws)


def test_the_effective_size_bounds_the_scatter_of_independent_runs():
    fit = plq.smooth([0.0, 3.0], WALK, sigma=0.5, measurement=plq.student_t(4), process="l1")
    runs = [fit.sample(200, seed) for seed in range(20)]
    scatter = np.var([run.mean(axis=0) for run in runs], axis=0, ddof=1)
    claimed = np.mean([run.var(axis=0) / run.effective_size for run in runs], axis=0)
    assert 0.3 < (scatter / claimed).max() < 2.0
