"""plq's time beside its peers'. Each part prints a table and returns whether all agreed."""

from functools import partial

import cvxpy as cp
import numpy as np

import plq
from benchmarks.problems import INTENSITY, KAPPA, SIGMA, Answer, dense_problem, spline_problem
from benchmarks.report import print_header, print_row
from benchmarks.solvers import with_cvxpy, with_piqp, with_plq, with_statsmodels
from benchmarks.speed import best_time, distance, verdict

PEERS = {
    "PIQP": with_piqp,
    "PIQP, multistage": partial(with_piqp, multistage=True),
    "CVXPY": with_cvxpy,
    "statsmodels": with_statsmodels,
}
COLUMNS = ["case", "plq (ms)", "iterations", "peer", "peer (ms)", "peer / plq", "difference / σ"]

# A call of two seconds or more is made only once.
timed = partial(best_time, repeats=7, enough=2.0)


def warm_timed(solve):
    solve()  # compiles or loads the kernels
    return timed(solve)


def compare(case, solve, peers, is_same_problem=True):
    """Print a row for each of the peers' calls."""
    seconds, ours = warm_timed(solve)
    checks = []
    for name, call in peers.items():
        their_seconds, theirs = timed(call)
        checks.append(verdict(theirs if is_same_problem and ours.converged else ours, ours))
        agreement = [f"{distance(theirs, ours):.0e}", checks[-1]] if is_same_problem else ["", ""]
        times = [f"{1e3 * their_seconds:,.1f}", f"{their_seconds / seconds:.2f}"]
        print_row([case, f"{1e3 * seconds:,.1f}", ours.iterations, name, *times, *agreement])
    return set(checks) == {"ok"}


def against(case, problem, *names):
    return compare(case, with_plq(problem), {name: PEERS[name](problem) for name in names})


def states(options):
    print_header("Dense systems under Huber", [*COLUMNS, "check"])
    sizes = {12: 100, 40: 60} if options.quick else {12: 5_000, 40: 1_000}
    names = "PIQP", "PIQP, multistage", "CVXPY"
    checks = [
        against(f"{n} states, N = {N:,}", dense_problem(N, n), *names) for n, N in sizes.items()
    ]
    return all(checks)


def track(options):
    size = 500 if options.quick else 100_000
    print_header(f"A track in the plane, N = {size:,}", [*COLUMNS, "check"])
    axis, rng = spline_problem(size), np.random.default_rng(1)
    noise = np.where(rng.random((size, 1)) < 0.1, 10 * SIGMA, SIGMA) * rng.normal(size=(size, 2))
    fixes = np.exp(np.column_stack([np.sin(8 * axis.t), np.cos(5 * axis.t)])) + noise
    peer = {"CVXPY": partial(track_with_cvxpy, fixes, axis)}
    return compare("`vector_huber`", partial(track_with_plq, fixes, axis), peer)


def track_with_plq(fixes, axis):
    model, penalty = plq.Trend(order=2, intensity=INTENSITY), plq.vector_huber(KAPPA)
    fit = plq.smooth(fixes, model, t=axis.t, sigma=SIGMA, measurement=penalty)
    return Answer(fit.signal, fit.objective, fit.iterations, fit.converged)


def track_with_cvxpy(fixes, axis):
    """The penalty is the least, over `near`, of |near|²/2 + κ |residual − near|."""
    N = len(fixes)
    G, S, H = (np.kron(np.eye(2), matrix) for matrix in (axis.G, axis.S, axis.H))
    x, w, near = cp.Variable((N, 4)), cp.Variable((N - 1, 4)), cp.Variable((N, 2))
    far = cp.norm((fixes - x @ H.T) / SIGMA - near, 2, axis=1)
    cost = (cp.sum_squares(near) + cp.sum_squares(w)) / 2 + KAPPA * cp.sum(far)
    model = cp.Problem(cp.Minimize(cost), [x[1:] == x[:-1] @ G.T + w @ S.T])
    model.solve(solver=cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
    return Answer(x.value @ H.T, model.value, converged=model.status == cp.OPTIMAL)


def many(options):
    count, size = (32, 1_000) if options.quick else (2_000, 1_000)
    columns = ["call", "seconds", "loop / call", "difference / σ", "check"]
    print_header(f"{count:,} series of {size:,} points under Huber", columns)
    problem, rng = spline_problem(size), np.random.default_rng(2)
    ys = [problem.y + SIGMA * rng.standard_normal(size) for _ in range(count)]
    model = plq.Trend(order=2, intensity=INTENSITY)
    smooth = partial(plq.smooth, model=model, t=problem.t, sigma=SIGMA, measurement="huber")
    table = np.column_stack(ys)
    calls = {
        "a loop": lambda: [smooth(y).signal for y in ys],
        "one call, columns": lambda: smooth(table).signal.T,
        "one call, a list": lambda: smooth(ys).signal,
        "one call, columns, `workers=1`": lambda: smooth(table, workers=1).signal.T,
    }
    results = {name: warm_timed(call) for name, call in calls.items()}
    loop_seconds, loop = results["a loop"][0], Answer(np.array(results["a loop"][1]))
    checks = []
    for name, (seconds, signals) in results.items():
        answer = Answer(np.array(signals))
        checks.append(verdict(answer, loop))
        times = [f"{seconds:.3f}", f"{loop_seconds / seconds:.1f}"]
        print_row([name, *times, f"{distance(answer, loop):.0e}", checks[-1]])
    return set(checks) == {"ok"}
