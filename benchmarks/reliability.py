"""Solve many random problems at scales from 1e-9 to 1e9, and check each answer.

A problem is drawn in whitened units, where Clarabel solves it from a primal form written out here.
plq gets it in other units of the readings, the times and the unknowns, which leave the least
objective as it is. The exit status is 1 if a wrong answer was called converged.
"""

import argparse
import math
import sys
import warnings
from collections import Counter
from itertools import filterfalse

import clarabel
import numpy as np
from scipy import sparse
from scipy.linalg import null_space

import plq
from benchmarks.report import print_environment, print_header, print_row

# Each part (low, high, M, b, B) is the least a²/2M + high p - low n with b + B r = a + p - n.
PENALTIES = {
    "l2": [(-math.inf, math.inf, 1, 0, 1)],
    "l1": [(-1, 1, 0, 0, 1)],
    "huber": [(-1.345, 1.345, 1, 0, 1)],
    "huber:0.01": [(-0.01, 0.01, 1, 0, 1)],
    "huber:100": [(-100, 100, 1, 0, 1)],
    "vapnik:0.5": [(0, 1, 0, -0.5, 1), (0, 1, 0, -0.5, -1)],
    "quantile:0.8": [(-0.2, 0.8, 0, 0, 1)],
    "quantile_huber:0.3,0.5": [(-0.7, 0.3, 0.5, 0, 1)],
    "elastic_net:0.5": [(-math.inf, math.inf, 1, 0, 1), (-0.5, 0.5, 0, 0, 1)],
    "soft_insensitive:0.3,1": [(0, 1, 1, -0.3, 1), (0, 1, 1, -0.3, -1)],
}
VERDICTS = ["agrees", "lower than Clarabel", "Clarabel failed", "warned", "error", "WRONG"]


def least_objective(terms, equal=None, below=None):
    """Clarabel's minimum of terms (name, J, offset), with equal @ z = 0 and below = (A, limit)."""
    size = terms[0][1].shape[1]
    rows, sides, blocks, squares, slopes = [], [], [], [np.zeros(size)], [np.zeros(size)]
    for name, J, offset in terms:
        count, identity = J.shape[0], sparse.eye_array(J.shape[0])
        for low, high, M, b, B in PENALTIES[name]:
            kinds = [(-1, 1 / M, 0)] if M else []
            kinds += [(-1, 0, high), (1, 0, -low)] * (high < math.inf)
            rows.append(B * J)
            sides.append(B * offset - b)
            blocks.append(sparse.hstack([sign * identity for sign, _, _ in kinds]))
            squares += [np.full(count, float(square)) for _, square, _ in kinds]
            slopes += [np.full(count, float(slope)) for _, _, slope in kinds]
    P, q = np.concatenate(squares), np.concatenate(slopes)
    widen = sparse.eye_array(size, len(q))
    zero = [sparse.hstack([sparse.vstack(rows), sparse.block_diag(blocks)])]
    zero += [] if equal is None else [equal @ widen]
    positive = [-sparse.eye_array(len(q), format="csr")[size + np.flatnonzero(P[size:] == 0)]]
    positive += [] if below is None else [below[0] @ widen]
    A, equalities = sparse.vstack(zero + positive), sum(block.shape[0] for block in zero)
    b = np.zeros(A.shape[0])
    b[: zero[0].shape[0]] = np.concatenate(sides)
    if below is not None:
        b[-below[0].shape[0] :] = below[1]
    return _solve(P, q, A, b, equalities)


def _solve(P, q, A, b, equalities):
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(b) - equalities)]
    matrices = sparse.csc_matrix(sparse.diags_array(P)), sparse.csc_matrix(A)
    solution = clarabel.DefaultSolver(matrices[0], q, matrices[1], b, cones, settings).solve()
    # No penalty here is negative, but Clarabel's objective can be, by its tolerance.
    return max(solution.obj_val, 0.0) if str(solution.status) == "Solved" else math.nan


def opinions(terms, equal=None, below=None):
    """Yield Clarabel's minimum, and then that in orthonormal unknowns, which suit stiff models."""
    yield least_objective(terms, equal, below)
    basis = np.eye(terms[0][1].shape[1]) if equal is None else null_space(equal.toarray())
    basis = basis @ np.linalg.inv(np.linalg.qr(np.vstack([J @ basis for _, J, _ in terms]), "r"))
    terms = [(name, sparse.csr_array(J @ basis), offset) for name, J, offset in terms]
    yield least_objective(terms, below=below and (sparse.csr_array(below[0] @ basis), below[1]))


def readings(rng, signal, extreme):
    """Add noise, and at times a jump and rounding; if `extreme`, sentinels and a wrong sigma."""
    size = len(signal)
    y = signal + rng.choice([0, 1, 1, 1]) * rng.standard_t(rng.choice([1, 3, 30]), size)
    y += (rng.random() < 0.2) * 10 ** rng.uniform(0, 3) * (np.arange(size) > size / 2)
    y = y.round() if rng.random() < 0.15 else y
    if extreme and rng.random() < 0.5:
        return np.where(rng.random(size) < 0.05, 10 ** rng.uniform(3, 16), y)
    return y * 10 ** rng.uniform(-9, 9) if extreme else y


def trend_dynamics(steps, order, bandwidth):
    """The matrix of x_{k+1} - G x_k - S w_k, on all the states and then all the inputs."""
    h, power = steps[:, None, None] / bandwidth, np.arange(order)[::-1]
    factorial = np.array([math.factorial(i) for i in range(order)])
    gap = np.maximum(power[:, None] - power, 0)
    unit = 1 / ((power[:, None] + power + 1) * np.outer(factorial[power], factorial[power]))
    G = sparse.block_diag([*map(sparse.coo_array, np.triu(h**gap / factorial[gap]))])
    S = h ** (power[:, None] + 0.5) * np.linalg.cholesky(unit) / math.sqrt(bandwidth)
    shape = G.shape[0], G.shape[0] + order
    later, earlier = sparse.eye_array(*shape, k=order), sparse.eye_array(*shape)
    return sparse.hstack([later - G @ earlier, -sparse.block_diag([*map(sparse.coo_array, S)])])


def smoothing(rng, extreme):
    """Return the call of plq, and Clarabel's `opinions`."""
    size, order, bandwidth = (
        int(10 ** rng.uniform(0.8, 2.3)),
        rng.integers(1, 5),
        10 ** rng.uniform(-0.7, 2.5),
    )
    t = np.cumsum(
        rng.choice([np.ones(size), rng.exponential(size=size), 10 ** rng.uniform(-3, 1, size)])
    )
    y = readings(rng, rng.choice([0, 1, 30]) * np.sin(t / t[-1] * rng.uniform(1, 30)), extreme)
    y[order + 1 :][rng.random(size - order - 1) < rng.choice([0, 0, 0.3])] = np.nan
    measurement, process = rng.choice(list(PENALTIES), 2)
    process, high = (
        rng.choice([process, "l2"]),
        rng.choice([np.nanmedian(y), np.inf, np.inf, np.inf]),
    )
    dynamics, seen = trend_dynamics(np.diff(t), order, bandwidth), ~np.isnan(y)
    unknowns = sparse.eye_array(dynamics.shape[1], format="csr")
    signal, inputs = unknowns[: size * order : order], unknowns[size * order :]
    terms = [(measurement, -signal[seen], -y[seen]), (process, inputs, np.zeros(inputs.shape[0]))]
    least = opinions(terms, dynamics, (signal, high) if high < np.inf else None)
    unit, tick = 10 ** rng.uniform(-9, 9, 2)
    model = plq.Trend(order, unit**2 * tick / (bandwidth * tick) ** (2 * order))
    given = {"measurement": measurement, "process": process, "bounds": (None, high * unit)}
    return lambda: plq.smooth(y * unit, model, t=t * tick, sigma=unit, **given), least


def regression(rng, extreme):
    """Return the call of plq, and Clarabel's `opinions`."""
    rows, size = (10 ** rng.uniform(0.3, [2.1, 1.7])).astype(int)
    A = rng.standard_normal((rows, size)) * (rng.random((rows, size)) < rng.choice([0.1, 1, 1]))
    A[:, -1] = A[:, 0] if rng.random() < 0.2 else A[:, -1]
    b, alpha = readings(rng, A @ rng.standard_normal(size), extreme), 10 ** rng.uniform(-2, 1)
    (loss, penalty), high = rng.choice(list(PENALTIES), 2), rng.choice([0.1, np.inf, np.inf])
    identity = sparse.eye_array(size, format="csr")
    terms = [(loss, sparse.csr_array(A), b), (penalty, alpha * identity, np.zeros(size))]
    least = opinions(terms, below=(identity, high) if high < np.inf else None)
    unit, columns = 10 ** rng.uniform(-9, 9), 10 ** rng.uniform(-9, 9, size)
    matrix = rng.choice([np.asarray, sparse.csr_array])(A * columns * unit)
    ours = [plq.Term(loss, matrix, b * unit, unit**2), plq.Term(penalty, np.diag(alpha * columns))]
    return lambda: plq.minimize(ours, bounds=(None, high / columns)), least


def verdict(solve, references):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", plq.ConvergenceWarning)
            result = solve()
    except plq.PLQError:
        return "error"
    if not result.converged:
        return "warned"
    if not math.isfinite(result.objective):
        return "WRONG"
    found = "Clarabel failed"
    for least in filterfalse(math.isnan, references):
        if abs(result.objective - least) <= 1e-6 * abs(least) + 1e-8:
            return "agrees"
        if result.objective > least:
            return "WRONG"
        found = "lower than Clarabel"
    return found


KINDS = {
    "smooth": (smoothing, False),
    "smooth, sentinels or sigma wrong by up to 1e9": (smoothing, True),
    "minimize": (regression, False),
    "minimize, sentinels or scale wrong by up to 1e9": (regression, True),
}


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reliability", description=__doc__)
    parser.add_argument("--count", type=int, default=10_000, help="(default: %(default)s)")
    parser.add_argument("--verbose", action="store_true", help="name each problem that failed")
    options = parser.parse_args(argv)
    print_environment()
    print_header(f"{options.count:,} random problems", ["kind", *VERDICTS])
    wrong = 0
    for index, (kind, (draw, extreme)) in enumerate(KINDS.items()):
        counts = Counter()
        for seed in range(index, options.count, len(KINDS)):
            counts[found := verdict(*draw(np.random.default_rng(seed), extreme))] += 1
            if options.verbose and found not in ("agrees", "Clarabel failed"):
                print(f"{kind}, seed {seed}: {found}", file=sys.stderr)
        print_row([kind, *(counts[name] for name in VERDICTS)])
        wrong += counts["WRONG"]
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
