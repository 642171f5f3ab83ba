"""`noise=`, against dense Gaussian process regression and CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, brentq

import dense_process as dense
import plq

SIGMA, Z = 0.3, 1.959963984540054
WALK, ROUGH = plq.Trend(1, 0.02), plq.Matern(1, 3.0, 0.8)
TERMS = {
    "walk": (WALK, dense.walk(0.02)),
    "rough": (ROUGH, dense.matern(1, 3.0, 0.8)),
    "smooth": (plq.Matern(2, 9.0, 0.5), dense.matern(2, 9.0, 0.5)),
    "long": (plq.Seasonal(17.0, amplitude=[1.0, 0.4]), dense.season(17.0, [1.0, 0.4])),
    "short": (plq.Seasonal(5.0, amplitude=[0.7]), dense.season(5.0, [0.7])),
}
CASES = [
    ("walk", "rough"),
    ("walk smooth", "rough smooth"),
    ("walk long", "rough"),
    ("walk", "short"),
    ("long walk", "short rough"),
]


def terms(names):
    components, kernels = zip(*map(TERMS.get, names.split()), strict=True)
    return sum(components[1:], components[0]), list(kernels)


def readings(seed=0, length=70):
    rng = np.random.default_rng(seed)
    t = np.cumsum(rng.uniform(0.3, 1.7, length))
    y = 5 + t / 25 + np.sin(t / 3) + rng.normal(0, 0.5, length)
    y[[7, 30, 31, 32]] = np.nan
    return y, t


@pytest.mark.parametrize(("signal", "noise"), CASES)
@pytest.mark.parametrize("times", [None, np.array([-4.0, 3.3, 31.0, 50.5, 90.0])])
def test_means_and_bands_are_those_of_the_gaussian_process(signal, noise, times):
    (y, t), (model, own), (noise, others) = readings(), terms(signal), terms(noise)
    fit = plq.smooth(y, model, t=t, noise=noise, sigma=SIGMA, measurement="l2")
    at = t if times is None else times
    mean, variance = dense.posterior(y, t, SIGMA, own + others, own, at)
    assert_allclose(fit.at(at), mean, atol=1e-7)
    assert_allclose(fit.interval(times=times), mean + np.outer([-Z, Z], variance**0.5), atol=1e-7)
    mean, variance = dense.posterior(y, t, SIGMA, own + others, own + others, at)
    ends = mean + np.outer([-Z, Z], np.sqrt(variance + SIGMA**2))
    assert_allclose(fit.interval(times=times, kind="reading"), ends, atol=1e-7)
    assert_allclose(sum(fit.components.values()), fit.signal)
    assert_allclose(fit.residuals, y - fit.signal)


def gaussian_term(kernels, t):
    values, vectors = np.linalg.eigh(dense.total(kernels, t, t))
    kept = values > 1e-10
    z = cp.Variable(kept.sum())
    return (vectors[:, kept] * np.sqrt(values[kept])) @ z, cp.sum_squares(z) / 2


def huber_loss(y, fitted):
    seen = np.flatnonzero(~np.isnan(y))
    return cp.sum(cp.huber((y[seen] - fitted[seen]) / SIGMA, 1.0)) / 2


@pytest.mark.parametrize("names", ["rough", "short rough"])
@pytest.mark.parametrize("limit", ["bounds", "monotone", "constraints"])
def test_limits_and_penalties_concern_the_signal_alone(names, limit):
    (y, t), (noise, kernels) = readings(), terms(names)
    y[[12, 50]] += 9
    given, held = {
        "bounds": ((5.9, 6.6), lambda x: [x >= 5.9, x <= 6.6]),
        "monotone": ("decreasing", lambda x: [cp.diff(x) <= 0]),
        "constraints": (LinearConstraint([[1.0]], 5.9, 6.6), lambda x: [x >= 5.9, x <= 6.6]),
    }[limit]
    penalties = {"measurement": "huber:1", "process": "l1", "prior": "l1"}
    fit = plq.smooth(y, WALK, t=t, noise=noise, sigma=SIGMA, **penalties, **{limit: given})
    x, (rough, cost) = cp.Variable(len(y)), gaussian_term(kernels, t)
    cost += huber_loss(y, x + rough) + cp.norm1(cp.diff(x) / np.sqrt(0.02 * np.diff(t)))
    best = cp.Problem(cp.Minimize(cost), held(x)).solve(cp.CLARABEL)
    assert fit.objective == pytest.approx(best, rel=1e-6)
    assert_allclose(fit.signal, x.value, atol=1e-3)


def test_a_penalty_on_vectors_joins_the_signals_of_tied_columns():
    (a, t), (b, _) = readings(), readings(1)
    y = np.nan_to_num(np.column_stack([a, b]), nan=6.0) + 4.0 * (t > 30)[:, None]
    penalties = {"measurement": plq.norm(2), "process": plq.norm(2)}
    fit = plq.smooth(y, WALK, t=t, noise=ROUGH, sigma=SIGMA, **penalties)
    x, each = cp.Variable(y.shape), [gaussian_term([TERMS["rough"][1]], t) for _ in range(2)]
    misses = y - x - cp.vstack([rough for rough, _ in each]).T
    cost = cp.sum(cp.norm(misses, axis=1)) / SIGMA + sum(cost for _, cost in each)
    cost += cp.sum(cp.norm(cp.diff(x), axis=1) / np.sqrt(0.02 * np.diff(t)))
    assert fit.objective == pytest.approx(cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL), 1e-6)
    swapped = plq.smooth(y[:, ::-1], t=t, **fit.settings)
    for kind in ("signal", "reading"):
        ends, others = (np.array(f.interval(times=t[:5] + 0.1, kind=kind)) for f in (fit, swapped))
        assert_allclose(ends, others[:, :, ::-1], atol=1e-4)


@pytest.mark.parametrize("extra", [{}, {"reject": 4.0}, {"measurement": "student_t:4"}])
def test_outliers_are_judged_against_the_signal_and_the_noise_terms(extra):
    t, rng = np.arange(300.0), np.random.default_rng(2)
    y = np.sin(t / 4) + rng.normal(0, 0.04, 300)
    y[100] += 1.0
    fit = plq.smooth(y, plq.Trend(1, 1e-6), noise=plq.Matern(2, 15.0, 1.0), sigma=0.05, **extra)
    assert np.flatnonzero(fit.outliers).tolist() == [100]
    assert np.abs(fit.signal).max() < 0.2


def test_steps_on_a_log_scale_equal_the_signal_terms_of_one_model():
    y, t = readings()
    y = np.exp(y / 5 + 3.0 * (t > 40))
    model, noise = plq.Trend(2, 1e-6) + plq.Steps(20.0), plq.Matern(1, 3.0, 0.1)
    fit = plq.smooth(y, model, t=t, noise=noise, sigma=0.1, transform="log")
    joint = plq.smooth(np.log(y), model + noise, t=t, sigma=0.1)
    assert_allclose(np.log(fit.signal), joint.signal - joint.components["matern"], atol=1e-6)
    assert_allclose(fit.derivative(), fit.signal * joint.states[:, 1], rtol=1e-5)
    assert list(fit.components) == ["trend", "steps"]
    assert fit.jumps.tolist() == [np.argmax(t > 40)]
    assert (fit.settings["model"], fit.settings["noise"]) == (model, noise)
    assert_array_equal(plq.smooth(y, t=t, **fit.settings).signal, fit.signal)


def test_each_column_may_have_its_own_noise():
    (y, t), noises = readings(), [ROUGH, "white", plq.Seasonal(5.0, 1, 0.01)]
    fit = plq.smooth(np.column_stack([y] * 3), WALK, t=t, noise=noises, sigma=SIGMA)
    for column, noise in zip(fit.signal.T, noises, strict=True):
        assert_allclose(column, plq.smooth(y, WALK, t=t, noise=noise, sigma=SIGMA).signal)


def test_the_timescale_is_where_the_signal_meets_all_the_noise():
    def excess(period):
        z, phi = np.exp(2j * np.pi / period), np.exp(-1 / 3)
        return 0.02 / abs(1 - z) ** 2 - 0.64 * (1 - phi**2) / abs(1 - phi * z) ** 2 - SIGMA**2

    fit = plq.smooth(readings()[0], WALK, noise=ROUGH, sigma=SIGMA)
    assert fit.timescale == pytest.approx(brentq(excess, 2, 1e4), rel=1e-3)


@pytest.mark.parametrize("noise", [WALK, ROUGH + plq.Steps(1.0), plq.Regressors(np.ones((70, 1)))])
def test_a_term_with_a_level_is_no_noise(noise):
    with pytest.raises(plq.InputError, match="noise takes terms that stay around 0"):
        plq.smooth(readings()[0], noise=noise)


def test_a_state_space_takes_no_noise_terms():
    model = plq.StateSpace([[1.0]], [[1.0]], process_cov=[[1.0]])
    with pytest.raises(plq.InputError, match="noise needs a model made of components"):
        plq.smooth(readings()[0], model, noise=ROUGH, sigma=1.0)


def test_the_summary_names_the_noise():
    fit = plq.smooth(readings()[0], WALK, noise=ROUGH, sigma=SIGMA)
    assert "carries over from one reading to the next" in repr(fit)
    assert fit.settings["noise"] == ROUGH


def test_tune_predicts_held_out_readings_with_the_noise_terms():
    (y, t), rows, names = readings(), np.array([3, 20, 45, 60]), ["rough", "smooth"]
    grid = {"noise": [TERMS[name][0] for name in names]}
    tuning = plq.tune(y, WALK, grid, t=t, holdout=rows, sigma=SIGMA, measurement="l2")
    training = np.where(np.isin(np.arange(len(y)), rows), np.nan, y)
    for name, error in zip(names, tuning.errors, strict=True):
        _, kernels = terms(f"walk {name}")
        mean, _ = dense.posterior(training, t, SIGMA, kernels, kernels, t[rows])
        assert error == pytest.approx(np.abs(y[rows] - mean).mean())
