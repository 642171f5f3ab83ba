"""Seasons without states, against a dense Gaussian and CVXPY."""

from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint
from scipy.stats import norm

import plq
from plq.data.timeline import Timeline
from plq.solver import threads
from plq.solver.chain import border, responses
from plq.solver.cholesky import Cholesky

SIGMA, INTENSITY = 0.3, 0.02
FEW = plq.Seasonal(12, amplitude=[2.0, 0.0, 0.5])
MANY = plq.Seasonal(48, amplitude=2 / np.arange(1, 31))  # past what even times can tell apart
LEVEL = plq.Trend(1, INTENSITY)


def readings(uneven, length=150, seed=0):
    rng = np.random.default_rng(seed)
    t = np.sort(rng.uniform(3, length, length)) if uneven else np.arange(length) + 3.0
    y = 5 + np.cumsum(rng.normal(0, 0.1, length)) + 2 * (t % 12 < 4) + rng.normal(0, SIGMA, length)
    y[::17] += 4
    y[(t % 48 > 40) | (rng.random(length) < 0.05)] = np.nan  # some phases are never seen
    return t, y


def design(seasons, t, order=0):
    columns = []
    for season in seasons:
        for harmonic, amplitude in enumerate(season.amplitude, 1):
            rate = 2j * np.pi * harmonic / season.period
            wave = amplitude * rate**order * np.exp(rate * t)
            columns += [wave.real, wave.imag]
    return np.column_stack(columns)


def dense_posterior(seasons, t, y, times, *, level=True):
    """The mean and covariance of the level at `times` and then of the coefficients."""
    grid, where = np.unique(np.concatenate([t, times]), return_inverse=True)
    seen, waves = ~np.isnan(y), design(seasons, t)
    changes = np.diff(np.eye(len(grid)), axis=0) / np.sqrt(INTENSITY * np.diff(grid))[:, None]
    rows = np.hstack([np.eye(len(grid))[where[: len(t)]] * level, waves])[seen] / SIGMA
    prior = np.eye(rows.shape[1])
    if level:
        prior[: len(grid), : len(grid)] = changes.T @ changes
    cov = np.linalg.inv(prior + rows.T @ rows)
    kept = np.concatenate([where[len(t) :], np.arange(len(grid), len(cov))])
    return (cov @ rows.T @ y[seen] / SIGMA)[kept], cov[np.ix_(kept, kept)]


@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize("seasons", [[FEW], [MANY, FEW]], ids=["few", "many"])
@pytest.mark.parametrize("level", [True, False])
def test_signal_and_band_are_the_dense_gaussians(uneven, seasons, level):
    t, y = readings(uneven)
    model = sum(seasons[1:], LEVEL + seasons[0] if level else seasons[0])
    fit = plq.smooth(y, model, t=t, sigma=SIGMA, measurement="l2")
    assert fit.converged and fit.states.shape == (len(y), level)
    for times in (None, np.array([-4.2, 7.5, t[20], 90.25, 170.0])):
        at = t if times is None else times
        mean, cov = dense_posterior(seasons, t, y, at, level=level)
        rows = np.hstack([np.eye(len(at)) * level, design(seasons, at)])
        lower, upper = fit.interval(times=times)
        assert_allclose(fit.signal if times is None else fit.at(times), rows @ mean, atol=1e-8)
        half = norm.ppf(0.975) * np.sqrt(np.diag(rows @ cov @ rows.T))
        assert_allclose((upper - lower) / 2, half, rtol=1e-7)


@pytest.mark.parametrize("uneven", [False, True])
def test_components_derivatives_and_state_covariances(uneven):
    t, y = readings(uneven)
    fit = plq.smooth(y, MANY + LEVEL, t=t, sigma=SIGMA, measurement="l2")
    mean, cov = dense_posterior([MANY], t, y, t)
    level, coefficients = np.split(mean, [len(t)])
    assert_allclose(fit.components["trend"], level, atol=1e-8)
    assert_allclose(fit.components["seasonal"], design([MANY], t) @ coefficients, atol=1e-8)
    assert_allclose(fit.state_cov[:, 0, 0], np.diag(cov)[: len(t)], rtol=1e-7)
    alone = plq.smooth(y, MANY, t=t, sigma=SIGMA, measurement="l2")
    coefficients = dense_posterior([MANY], t, y, t[:0], level=False)[0]
    for order in (1, 2):
        assert_allclose(alone.derivative(order), design([MANY], t, order) @ coefficients, atol=1e-7)


LOSSES = {
    "l2": lambda r: cp.sum_squares(r) / 2,
    "l1": cp.norm1,
    "huber": lambda r: cp.sum(cp.huber(r, 1.0)) / 2,
}
PENALTIES = {"l2": plq.l2(), "l1": plq.l1(), "huber": plq.huber(1.0)}


def reference(season, t, y, measurement, process, sigma=SIGMA, limits=lambda level, signal: []):
    waves, seen = design([season], t), ~np.isnan(y)
    level, coefficients = cp.Variable(len(t)), cp.Variable(waves.shape[1])
    signal, sigma = level + waves @ coefficients, np.broadcast_to(sigma, y.shape)
    noisy, exact = seen & (sigma > 0), seen & (sigma == 0)
    loss = LOSSES[measurement]((y[noisy] - signal[noisy]) / sigma[noisy])
    loss += LOSSES[process](cp.diff(level) / np.sqrt(INTENSITY * np.diff(t)))
    rules = limits(level, signal) + ([signal[exact] == y[exact]] if exact.any() else [])
    problem = cp.Problem(cp.Minimize(loss + cp.sum_squares(coefficients) / 2), rules)
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return problem.value, signal.value


@pytest.mark.parametrize("season", [FEW, MANY], ids=["few", "many"])
@pytest.mark.parametrize("measurement", LOSSES)
@pytest.mark.parametrize("process", LOSSES)
def test_every_pair_of_penalties_reaches_the_joint_minimum(season, measurement, process):
    t, y = readings(uneven=True)
    penalties = {"measurement": PENALTIES[measurement], "process": PENALTIES[process]}
    fit = plq.smooth(y, LEVEL + season, t=t, sigma=SIGMA, **penalties)
    assert fit.converged
    assert fit.objective == pytest.approx(reference(season, t, y, measurement, process)[0], 1e-8)


RESTRICTED = {
    "bounds": ({"bounds": (5.0, 6.5)}, lambda level, signal: [signal >= 5, signal <= 6.5]),
    "monotone": ({"monotone": "decreasing"}, lambda level, signal: [cp.diff(signal) <= 0]),
    "constraints": (
        {"constraints": LinearConstraint([[1.0]], 5.5, 6.0)},
        lambda level, signal: [level >= 5.5, level <= 6],
    ),
    "some exact": ({"sigma": np.where(np.arange(150) % 5, SIGMA, 0.0)}, lambda *_: []),
    "all exact": ({"sigma": 0.0}, lambda *_: []),
}


@pytest.mark.parametrize("season", [FEW, MANY], ids=["few", "many"])
@pytest.mark.parametrize("name", RESTRICTED)
def test_restrictions_and_exact_readings(season, name):
    (t, y), (arguments, limits) = readings(uneven=False), RESTRICTED[name]
    arguments = {"sigma": SIGMA} | arguments
    fit = plq.smooth(y, LEVEL + season, t=t, measurement=plq.huber(1.0), **arguments)
    objective, signal = reference(season, t, y, "huber", "l2", arguments["sigma"], limits)
    assert fit.converged and fit.objective == pytest.approx(objective, 1e-8)
    assert_allclose(fit.signal, signal, atol=1e-4)


@pytest.mark.parametrize("season", [FEW, MANY], ids=["few", "many"])
@pytest.mark.parametrize("process", ["huber", "l1"])
def test_rough_steps_under_one_complement_reach_the_minimum(monkeypatch, season, process):
    (t, y), (arguments, limits) = readings(uneven=False, length=600), RESTRICTED["bounds"]
    formed = []
    monkeypatch.setattr(border, "Cholesky", lambda matrix: formed.append(1) or Cholesky(matrix))
    penalties = {"measurement": PENALTIES["huber"], "process": PENALTIES[process]}
    fit = plq.smooth(y, LEVEL + season, t=t, sigma=SIGMA, **penalties, **arguments)
    objective, _ = reference(season, t, y, "huber", process, SIGMA, limits)
    assert fit.converged and fit.objective == pytest.approx(objective, 1e-8)
    assert len(formed) < fit.iterations


def test_a_season_alone_cannot_stay_above_zero():
    t, y = readings(uneven=False, length=600)
    with pytest.raises(plq.InfeasibleError, match="bounds"):
        plq.smooth(y, FEW, t=t, sigma=SIGMA, bounds=(1.0, None))


def test_the_band_with_exact_readings_is_the_limit_of_small_noise():
    t, y = readings(uneven=False)
    exact, near = (
        plq.smooth(y, LEVEL + MANY, t=t, sigma=sigma, measurement="l2") for sigma in (0.0, 1e-5)
    )
    for times in (None, [50.5, 200.0]):
        assert_allclose(exact.interval(times=times), near.interval(times=times), atol=1e-4)


def test_tied_columns_under_a_vector_penalty():
    t, first = readings(uneven=True)
    y = np.column_stack([first, first[::-1]])
    y[np.isnan(y)] = 5.0
    fit = plq.smooth(y, LEVEL + MANY + FEW, t=t, sigma=SIGMA, measurement=plq.norm(2))
    waves = design([MANY, FEW], t)
    level, coefficients = cp.Variable(y.shape), cp.Variable((waves.shape[1], 2))
    inputs = cp.diff(level) / np.sqrt(INTENSITY * np.diff(t))[:, None]
    loss = cp.sum(cp.norm(y - level - waves @ coefficients, axis=1)) / SIGMA
    loss += (cp.sum_squares(inputs) + cp.sum_squares(coefficients)) / 2
    assert fit.converged
    assert fit.objective == pytest.approx(cp.Problem(cp.Minimize(loss)).solve(cp.CLARABEL), 1e-7)
    assert_allclose(sum(fit.components.values()), fit.signal, atol=1e-10)
    assert_allclose(fit.at(t[:5] + 1e-9), fit.signal[:5], atol=1e-6)


def test_students_t_ends_at_a_stationary_point():
    t, y = readings(uneven=True)
    fit = plq.smooth(y, LEVEL + MANY, t=t, sigma=SIGMA, measurement=plq.student_t(4))
    v = np.nan_to_num(fit.residuals) / SIGMA
    pull, waves = 5 * v / (4 + v**2) / SIGMA, design([MANY], t)
    assert fit.converged
    assert_allclose(fit.components["seasonal"], waves @ (waves.T @ pull), atol=1e-3)


def test_rejection_equals_a_fit_without_the_rejected_readings():
    t, y = readings(uneven=False, length=600)
    y[::17] += 20
    fit = plq.smooth(y, LEVEL + MANY, t=t, sigma=SIGMA, reject=8)
    y[::17] = np.nan
    assert_allclose(fit.signal, plq.smooth(y, LEVEL + MANY, t=t, sigma=SIGMA).signal, atol=1e-5)


def test_a_poor_inner_solve_is_not_called_converged(monkeypatch):
    """A preconditioner that hides half of the coefficients must not fool the stopping test."""
    t, y = readings(uneven=True)
    solve = Cholesky.solve
    hidden = np.arange(60) % 2
    monkeypatch.setattr(Cholesky, "solve", lambda self, v: hidden * solve(self, hidden * v))
    with pytest.warns(plq.ConvergenceWarning):
        assert not plq.smooth(y, LEVEL + MANY, t=t, sigma=SIGMA, measurement="l2").converged


def test_harmonics_of_no_amplitude_have_no_coefficients():
    timeline = Timeline(10)
    assert FEW.discretise(timeline, 1).pattern.size == 4
    nothing = plq.Seasonal(5, 3, amplitude=0)
    assert (LEVEL + nothing).discretise(timeline, 1).pattern is None
    _, y = readings(uneven=False)
    fit, plain = (plq.smooth(y, model, sigma=SIGMA) for model in (LEVEL + nothing, LEVEL))
    assert_allclose(fit.interval(times=[3.5, 200]), plain.interval(times=[3.5, 200]))
    assert not fit.components["seasonal"].any()


def test_many_series_are_each_fitted_as_if_alone():
    y = np.column_stack([readings(False, seed=seed)[1] for seed in range(20)])
    together = plq.smooth(y, LEVEL + FEW, sigma=SIGMA).signal
    assert_allclose(together[:, 7], plq.smooth(y[:, 7], LEVEL + FEW, sigma=SIGMA).signal)


def test_open_scales_jumps_and_tuning():
    rng, t = np.random.default_rng(1), np.arange(600)
    truth = 2.0 * (t % 12 < 4) + 5.0 * (t >= 300)
    y, season = truth + rng.normal(0, SIGMA, 600), plq.Seasonal(12, 6, amplitude=1.0)
    fit = plq.smooth(y, plq.Trend(1) + plq.Steps() + season)
    assert fit.jumps.tolist() == [300] and np.std(fit.signal - truth) < SIGMA / 3
    assert fit.settings["sigma"] == pytest.approx(SIGMA, rel=0.15)
    centred = y[:300] - truth[:300].mean()  # a season alone has no level
    assert plq.smooth(centred, season).settings["sigma"] == pytest.approx(SIGMA, rel=0.15)
    tuned = plq.tune(y[:300], LEVEL + season, sigma=SIGMA, grid={"amplitude": [1e-3, 1.0]})
    assert tuned.settings["model"] == LEVEL + season


@pytest.mark.parametrize("length", [1, 2, 3])
def test_very_short_series(length):
    t, y = np.arange(length) * 1.0, np.arange(length) + 2.0
    fit = plq.smooth(y, FEW, t=t, sigma=SIGMA, measurement="l2")
    coefficients = dense_posterior([FEW], t, y, t[:0], level=False)[0]
    assert_allclose(fit.signal, design([FEW], t) @ coefficients)


@pytest.mark.parametrize("uneven", [False, True])
def test_the_unrolled_sweeps_agree_with_the_general_ones(monkeypatch, uneven):
    (t, y), model = readings(uneven, length=2100), plq.Trend(2, 1e-5) + plq.Matern(1, 9, 0.3) + MANY
    bands = []
    for threshold in (0, np.inf):
        monkeypatch.setattr(responses, "_WORTH_A_COMPILE", threshold)
        fit = plq.smooth(y, model, t=t, sigma=SIGMA)
        bands.append(np.hstack([fit.interval(), fit.interval(times=t + 0.1)]))
    assert_allclose(*bands, rtol=1e-9)


def test_a_vector_process_penalty_has_nothing_to_act_on_in_a_season_alone():
    y, model = np.random.default_rng(0).normal(size=60), plq.Seasonal(10, 2, amplitude=1.0)
    bands = (plq.smooth(y, model, sigma=1, process=p).interval() for p in (plq.norm(2), "l2"))
    np.testing.assert_allclose(*bands)


def every_result(y, model, t, **arguments):
    fit = plq.smooth(y, model, t=t, sigma=SIGMA, **arguments)
    bands = fit.interval(), fit.interval(kind="reading"), fit.interval(times=t[::7] + 0.3)
    return np.concatenate([np.ravel(each) for each in (fit.signal, *bands)])


@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize(
    ("model", "arguments"),
    [
        (MANY, {}),
        (plq.Trend(2, 1e-3) + MANY + FEW, {"reject": 4.0}),
        (LEVEL + MANY, {"noise": FEW + plq.Matern(1, 9, 0.3)}),
        (LEVEL + MANY, {"noise": FEW, "bounds": (None, 7.0), "monotone": "increasing"}),
    ],
    ids=["no states", "trend", "noise", "limits"],
)
def test_pieces_change_nothing(monkeypatch, uneven, model, arguments):
    t, y = readings(uneven, length=149)
    whole = every_result(y, model, t, **arguments)
    monkeypatch.setattr(responses, "PIECE", 49)  # the last piece has one step
    assert_allclose(every_result(y, model, t, **arguments), whole, rtol=1e-6)


def test_the_complement_in_pieces_is_the_one_from_products(monkeypatch):
    """Only a preconditioner sees the rows of limits, so no result would show a fault in them."""
    monkeypatch.setattr(responses, "PIECE", 49)
    errors = []

    def compared(self, in_lanes=border.BorderedBackend._in_lanes):
        rows = np.vstack(list(in_lanes(self)))[: self.border.size]
        products = np.array([self._product(unit) for unit in np.eye(len(rows))])
        errors.append(np.abs(rows - products).max() / np.abs(products).max())
        return [rows]

    monkeypatch.setattr(border.BorderedBackend, "_in_lanes", compared)
    t, y = readings(uneven=True)
    plq.smooth(y, LEVEL + MANY, t=t, sigma=SIGMA, noise=FEW, monotone="increasing")
    assert errors[0] < 1e-10


def test_threads_change_no_digit(monkeypatch):
    t, y = readings(uneven=False)
    for module in (responses, border):
        monkeypatch.setattr(module, "PIECE", 49)
    results = []
    for count in (1, 3):
        monkeypatch.setattr(threads, "spare_threads", lambda count=count: count)
        results.append(every_result(y, LEVEL + MANY, t))
    np.testing.assert_array_equal(*results)


def test_a_worker_starts_no_threads():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(threads.spare_threads).result() == 1


@pytest.mark.parametrize("given", [{"amplitude": 1.0}, {"intensity": 1.0}, {"intensity": 0.0}])
def test_far_too_many_harmonics_are_refused(given):
    y, season = readings(uneven=False, length=100)[1], plq.Seasonal(24, 5000, **given)
    for call in (
        lambda: plq.smooth(y, season, sigma=SIGMA),
        lambda: plq.smooth(y, LEVEL, noise=season, sigma=SIGMA),
        lambda: plq.Stream(LEVEL + season, sigma=SIGMA).update(1.0),
    ):
        with pytest.raises(plq.InputError, match="GB or more; give fewer harmonics"):
            call()


def test_harmonics_of_no_amplitude_take_no_memory():
    y, sparse = readings(uneven=False)[1], plq.Seasonal(12, amplitude=FEW.amplitude + (0,) * 5000)
    assert_allclose(*(plq.smooth(y, LEVEL + s, sigma=SIGMA).signal for s in (sparse, FEW)))
