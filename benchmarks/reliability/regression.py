"""Random calls of `plq.minimize`."""

from functools import partial

import numpy as np
from scipy import sparse

import plq
from benchmarks.reliability.program import PENALTIES, Program
from benchmarks.reliability.readings import readings
from benchmarks.reliability.verdicts import Case


def small(rng, extreme):
    rows, size = (10 ** rng.uniform(0.3, [2.1, 1.7])).astype(int)
    A = rng.standard_normal((rows, size)) * (rng.random((rows, size)) < rng.choice([0.1, 1, 1]))
    A[:, -1] = A[:, 0] if rng.random() < 0.2 else A[:, -1]
    b, scale = readings(rng, A @ rng.standard_normal(size), extreme)
    alpha = 10 ** rng.uniform(-2, 1)
    (loss, penalty), high = rng.choice(list(PENALTIES), 2), rng.choice([0.1, np.inf, np.inf])
    program = Program()
    x = program.unknowns(size)
    program.add(loss, A, b)
    program.add(penalty, alpha * x)
    if high < np.inf:
        program.add("at most zero", x, high)
    unit, columns = 10 ** rng.uniform(-9, 9), 10 ** rng.uniform(-9, 9, size)
    matrix = rng.choice([np.asarray, sparse.csr_array])(A * columns * unit)
    terms = [plq.Term(loss, matrix, b * unit, unit**2), plq.Term(penalty, np.diag(alpha * columns))]
    solve = partial(plq.minimize, terms, bounds=(None, high / columns))
    return Case(solve, lambda solution: solution.x * columns, program, x, scale)


def _large_case(A, b, scale, loss, penalty=None, alpha=1.0):
    """Pose it as users do, with the penalty on x itself, so that any shortcut knows the shape."""
    program, terms = Program(), [plq.Term(loss, A, b)]
    x = program.unknowns(A.shape[1])
    program.add(loss, A, b)
    if penalty:
        parts = [
            (alpha * low, alpha * high, M / alpha, *z) for low, high, M, *z in PENALTIES[penalty]
        ]
        program.add_parts(parts, x, 0.0)
        name, *shape = penalty.split(":")
        terms.append(plq.Term(alpha * getattr(plq, name)(*map(float, shape))))
    return Case(partial(plq.minimize, terms), lambda solution: solution.x, program, x, scale)


def _design(rng, rows, size):
    """Columns that are independent or alike, and at times rounded, which makes ties."""
    A = rng.standard_normal((rows, size)) + rng.choice([0, 0, 2]) * rng.standard_normal((rows, 1))
    return A.round() if rng.random() < 0.2 else A


def wide(rng, extreme):
    """The lasso and its relatives, with few true coefficients."""
    rows, size = rng.integers(15, 50), int(10 ** rng.uniform(2.5, 3.3))
    A = _design(rng, rows, size)
    b, scale = readings(rng, A[:, :4] @ rng.normal(0, 3, 4), extreme)
    loss, penalty = (
        rng.choice(["l2", "l2", "huber", "l1"]),
        rng.choice(["l1"] * 3 + ["elastic_net:0.5"]),
    )
    pull = np.clip(b, -10 * scale, 10 * scale) if loss == "l2" else np.clip(b, -1, 1)
    alpha = (np.abs(A.T @ pull).max() or 1.0) * 10 ** rng.uniform(-2, 0)
    return _large_case(A, b, scale, loss, penalty, alpha)


def tall(rng, extreme):
    """Support vector machines, and quantile and other robust regressions."""
    rows, size = int(10 ** rng.uniform(3.3, 4.4)), rng.integers(2, 7)
    A = _design(rng, rows, size)
    A[:, 0] = 1.0
    b, scale = readings(rng, A @ rng.standard_normal(size), extreme)
    if rng.random() < 0.4:
        signed = np.where(b > 0, -1, 1)[:, None] * A
        return _large_case(signed, -np.ones(rows), 1.0, "hinge", "l2", 10 ** rng.uniform(-2, 2))
    return _large_case(
        A, b, scale, rng.choice(["quantile:0.8", "quantile:0.8", "l1", "vapnik:0.5"])
    )
