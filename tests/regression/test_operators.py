"""Matrices known by their products, against CVXPY and the conditions of optimality."""

import tracemalloc
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import circulant
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import plq
from plq import Term
from plq.regression import linear_operators
from plq.solver.linear import matrix_free
from plq.solver.linear.probing import local_entries
from random_problems import random_problem


@pytest.fixture(params=["written out", "probed", "opaque"])
def treatment(request, monkeypatch):
    """Treat small operators in each of the ways that larger ones are."""
    if request.param != "written out":
        monkeypatch.setattr(linear_operators, "_MOST_WRITTEN", 0)
    if request.param == "opaque":
        monkeypatch.setattr(linear_operators, "local_entries", lambda *_: None)


def circular(taps, size):
    spectrum = np.fft.rfft(taps, size)
    return LinearOperator(
        (size, size),
        lambda x: np.fft.irfft(spectrum * np.fft.rfft(x), size),
        lambda y: np.fft.irfft(spectrum.conj() * np.fft.rfft(y), size),
        dtype=float,
    )


def blurred_spikes(A):
    rng, size = np.random.default_rng(0), A.shape[1]
    spikes = 3 * rng.standard_normal(size) * (rng.random(size) < 0.01)
    return A @ spikes + 0.05 * rng.standard_normal(A.shape[0])


def lasso_gap(A, b, alpha, x):
    """Return the duality gap against the residual, scaled to be feasible."""
    r = b - A @ x
    u = r * min(1, alpha / np.abs(A.T @ r).max())
    return r @ r / 2 + alpha * np.abs(x).sum() - (u @ b - u @ u / 2)


@pytest.mark.parametrize(
    ("shape", "seed"),
    [
        ("dense tall", 1),
        ("dense wide", 2),
        ("sparse tall", 3),
        ("large sparse", 8),
        ("dense wide", 6),
    ],
)
def test_random_problems_match_cvxpy(shape, seed, treatment):
    keywords, least = random_problem(shape, seed)
    keywords["terms"][0] = replace(
        keywords["terms"][0], matrix=aslinearoperator(keywords["terms"][0].matrix)
    )
    assert plq.minimize(**keywords).objective == pytest.approx(least, rel=1e-7)


def test_vector_penalties_full_covariances_and_logistic_match_cvxpy(treatment):
    rng, x = np.random.default_rng(0), cp.Variable(8)
    A, B, C = rng.standard_normal((3, 12, 8))
    b, root = rng.standard_normal(12), np.tril(0.2 * rng.random((12, 12))) + np.eye(12)
    cost = cp.norm1(np.linalg.inv(root) @ (A @ x - b)) + cp.sum(cp.logistic(C @ x))
    cost += 0.1 * sum(cp.norm2(B[i : i + 3] @ x) for i in range(0, 12, 3)) + cp.norm2(x)
    least = cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
    terms = [
        Term("l1", aslinearoperator(A), b, root @ root.T),
        Term(0.1 * plq.norm(2).compose(np.eye(3)), aslinearoperator(B)),
        Term("logistic", aslinearoperator(C)),
        Term(plq.norm(2)),
    ]
    solution = plq.minimize(terms)
    assert solution.objective == pytest.approx(least, rel=1e-7)
    balance = sum(M.T @ dual for M, dual in zip((A, B, C, np.eye(8)), solution.duals, strict=True))
    assert_allclose(balance, 0, atol=1e-5)


def test_a_pylops_image_under_total_variation_matches_cvxpy(treatment):
    image, rng = np.zeros((12, 14)), np.random.default_rng(0)
    image[3:8, 4:11] = 1
    blur = pylops.signalprocessing.Convolve2D(image.shape, np.ones((3, 3)) / 9, offset=(1, 1))
    edges = pylops.Gradient(image.shape, kind="forward")
    b, x = blur @ image.ravel() + 0.05 * rng.standard_normal(image.size), cp.Variable(image.size)
    cost = cp.sum_squares(blur.todense() @ x - b) / 2 + 0.02 * cp.norm1(edges.todense() @ x)
    least = cp.Problem(cp.Minimize(cost), [x >= 0]).solve(cp.CLARABEL)
    solution = plq.minimize([Term("l2", blur, b), Term(0.02 * plq.l1(), edges)], bounds=(0, None))
    assert solution.objective == pytest.approx(least, rel=1e-6)


def test_a_deconvolution_of_50000_unknowns_converges_in_linear_memory():
    size, taps = 50_000, np.exp(-(np.arange(-10, 11) ** 2) / 8)
    A = pylops.signalprocessing.Convolve1D(size, taps, offset=10)
    b = blurred_spikes(A)
    plq.minimize([Term("l2", circular(taps, 2000), b[:2000]), Term("l1")])  # compiles
    tracemalloc.start()
    solution = plq.minimize([Term("l2", A, b), Term(0.3 * plq.l1())])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.converged
    assert lasso_gap(A, b, 0.3, solution.x) < 1e-9 * size
    assert peak < 1500 * size


def test_a_filter_too_long_to_probe_converges():
    lags = np.arange(600)
    A = circular(np.exp(-lags / 80) * np.cos(lags / 3), 1500)
    b = blurred_spikes(A)
    assert local_entries(A.matvec, 1500) is None
    solution = plq.minimize([Term("l2", A, b), Term(0.3 * plq.l1())])
    assert lasso_gap(A, b, 0.3, solution.x) < 1e-9 * 1500


def test_probing_reads_a_circular_filter():
    taps = np.array([1.0, -2.0, 0.0, 1e-4, 3.0])
    found = local_entries(circular(taps, 400).matvec, 400)
    assert_allclose(found.toarray(), circulant(np.pad(taps, (0, 395))), atol=1e-12)
    assert found.nnz == 4 * 400


@pytest.mark.parametrize("most_steps", [3, 40])
@pytest.mark.parametrize("penalty", ["l2", "huber"])
def test_unfinished_solves_do_not_pass_for_convergence(penalty, most_steps, monkeypatch):
    """The gradient is tiny, but only since the curvature is: the least objective is 0."""
    monkeypatch.setattr(matrix_free, "_MOST_STEPS", most_steps)
    size = 1100
    turn = pylops.signalprocessing.DCT(size)
    A = turn.T @ pylops.Diagonal(np.where(np.arange(size) < 900, 1, np.geomspace(1, 1e-6, size)))
    b = np.random.default_rng(0).standard_normal(size)
    with pytest.warns(plq.ConvergenceWarning):
        solution = plq.minimize(Term(penalty, A @ turn, b), max_iter=30)
    assert solution.objective > 0.01
    assert not solution.converged


def test_infeasible_and_unbounded_problems_are_named(treatment):
    term = Term("l1", aslinearoperator(np.array([[1.0, 2.0], [3.0, 1.0]])), [1, 1])
    with pytest.raises(plq.InfeasibleError):
        plq.minimize(term, bounds=(0, 1), constraints=LinearConstraint([1, 1], 3, 4))
    with pytest.raises(plq.UnboundedError):
        plq.minimize(term, linear=[9, 0])


def test_an_operator_may_overwrite_its_argument(treatment):
    def double(x):
        x *= 2
        return x

    A = LinearOperator((3, 3), double, double, dtype=float)
    assert_allclose(plq.minimize(Term("l2", A, [2, 4, 6])).x, [1, 2, 3])


@pytest.mark.parametrize(
    ("matvec", "rmatvec", "message"),
    [
        (np.cumsum, None, "no rmatvec"),
        (np.cumsum, np.cumsum, "rmatvec is the transpose"),
        (np.abs, np.abs, "must be a linear operator"),
        (np.fft.fft, np.fft.ifft, "must be real"),
        (lambda x: x * np.nan, np.copy, "NaN or infinite"),
        (np.diff, np.copy, "matrix.matvec failed on 5 values"),
    ],
)
def test_bad_operators_are_named(matvec, rmatvec, message):
    with pytest.raises(plq.InputError, match=message):
        Term("l2", LinearOperator((5, 5), matvec, rmatvec, dtype=float))


def test_an_offset_must_fit_the_operator():
    with pytest.raises(plq.InputError, match=r"offset has shape \(4,\)"):
        Term("l2", aslinearoperator(sparse.eye_array(5)), np.ones(4))
