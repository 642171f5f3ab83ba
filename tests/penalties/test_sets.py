"""Sets, and the penalties on them, against CVXPY and against their definitions."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import plq
from plq import InputError, Penalty
from plq.penalties import Interval, as_penalty, decompose, penalty_name
from plq.sets import (
    Ball,
    Box,
    Ellipsoid,
    Lorentz,
    Orthant,
    Polyhedron,
    Product,
    Sector,
    Semidefinite,
)

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def definite(rng, n=3):
    root = rng.normal(size=(n, n))
    return root @ root.T + 0.3 * np.eye(n)


def matrix(u):
    return cp.bmat([[u[0], u[1] / 2**0.5], [u[1] / 2**0.5, u[2]]])


RNG = np.random.default_rng(0)
A, a, E = RNG.normal(size=(5, 3)), RNG.uniform(0.5, 2, 5), definite(RNG)
ROOT = np.linalg.cholesky(E)
# Each set, with the constraints that put u in t times the set.
SETS = {
    "box": (
        Box([-1, 0, -2], [1, 3, 0.5]),
        lambda u, t: [u >= t * np.array([-1, 0, -2]), u <= t * np.array([1, 3, 0.5])],
    ),
    "polyhedron": (Polyhedron(A, a), lambda u, t: [A @ u <= t * a]),
    "diamond": (Ball(3, 1.5, 1), lambda u, t: [cp.norm1(u) <= 1.5 * t]),
    "ball": (Ball(3, 1.5), lambda u, t: [cp.norm(u) <= 1.5 * t]),
    "cube": (Ball(3, 0.5, np.inf), lambda u, t: [cp.abs(u) <= 0.5 * t]),
    "ellipsoid": (Ellipsoid(E, 2), lambda u, t: [cp.norm(ROOT.T @ u) <= 2 * t]),
    "orthant": (Orthant(3), lambda u, t: [u >= 0]),
    "lorentz": (Lorentz(3), lambda u, t: [cp.norm(u[1:]) <= u[0]]),
    "polar": (Lorentz(3).polar(), lambda u, t: [cp.norm(u[1:]) <= -u[0]]),
    "semidefinite": (Semidefinite(2), lambda u, t: [matrix(u) >> 0]),
    "product": (
        Product(Ball(2, 1, 1), Box(0, 2)),
        lambda u, t: [cp.norm1(u[:2]) <= t, u[2] >= 0, u[2] <= 2 * t],
    ),
    "round sector": (
        Sector(Ball(3), Lorentz(3)),
        lambda u, t: [cp.norm(u) <= t, cp.norm(u[1:]) <= u[0]],
    ),
    "simplex": (Sector(Ball(3, p=1), Orthant(3)), lambda u, t: [cp.sum(u) <= t, u >= 0]),
    "lifted sector": (
        Sector(Ball(3, p=1), Semidefinite(2)),
        lambda u, t: [cp.norm1(u) <= t, matrix(u) >> 0],
    ),
}
every_set = pytest.mark.parametrize(("U", "member"), SETS.values(), ids=SETS)


def optimum(objective, constraints=()):
    problem = cp.Problem(objective, list(constraints))
    return problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)


def supremum(member, L, z):
    u = cp.Variable(3)
    return optimum(cp.Maximize(u @ z - cp.sum_squares(L.T @ u) / 2), member(u, 1))


@every_set
def test_projections(U, member):
    rng, u = np.random.default_rng(1), cp.Variable(3)
    for M in (np.eye(3), definite(rng)):
        points = rng.normal(size=(3, 3)) * [[0.2], [2], [5]]
        for y, nearest in zip(points, U.project(points, M), strict=True):
            optimum(cp.Minimize(cp.quad_form(u - y, M)), member(u, 1))
            assert_allclose(nearest, u.value, atol=5e-5)


@every_set
def test_projections_are_members(U, member):
    rng = np.random.default_rng(7)
    points = rng.normal(size=(30, 3)) * np.repeat([1e-6, 1, 1e6], 10)[:, None]
    assert U.contains(U.project(points, definite(rng))).all()


@every_set
def test_support_gauge_and_membership(U, member):
    rng, u, t = np.random.default_rng(2), cp.Variable(3), cp.Variable(nonneg=True)
    for y in [*(2 * rng.normal(size=(2, 3))), np.array([0.3, 0.1, 0.2]), np.array([-3.0, -1, -2])]:
        assert_allclose(U.support(y), optimum(cp.Maximize(u @ y), member(u, 1)), atol=1e-7)
        least = optimum(cp.Minimize(t), [u == y, *member(u, t)])
        assert_allclose(U.gauge(y), least, atol=1e-7)
        assert U.contains(y) == (least <= 1)
        if not isinstance(U, Product):
            assert_allclose(plq.gauge(U)(y), least, atol=1e-7)
    assert pickle.loads(pickle.dumps(U)) == U
    missing = [np.nan, 0, 0]
    assert np.isnan([U.support(missing), U.gauge(missing), U.project(missing)[0]]).all()


@every_set
@pytest.mark.parametrize("rank", [0, 2, 3])
def test_value_subgradient_and_prox(U, member, rank):
    rng = np.random.default_rng(rank)
    L = rng.normal(size=(3, 3)) * (np.arange(3) < rank)
    b, B = rng.normal(size=3), rng.normal(size=(3, 3))
    p, u = Penalty(U, L @ L.T, b, B), cp.Variable(3)
    points = 2 * rng.normal(size=(2, 3))
    for y in points:
        value = supremum(member, L, b + B @ y)
        assert_allclose(p(y), value, rtol=1e-6, atol=1e-7)
        assert p.in_domain(y) == np.isfinite(value)
        if np.isfinite(value):
            moves = 0.1 * rng.normal(size=(5, 3))
            assert (p(y + moves) >= value + moves @ p.subgradient(y) - 1e-5).all()
        else:
            assert np.isnan(p.subgradient(y)).all()
        dual = u @ (b + B @ y) - cp.sum_squares(L.T @ u) / 2 - 0.35 * cp.sum_squares(B.T @ u)
        optimum(cp.Maximize(dual), member(u, 1))
        assert_allclose(p.prox(y, 0.7), y - 0.7 * B.T @ u.value, atol=1e-4)


@every_set
def test_the_representations_agree(U, member):
    rng = np.random.default_rng(3)
    M, y = definite(rng), 3 * rng.normal(size=3)
    centre = np.linalg.solve(M, y)
    u = U.project(centre, M)
    forms = [
        Penalty(U, M, 0, 1)(y),
        y @ centre / 2 - (u - centre) @ M @ (u - centre) / 2,
        u @ M @ u / 2 + (centre - u) @ M @ u,
    ]
    if Penalty(U, 0, 0, 1).is_finite():  # else rounding decides whether y - M u is in the domain
        forms.append(u @ M @ u / 2 + U.support(y - M @ u))
    if isinstance(U, Ball | Ellipsoid):
        forms.append(u @ M @ u / 2 + U.polar().gauge(y - M @ u))
    assert_allclose(forms, supremum(member, np.linalg.cholesky(M), y), atol=1e-5)


PRIMAL = [
    (plq.norm(1), cp.norm1),
    (plq.norm(2), cp.norm),
    (plq.norm(np.inf), cp.norm_inf),
    (plq.vector_huber(1.5), lambda x: cp.huber(cp.norm(x), 1.5) / 2),
    (plq.vector_huber(0.8, E), lambda x: cp.huber(cp.norm(np.linalg.inv(ROOT) @ x), 0.8) / 2),
    (2 * plq.norm(2) + plq.l1(), lambda x: 2 * cp.norm(x) + cp.norm1(x)),
    (plq.l1().compose(A), lambda x: cp.norm1(A @ x)),
    (plq.l1().compose([1, -1, 0]), lambda x: cp.abs(x[0] - x[1])),
    (
        plq.vapnik(0.5) + plq.huber(1),
        lambda x: cp.sum(cp.pos(cp.abs(x) - 0.5) + cp.huber(x, 1) / 2),
    ),
    (plq.elastic_net(0.5), lambda x: cp.sum_squares(x) / 2 + 0.5 * cp.norm1(x)),
    (plq.generalized_huber(Ball(3, 0.5, 1)), lambda x: cp.sum(cp.huber(x, 2)) / 2),
    (plq.generalized_hinge(Orthant(3), 0.3, 1), lambda x: cp.sum(cp.pos(x - 0.3))),
    (plq.order_interval(Orthant(3), -0.4, 0.4, 1), lambda x: cp.sum(cp.pos(cp.abs(x) - 0.4))),
]


@pytest.mark.parametrize(("p", "cost"), PRIMAL)
def test_against_primal_definitions(p, cost):
    x = cp.Variable(3)
    for y in np.random.default_rng(4).normal(size=(3, 3)) * [[0.3], [2], [6]]:
        assert_allclose(np.sum(p(y)), cost(cp.Constant(y)).value, atol=1e-9)
        optimum(cp.Minimize(0.6 * cost(x) + cp.sum_squares(x - y) / 2))
        assert_allclose(p.prox(y, 0.6), x.value, atol=5e-5)


@pytest.mark.parametrize("name", ["orthant", "lorentz", "polar", "semidefinite"])
@pytest.mark.parametrize("p", [1, 2, np.inf])
def test_generalized_hinge_is_a_distance(name, p):
    (cone, member), u = SETS[name], cp.Variable(3)
    high, y = np.random.default_rng(5).normal(size=(2, 3))
    distance = optimum(cp.Minimize(cp.norm(y - high + u, p)), member(u, 1))
    assert_allclose(plq.generalized_hinge(cone, high, p)(y), distance, atol=1e-7)


def test_larger_semidefinite_cones_share_the_layout_of_clarabel():
    cone, rng = Semidefinite(3), np.random.default_rng(6)
    X = definite(rng) - 2 * np.eye(3)
    assert_allclose(cone.unpack(cone.pack(X)), X)
    nearly_identity = np.eye(6) + 1e-9
    assert_allclose(
        cone.project(cone.pack(X), nearly_identity), cone.project(cone.pack(X)), atol=1e-5
    )


def test_prox_of_a_scalar_constraint_clips():
    p = Penalty(Box(0, np.inf), 0, -1, 1) + plq.l1()
    assert p.prox([-3, 0.5, 1.5, 9]).tolist() == [-2, 0, 0.5, 1]
    with pytest.raises(InputError, match="infinite everywhere"):
        (p + Penalty(Box(0, np.inf), 0, 2, -1)).prox(0)


@pytest.mark.parametrize(
    ("p", "finite", "coercive"),
    [
        (plq.l2(), True, True),
        (plq.vapnik(1), True, True),
        (plq.quantile(1e-12), True, True),
        (plq.hinge(), True, False),
        (0 * plq.l1(), True, False),
        (plq.norm(np.inf), True, True),
        (1e-9 * plq.vector_huber(1), True, True),
        (plq.l1().compose([1, -1]), True, False),
        (plq.l1().compose([[1, -1], [1e-9, 1e-9]]), True, True),
        (plq.hinge().compose([[1, 0], [0, 1], [-1, -1]]), True, True),
        (plq.hinge().compose([[1, 0], [0, 1], [-1, 0]]), True, False),
        (plq.gauge(Lorentz(3)), False, False),
        (plq.gauge(Semidefinite(2)) + plq.l1(), False, True),
        (plq.gauge(Orthant(1)) + plq.hinge(), False, True),
        (plq.generalized_hinge(Lorentz(3)), True, False),
        (plq.order_interval(Lorentz(3), [-1, 0, 0], [1, 0, 0]), True, True),
        (plq.norm(2) + Penalty(Box(0.6, 0.6), 0, 0, 1), True, True),
        (plq.norm(2) + Penalty(Box(0.8, 0.8), 0, 0, 1), True, False),
        (Penalty(Lorentz(3), np.diag([1.0, 0, 0]), 0, 1), True, False),
        (Penalty(Lorentz(3), np.diag([0.0, 1, 1]), 0, 1), False, False),
    ],
)
def test_questions(p, finite, coercive):
    assert (p.is_finite(), p.is_coercive()) == (finite, coercive)


def test_what_the_solver_sees():
    assert [block.cones for block in decompose(plq.vector_huber(2), 3)] == [(4,)]
    assert [block.A.shape for block in decompose(plq.norm(np.inf), 20)] == [(40, 41)]
    for name in ("norm:1", "norm:2", "norm:inf", "vector_huber:2"):
        p = as_penalty(name, "p")
        assert penalty_name(pickle.loads(pickle.dumps(p))) == name
        assert [type(atom) for atom in decompose(p, 1)] == [Interval]
        assert p([[np.inf, 1], [0, 0]]).tolist() == [np.inf, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: decompose(plq.gauge(Semidefinite(2)), 3), "cannot take the positive semidefinite"),
        (lambda: plq.norm(3), "p must be 1, 2 or inf"),
        (lambda: plq.vector_huber(1, [[1, 2], [2, 1]]), "M must be positive definite"),
        (lambda: Ball(2).project([1, 2, 3]), "y must have length 2"),
        (lambda: Ball(2).project([1, 2], np.eye(3)), r"M must have shape \(2, 2\)"),
        (lambda: Box(1, 2).gauge(1), "holds the origin"),
        (lambda: Sector(Ball(2), Lorentz(3)), "one dimension"),
        (lambda: plq.order_interval(Orthant(2), 1, 0), "high - low must lie in"),
        (lambda: plq.l1().prox(1, step=0), "step must be one positive number"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
