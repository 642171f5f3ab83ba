"""plq and its peers behind one interface.

Each function takes a problem, does the work that is not timed, and returns the call that is. It
returns None if its solver cannot state the problem.
"""

import cvxpy as cp
import numpy as np
import piqp
from pynumdiff.kalman_smooth import huber_const, robust_noise_scale, robustdiff
from statsmodels.tsa.statespace.kalman_smoother import SMOOTHER_STATE, KalmanSmoother

import plq
from benchmarks.problems import EPSILON, INTENSITY, KAPPA, SIGMA, Answer
from benchmarks.qp import by_stage, quadratic_program

CVXPY_PENALTIES = {
    "l2": lambda r: cp.sum_squares(r) / 2,
    "l1": lambda r: cp.sum(cp.abs(r)),
    "huber": lambda r: cp.sum(cp.huber(r, KAPPA)) / 2,
    "vapnik": lambda r: cp.sum(cp.pos(cp.abs(r) - EPSILON)),
}


def with_plq(problem):
    """Time all of `plq.smooth`, with its input checks and the building of the model."""
    names = {"huber": f"huber:{KAPPA}", "vapnik": f"vapnik:{EPSILON}"}
    measurement = names.get(problem.measurement, problem.measurement)

    def solve():
        if problem.t is None:
            model = plq.StateSpace(problem.G, problem.H, None, SIGMA**2, process_factor=problem.S)
            options = {}
        else:
            model = plq.Trend(order=2, intensity=INTENSITY)
            options = {"t": problem.t, "sigma": SIGMA}
        fit = plq.smooth(
            problem.y,
            model,
            measurement=measurement,
            process=problem.process,
            bounds=problem.bounds,
            **options,
        )
        return Answer(fit.signal, fit.objective, fit.iterations, fit.converged)

    return solve


def with_piqp(problem, multistage=False):
    """Time setup and solve only: the matrices are built beforehand."""
    if problem.bounds:
        return None
    program = quadratic_program(problem)
    N, n = len(problem.y), len(problem.G)
    back_end, places = piqp.KKTSolver.sparse_ldlt, slice(N * n)
    if multistage:
        program, order = by_stage(problem, program)
        back_end, places = piqp.KKTSolver.sparse_multistage, np.argsort(order)[: N * n]

    def solve():
        solver = piqp.SparseSolver()
        solver.settings.kkt_solver = back_end
        solver.setup(**program)
        solved = solver.solve() == piqp.PIQP_SOLVED
        states, info = solver.result.x[places].reshape(N, n), solver.result.info
        return Answer(states @ problem.H[0], info.primal_obj, info.iter, solved)

    return solve


def with_cvxpy(problem):
    """Time modelling and solving, with w a variable so that Q is never inverted."""
    N, (n, r) = len(problem.y), problem.S.shape
    measurement, process = CVXPY_PENALTIES[problem.measurement], CVXPY_PENALTIES[problem.process]

    def solve():
        x, w = cp.Variable((N, n)), cp.Variable((N - 1, r))
        signal = x @ problem.H[0]
        cost = measurement((problem.y - signal) / SIGMA) + process(w)
        constraints = [x[1:] == x[:-1] @ problem.G.T + w @ problem.S.T]
        if problem.bounds:
            constraints += [signal >= problem.bounds[0], signal <= problem.bounds[1]]
        model = cp.Problem(cp.Minimize(cost), constraints)
        model.solve(solver=cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
        solved = model.status == cp.OPTIMAL
        return Answer(signal.value, model.value, model.solver_stats.num_iters, solved)

    return solve


def with_statsmodels(problem):
    """Time the Gaussian smoother alone, asked for states only."""
    if (problem.measurement, problem.process) != ("l2", "l2") or problem.bounds:
        return None
    n, r = problem.S.shape
    smoother = KalmanSmoother(k_endog=1, k_states=n, k_posdef=r, smoother_output=SMOOTHER_STATE)
    smoother.bind(problem.y[:, None].copy())
    smoother["transition"] = problem.G
    smoother["selection"] = problem.S
    smoother["state_cov"] = np.eye(r)
    smoother["design"] = problem.H
    smoother["obs_cov"] = [[SIGMA**2]]
    smoother.initialize_diffuse()
    return lambda: Answer(problem.H[0] @ smoother.smooth().smoothed_state)


def with_pynumdiff(problem):
    """Time `robustdiff`, with arguments that undo its scaling of the data and of the penalty."""
    if (
        problem.t is None
        or problem.process != "l2"
        or problem.measurement == "vapnik"
        or problem.bounds
    ):
        return None
    radius, weight = {
        "l2": (np.inf, 1.0),
        "l1": (0.0, np.sqrt(2)),
        "huber": (KAPPA, huber_const(KAPPA)),
    }[problem.measurement]
    variance = robust_noise_scale(problem.y) ** 2
    options = {
        "order": 1,
        "log_q": np.log10(INTENSITY / weight / variance),
        "log_r": np.log10(SIGMA**2 / variance),
        "proc_huberM": np.inf,
        "meas_huberM": radius,
    }
    return lambda: Answer(robustdiff(problem.y, problem.G[0, 1], **options)[0])


PEERS = {
    "piqp": with_piqp,
    "cvxpy": with_cvxpy,
    "statsmodels": with_statsmodels,
    "pynumdiff": with_pynumdiff,
}
