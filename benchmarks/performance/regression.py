"""`plq.minimize` beside general solvers that reach the same optimum."""

from functools import partial

import cvxpy as cp
import numpy as np
from statsmodels.regression.quantile_regression import QuantReg

import plq
from benchmarks.paper import table1
from benchmarks.performance.headline.regression import TAU, svm_data
from benchmarks.performance.ratios import timed, warm_timed
from benchmarks.report import print_header, print_row
from benchmarks.speed import OBJECTIVE_TOLERANCE

COLUMNS = ["case", "plq (ms)", "peer", "peer (ms)", "peer / plq", "peer's excess", "check"]


def regression(options):
    print_header("Regression beside general solvers", COLUMNS)
    checks = [compare(*case(options)) for case in (svm, quantile, l1_lasso)]
    return all(checks)


def compare(title, problem, peer, solve):
    """Print a row, and return whether the answers agree. One formula scores both."""
    seconds, ours = warm_timed(partial(plq.minimize, problem.terms))
    their_seconds, theirs = timed(solve)
    excess = problem.objective(theirs) / problem.objective(ours.x) - 1
    agree = abs(excess) <= OBJECTIVE_TOLERANCE
    check = ("ok" if agree else "DIFFERS") if ours.converged else "NOT CONVERGED"
    name = "{}, {:,} × {:,}".format(title, *problem.terms[0].matrix.shape)
    times = [f"{1e3 * their_seconds:,.1f}", f"{their_seconds / seconds:.1f}"]
    print_row([name, f"{1e3 * seconds:,.1f}", peer, *times, f"{excess:.0e}", check])
    return check == "ok"


def with_cvxpy(objective, size, solver):
    x = cp.Variable(size)
    cp.Problem(cp.Minimize(objective(x))).solve(solver=solver)
    return x.value


def svm(options):
    name, A, labels = svm_data(options)

    def objective(x):
        margins = cp.multiply(labels, A @ x[:-1] - x[-1])
        return cp.sum(cp.pos(1 - margins)) + cp.sum_squares(x[:-1]) / 2

    solve = partial(with_cvxpy, objective, A.shape[1] + 1, cp.PIQP)
    return f"SVM on {name}", table1.svm(A, labels), "CVXPY, PIQP", solve


def quantile(options):
    rng, rows = np.random.default_rng(0), 1_000 if options.quick else 20_000
    X = np.column_stack([np.ones(rows), rng.standard_normal((rows, 19))])
    y = X @ rng.standard_normal(20) + rng.standard_t(3, rows)
    problem = table1.Problem([plq.Term(plq.quantile(TAU), -X, -y)], None)

    def solve():
        return QuantReg(y, X).fit(q=TAU).params

    return f"Quantile, τ = {TAU}", problem, "statsmodels QuantReg", solve


def l1_lasso(options):
    A, b = table1.sparse_regression((25, 100) if options.quick else (500, 2000), outliers=0.05)
    weight = table1.l1_weight(A, np.sign(b))

    def objective(x):
        return cp.norm1(A @ x - b) + weight * cp.norm1(x)

    problem = table1.Problem(table1.lasso_terms(plq.l1(), A, b, weight), None)
    solve = partial(with_cvxpy, objective, A.shape[1], cp.CLARABEL)
    return "Lasso, l1 loss", problem, "CVXPY, Clarabel", solve
