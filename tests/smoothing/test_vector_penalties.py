"""Penalties on a whole vector, in the smoother and in `minimize`, against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint

import oracle
import plq
from random_models import random_case

METRIC = np.array([[2.0, 0.5, 0.0], [0.5, 1.0, 0.2], [0.0, 0.2, 0.5]])


def lengths(p):
    return lambda r: cp.sum(cp.norm(r, p, axis=1))


def vector_huber(kappa, metric=None):
    whiten = np.eye(3) if metric is None else np.linalg.inv(np.linalg.cholesky(metric))

    def cost(r):
        near = cp.Variable(r.shape)
        return cp.sum_squares(near) / 2 + kappa * lengths(2)(r @ whiten.T - near)

    return cost


PAIRS = {
    "l2": (lambda: plq.l2(), oracle.l2()),
    "norm 1": (lambda: plq.norm(1), lengths(1)),
    "norm 2": (lambda: plq.norm(2), lengths(2)),
    "norm inf": (lambda: plq.norm(np.inf), lengths("inf")),
    "huber": (lambda: plq.vector_huber(1.5), vector_huber(1.5)),
    "huber in a metric": (
        lambda: 2 * plq.vector_huber(0.7, METRIC),
        lambda r: 2 * vector_huber(0.7, METRIC)(r),
    ),
    "sum": (lambda: plq.norm(2) + 0.5 * plq.l1(), lambda r: lengths(2)(r) + 0.5 * oracle.l1()(r)),
}


@pytest.mark.parametrize("process", ["l2", "norm 2", "huber"])
@pytest.mark.parametrize("measurement", PAIRS)
def test_smoothing_matches_cvxpy(measurement, process):
    seed = len(measurement + process)
    y, model = random_case(
        seed, m=3, varying=seed % 2, proper=True, missing=0.15 * ("metric" not in measurement)
    )
    (ours, theirs), (own_process, their_process) = PAIRS[measurement], PAIRS[process]
    fit = plq.smooth(
        y, plq.StateSpace(**model), measurement=ours(), process=own_process(), prior=own_process()
    )
    least = oracle.minimum(y, model, theirs, their_process, their_process)
    assert fit.objective == pytest.approx(least, rel=1e-6)


def track(size=300):
    rng = np.random.default_rng(0)
    angle = np.linspace(0, 5, size)
    fixes = 10 * np.column_stack([np.cos(angle), np.sin(2 * angle)]) + 0.3 * rng.standard_normal(
        (size, 2)
    )
    return fixes + 20 * rng.standard_normal((size, 2)) * (rng.random((size, 1)) < 0.1)


@pytest.mark.parametrize("measurement", ["vector_huber:1.5", "norm:2"])
def test_rotating_a_track_rotates_its_fit(measurement):
    rotation = np.array([[0.8, -0.6], [0.6, 0.8]])
    given = {"model": plq.Trend(2, 1e-3), "sigma": 0.3, "measurement": measurement}
    turned = plq.smooth(track() @ rotation, **given).signal
    assert_allclose(turned, plq.smooth(track(), **given).signal @ rotation, atol=1e-5)


@pytest.mark.parametrize("measurement", ["vector_huber:1.5", "norm:2", "norm:inf"])
def test_a_sentinel_fix_pulls_no_more_than_a_far_one(measurement):
    given = {"model": plq.Trend(2, 1e-3), "sigma": 0.3, "measurement": measurement}
    bad = (np.arange(300) % 31 == 7)[:, None]
    far, wild = (plq.smooth(np.where(bad, [s, s / 2], track()), **given) for s in (1e8, 9.99e15))
    assert_allclose(wild.signal, far.signal, atol=1e-4)


def test_a_track_is_tuned_as_a_whole():
    fit = plq.smooth(track(), measurement=plq.vector_huber(2))
    assert fit.settings["sigma"] == pytest.approx(0.3, rel=0.15)
    angle = np.linspace(0, 5, 300)
    truth = 10 * np.column_stack([np.cos(angle), np.sin(2 * angle)])
    assert np.sqrt(np.mean((fit.signal - truth) ** 2)) < 0.15


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("rows", [15, 90])
@pytest.mark.parametrize("loss", ["l2", "huber", "norm:2"])
def test_the_group_lasso_matches_cvxpy(form, rows, loss):
    rng = np.random.default_rng(rows)
    A, groups = rng.standard_normal((rows, 40)), np.split(np.arange(40), [4, 8, 12, 13, 20, 30])
    b = A[:, :8] @ rng.standard_normal(8) + rng.standard_t(3, rows)
    weight = 1.0 if loss == "norm:2" else 8.0
    terms = [plq.Term(weight * plq.norm(2), np.eye(40)[group]) for group in groups]
    solution = plq.minimize([plq.Term(loss, form(A), b), *terms])
    x = cp.Variable(40)
    misfit = {"l2": oracle.l2(), "huber": oracle.huber(), "norm:2": cp.norm}[loss](A @ x - b)
    problem = cp.Problem(cp.Minimize(misfit + weight * sum(cp.norm(x[g]) for g in groups)))
    assert solution.objective == pytest.approx(problem.solve(cp.CLARABEL), rel=1e-6)


@pytest.mark.parametrize("seed", [0, 18, 22])
@pytest.mark.parametrize("overlap", [0, 1])
@pytest.mark.parametrize("loss", [1, 2])
def test_a_wide_group_lasso_that_interpolates_matches_cvxpy(seed, overlap, loss):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((15, 41)), rng.standard_t(3, 15)
    groups = [slice(start, start + 5 + overlap) for start in range(1, 41, 5)]
    terms = [plq.Term(0.3 * plq.norm(2), np.eye(41)[group]) for group in groups]
    solution = plq.minimize([plq.Term(plq.norm(loss), A, b), *terms])
    x = cp.Variable(41)
    cost = cp.norm(A @ x - b, loss) + 0.3 * sum(cp.norm(x[group]) for group in groups)
    least = cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
    assert solution.objective == pytest.approx(least, rel=1e-6)
    assert solution.iterations <= 30


@pytest.mark.parametrize("sums_to_one", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_a_robust_group_lasso_converges_in_any_units(seed, sums_to_one):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((30, 40)), rng.standard_t(3, 30)
    terms = [plq.Term(0.3 * plq.norm(2), rows) for rows in np.split(np.eye(40), 8)]

    def least(unit):
        total = [LinearConstraint(np.ones(40), unit, unit)] if sums_to_one else None
        return plq.minimize([plq.Term("l1", A, unit * b), *terms], constraints=total).objective

    assert [least(unit) / unit for unit in (1e-3, 1e6)] == pytest.approx([least(1)] * 2, rel=1e-7)


def test_a_fix_that_is_bad_along_one_axis_is_an_outlier_as_a_whole():
    fixes = np.zeros((30, 2))
    fixes[10, 0] = 50
    fit = plq.smooth(fixes, plq.Trend(1, 0.01), sigma=1, measurement="vector_huber:1.5")
    assert np.argwhere(fit.outliers).tolist() == [[10, 0], [10, 1]]
