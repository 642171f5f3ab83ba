"""The named penalties against their formulas, and their names."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from plq import penalties as P
from plq.errors import InputError
from plq.sets import Box

Y = np.r_[np.linspace(-4, 4, 161), -1e15, 1e15, 1e-12]


def huber(y, kappa):
    return np.where(abs(y) <= kappa, y**2 / 2, kappa * abs(y) - kappa**2 / 2)


FORMULAS = {
    "l2": Y**2 / 2,
    "l1": abs(Y),
    "huber": huber(Y, 1.345),
    "huber:0.5": huber(Y, 0.5),
    "vapnik:0.45": np.maximum(abs(Y) - 0.45, 0),
    "vapnik:0": abs(Y),
    "hinge": np.maximum(Y, 0),
    "hinge:-1": np.maximum(Y + 1, 0),
    "soft_hinge:0.5,2": huber(np.maximum(Y - 0.5, 0), 2),
    "soft_insensitive:0.5,2": huber(np.maximum(abs(Y) - 0.5, 0), 2),
    "elastic_net:0.7": Y**2 / 2 + 0.7 * abs(Y),
    "elastic_net:0": Y**2 / 2,
    "quantile:0.3": np.where(Y > 0, 0.3 * Y, -0.7 * Y),
    "quantile_huber:0.3,2": np.select(
        [Y > 0.6, Y < -1.4], [0.3 * Y - 0.09, -0.7 * Y - 0.49], Y**2 / 4
    ),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_value_and_dual_form_match_the_formula(name):
    p = P.as_penalty(name, "p")
    assert p.dimension == 1
    assert_allclose(p(Y), FORMULAS[name], rtol=1e-14)
    assert_array_equal(P.Penalty(p.U, p.M, p.b, p.B)(Y), p(Y))


@pytest.mark.parametrize("name", FORMULAS)
def test_name_and_repr_rebuild_the_penalty(name):
    p = P.as_penalty(name, "p")
    assert P.penalty_name(p) == name
    assert eval(repr(p), vars(P).copy()) == p


def test_names_keep_every_digit_and_cover_only_the_catalogue():
    p = P.huber(np.float64(1) / 3)
    assert P.as_penalty(P.penalty_name(p), "p") == p
    assert P.as_penalty(p, "p") is p
    assert P.penalty_name(2 * p) is None
    assert P.penalty_name(P.Penalty(Box(0, 1), 0, 0, 1)) is None


def test_shapes_and_special_values():
    assert isinstance(P.l1()(-2), float)
    assert P.l1()(np.ones((2, 0, 3))).shape == (2, 0, 3)
    y = [-np.inf, np.nan, np.inf]
    for p in (P.l2(), P.l1(), P.huber(), P.vapnik(1), P.elastic_net(0)):
        assert_array_equal(p(y), [np.inf, np.nan, np.inf])
    assert_array_equal(P.soft_hinge(0, 1)(y), [0, np.nan, np.inf])
    assert_array_equal(P.l1()(np.ma.array([-1, 2], mask=[0, 1])), [1, np.nan])


def test_a_half_line_without_curvature_states_a_constraint():
    at_most_zero = P.Penalty(Box(0, np.inf), 0, 0, 1)
    assert_array_equal(at_most_zero([[-1], [0], [1e-300]]).ravel(), [0, 0, np.inf])
    zero = at_most_zero + at_most_zero.compose(-1)
    assert_array_equal(zero([[-1], [0], [1]]).ravel(), [np.inf, 0, np.inf])


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("hubert", "no penalty called 'hubert'"),
        ("vapnik", "write vapnik:EPSILON"),
        ("l1:2", "wrong number of parameters"),
        ("huber:big", "must be numbers"),
        ("huber:0", "kappa must be a finite number above 0"),
        ("huber:inf", "kappa must be a finite"),
        ("hinge:nan", "epsilon must be a finite"),
        ("vapnik:-1", "epsilon must be a finite number, at least 0"),
        ("quantile:1", "tau must be a number strictly between 0 and 1"),
        (P.huber, "function huber, which must be called"),
        (3, "must be a penalty or its name, got 3"),
    ],
)
def test_a_bad_name_gets_the_argument_the_cause_and_the_choices(value, message):
    with pytest.raises(InputError, match=f"^process.*{message}.*Valid names: l2, l1, huber"):
        P.as_penalty(value, "process")
