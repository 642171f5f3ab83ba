"""Table 1 of the paper: the interior point method beside ADMM on five kinds of problem.

The exit status is 1 if plq fails to converge, or if ADMM finds a lower objective.
"""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

import plq
from benchmarks.paper import admm
from benchmarks.report import print_environment, print_header, print_row
from benchmarks.speed import OBJECTIVE_TOLERANCE, best_time

KAPPA = 1.0
WARM_UP_SCALE = 0.02
ADULT_FEATURES = 123


class Problem(NamedTuple):
    terms: list
    baseline: Callable | None

    def objective(self, x):
        """One formula for both methods, which trusts neither's own account."""
        return sum(t.penalty(t.matrix @ x - t.offset).sum() for t in self.terms)


class Row(NamedTuple):
    name: str
    shape: tuple[int, int]
    condition: float | None
    published: str  # iterations of ADMM and IP, seconds of ADMM and IP, objective difference


ROWS = [
    Row("Lasso", (1500, 5000), None, "15 18 2.0 58.3 0.0025"),
    Row("SVM", (32561, ADULT_FEATURES), None, "653 77 41.2 23.9 0.17"),
    Row("Huber lasso, ADMM/ADMM", (1000, 2000), 5.8, "26 20 14.1 10.5 0.00006"),
    Row("Huber lasso, ADMM/ADMM", (1000, 2000), 1330, "27 24 40.0 13.0 0.0018"),
    Row("Huber lasso, ADMM/L-BFGS", (1000, 2000), 5.8, "18 20 2.8 10.3 1.02"),
    Row("Huber lasso, ADMM/L-BFGS", (1000, 2000), 1330, "22 24 21.2 13.1 1.24"),
    Row("L1 lasso, ADMM/ADMM", (500, 2000), 2.2, "104 29 57.4 5.9 0.06"),
    Row("L1 lasso, ADMM/ADMM", (500, 2000), 1416, "112 29 81.4 5.6 0.21"),
    Row("General L1-L1", (1000, 2000), None, "- 11 - 21.4 -"),
]


def design(shape, condition, rng):
    """A Gaussian matrix, given geometric singular values if `condition` is set.

    The mean squared length of its columns is 1.
    """
    A = rng.standard_normal(shape)
    if condition:
        left, values, right = np.linalg.svd(A, full_matrices=False)
        A = (left * np.geomspace(condition, 1, len(values))) @ right
    return A * np.sqrt(shape[1]) / np.linalg.norm(A)


def sparse_regression(shape, condition=None, outliers=0.0):
    """A and b = A x + noise, where one coefficient in 50 is not zero."""
    rng, (rows, columns) = np.random.default_rng(0), shape
    A, x = design(shape, condition, rng), np.zeros(columns)
    support = rng.choice(columns, -(-columns // 50), replace=False)
    x[support] = rng.standard_normal(len(support))
    deviation = np.where(rng.random(rows) < outliers, 3.0, 0.03)
    return A, A @ x + deviation * rng.standard_normal(rows)


def l1_weight(A, slope):
    """A tenth of the least weight that gives x = 0, from the loss's slope at b."""
    return 0.1 * np.abs(A.T @ slope).max()


def lasso_terms(loss, A, b, weight):
    identity = sparse.eye_array(A.shape[1])
    return [plq.Term(loss, A, b), plq.Term(weight * plq.l1(), identity, 0.0)]


def lasso(shape, condition):
    A, b = sparse_regression(shape, condition)
    weight = l1_weight(A, b)
    return Problem(lasso_terms(plq.l2(), A, b, weight), partial(admm.lasso, A, b, weight))


def robust_lasso(method, kappa, shape, condition):
    A, b = sparse_regression(shape, condition, outliers=0.05)
    loss = plq.huber(kappa) if kappa else plq.l1()
    weight = l1_weight(A, np.clip(b, -kappa, kappa) if kappa else np.sign(b))
    return Problem(lasso_terms(loss, A, b, weight), partial(method, A, b, weight, kappa))


def general(shape, condition):
    A, b = sparse_regression(shape, condition, outliers=0.05)
    C = design((shape[0] // 2, shape[1]), None, np.random.default_rng(1))
    return Problem([plq.Term(plq.l1(), A, b), plq.Term(plq.l1(), C, 0.0)], None)


def svm(A, labels):
    without_intercept = sparse.eye_array(A.shape[1], A.shape[1] + 1)
    hinge = plq.Term(plq.hinge(), admm.margin_matrix(A, labels), -1.0)
    ridge = plq.Term(plq.l2(), without_intercept, 0.0)
    return Problem([hinge, ridge], partial(admm.svm, A, labels, 1.0))


SYNTHETIC = {
    "Lasso": lasso,
    "Huber lasso, ADMM/ADMM": partial(robust_lasso, admm.nested, KAPPA),
    "Huber lasso, ADMM/L-BFGS": partial(robust_lasso, admm.quasi_newton, KAPPA),
    "L1 lasso, ADMM/ADMM": partial(robust_lasso, admm.nested, None),
    "General L1-L1": general,
}


def read_adult(path, scale=1.0):
    """The features and ±1 labels of the first rows of a file in LIBSVM's format."""
    from sklearn.datasets import load_svmlight_file

    A, labels = load_svmlight_file(path, n_features=ADULT_FEATURES)
    (rows,) = scaled([len(labels)], scale)
    return sparse.csr_array(A[:rows]), labels[:rows]


def scaled(shape, scale):
    return tuple(max(2, round(scale * length)) for length in shape)


def problems(adult, scale):
    """Each row, with the shape that is solved and its problem."""
    for row in ROWS:
        if row.name in SYNTHETIC:
            shape = scaled(row.shape, scale)
            yield row, shape, SYNTHETIC[row.name](shape, row.condition)
        elif adult:
            A, labels = read_adult(adult, scale)
            yield row, A.shape, svm(A, labels)


def count(result):
    return f"{result.iterations}{'' if result.converged else ' NOT CONVERGED'}"


def measure(problem):
    """The cells in the order of `Row.published`, plq's objective, and whether all was well."""
    seconds, ours = best_time(partial(plq.minimize, problem.terms), 1)
    objective = problem.objective(ours.x)
    if problem.baseline is None:
        return ["-", count(ours), "-", f"{seconds:.2f}", "-"], objective, ours.converged
    their_seconds, theirs = best_time(problem.baseline, 1)
    excess = problem.objective(theirs.x) - objective
    cells = [count(theirs), count(ours), f"{their_seconds:.2f}", f"{seconds:.2f}", f"{excess:.2g}"]
    return cells, objective, ours.converged and excess >= -OBJECTIVE_TOLERANCE * objective


def fraction(text):
    if not 0 < float(text) <= 1:
        raise argparse.ArgumentTypeError(f"must be above 0 and at most 1, got {text}")
    return float(text)


def data_parser(module, description):
    parser = argparse.ArgumentParser(prog=f"python -m {module}", description=description)
    add = parser.add_argument
    add("--adult", metavar="PATH", help="LIBSVM's a9a file; without it the SVM is left out")
    add("--scale", type=fraction, default=1.0, metavar="FRACTION", help="shrink every problem")
    return parser


def main(argv=None):
    options = data_parser("benchmarks.paper.table1", __doc__).parse_args(argv)
    print_environment()
    for *_, problem in problems(options.adult, WARM_UP_SCALE):
        plq.minimize(problem.terms)  # compiles or loads the kernels
    columns = ["ADMM iterations", "plq iterations", "ADMM s", "plq s", "ADMM − plq objective"]
    print_header("Table 1, measured (paper)", ["problem", "A", "κ(A)", *columns, "plq objective"])
    passed = True
    for row, (rows, width), problem in problems(options.adult, options.scale):
        cells, objective, well = measure(problem)
        pairs = zip(cells, row.published.split(), strict=True)
        beside = ["" if paper == "-" else f"{cell} ({paper})" for cell, paper in pairs]
        print_row([row.name, f"{rows} × {width}", row.condition or "", *beside, f"{objective:.6g}"])
        passed &= well
    if not options.adult:
        print("\nThe SVM row needs --adult.")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
