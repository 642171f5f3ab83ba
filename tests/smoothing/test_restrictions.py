"""Bounds, monotonicity and linear constraints, against CVXPY."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, isotonic_regression

import oracle
import plq
from random_models import random_case

PENALTIES = {"l2": oracle.l2(), "huber": oracle.huber(), "l1": oracle.l1()}


def wave(size, seed=0):
    rng = np.random.default_rng(seed)
    t = np.sort(rng.uniform(0, 1, size))
    return t, np.exp(np.sin(8 * t)) + 2 * t + 0.3 * rng.standard_t(2, size)


def trend_matrices(t, order, intensity, sigma):
    """Written from the definition: Q_ij = λ² h^(a + b + 1) / ((a + b + 1) a! b!)."""
    h, a = np.diff(t)[:, None, None], np.arange(order)[::-1]
    factorial = np.cumprod(np.maximum(np.arange(order), 1))
    gap = np.maximum(a[:, None] - a, 0)
    unit = np.linalg.cholesky(1 / ((a[:, None] + a + 1) * np.outer(factorial[a], factorial[a])))
    return {
        "transition": np.triu(h**gap / factorial[gap]),
        "observation": np.eye(1, order),
        "process_factor": np.sqrt(intensity) * h ** (a[:, None] + 0.5) * unit,
        "measurement_cov": np.array([[sigma**2]]),
    }


def test_bounds_are_not_clipping():
    fit = plq.smooth([3, -6, 3], plq.Trend(1, 1), sigma=1, measurement="l2", bounds=(0, None))
    assert_allclose(fit.signal, [1.5, 0, 1.5], atol=1e-9)


LIMITS = {
    "bounds": ({"bounds": (1.5, 2.5)}, lambda x: [x[:, 0] >= 1.5, x[:, 0] <= 2.5]),
    "increasing": ({"monotone": "increasing"}, lambda x: [cp.diff(x[:, 0]) >= 0]),
    "both": (
        {"monotone": "decreasing", "bounds": (None, 2.2)},
        lambda x: [cp.diff(x[:, 0]) <= 0, x[:, 0] <= 2.2],
    ),
}


@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize(
    ("order", "intensity", "measurement", "process"),
    [
        (1, 5.0, "l1", "l2"),
        (2, 2150.0, "huber", "l2"),
        (2, 0.01, "l2", "l1"),
        (3, 1e6, "huber", "huber"),
    ],
)
def test_restricted_trends_match_cvxpy(limit, order, intensity, measurement, process):
    (t, y), (keywords, restrict) = wave(150, order), LIMITS[limit]
    y[40:55] = np.nan
    given = {"t": t, "sigma": 0.3, "measurement": measurement, "process": process}
    fit = plq.smooth(y, plq.Trend(order, intensity), **given, **keywords)
    model = trend_matrices(t, order, intensity, 0.3)
    least = oracle.minimum(
        y[:, None], model, PENALTIES[measurement], PENALTIES[process], restrict=restrict
    )
    assert fit.objective == pytest.approx(least, rel=1e-6)
    assert_allclose(fit.signal, fit.states[:, 0], atol=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_state_constraints_match_cvxpy(seed):
    y, model = random_case(seed, varying=seed % 2, offsets=True, proper=seed < 4, missing=0.2)
    A = np.random.default_rng(seed).standard_normal((3, 3))
    low, high = [-0.5, -np.inf, 0.3], [0.5, 0.0, 0.3 if seed % 3 else np.inf]
    fit = plq.smooth(y, plq.StateSpace(**model), constraints=LinearConstraint(A, low, high))

    def restrict(x):
        last = x @ A[2] == 0.3 if seed % 3 else x @ A[2] >= 0.3
        return [cp.abs(x @ A[0]) <= 0.5, x @ A[1] <= 0, last]

    least = oracle.minimum(y, model, oracle.huber(), oracle.l2(), restrict=restrict)
    assert fit.objective == pytest.approx(least, rel=1e-6)


def test_a_loose_monotone_fit_is_isotonic_regression():
    t, y = wave(400)
    fit = plq.smooth(y, plq.Trend(1, 1e12), t=t, sigma=1, measurement="l2", monotone="increasing")
    assert_allclose(fit.signal, isotonic_regression(y).x, atol=1e-4)
    assert np.diff(fit.states[:, 0]).min() > -1e-9
    assert np.diff(fit.signal).min() >= 0  # exactly, since it is rounded


@pytest.mark.parametrize("keywords", [keywords for keywords, _ in LIMITS.values()])
@pytest.mark.parametrize(("order", "intensity"), [(2, 1e-12), (2, 1e14), (4, 1e9)])
def test_stiff_models_converge_whatever_the_units(keywords, order, intensity):
    t, y = wave(3000)
    fit = plq.smooth(y, plq.Trend(order, intensity), t=t, sigma=0.3, **keywords)
    moved = [None if end is None else 1e-6 * end + 1 for end in keywords.get("bounds", [None] * 2)]
    model = plq.Trend(order, intensity * 1e-12)
    other = plq.smooth(1e-6 * y + 1, model, t=t, sigma=0.3e-6, **keywords | {"bounds": moved})
    assert_allclose((other.signal - 1) * 1e6, fit.signal, atol=1e-5)
    assert_allclose((other.states[:, 0] - 1) * 1e6, fit.signal, atol=1e-5)
    assert_allclose(fit.states[:, 0], fit.signal, atol=1e-9)


def test_bounds_follow_their_rows_and_columns_and_the_settings_repeat_them():
    t, y = wave(60)
    order = np.random.default_rng(0).permutation(60)
    both, low = np.column_stack([y, -y])[order], np.column_stack([3 * t, -2 + 0 * t])[order]
    fit = plq.smooth(both, t=t[order], bounds=(low, None))
    assert (fit.signal >= low).all()
    assert_allclose(sum(fit.components.values()), fit.signal, atol=1e-9)  # these are not rounded
    assert (fit.signal - low).min(axis=0).max() < 1e-6
    assert (fit.interval()[0] >= low).all()
    assert_allclose(plq.smooth(both, t=t[order], **fit.settings).signal, fit.signal)


def test_repeated_times_can_be_monotone():
    fit = plq.smooth(
        [0, 3, 1, 0],
        plq.Trend(1, 1),
        t=[0, 1, 1, 2],
        sigma=1,
        measurement="l2",
        monotone="increasing",
    )
    assert_allclose(fit.signal, [4 / 7, 8 / 7, 8 / 7, 8 / 7], atol=1e-6)


@pytest.mark.parametrize(
    "keywords",
    [
        {"bounds": (2, 1)},
        {
            "bounds": (np.where(np.arange(50) == 5, 3, -9), np.where(np.arange(50) == 30, 2, 9)),
            "monotone": "increasing",
        },
        {"bounds": (0, 1), "constraints": LinearConstraint([1, 0], 5, np.inf)},
        {"constraints": [LinearConstraint([1, 0], 1, 1), LinearConstraint([2, 0], 3, 3)]},
        {"bounds": (None, 1), "sigma": 0},
    ],
)
def test_contradictions_are_named(keywords):
    t, y = wave(50)
    with pytest.raises(plq.InfeasibleError, match="contradictory"):
        plq.smooth(y, plq.Trend(2, 1e-3), t=t, **{"sigma": 0.3} | keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bounds": 0}, "bounds must be a pair"),
        ({"bounds": (np.zeros(7), None)}, "bounds must be one number"),
        ({"bounds": (np.nan, 1)}, "bounds must not hold NaN"),
        ({"monotone": True}, "monotone must be"),
        ({"constraints": np.eye(2)}, "LinearConstraint"),
        ({"constraints": LinearConstraint(np.eye(3), 0, 1)}, "3 states, but the model has 2"),
    ],
)
def test_bad_restrictions_are_named(keywords, message):
    with pytest.raises(plq.InputError, match=message):
        plq.smooth(wave(20)[1], plq.Trend(2, 1.0), sigma=1, **keywords)


@pytest.mark.slow
def test_solar_power_never_goes_below_zero(shared):
    path = shared / "data/series/pv_ac_power_inv_2173.csv"
    power = pd.read_csv(path, index_col=0, parse_dates=True).iloc[:, 0]
    for model in (None, plq.Trend()):
        fit = plq.smooth(power, model, bounds=(0, None))
        assert 0 <= fit.signal.min() < 1e-6
        # The signal is rounded into the bounds whatever the solver did; its terms are not.
        assert_allclose(sum(fit.components.values()), fit.signal, rtol=0, atol=1e-9)
        assert fit.at(power.index[:-1] + pd.Timedelta("7min")).min() >= 0


def test_many_active_bounds_under_l1_take_few_iterations():
    t, y = wave(50_000)
    fit = plq.smooth(y, plq.Trend(2, 2150.0), t=t, sigma=0.5, measurement="l1", bounds=(2, None))
    assert fit.iterations <= 40
    assert fit.states[:, 0].min() == pytest.approx(2, abs=1e-9)
