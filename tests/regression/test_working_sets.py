"""Working rows and columns, against the plain method, CVXPY and the optimality conditions."""

from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import LinearConstraint

import plq
from plq import Term
from plq.estimators import PLQClassifier, PLQRegressor
from plq.regression import minimizer
from plq.regression.program import Program
from plq.regression.working_sets import columns, costs, rows

LOSSES = {
    "l1": (plq.l1(), cp.abs),
    "quantile": (plq.quantile(0.85), lambda r: cp.maximum(0.85 * r, -0.15 * r)),
    "vapnik": (plq.vapnik(0.4), lambda r: cp.pos(cp.abs(r) - 0.4)),
    "hinge": (plq.hinge(), cp.pos),
    "l2": (plq.l2(), lambda r: cp.square(r) / 2),
    "huber": (plq.huber(1.0), lambda r: cp.huber(r, 1.0) / 2),
    "elastic": (plq.elastic_net(3.0), lambda r: cp.square(r) / 2 + 3 * cp.abs(r)),
}


@pytest.fixture(autouse=True)
def solved(monkeypatch):
    """Let small problems use working sets, and list the shape of each one solved."""
    monkeypatch.setattr(costs, "_PYTHON", 0.0)
    monkeypatch.setattr(columns, "_LEAST_ADDED", 8)
    shapes, solve = [], Program.solve

    def listed(program, *limits):
        shapes.append(program.design.A.shape)
        return solve(program, *limits)

    monkeypatch.setattr(Program, "solve", listed)
    return shapes


def plain(call):
    def whole(program, *limits):
        return program.well_conditioned(lambda own: own.solve(*limits))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(minimizer, "solve", whole)
        return call()


def assert_optimal(solution, terms, linear=0.0, bounds=None, constraints=None):
    """The objective is that of x, the duals balance, and each is a slope of its penalty."""
    x, duals = solution.x, list(solution.duals)
    total, forces = np.sum(linear * x), [linear + 0 * x]
    sizes = np.abs(forces[0])
    for term in terms:
        A = sparse.eye_array(len(x)) if term.matrix is None else term.matrix
        r, dual = A @ x - (0.0 if term.offset is None else term.offset), duals.pop(0)
        weights = 1.0 if term.weights is None else term.weights
        values = weights * term.penalty(r)
        for step in (-1.0, -1e-3, 1e-3, 1.0):
            above = weights * term.penalty(r + step) - values - step * dual
            assert np.all(above >= -1e-7 * (1 + np.abs(dual)))
        total, sizes = total + values.sum(), sizes + abs(A).T @ np.abs(dual)
        forces.append(A.T @ dual)
    forces += [duals.pop(0)] if bounds else []
    forces += [constraints.A.T @ duals.pop(0)] if constraints else []
    assert solution.converged and 0 <= solution.gap <= 1e-9 * len(solution.duals[0])
    assert solution.objective == pytest.approx(total, rel=1e-9)
    assert np.all(np.abs(sum(forces)) <= 1e-7 * (1 + sizes))


def compared(solved, terms, **limits):
    """Check a problem both ways. Return both solutions, and the shape that gave the fast one."""
    fast = plq.minimize(terms, **limits)
    last, slow = solved[-1], plain(partial(plq.minimize, terms, **limits))
    assert_optimal(fast, terms, **limits)
    assert fast.objective == pytest.approx(slow.objective, rel=1e-9)
    return fast, slow, last


def data(shape, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal(shape)
    return rng, A, A[:, :4] @ [2.0, -1.0, 1.5, 0.5] + 0.5 * rng.standard_t(3, shape[0])


def random_problem(seed, is_tall):
    """Return `minimize`'s arguments, and the same problem for CVXPY."""
    rng, A, b = data((1500, 5) if is_tall else (60, 400), seed)
    (m, n), x = A.shape, cp.Variable(A.shape[1])
    A = sparse.csr_array(A * (rng.random(A.shape) < 0.2)) if seed % 3 == 2 else A
    loss, of_loss = LOSSES[rng.choice(list(LOSSES)[: 4 if is_tall else 6])]
    penalty, of_penalty = LOSSES[rng.choice(["l1", "elastic", "l2" if is_tall else "quantile"])]
    weights = rng.exponential(size=m) * (rng.random(m) < 0.9) if seed % 2 else np.ones(m)
    own = rng.uniform(8, 16, n) * (np.arange(n) > 0) * (0.3 if sparse.issparse(A) else 1.0)
    terms = [Term(loss, A, b, weights=weights), Term(penalty, weights=own)]
    objective, limits, held = weights @ of_loss(A @ x - b) + own @ of_penalty(x), {}, []
    if rng.random() < 0.5:
        low = np.where(np.arange(n) == 3, 0.1, rng.choice([0.0, -1.0], n))
        limits |= {"bounds": (low, 1.2), "linear": 0.3 * rng.standard_normal(n)}
        objective, held = objective + limits["linear"] @ x, [x >= low, x <= 1.2]
    if rng.random() < 0.5:
        C = rng.uniform(0.5, 1, (2, n))
        limits["constraints"] = LinearConstraint(C, [1.0, -np.inf], [1.0, 1.5])
        held += [C[0] @ x == 1, C[1] @ x <= 1.5]
    return terms, limits, cp.Problem(cp.Minimize(objective), held)


@pytest.mark.parametrize("is_tall", [True, False])
def test_random_problems_match_the_plain_method_and_cvxpy(solved, is_tall):
    shortened = 0
    for seed in range(12):
        terms, limits, reference = random_problem(seed, is_tall)
        fast, _, last = compared(solved, terms, **limits)
        assert fast.objective == pytest.approx(reference.solve(solver=cp.CLARABEL), rel=1e-6)
        shortened += np.prod(last) < np.prod(terms[0].matrix.shape) / 2
    assert shortened >= 8


def rare_columns(rng, A, b):
    dummies = np.zeros((len(b), 2))
    dummies[77, 0] = dummies[[5, 9000, 9001], 1] = 1.0
    return np.hstack([A, dummies]), b + dummies @ [500.0, -800.0]


def ties(rng, A, b):
    A = rng.integers(0, 3, A.shape).astype(float)
    return A, A.sum(axis=1) + rng.integers(-8, 9, len(b))


AWKWARD_ROWS = {
    "ordered": lambda rng, A, b: (A[np.argsort(b)], np.sort(b)),
    "clustered": lambda rng, A, b: (A, b + 30 * A[:, 0] * (np.arange(len(b)) < 3000)),
    "duplicates": lambda rng, A, b: (np.repeat(A[:1000], 32, 0), np.repeat(b[:1000], 32)),
    "scaled": lambda rng, A, b: (A * [1e-6, 1.0, 1e6, 1e3], b),
    "leverage": lambda rng, A, b: (A / rng.random((len(b), 1)), b),
    "dependent": lambda rng, A, b: (np.column_stack([A, A[:, 0] - A[:, 1]]), b),
    "by columns": lambda rng, A, b: (np.asfortranarray(A), b),
    "empty rows": lambda rng, A, b: (A * (rng.random((len(b), 1)) < 0.7), b),
    "rare columns": rare_columns,
    "ties": ties,
}


@pytest.mark.parametrize("name", AWKWARD_ROWS)
def test_awkward_rows(solved, name):
    A, b = AWKWARD_ROWS[name](*data((32_000, 4)))
    fast, slow, last = compared(solved, [Term(plq.quantile(0.7), A, b)])
    assert last[0] < len(b) / 4
    assert_allclose(fast.x, slow.x, rtol=1e-6)


AWKWARD_COLUMNS = {
    "correlated": lambda rng, A: A + 2 * rng.standard_normal((len(A), 1)),
    "equal": lambda rng, A: np.hstack([A, A[:, :50]]),
    "scaled": lambda rng, A: A * 10 ** rng.uniform(-6, 0, A.shape[1]),
    "empty": lambda rng, A: A * (np.arange(A.shape[1]) % 3 < 2),
}


@pytest.mark.parametrize("name", AWKWARD_COLUMNS)
def test_awkward_columns(solved, name):
    rng, A, b = data((100, 600))
    A = AWKWARD_COLUMNS[name](rng, A)
    fast, slow, last = compared(solved, [Term("l2", A, b), Term(25 * plq.l1())])
    assert last[1] < 100
    assert_allclose(A @ fast.x, A @ slow.x, atol=1e-5)


@pytest.mark.parametrize("loss", [plq.logistic(), 8 * plq.norm(2)], ids=str)
def test_working_columns_serve_any_loss(solved, loss):
    _, A, b = data((40, 300))
    call = partial(
        plq.minimize, [Term(loss, A, b), Term(plq.l1(), weights=np.linspace(6, 900, 300))]
    )
    fast = call()
    assert solved[-1][1] < 50
    assert_allclose(fast.x, plain(call).x, atol=1e-5)


def test_rows_within_columns(solved):
    _, A, b = data((4000, 150))
    *_, last = compared(solved, [Term("l1", A, b), Term(400 * plq.l1())])
    assert last[0] < 1000 and last[1] < 30


def test_a_dense_solution_and_mostly_tied_rows_take_the_plain_method(solved):
    rng, A, b = data((60, 400))
    fast, slow, last = compared(solved, [Term("l2", A, b), Term(plq.elastic_net(1e-3))])
    assert last == A.shape and len(solved) > 2
    assert_array_equal(fast.x, slow.x)
    rng, A, b = data((3000, 4))
    fast, slow, last = compared(solved, [Term("l1", A, np.where(rng.random(3000) < 0.7, 0, b))])
    assert last == A.shape
    assert_array_equal(fast.x, slow.x)


@pytest.mark.parametrize(("error", "is_mended"), [(0.02, True), (3.0, False)])
def test_a_poor_pilot_cannot_give_a_wrong_answer(solved, monkeypatch, error, is_mended):
    estimate = rows.estimate

    def poor(geometry, share):
        x, _, reach = estimate(geometry, share)
        return x + error, geometry.program.design.times(x + error) - geometry.program.offset, reach

    monkeypatch.setattr(rows, "estimate", poor)
    _, A, b = data((8000, 4))
    *_, last = compared(solved, [Term("l1", A, b), Term(100 * plq.l2())])
    assert len(solved) > 2 and (last != A.shape) == is_mended


def test_a_pilot_far_out_along_dependent_columns_costs_no_digits(solved, monkeypatch):
    estimate = rows.estimate

    def far(geometry, share):
        x, *rest = estimate(geometry, share)
        return x + 1e7 * np.array([1.0, 0, 0, 0, -1.0]), *rest

    monkeypatch.setattr(rows, "estimate", far)
    _, A, b = data((3000, 4))
    fast, slow, _ = compared(solved, [Term("l1", np.column_stack([A, A[:, 0]]), b), Term("l2")])
    assert solved[0][0] < 300
    assert_array_equal(fast.x, slow.x)


def test_the_certificate_refuses_columns_that_were_wrongly_held(solved, monkeypatch):
    slack = columns._slack
    monkeypatch.setattr(columns, "_slack", lambda *given: (slack(*given)[0], np.ones(400)))
    _, A, b = data((60, 400))
    *_, last = compared(solved, [Term("l2", A, b), Term(20 * plq.l1())])
    assert solved[0][1] == 1 and last == A.shape


@pytest.mark.parametrize("shape", [(3000, 4), (60, 400)])
def test_failures_are_those_of_the_whole_problem(shape):
    _, A, b = data(shape)
    terms, ones = [Term("l1", A, b), Term(10 * plq.l1())], np.ones((1, shape[1]))
    with pytest.raises(plq.InfeasibleError):
        plq.minimize(terms, bounds=(0, None), constraints=LinearConstraint(ones, -2, -1))
    with pytest.raises(plq.UnboundedError):
        plq.minimize(terms, linear=1e5 * np.eye(shape[1])[2])
    with pytest.warns(plq.ConvergenceWarning):
        short = plq.minimize(terms, max_iter=3)
    assert (short.status, short.iterations) == ("iteration limit", 3)


def test_a_problem_with_no_general_rows():
    b = np.linspace(-3, 3, 3000)
    solution = plq.minimize([Term("l2", offset=b), Term(2.9 * plq.l1())])
    assert_allclose(solution.x, np.sign(b) * np.maximum(np.abs(b) - 2.9, 0), atol=1e-6)


def test_the_sample_is_the_same_each_time_and_leaves_the_global_state_alone():
    _, A, b = data((21_000, 4))
    before = np.random.get_state()  # noqa: NPY002
    first, second = (plq.minimize(Term("l1", A, b)) for _ in range(2))
    assert_array_equal(first.duals[0], second.duals[0])
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        (PLQRegressor("l2", "l1", alpha=20.0), (60, 400)),
        (PLQRegressor(plq.quantile(0.8), None), (3001, 4)),
        (PLQClassifier(), (3000, 4)),
    ],
)
def test_the_estimators_use_them(solved, model, shape):
    _, X, y = data(shape)
    y = y > 0 if isinstance(model, PLQClassifier) else y
    fast = model.fit(X, y).coef_
    assert np.prod(solved[-1]) < X.size / 4
    assert_allclose(fast, plain(lambda: model.fit(X, y).coef_), atol=1e-6)
