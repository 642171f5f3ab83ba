"""General problems, against CVXPY, linear programming and closed forms."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, linprog

import plq
from plq import Term
from plq.solver.linear import factorisations
from random_problems import SHAPES, random_problem

FORMATS = [np.asarray, sparse.csr_array]


@pytest.mark.parametrize("seed", range(0, 40, 5))
@pytest.mark.parametrize("shape", SHAPES)
def test_random_problems_match_cvxpy(shape, seed):
    keywords, least = random_problem(shape, seed)
    solution = plq.minimize(**keywords)
    assert solution.objective == pytest.approx(least, rel=1e-6)
    (loss, regulariser), duals = keywords["terms"], list(solution.duals)
    balance = loss.matrix.T @ duals.pop(0) + regulariser.matrix.T @ duals.pop(0)
    if "bounds" in keywords:
        balance += duals.pop(0) + keywords["linear"]
    if "constraints" in keywords:
        balance += keywords["constraints"].A.T @ duals.pop(0)
    assert_allclose(balance, 0, atol=1e-5)


def test_the_shapes_reach_every_factorisation():
    chosen = [random_problem(shape, 0)[0]["terms"][0].matrix for shape in SHAPES]
    names = [type(factorisations.for_shape(A)).__name__ for A in chosen]
    assert names == ["Tall", "Wide", "Tall", "Wide", "Sparse"]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("spread", "scale"), [(6, 1.0), (0, 1e-9), (0, 1e9)])
def test_the_units_of_the_columns_and_of_the_offset_do_not_matter(shape, spread, scale):
    loss = random_problem(shape, 1)[0]["terms"][0]
    A, b, size = loss.matrix, loss.offset, loss.matrix.shape[1]
    units = sparse.diags_array(10 ** np.random.default_rng(0).uniform(-spread, spread, size))
    plain = plq.minimize([Term("l1", A, b), Term(0.3 * plq.l1())])
    scaled = plq.minimize([Term("l1", A @ units, scale * b), Term(0.3 * plq.l1(), units)])
    assert scaled.objective / scale == pytest.approx(plain.objective, rel=1e-8)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("form", FORMATS)
def test_linear_programs_match_highs(seed, form):
    rng = np.random.default_rng(seed)
    rows, size = [(10, 30), (40, 60), (320, 450)][seed % 3]
    A = rng.integers(-3, 4, (rows, size)) * (rng.random((rows, size)) < 4 / rows)
    A[-1] = A[0] + A[1]  # a redundant equality
    unit = 10.0 ** rng.integers(-4, 5)
    b = A @ (rng.integers(0, 3, size) * unit)
    cost = (A.T @ rng.standard_normal(rows) + rng.integers(0, 3, size)) * 10.0 ** rng.integers(
        -4, 5
    )
    solution = plq.minimize(
        [], linear=cost, bounds=(0, None), constraints=LinearConstraint(form(A), b, b)
    )
    assert solution.objective == pytest.approx(linprog(cost, A_eq=A, b_eq=b).fun, rel=1e-6)
    assert_allclose(A @ solution.x, b, atol=1e-7 * unit)


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize(("loss", "centre"), [("l2", np.mean), ("l1", np.median)])
def test_all_dummies_plus_an_intercept(form, loss, centre):
    y = np.random.default_rng(0).standard_normal((5, 41))
    X = np.column_stack([np.ones(205), np.repeat(np.eye(5), 41, axis=0), np.zeros(205)])
    solution = plq.minimize(Term(loss, form(X), y.ravel()))
    assert_allclose(solution.x[0] + solution.x[1:6], centre(y, axis=1), atol=1e-7)
    assert np.abs(solution.x).max() < 10


@pytest.mark.parametrize("loss", ["l2", "huber:0.1", "l1"])
def test_an_ill_conditioned_basis_gives_the_same_fit_as_a_good_one(loss):
    t = np.linspace(0, 1, 300)
    y = np.sin(9 * t) + 0.1 * np.random.default_rng(0).standard_t(2, 300)
    bases = np.vander(t, 14), np.polynomial.chebyshev.chebvander(2 * t - 1, 13)
    monomial, chebyshev = (X @ plq.minimize(Term(loss, X, y)).x for X in bases)
    assert_allclose(monomial, chebyshev, atol=1e-5)


@pytest.mark.parametrize("loss", ["l2", "l1"])
def test_more_unknowns_than_rows_and_no_penalty(loss):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((10, 60)), rng.standard_normal(10)
    assert_allclose(A @ plq.minimize(Term(loss, A, b)).x, b, atol=1e-8)


@pytest.mark.parametrize("loss", ["l2", "huber"])
def test_total_variation_matches_the_chain_in_linear_memory(loss):
    size = 20_000
    y = np.repeat([0.0, 2, -1, 1], size // 4) + np.random.default_rng(0).standard_normal(size)
    change = sparse.eye_array(size - 1, size, k=1) - sparse.eye_array(size - 1, size)
    chain = plq.smooth(y, plq.Steps(30), sigma=1, measurement=loss)
    tracemalloc.start()
    solution = plq.minimize([Term(loss, offset=y), Term(30 * plq.l1(), change)])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(solution.x, chain.signal, atol=1e-4)
    assert peak < 5000 * size


def test_a_full_covariance_gives_generalised_least_squares():
    rng = np.random.default_rng(0)
    A, b, root = rng.standard_normal((9, 3)), rng.standard_normal(9), rng.standard_normal((9, 9))
    precision = np.linalg.inv(root @ root.T)
    solution = plq.minimize(Term("l2", A, b, root @ root.T))
    assert_allclose(solution.x, np.linalg.solve(A.T @ precision @ A, A.T @ precision @ b))
    assert_allclose(solution.duals[0], precision @ (A @ solution.x - b))


TRIANGLE = plq.Penalty(plq.sets.Polyhedron([[1, 1], [-1, 0], [0, -1]], [1, 1, 1]), 0.2, 0, 1)


@pytest.mark.parametrize("penalty", [plq.huber(0.5), plq.quantile(0.3) + plq.l2(), TRIANGLE])
def test_whole_weights_repeat_their_rows(penalty):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((40, 4)), rng.standard_normal(40)
    weights = rng.integers(0, 4, 40 // penalty.dimension)
    rows = np.repeat(np.arange(40).reshape(len(weights), -1), weights, axis=0).ravel()
    weighted = plq.minimize(Term(penalty, A, b, weights=weights))
    assert_allclose(weighted.x, plq.minimize(Term(penalty, A[rows], b[rows])).x, atol=1e-5)
    residuals = (A @ weighted.x - b).reshape(len(weights), -1).squeeze()
    assert weighted.objective == pytest.approx(weights @ penalty(residuals), rel=1e-6)


def test_a_sentinel_on_the_tail_changes_nothing():
    loss = random_problem("dense tall", 2)[0]["terms"][0]
    fits = [
        plq.minimize(Term(penalty, loss.matrix, np.where(np.arange(120) % 20, loss.offset, far))).x
        for penalty in ("huber", "l1")
        for far in (1e3, 9.99e15)
    ]
    assert_allclose(fits[0::2], fits[1::2], atol=1e-6)


def test_projection_onto_the_simplex():
    total = LinearConstraint(np.ones(3), 1, 1)
    solution = plq.minimize(Term("l2", offset=[1.0, 0.5, -1]), bounds=(0, None), constraints=total)
    assert_allclose(solution.x, [0.75, 0.25, 0], atol=1e-9)


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize(
    ("rows", "low", "high"),
    [
        ([[1, 1]], 3, np.inf),
        ([[1, 1], [2, 2]], [1, 1], [1, 1]),
        ([[1, -1]], 1.001, 2),
        ([[0, 0]], 1, 2),
    ],
)
def test_infeasible_problems_are_named(form, rows, low, high):
    constraints = LinearConstraint(form(rows), low, high)
    with pytest.raises(plq.InfeasibleError, match=r"row \d of (bounds|constraints)"):
        plq.minimize(Term("l1", offset=[5, 5]), bounds=(0, 1), constraints=constraints)


@pytest.mark.parametrize(
    "keywords",
    [
        {"terms": Term("l1"), "linear": [0.5, -1.01]},
        {"terms": Term("huber:1"), "linear": [0, 2]},
        {"terms": Term("l2", [[1, -1], [2, -2], [1, -1]]), "linear": [1, 1]},
        {"terms": Term("l2", [[1, 0]]), "linear": [0, 1e-3]},
        {"terms": [], "linear": [-1, 0], "bounds": (0, None)},
        {"terms": [], "linear": [1, 1], "constraints": LinearConstraint([1, -1], 0, 0)},
    ],
)
def test_unbounded_problems_are_named(keywords):
    with pytest.raises(plq.UnboundedError, match=r"x\[\d\]"):
        plq.minimize(**keywords)


def test_the_iteration_limit_warns():
    with pytest.warns(plq.ConvergenceWarning, match="max_iter"):
        solution = plq.minimize(**random_problem("dense tall", 1)[0], max_iter=3)
    assert (solution.converged, solution.iterations) == (False, 3)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Term("l1", np.eye(2), [1, 2, 3]), "offset has shape"),
        (lambda: Term("l1", [[1, np.nan]]), "matrix must be finite"),
        (lambda: Term("l1", np.eye(2), weights=[1, -1]), "weights must not be negative"),
        (lambda: Term(TRIANGLE, np.eye(3)), "length 2, but the term has 3 rows"),
        (lambda: plq.minimize(Term("l1", np.eye(2), cov=[1, 0])), "cov must be positive definite"),
        (lambda: plq.minimize([Term("l1", np.eye(2)), Term("l1", np.eye(3))]), r"terms\[1\] has 3"),
        (lambda: plq.minimize(Term("l1")), "number of unknowns"),
        (lambda: plq.minimize([plq.l1()]), r"terms\[0\] must be a plq.Term"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(plq.InputError, match=message):
        build()


@pytest.mark.parametrize("weight", [1e3, 1e6, 1e8])
def test_rows_that_drown_the_penalty_still_reach_the_minimum(weight):
    rng = np.random.default_rng(42)
    A, b = rng.random((9, 30)), rng.integers(0, 3, 9)
    least = linprog(np.ones(60), A_eq=np.hstack([A, -A]), b_eq=b).fun
    solution = plq.minimize([Term("l1", weight * A, weight * b), Term("l1")])
    assert solution.converged
    assert solution.objective == pytest.approx(least, rel=1e-6)


@pytest.mark.filterwarnings("ignore::plq.ConvergenceWarning")
def test_an_overflow_under_a_norm_leaves_the_best_iterate():
    rng = np.random.default_rng(0)
    A = [rng.normal(size=(20, 60)) for _ in range(4)][-1]
    b = A[:, :3].sum(axis=1) * 1e-8
    solution = plq.minimize([Term("l1", A, b), Term(plq.norm(2))])
    assert_allclose(solution.x, np.linalg.pinv(A) @ b, atol=1e-11)
