"""Fits with Matern and a damped Trend, against dense Gaussian processes and CVXPY."""

import math
from dataclasses import replace
from datetime import timedelta

import cvxpy as cp
import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.stats import norm

import oracle
import plq
from plq.smoothing import lanes

RNG = np.random.default_rng(0)
T = np.sort(np.r_[RNG.uniform(0, 20, 25), RNG.uniform(32, 45, 15)])
T[[8, 9]] = T[7]
SIGMA = 0.3
Y = np.sin(T / 2) + 0.05 * T + SIGMA * RNG.standard_t(3, T.size)
Y[[0, 17]] = np.nan
ELSEWHERE = np.array([-1e4, -6, -0.1, 3.3, 11.1, 21, 26, 31.9, 46, 55, 1e4])

MODELS = {f"matern{p}": plq.Matern(p, 4, 1.5) for p in (1, 2, 3, 5)}
MODELS |= {f"damped{p}": plq.Trend(p, 0.05, damping=2) for p in (2, 3, 4)}
MODELS["sum"] = plq.Trend(2, 1e-3, 10) + plq.Matern(2, 3, 0.7) + plq.Matern(1, 0.5, 0.2)
GAUSSIAN = {"sigma": SIGMA, "measurement": "l2"}


def models(*names):
    return pytest.mark.parametrize("model", [MODELS[name] for name in names], ids=names)


def matern_polynomial(order):
    """P in the correlation P(r) exp(-r), where r is the lag times the rate."""
    n = order - 1
    return Polynomial([2**k * math.comb(n, k) / math.perm(2 * n, k) for k in range(order)])


def kernel(term, lags, derivative):
    """The covariance or its slope. A trend's is minus its slope's, integrated twice."""
    if isinstance(term, plq.Matern):
        rate, line = math.sqrt(2 * term.order - 1) / term.length_scale, 0.0
        P = term.amplitude**2 * matern_polynomial(term.order)
    else:
        rate, n = 1 / term.damping, term.order - 2
        variance = term.intensity * math.comb(2 * n, n) / (2 * rate) ** (2 * n + 1)
        slope = variance * matern_polynomial(n + 1)
        P = -sum((k + 1) * slope.deriv(k) for k in range(n + 1)) / rate**2
        line = (P - P.deriv())(0)
    r = rate * np.abs(lags)
    if derivative:
        return rate * np.sign(lags) * ((P.deriv() - P)(r) * np.exp(-r) + line)
    return P(r) * np.exp(-r) + line * r


def kriging(model, times, derivative=False):
    """The mean and the variance of the dense Gaussian process; a level has a flat prior."""
    t, y = T[~np.isnan(Y)], Y[~np.isnan(Y)]
    level = np.ones((int(any(term.degrees for term in model.terms)), len(t)))

    def covariance(lags, derivative=False):
        return sum(kernel(term, lags, derivative) for term in model.terms)

    K = covariance(t[:, None] - t) + SIGMA**2 * np.eye(len(t))
    bordered = np.block([[K, level.T], [level, 0 * level @ level.T]])
    on_level = np.full((len(level), len(times)), float(not derivative))
    shared = np.vstack([covariance(times - t[:, None], derivative), on_level])
    weights = np.linalg.solve(bordered, shared)
    return y @ weights[: len(t)], covariance(0.0) - (weights * shared).sum(axis=0)


@models(*MODELS)
def test_signal_and_band_are_those_of_the_gaussian_process(model):
    fit = plq.smooth(Y, model, t=T, **GAUSSIAN)
    for times, signal in ((T, fit.signal), (ELSEWHERE, fit.at(ELSEWHERE))):
        mean, variance = kriging(model, times)
        low, high = fit.interval(0.9, times)
        assert_allclose(signal, mean, rtol=0, atol=1e-9)
        assert_allclose((high - low) / 2, norm.ppf(0.95) * np.sqrt(variance), rtol=1e-8)


@models(*(name for name in MODELS if name not in ("matern1", "sum")))
def test_the_derivative_is_that_of_the_gaussian_process(model):
    fit = plq.smooth(Y, model, t=T, **GAUSSIAN)
    assert_allclose(fit.derivative(), kriging(model, T, derivative=True)[0], rtol=0, atol=1e-9)


@models(*(name for name in MODELS if name != "sum"))
def test_each_derivative_between_and_before_is_the_slope_of_the_last(model):
    elapsed, steps, h = np.array([0.3, 1.1, 2.9]), np.full(3, 3.0), 1e-5
    for rows in (
        lambda shift, order: model.bridge(elapsed + shift, steps, order),
        lambda shift, order: model.carry(np.r_[elapsed, -elapsed] + shift, order),
    ):
        for order in range(model.highest_derivative()):
            slope = (rows(h, order) - rows(-h, order)) / (2 * h)
            assert_allclose(rows(0, order + 1), slope, rtol=0, atol=1e-7 * np.abs(slope).max())


def state_space(term):
    """The oracle's matrices, from the differential equation by Van Loan's exponential."""
    n, level = term.order, term.degrees
    rate = 1 / term.damping if level else math.sqrt(2 * n - 1) / term.length_scale
    F, noise = np.eye(n, k=1), np.diag(np.eye(n)[-1])
    F[-1] = -np.poly([0] * level + [-rate] * (n - level))[:0:-1]
    start = np.zeros((n, n))
    start[level:, level:] = solve_continuous_lyapunov(F[level:, level:], -noise[level:, level:])
    intensity = term.intensity if level else term.amplitude**2 / start[0, 0]
    blocks = expm(np.diff(T)[:, None, None] * np.block([[F, noise], [0 * F, -F.T]]))
    G = blocks[:, :n, :n]
    Q = intensity * blocks[:, :n, n:] @ G.transpose(0, 2, 1)
    start = intensity * start + np.diag(np.arange(n) < level)
    matrices = {
        "transition": G,
        "process_cov": Q,
        "initial_cov": start,
        "initial_mean": np.zeros(n),
    }
    return matrices | {"observation": np.eye(1, n), "measurement_cov": np.array([[SIGMA**2]])}


CASES = {
    "huber": ({}, oracle.huber(), oracle.l2(), None),
    "l1": ({"measurement": "l1", "process": "l1"}, oracle.l1(), oracle.l1(), None),
    "bounds": (
        {"bounds": (0, 1.5)},
        oracle.huber(),
        oracle.l2(),
        lambda x: [x[:, 0] >= 0, x[:, 0] <= 1.5],
    ),
    "monotone": (
        {"monotone": "increasing"},
        oracle.huber(),
        oracle.l2(),
        lambda x: [cp.diff(x[:, 0]) >= 0],
    ),
}


@models("matern1", "matern2", "matern3", "damped2", "damped3")
@pytest.mark.parametrize("case", CASES)
def test_the_minimum_is_cvxpys(model, case):
    settings, measurement, process, restrict = CASES[case]
    fit = plq.smooth(Y, model, t=T, sigma=SIGMA, **settings)

    def prior(w):
        return oracle.l2()(w[:, model.degrees :])  # the level costs nothing

    least = oracle.minimum(
        Y[:, None], state_space(model), measurement, process, prior, restrict=restrict
    )
    assert fit.objective == pytest.approx(least, rel=1e-7)


@models("matern1", "matern3", "damped2", "damped3", "sum")
def test_a_stream_equals_the_batch_fit_across_saving(model, tmp_path):
    stream = plq.Stream(model, lag=2, **GAUSSIAN)
    for k, (y, t) in enumerate(zip(Y, T, strict=True)):
        point = stream.update(y, t)
        if k in (1, 20):
            stream.save(tmp_path / "stream.json")
            stream = plq.Stream.load(tmp_path / "stream.json")
        if k >= 2:
            whole = plq.smooth(Y[: k + 1], model, t=T[: k + 1], **GAUSSIAN)
            assert point.signal == pytest.approx(whole.signal[-3], abs=1e-9)
    assert_allclose(stream.interval()[1][-1], whole.interval()[1][-1], rtol=1e-8)


@models("matern2", "damped2", "sum")
def test_tied_columns_each_have_their_own_states(model):
    table, rotation = np.c_[Y, 1 - 2 * Y], np.array([[0.6, 0.8], [-0.8, 0.6]])
    tied = plq.smooth(table, model, t=T, sigma=SIGMA, measurement=plq.l2().compose(rotation))
    assert len(tied._columns.solved) == 1
    for j, column in enumerate(table.T):
        alone = plq.smooth(column, model, t=T, **GAUSSIAN)
        assert_allclose(tied.at(ELSEWHERE)[:, j], alone.at(ELSEWHERE), rtol=0, atol=1e-9)
        high = tied.interval(times=ELSEWHERE)[1][:, j]
        assert_allclose(high, alone.interval(times=ELSEWHERE)[1], rtol=1e-8)


@models("matern2", "damped2")
def test_columns_in_lanes_equal_single_fits(model, monkeypatch):
    solved, solve = [], lanes.solve_in_lanes
    monkeypatch.setattr(
        lanes, "solve_in_lanes", lambda jobs: solved.extend(done := solve(jobs)) or done
    )
    rng = np.random.default_rng(1)
    t, table = np.sort(rng.uniform(0, 700, 700)), 2 + SIGMA * rng.standard_t(2, (700, 32))
    fit = plq.smooth(table, model, t=t, sigma=SIGMA)
    assert len(solved) == 32 and all(solved)
    for j in (0, 31):
        alone = plq.smooth(table[:, j], model, t=t, sigma=SIGMA)
        assert_allclose(fit.signal[:, j], alone.signal, rtol=0, atol=1e-5)


def in_units(term, time, size):
    if isinstance(term, plq.Matern):
        return replace(term, length_scale=term.length_scale * time, amplitude=term.amplitude * size)
    intensity = term.intensity * size**2 / time ** (2 * term.order - 1)
    return replace(term, intensity=intensity, damping=term.damping * time)


@models("matern1", "matern3", "matern5", "damped2", "damped4")
@pytest.mark.parametrize(("time", "size"), [(1e-12, 1e9), (1e15, 1e-9), (1e9, 1e12)])
def test_units_do_not_matter(model, time, size):
    plain = plq.smooth(Y, model, t=T, sigma=SIGMA)
    fit = plq.smooth(Y * size, in_units(model, time, size), t=T * time, sigma=SIGMA * size)
    band = np.array(fit.interval(times=ELSEWHERE * time))
    assert_allclose(band / size, plain.interval(times=ELSEWHERE), rtol=1e-6)
    assert_allclose(fit.derivative() * time / size, plain.derivative(), rtol=0, atol=1e-6)


@pytest.mark.parametrize("order", [1, 2, 5])
@pytest.mark.parametrize("length_scale", [1e-7, 1e10])
def test_a_memory_far_from_the_steps_is_white_noise_or_a_constant(order, length_scale):
    model = plq.Matern(order, length_scale, 1.5)
    fit = plq.smooth(Y, model, t=T, **GAUSSIAN)
    times = np.r_[T, ELSEWHERE]
    mean, variance = kriging(model, times)
    assert_allclose(fit.interval(times=times)[1], mean + norm.ppf(0.975) * variance**0.5, rtol=1e-8)


def test_a_length_of_time_may_be_a_time_delta_or_text():
    assert plq.Matern(1, "15min") + plq.Trend(2, 1, "1h") == plq.Matern(1, 900) + plq.Trend(
        2, 1, 3600
    )
    assert plq.Matern(1, timedelta(hours=6)) == plq.Matern(1, 21_600)
    assert plq.Trend(damping=np.timedelta64(2, "D")) == plq.Trend(damping=172_800)


def test_only_what_is_to_be_chosen_is_open():
    assert not plq.Trend(2, 1).is_open() and plq.Trend(2, damping=5).is_open()
    assert plq.Matern(1, amplitude=1).is_open() and not plq.Matern(1, 2, 0).is_open()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: plq.Trend(1, damping=5), "order 2 or more"),
        (lambda: plq.Trend(damping=0), "damping must be one positive"),
        (lambda: plq.Trend(damping=np.inf), "damping"),
        (lambda: plq.Trend(damping="soon"), "damping: 'soon' is not a length"),
        (lambda: plq.Matern(1, "soon"), "length_scale: 'soon' is not a length"),
        (lambda: plq.Matern(1.5), "order must be a whole number"),
        (lambda: plq.Matern(length_scale=-1), "length_scale must be one positive"),
        (lambda: plq.Matern(amplitude=-1), "amplitude must be one non-negative"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(plq.InputError, match=message):
        make()
