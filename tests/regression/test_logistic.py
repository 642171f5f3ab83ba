"""The logistic loss, against its formula, CVXPY and statsmodels."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint
from scipy.special import expit
from statsmodels.discrete.discrete_model import Logit

import plq
from plq import Term
from plq.estimators import PLQClassifier, PLQRegressor


def labelled(rows=80, columns=6):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, columns))
    return X, np.where(X[:, :2] @ [2.0, -1.0] + rng.logistic(size=rows) > 0, 1.0, -1.0)


def test_values():
    values = (np.float64(2) * plq.logistic())([-1000, 0, 1, 1000, np.nan])
    assert_allclose(values, [0, 2 * np.log(2), 2 * np.log(1 + np.e), 2000, np.nan])


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_the_likelihood_matches_statsmodels_in_any_units(unit):
    X, y = labelled()
    peer = Logit(y > 0, X).fit(disp=False, tol=1e-12)
    solution = plq.minimize(Term("logistic", -unit * y[:, None] * X))
    assert solution.objective == pytest.approx(-peer.llf, rel=1e-10)
    assert_allclose(unit * solution.x, peer.params, atol=1e-7)
    assert_allclose(solution.duals[0], expit(-y * (X @ peer.params)), atol=1e-7)


@pytest.mark.parametrize("columns", [6, 120])
@pytest.mark.parametrize(
    ("penalty", "cost"),
    [
        (plq.l1(), cp.norm1),
        (plq.huber(0.3), lambda x: cp.sum(cp.huber(x, 0.3)) / 2),
        (plq.norm(2), cp.norm2),
        (plq.vapnik(0.1), lambda x: cp.sum(cp.pos(cp.abs(x) - 0.1))),
    ],
)
def test_any_regulariser_with_weights_and_limits_matches_cvxpy(penalty, cost, columns):
    X, y = labelled(columns=columns)
    A, weights, x = -y[:, None] * X, np.arange(len(y)) % 3, cp.Variable(columns)
    total = 0.5 * weights @ cp.logistic((A @ x - 0.2) / 2) + cost(x)
    least = cp.Problem(cp.Minimize(total), [x <= 1, cp.sum(x) == 1]).solve(cp.CLARABEL)
    terms = [
        Term(0.5 * plq.logistic(), sparse.csr_array(A), 0.2, 4, weights=weights),
        Term(penalty),
    ]
    solution = plq.minimize(
        terms, bounds=(None, 1), constraints=LinearConstraint(np.ones(columns), 1, 1)
    )
    assert solution.objective == pytest.approx(least, rel=1e-7)


def test_wild_rows_leave_no_gradient():
    X, y = labelled()
    A = -y[:, None] * X
    A[:5] *= 1e5
    x = plq.minimize([Term("logistic", A), Term(1e-3 * plq.l2())]).x
    assert_allclose(A.T @ expit(A @ x) + 1e-3 * x, 0, atol=1e-4)


def test_separable_classes_approach_the_infimum():
    assert plq.minimize(Term("logistic", [[-1.0], [-2.0]])).objective < 1e-9


def test_a_slope_is_balanced_unless_it_outgrows_the_loss():
    assert_allclose(plq.minimize(Term("logistic"), linear=[-0.75]).x, np.log(3))
    with pytest.raises(plq.UnboundedError):
        plq.minimize(Term("logistic"), linear=[-1.5])


def test_contradictory_limits_are_named():
    with pytest.raises(plq.InfeasibleError):
        plq.minimize(Term("logistic"), bounds=(0, 1), constraints=LinearConstraint([1, 1], 3, 4))


@pytest.mark.parametrize("loss", [plq.logistic(), "logistic"])
@pytest.mark.parametrize(
    "use",
    [
        lambda loss: plq.smooth(np.arange(9.0), measurement=loss),
        lambda loss: plq.smooth(np.arange(9.0), process=loss),
        lambda loss: plq.Stream(plq.Trend(1, intensity=1), sigma=1, measurement=loss),
        lambda loss: plq.stack(loss, "l1"),
        lambda loss: plq.fit_penalty(np.arange(9.0), loss),
        lambda loss: PLQRegressor(loss).fit([[0], [1]], [0, 1]),
        lambda loss: PLQClassifier(penalty=loss).fit([[0], [1]], [0, 1]),
    ],
)
def test_it_is_refused_where_it_does_not_serve(use, loss):
    with pytest.raises(plq.InputError, match=r"logistic\(\) serves only in a Term"):
        use(loss)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: plq.l1() + plq.logistic(), "a Term of its own"),
        (lambda: -1 * plq.logistic(), "factor must be one non-negative"),
        (lambda: Term(plq.logistic), "must be called"),
    ],
)
def test_bad_calculus_is_named(make, message):
    with pytest.raises(plq.InputError, match=message):
        make()
