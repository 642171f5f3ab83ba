"""Time plq beside its peers, check that their answers agree, and count plq's iterations.

The exit status is 1 if a solver fails to converge or a peer's answer differs from plq's.
"""

import argparse
import sys
import time
from dataclasses import replace

import numpy as np

from benchmarks.problems import SIGMA, dense_problem, spline_problem
from benchmarks.qp import PARTS
from benchmarks.report import print_environment, print_header, print_row
from benchmarks.solvers import PEERS, with_plq

CASES = ["huber/l2", "l1/l2", "vapnik/l2", "huber/l1", "l2/l2", "huber/l2/bounded"]
BOUNDS = 0.5, 2.5  # each cuts off part of the simulated signal
GROWTH_SIZES = [1_000, 10_000, 100_000, 1_000_000]
OBJECTIVE_TOLERANCE = 1e-6  # relative
SIGNAL_TOLERANCE = 1e-2  # in units of SIGMA; a signal's error goes as the root of the objective's
ENOUGH_SECONDS = 10.0  # a call this long is steady without repeats


def best_time(solve, repeats, enough=ENOUGH_SECONDS):
    """The shortest time of a few calls, and their answer."""
    times = []
    while len(times) < repeats and sum(times) < enough:
        start = time.perf_counter()
        answer = solve()
        times.append(time.perf_counter() - start)
    return min(times), answer


def distance(answer, reference):
    return np.abs(answer.signal - reference.signal).max() / SIGMA


def agrees(answer, reference):
    same_objective = answer.objective is None or np.isclose(
        answer.objective, reference.objective, rtol=OBJECTIVE_TOLERANCE, atol=0
    )
    return same_objective and distance(answer, reference) <= SIGNAL_TOLERANCE


def verdict(answer, reference):
    if not answer.converged:
        return "NOT CONVERGED"
    return "ok" if agrees(answer, reference) else "DIFFERS"


def timings(problem, peers, repeats):
    """(name, seconds, answer) for plq, and then for each peer that can state the problem."""
    solve = with_plq(problem)
    solve()  # compiles or loads the kernels
    yield "plq", *best_time(solve, repeats)
    for name in peers:
        if solve := PEERS[name](problem):
            yield name, *best_time(solve, repeats)


def compare(case, problem, peers, repeats):
    """Print a row for each solver, and return whether all was well."""
    results = list(timings(problem, peers, repeats))
    _, our_seconds, ours = results[0]
    for name, seconds, answer in results:
        speed = [f"{1e3 * seconds:,.1f}", f"{seconds / our_seconds:.1f}", answer.iterations or ""]
        print_row([case, name, *speed, f"{distance(answer, ours):.0e}", verdict(answer, ours)])
    return all(verdict(answer, ours) == "ok" for _, _, answer in results)


def speed_table(size, states, cases, peers, repeats):
    model = f"a dense system of {states} states" if states else "the simulated series"
    columns = ["measurement/process", "solver", "ms", "× plq", "iterations", "max difference / σ"]
    print_header(f"Time on {model}, N = {size:,}", [*columns, "check"])
    passed = True
    for case in cases:
        pair = case.split("/")[:2]
        problem = dense_problem(size, states, *pair) if states else spline_problem(size, *pair)
        if case.endswith("bounded"):
            problem = replace(problem, bounds=BOUNDS)
        passed &= compare(case, problem, peers, repeats)
    return passed


def growth_table(sizes):
    penalties = ["huber", "l1", "vapnik"]
    print_header("Iterations of plq on the simulated series", ["N", *penalties])
    passed = True
    for size in sizes:
        answers = [with_plq(spline_problem(size, penalty))() for penalty in penalties]
        counts = [a.iterations if a.converged else "NOT CONVERGED" for a in answers]
        print_row([f"{size:,}", *counts])
        passed &= all(answer.converged for answer in answers)
    return passed


def parse(argv):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    add = parser.add_argument
    add("-N", "--size", type=int, default=100_000, help="readings (default: %(default)s)")
    add("--states", type=int, help="time a dense system of this size, not the simulated series")
    add(
        "--cases",
        nargs="+",
        default=CASES,
        choices=[f"{measurement}/{process}" for measurement in PARTS for process in PARTS]
        + CASES[-1:],
        metavar="MEASUREMENT/PROCESS",
        help=f"pairs from {', '.join(PARTS)} (default: {' '.join(CASES)})",
    )
    add("--peers", nargs="*", default=list(PEERS), choices=list(PEERS), help="(default: all)")
    add("--repeats", type=int, default=3, help="calls to take the best of (default: %(default)s)")
    add(
        "--growth",
        nargs="*",
        type=int,
        default=GROWTH_SIZES,
        metavar="N",
        help="sizes at which to count iterations; give none to skip (default: %(default)s)",
    )
    return parser.parse_args(argv)


def main(argv=None):
    options = parse(argv)
    print_environment()
    passed = speed_table(
        options.size, options.states, options.cases, options.peers, options.repeats
    )
    if options.growth:
        passed &= growth_table(options.growth)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
