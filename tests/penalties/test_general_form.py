"""Penalty(U, M, b, B): its values, its conditions and its atoms."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from plq.errors import InputError
from plq.penalties import Interval, Penalty, decompose, huber, l1, l2, vapnik
from plq.sets import Box, Polyhedron

INF = np.inf
DIAMOND = Polyhedron([[1, 1], [1, -1], [-1, 1], [-1, -1]], [1, 1, 1, 1])
ROTATION = np.array([[0.6, 0.8], [-0.8, 0.6]])


def rotated(faces, a, M):
    """A separable penalty in disguise, which no closed form recognises."""
    return Penalty(Polyhedron(np.array(faces) @ ROTATION, a), M, 0, ROTATION.T)


@pytest.mark.parametrize("seed", range(12))
def test_random_polyhedra_match_cvxpy(seed):
    rng = np.random.default_rng(seed)
    m = 2 + seed % 3
    A = rng.normal(size=(m + seed % 5, m))
    a = A @ rng.normal(size=m) + rng.uniform(0.1, 1, len(A))
    L = rng.normal(size=(m, 1 + seed % m))
    b, B = rng.normal(size=m), rng.normal(size=(m, 2))
    p = Penalty(Polyhedron(A, a), L @ L.T, b, B)
    for y in rng.normal(size=(3, 2)):
        u = cp.Variable(m)
        gain = u @ (b + B @ y) - cp.sum_squares(L.T @ u) / 2
        expected = cp.Problem(cp.Maximize(gain), [A @ u <= a]).solve(solver="CLARABEL")
        assert p(y) == pytest.approx(expected, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("scale", [1e-9, 1e-4, 1, 1e4, 1e9, 1e15])
def test_values_hold_at_every_scale(scale):
    y = scale * np.random.default_rng(1).normal(size=(20, 2))
    size = abs(y).max(axis=1)
    assert_allclose(Penalty(DIAMOND, 0, 0, 1)(y), size, rtol=1e-9)
    square = rotated([[1, 0], [0, 1], [-1, 0], [0, -1]], [1, 1, 1, 1], M=1)
    assert_allclose(square(y), huber(1)(y).sum(-1), rtol=1e-8)
    corner = rotated([[1, 0], [0, 1]], [1, 1], M=1)
    assert_allclose(corner(y), np.where(y > 1, y - 0.5, y**2 / 2).sum(-1), rtol=1e-8)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_value_is_infinite_outside_the_domain(scale):
    y = scale * np.array([[-1, -2], [1e-3, -2], [1, 1]])
    cone = rotated([[-1, 0], [0, -1]], [0, 0], M=0)
    assert_allclose(cone(y), [0, INF, INF], atol=1e-10 * scale)


@pytest.mark.parametrize("far", [1e4, 1e8, 1e12])
def test_faces_at_very_different_distances(far):
    y = np.random.default_rng(2).normal(size=(20, 2))
    p = rotated([[1, 0], [0, 1], [-1, 0], [0, -1]], [1, 1, 1, far], M=0)
    expected = abs(y[:, 0]) + np.maximum(y[:, 1], -far * y[:, 1])
    assert_allclose(p(y), expected, rtol=1e-8)


@pytest.mark.parametrize("seed", range(30))
def test_a_rotated_box_matches_the_closed_form(seed):
    rng = np.random.default_rng(seed)
    m = 2 + seed % 3
    low, high = -rng.choice([0, 1e-17, 0.5, 3, INF], m), rng.choice([0.1, 2, INF], m)
    M = np.diag(np.isinf(low) + rng.choice([0, 0, 5.0], m))
    Q = np.linalg.qr(rng.normal(size=(m, m)))[0]
    A, a = np.vstack([Q, -Q]), np.r_[high, -low]
    p = Penalty(Polyhedron(A[a < INF], a[a < INF]), Q.T @ M @ Q, 0, Q.T)
    for scale in (1e-6, 1, 1e6):
        y = scale * rng.normal(size=m)
        expected = Penalty(Box(low, high), M, 0, 1)(y)
        assert_allclose(p(y), expected, rtol=1e-7, atol=1e-9 * min(scale, scale**2))


def test_free_u_gives_the_inverse_quadratic():
    p = Penalty(Box([-INF, -INF], INF), [[2, 1], [1, 2]], 0, 1)
    assert p([1, 1]) == pytest.approx(1 / 3, rel=1e-14)
    assert decompose(p, 2)[0].A.shape == (2, 0)


def test_a_scalar_penalty_is_repeated_on_every_component():
    assert decompose(vapnik(0.5) + 2 * l2(), 2) == tuple(
        Interval(i, *row)
        for i in range(2)
        for row in [(0, 1, 0, -0.5, 1), (0, 1, 0, -0.5, -1), (-INF, INF, 0.5, 0, 1)]
    )
    blocks = decompose(Penalty(DIAMOND, 0, 0, [1, 2]), 3)
    assert [block.components for block in blocks] == [(0,), (1,), (2,)]


def test_axis_aligned_faces_become_intervals():
    U = Polyhedron([[2, 0], [-4, 0], [1, 0], [0, 0], [0, -1]], [2, 2, 5, 1, 0])
    assert decompose(Penalty(U, np.diag([0, 3]), [1, 2], [[0, 5], [6, 0]]), 2) == (
        Interval(1, -0.5, 1, 0, 1, 5),
        Interval(0, 0, INF, 3, 2, 6),
    )


def test_only_coupled_entries_share_a_block():
    U = Polyhedron([[3, 0, 4], [0, 1, 0]], [10, 1])
    block, interval = decompose(Penalty(U, 1, [1, 2, 3], 1), 3)
    assert interval == Interval(1, -INF, 1, 1, 2, 1)
    assert (block.components, block.cones) == ((0, 2), ())
    assert_allclose(block.A, [[0.6], [0.8]], rtol=1e-15)
    assert_array_equal(block.a, [2])
    assert_array_equal(block.b, [1, 3])
    assert decompose(l1().compose([1, 0, -1]), 3)[0].components == (0, 2)


def test_conditions_do_not_depend_on_units():
    p = Penalty(Box([-INF, -INF], INF), np.diag([1e-20, 1]), 0, np.diag([1e-20, 1]))
    assert p([1e10, 1]) == pytest.approx(1, rel=1e-14)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Box(1, 0), "Box is empty"),
        (lambda: Box(INF, INF), "Box is empty"),
        (lambda: Box(np.nan, 0), "must not hold NaN"),
        (lambda: Box([0, 0], [1, 1, 1]), "vectors of one length"),
        (lambda: Polyhedron([[1, 1], [-1, -1]], [1e-12, -2e-12]), "Polyhedron is empty"),
        (lambda: Polyhedron([[0, 0]], [-1]), "Polyhedron is empty"),
        (lambda: Polyhedron([[1, 1]], [1, 2]), "a of shape"),
        (lambda: Penalty((-1, 1), 0, 0, 1), "U must be a set from plq.sets"),
        (lambda: Penalty(DIAMOND, np.eye(3), 0, 1), r"M must .* shape \(2, 2\)"),
        (lambda: Penalty(DIAMOND, [[1, 1], [0, 1]], 0, 1), "M must be symmetric"),
        (lambda: Penalty(DIAMOND, [[1, 2], [2, 1]], 0, 1), "semidefinite.* -1"),
        (lambda: Penalty(DIAMOND, 0, [1, 2, 3], 1), r"b must .* shape \(2,\)"),
        (lambda: Penalty(DIAMOND, 0, INF, 1), "b must be finite"),
        (lambda: Penalty(DIAMOND, 0, 0, np.eye(3)), r"B must .* shape \(2, n\)"),
        (lambda: Penalty(DIAMOND, 0, 0, [[1, 2], [2, 4]]), "B must be injective"),
        (lambda: Penalty(Box(-INF, INF), 0, 0, 1), "solvability"),
        (lambda: Penalty(Polyhedron([[1, 1]], [1]), np.ones((2, 2)), 0, 1), "solvability"),
    ],
)
def test_errors_name_the_cause(build, message):
    with pytest.raises(InputError, match=message):
        build()
