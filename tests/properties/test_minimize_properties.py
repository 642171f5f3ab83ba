"""What holds of `minimize` on any regression."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import LinearConstraint

import oracle
import plq
from generated import check_forms, magnitudes, seeded, seeds
from random_problems import LOSSES

pytestmark = pytest.mark.slow

losses = st.sampled_from(LOSSES)
storages = st.sampled_from([np.asarray, sparse.csr_array])


def regression(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((rng.integers(1, 30), rng.integers(1, 12)))
    return A, A @ rng.standard_normal(A.shape[1]) + rng.standard_t(2, len(A))


def penalty(library, loss):
    return getattr(library, loss[0])(*loss[1:])


@seeded
@given(seeds, losses, storages, magnitudes, magnitudes, st.sampled_from([0, -40, 1e4]))
def test_the_minimiser_follows_units_origins_and_the_order_of_rows(seed, loss, store, a, b, x0):
    A, y = regression(seed)
    ours, order = penalty(plq, loss), np.random.default_rng(seed).permutation(len(A))
    plain = plq.minimize([plq.Term(ours, A, y), plq.Term("l2")])
    data = plq.Term(ours, store(A[order] * a / b), a * (y + x0 * A.sum(axis=1))[order], a**2)
    moved = plq.minimize([data, plq.Term("l2", offset=b * x0, cov=b**2)])
    assert moved.objective == pytest.approx(plain.objective, rel=1e-6, abs=1e-7)
    np.testing.assert_allclose(moved.x / b - x0, plain.x, atol=1e-3)


@seeded
@given(seeds, losses, storages, st.floats(0.01, 10))
def test_a_converged_solution_is_optimal(seed, loss, store, weight):
    A, y = regression(seed)
    terms = [plq.Term(penalty(plq, loss), store(A), y), plq.Term(weight * plq.l1())]
    solution, x = plq.minimize(terms, bounds=(-1, None)), cp.Variable(A.shape[1])
    cost = penalty(oracle, loss)(A @ x - y) + weight * cp.norm1(x)
    least = cp.Problem(cp.Minimize(cost), [x >= -1]).solve(solver=cp.CLARABEL, **oracle.TIGHT)
    x.value = solution.x
    assert solution.x.min() >= -1 - 1e-8
    assert [solution.objective, cost.value] == pytest.approx([least] * 2, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_any_form_of_array_serves(is_sparse):
    def solve(A, b, cov, weights, linear, high, C):
        A = sparse.csr_array(A) if is_sparse and A.dtype.isnative else A
        terms = [plq.Term("huber", A, b, cov, weights=weights), plq.Term("l2")]
        limits = {"bounds": (None, high), "constraints": LinearConstraint(C, high[:2], np.inf)}
        return plq.minimize(terms, linear=linear, **limits).x

    shapes = {"A": (15, 4), "b": 15, "cov": 15, "weights": 15, "linear": 4, "high": 4, "C": (2, 4)}
    rng = np.random.default_rng(0)
    check_forms(solve, {name: rng.integers(1, 200, shape) for name, shape in shapes.items()})


@seeded
@given(seeds, losses, storages, magnitudes, magnitudes, st.none() | magnitudes, st.booleans())
@example(19546, ("quantile", 0.8), np.asarray, 1e-8, 1e-8, 55126283.18841384, True)
def test_an_awkward_problem_gives_finite_results_or_a_named_error(
    seed, loss, store, a, b, slope, is_bounded
):
    A, y = regression(seed)
    rng = np.random.default_rng(seed)
    columns = rng.integers(A.shape[1], size=A.shape[1])  # some come twice
    A = a * A[:, columns] * rng.choice([0, 1, 1, 1e-6, 1e6], A.shape[1])
    term = plq.Term(penalty(plq, loss), store(A), b * y)
    with warnings.catch_warnings(record=True, action="error") as caught:
        warnings.simplefilter("always", plq.ConvergenceWarning)
        try:
            solution = plq.minimize(term, linear=slope, bounds=(0, 1) if is_bounded else None)
        except plq.UnboundedError:
            assert slope and not is_bounded
            return
    assert solution.converged == (not caught)
    assert np.isfinite(np.concatenate([solution.x, *solution.duals, [solution.objective]])).all()


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("slope", [1e-9, 1.0, 1e9])
def test_any_slope_on_an_unknown_that_nothing_holds_is_unbounded(store, slope):
    term = plq.Term(plq.vapnik(0.4), store([[1e9, 0], [2e9, 0], [-1e9, 0]]), [1, 2, 3])
    with pytest.raises(plq.UnboundedError, match=r"moves x\[1\]"):
        plq.minimize(term, linear=[0, slope])
