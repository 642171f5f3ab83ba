"""Sums, multiples, compositions and stacks, as functions and as values."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from plq.errors import InputError
from plq.penalties import Penalty, hinge, huber, l1, l2, quantile, stack, vapnik
from plq.sets import Box, Polyhedron

Y = np.random.default_rng(0).normal(size=(4, 5, 2)) * 2
A = np.array([[1.0, 2.0], [0.0, -1.0], [3.0, 0.5]])
PAIR = stack(quantile(0.2), "huber")
PAIR_VALUE = quantile(0.2)(Y[..., 0]) + huber()(Y[..., 1])
LARGEST = Penalty(Polyhedron([[1, 1], [-1, 0], [0, -1]], [1, 0, 0]), 0, 0, 1)

CASES = [
    (l1() + hinge(1), abs(Y) + hinge(1)(Y)),
    (sum([l1(), l2(), l1()]), 2 * abs(Y) + Y**2 / 2),
    (np.float64(3) * huber(), 3 * huber()(Y)),
    ((vapnik(1) + l2()) * 0.5, vapnik(1)(Y) / 2 + Y**2 / 4),
    (0 * l2(), 0 * Y),
    (hinge().compose(-2, 1), hinge()(1 - 2 * Y)),
    (hinge().compose(2, [1, -1]), hinge()(2 * Y + [1, -1]).sum(-1)),
    (vapnik(1).compose(A, [1, 2, 3]), vapnik(1)(Y @ A.T + [1, 2, 3]).sum(-1)),
    (l1().compose([1, -1]) + l2(), abs(Y[..., 0] - Y[..., 1]) + (Y**2).sum(-1) / 2),
    (PAIR, PAIR_VALUE),
    (l1() + 2 * PAIR, abs(Y).sum(-1) + 2 * PAIR_VALUE),
    (PAIR.compose(-1, 0.5), PAIR(0.5 - Y)),
    (stack(l1(), PAIR).compose(A), abs(Y @ A[0]) + PAIR(Y @ A[1:].T)),
    (3 * LARGEST + l2(), 3 * Y.max(-1).clip(0) + (Y**2).sum(-1) / 2),
    (LARGEST.compose([[1], [-2]]), np.maximum(Y, -2 * Y)),
]


@pytest.mark.parametrize(("p", "expected"), CASES)
def test_value_and_dual_form(p, expected):
    tolerance = 1e-13 if isinstance(p.U, Box) else 1e-10
    assert p(Y).shape == expected.shape
    assert_allclose(p(Y), expected, rtol=tolerance, atol=tolerance)
    assert_allclose(Penalty(p.U, p.M, p.b, p.B)(Y), expected, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("p", [p for p, _ in CASES] + [LARGEST])
def test_penalties_are_immutable_values(p):
    for copy in (pickle.loads(pickle.dumps(p)), eval(repr(p))):
        assert isinstance(copy, Penalty)
        assert copy == p != l1()
        assert hash(copy) == hash(p)
        with pytest.raises(ValueError, match="read-only"):
            copy.M[0, 0] = 5
    with pytest.raises(AttributeError, match="immutable"):
        p.dimension = 7


def test_arguments_are_copied():
    B = np.eye(2)
    general, composed = Penalty(Box([-1, -1], 1), 0, 0, B), l1().compose(B)
    B[0, 0] = 9
    assert general([1, 1]) == composed([1, 1]) == 2


def test_nan_spoils_only_its_own_vector():
    assert_array_equal(l1().compose([1, 0])([[1, np.nan], [-2, 0]]), [np.nan, 2])
    assert_allclose(LARGEST([[1, np.nan], [2, 0]]), [np.nan, 2], rtol=1e-10)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: -1 * l1(), "factor must be finite and at least 0"),
        (lambda: PAIR + stack("l1", "l1", "l1"), "lengths 2 and 3"),
        (lambda: PAIR.compose(A), "has length 3, but .* length 2"),
        (lambda: l1().compose(A, [1, 2]), "one entry for each row of A"),
        (lambda: l1().compose(np.nan), "A must be finite"),
        (lambda: PAIR([1, 2, 3]), "length 2, but is applied to one of length 3"),
        (lambda: PAIR(1), "y must be a vector"),
        (lambda: l1()("text"), "y must hold real numbers"),
        (lambda: LARGEST([np.inf, 0]), "y must not be infinite"),
        (lambda: stack(), "at least one"),
        (lambda: stack("l1", "l3"), "argument 2 of stack"),
    ],
)
def test_errors_name_the_cause(build, message):
    with pytest.raises(InputError, match=message):
        build()
