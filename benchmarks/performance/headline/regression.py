"""The lasso, the SVM and quantile regression, through `minimize` and through the estimators."""

import warnings
from functools import partial

import numpy as np
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso
from sklearn.svm import LinearSVC

import plq
from benchmarks.paper import table1
from benchmarks.performance.headline.row import Row, in_turn
from plq.estimators import PLQClassifier, PLQRegressor

#: Shares of the least weight that gives x = 0. They leave about 30, 35 and 360 coefficients.
LASSO_WEIGHTS = (0.1, 0.03, 0.01)
TAU = 0.9
EXACT = 1e-9  # relative, between two objectives that are both at the optimum
ROUGH = 1e-2  # relative, for LinearSVC, which stops early and penalises its intercept


def rows(options):
    yield from lasso_rows(options)
    yield from svm_rows(options)
    yield from quantile_rows(options)


def row(work, peer, calls, check):
    (seconds, ours), (peer_seconds, theirs) = in_turn(*calls)
    return Row(work, peer, seconds, peer_seconds, *check(ours, theirs))


def fitted(model, X, y):
    """The coefficients, with the intercept last."""
    model.fit(X, y)
    return np.append(model.coef_, model.intercept_)


def converged(terms):
    """The unknowns, or NaN, which fails every check."""
    solution = plq.minimize(terms)
    return solution.x if solution.converged else np.full_like(solution.x, np.nan)


def lasso_rows(options):
    rng, (m, n, true) = (
        np.random.default_rng(0),
        (100, 150, 3) if options.quick else (1000, 5000, 30),
    )
    A, x = np.asfortranarray(rng.standard_normal((m, n))), np.zeros(n)  # as Lasso wants it
    x[rng.choice(n, true, replace=False)] = rng.standard_normal(true)
    b = A @ x + 0.5 * rng.standard_normal(m)
    for share in LASSO_WEIGHTS:
        weight = share * np.abs(A.T @ b).max()
        peer = Lasso(weight / m, fit_intercept=False, copy_X=False, tol=1e-10, max_iter=100_000)
        calls = {
            "`minimize`": partial(lasso, A, b, weight),
            "`PLQRegressor`": partial(
                fitted, PLQRegressor("l2", "l1", alpha=weight, fit_intercept=False), A, b
            ),
        }
        for name, call in calls.items():
            work = f"lasso, {m:,} × {n:,}, {share:g} of the largest weight, {name}"
            pair, check = (call, partial(fitted, peer, A, b)), partial(same_lasso, A, b, weight)
            yield row(work, "scikit-learn's Lasso, tol 1e-10", pair, check)


def lasso(A, b, weight):
    return np.append(converged([plq.Term("l2", A, b), plq.Term(weight * plq.l1())]), 0.0)


def same_lasso(A, b, weight, *answers):
    ours, theirs = (
        np.sum((A @ x[:-1] + x[-1] - b) ** 2) / 2 + weight * np.abs(x[:-1]).sum() for x in answers
    )
    difference = abs(ours / theirs - 1)
    return f"objectives differ by {difference:.0e}", bool(difference <= EXACT)


def svm_data(options):
    """A name, sparse features and labels of ±1: a9a, or else simulated categories like its own."""
    path = options.data and options.data / "svm" / "a9a"
    if path and path.exists():
        name, (X, labels) = "a9a", table1.read_adult(path, 0.02 if options.quick else 1.0)
    else:
        name, (X, labels) = "simulated categories", categories(600 if options.quick else 32_561)
    indices = X.indices.astype(np.int32), X.indptr.astype(np.int32)  # as LinearSVC wants them
    return name, sparse.csr_array((X.data, *indices), shape=X.shape), labels


def categories(size, features=14, levels=9):
    rng, chances = np.random.default_rng(0), 0.55 ** np.arange(levels)
    drawn = rng.choice(levels, (size, features), p=chances / chances.sum())
    columns = (drawn + levels * np.arange(features)).ravel()
    entries = np.ones(columns.size), columns, features * np.arange(size + 1)
    X = sparse.csr_array(entries, shape=(size, features * levels))
    score = X @ (0.6 * rng.standard_normal(X.shape[1])) + rng.logistic(size=size)
    return X, np.where(score > np.quantile(score, 0.76), 1.0, -1.0)


def svm_rows(options):
    name, X, labels = svm_data(options)
    ones = sparse.csr_array(np.ones((len(labels), 1)))
    margins = sparse.diags_array(-labels) @ sparse.hstack([X, ones], format="csr")
    ridge = sparse.eye_array(X.shape[1], X.shape[1] + 1)

    def terms():
        return [plq.Term("hinge", margins, -1.0), plq.Term("l2", ridge)]

    def peer():
        with warnings.catch_warnings():  # it stops at its default limit of passes
            warnings.simplefilter("ignore", ConvergenceWarning)
            return fitted(LinearSVC(loss="hinge", random_state=0), X, labels)

    least = svm_lower_bound(X, labels, plq.minimize(terms()).duals[0])
    calls = {
        "`minimize`": lambda: converged(terms()),
        "`PLQClassifier`": partial(fitted, PLQClassifier(), X, labels),
    }
    for how, call in calls.items():
        work, check = f"SVM on {name}, to the optimum, {how}", partial(same_svm, margins, least)
        yield row(work, "LinearSVC, hinge loss, default tolerance", (call, peer), check)


def svm_lower_bound(X, labels, alpha):
    """The dual objective, after the multipliers are made feasible."""
    alpha = np.clip(alpha, 0.0, 1.0)
    sums = np.array([alpha[labels < 0].sum(), alpha[labels > 0].sum()])
    alpha = alpha * sums.min() / sums[(labels > 0).astype(int)]
    return alpha.sum() - np.sum((X.T @ (labels * alpha)) ** 2) / 2


def same_svm(margins, least, *answers):
    ours, theirs = (
        (np.maximum(margins @ x + 1, 0).sum() + x[:-1] @ x[:-1] / 2) / least - 1 for x in answers
    )
    agrees = bool(abs(ours) <= EXACT and -EXACT <= theirs <= ROUGH)
    return f"above the dual bound by {abs(ours):.0e}, the peer by {theirs:.0e}", agrees


def quantile_rows(options):
    rng, size = np.random.default_rng(0), 2_000 if options.quick else 1_000_000
    features = rng.standard_normal((size, 9))
    X = np.column_stack([features, np.ones(size)])
    y = X @ rng.standard_normal(10) + rng.standard_t(3, size)
    calls = {  # the penalty of X x - y at 1 - τ is that of y - X x at τ
        "`minimize`": lambda: converged(plq.Term(plq.quantile(1 - TAU), X, y)),
        "`PLQRegressor`": partial(fitted, PLQRegressor(plq.quantile(TAU), None), features, y),
    }
    for name, call in calls.items():
        pair = call, partial(np.linalg.lstsq, np.asfortranarray(X), y)
        work = f"quantile regression, τ = {TAU}, {size:,} × 10, {name}"
        yield row(work, "numpy's lstsq", pair, lambda x, _: is_best_vertex(X, y, x))


def is_best_vertex(X, y, x):
    """Least squares has another answer, so test the linear program's own optimality conditions."""
    basis = np.argsort(np.abs(y - X @ x))[: len(x)]
    vertex = np.linalg.solve(X[basis], y[basis])
    slopes = np.where(y > X @ vertex, TAU, TAU - 1)
    slopes[basis] = 0.0
    multipliers = np.linalg.solve(X[basis].T, -X.T @ slopes)
    distance = np.abs(x - vertex).max()
    if not np.all((multipliers >= TAU - 1) & (multipliers <= TAU)):
        return "not at the optimal vertex", False
    return f"{distance:.0e} from the optimal vertex", bool(distance <= 1e-7)
