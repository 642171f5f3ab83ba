"""Time plq.minimize beside its peers on regression and classification, and check the answers.

The exit status is 1 if plq fails to converge or a peer's objective differs from plq's.
"""

import sys
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from sklearn.linear_model import Lasso
from statsmodels.regression.quantile_regression import QuantReg

import plq
from benchmarks.paper import table1
from benchmarks.report import print_environment, print_header, print_row
from benchmarks.speed import OBJECTIVE_TOLERANCE, best_time

TAU = 0.9
DESCENT_TOLERANCES = 10.0 ** -np.arange(2, 13)


class Case(NamedTuple):
    title: str
    problem: table1.Problem
    peer: str
    solve: Callable  # the peer's x, with its model built afresh
    target: int | None = None


def with_cvxpy(objective, size, solver):
    x = cp.Variable(size)
    cp.Problem(cp.Minimize(objective(x))).solve(solver=solver)
    return x.value


def svm(adult, scale):
    A, labels = table1.read_adult(adult, scale)

    def objective(x):
        margins = cp.multiply(labels, A @ x[:-1] - x[-1])
        return cp.sum(cp.pos(1 - margins)) + cp.sum_squares(x[:-1]) / 2

    solve = partial(with_cvxpy, objective, A.shape[1] + 1, cp.PIQP)
    return Case("SVM on a9a", table1.svm(A, labels), "CVXPY, PIQP", solve, 3)


def quantile(_, scale):
    rng, (rows,) = np.random.default_rng(0), table1.scaled([20_000], scale)
    X = np.column_stack([np.ones(rows), rng.standard_normal((rows, 19))])
    y = X @ rng.standard_normal(20) + rng.standard_t(3, rows)
    problem = table1.Problem([plq.Term(plq.quantile(TAU), -X, -y)], None)

    def solve():
        return QuantReg(y, X).fit(q=TAU).params

    return Case(f"Quantile, τ = {TAU}", problem, "statsmodels QuantReg", solve, 10)


def l1_lasso(_, scale):
    A, b = table1.sparse_regression(table1.scaled((500, 2000), scale), outliers=0.05)
    weight = table1.l1_weight(A, np.sign(b))

    def objective(x):
        return cp.norm1(A @ x - b) + weight * cp.norm1(x)

    problem = table1.Problem(table1.lasso_terms(plq.l1(), A, b, weight), None)
    solve = partial(with_cvxpy, objective, A.shape[1], cp.CLARABEL)
    return Case("Lasso, l1 loss", problem, "CVXPY, Clarabel", solve, 30)


def lasso(_, scale):
    A, b = table1.sparse_regression(table1.scaled((500, 2000), scale))
    weight = table1.l1_weight(A, b)
    problem = table1.Problem(table1.lasso_terms(plq.l2(), A, b, weight), None)

    def descend(tol):
        model = Lasso(weight / len(b), fit_intercept=False, tol=tol, max_iter=100_000)
        return model.fit(A, b).coef_

    # Equal accuracy: the loosest tolerance at which the objective is as low as plq's.
    ours = problem.objective(plq.minimize(problem.terms).x)
    enough = (tol for tol in DESCENT_TOLERANCES if problem.objective(descend(tol)) <= ours)
    tol = next(enough, DESCENT_TOLERANCES[-1])
    return Case("Lasso", problem, f"scikit-learn Lasso, tol {tol:.0e}", partial(descend, tol))


CASES = {"svm": svm, "quantile": quantile, "l1-lasso": l1_lasso, "lasso": lasso}


def compare(case, repeats):
    """Print the case's row, and return whether the answers agree."""
    solve = partial(plq.minimize, case.problem.terms)
    solve()  # compiles or loads the kernels
    seconds, ours = best_time(solve, repeats)
    their_seconds, theirs = best_time(case.solve, repeats)
    objective = case.problem.objective(ours.x)
    excess = case.problem.objective(theirs) / objective - 1
    agree = abs(excess) <= OBJECTIVE_TOLERANCE
    check = ("ok" if agree else "DIFFERS") if ours.converged else "NOT CONVERGED"
    name = "{}, {:,} × {:,}".format(case.title, *case.problem.terms[0].matrix.shape)
    times = [f"{1e3 * seconds:,.1f}", f"{1e3 * their_seconds:,.1f}"]
    speed = [ratio(their_seconds / seconds), f"{case.target}×" if case.target else ""]
    print_row([name, case.peer, *times, *speed, f"{objective:.6f}", f"{excess:.0e}", check])
    return check == "ok"


def ratio(speedup):
    return f"{speedup:.1f}× faster" if speedup >= 1 else f"{1 / speedup:.1f}× slower"


def parse(argv):
    parser = table1.data_parser("benchmarks.regression", __doc__)
    add = parser.add_argument
    add("--cases", nargs="+", choices=list(CASES), help="(default: all that have their data)")
    add("--repeats", type=int, default=3, help="calls to take the best of (default: %(default)s)")
    options = parser.parse_args(argv)
    options.cases = options.cases or [name for name in CASES if options.adult or name != "svm"]
    if "svm" in options.cases and not options.adult:
        parser.error("the svm case needs --adult PATH")
    return options


def main(argv=None):
    options = parse(argv)
    print_environment()
    print(f"scikit-learn {version('scikit-learn')}.")
    speed = ["plq ms", "peer ms", "plq is", "target"]
    print_header("Results", ["problem", "peer", *speed, "objective", "peer's excess", "check"])
    cases = (CASES[name](options.adult, options.scale) for name in options.cases)
    agreed = [compare(case, options.repeats) for case in cases]
    return 0 if all(agreed) else 1


if __name__ == "__main__":
    sys.exit(main())
