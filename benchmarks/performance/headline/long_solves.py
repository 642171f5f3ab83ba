"""The long solve under given settings, beside PIQP on the same problem."""

from dataclasses import replace

from benchmarks.performance.headline.row import Row, in_turn
from benchmarks.problems import spline_problem
from benchmarks.solvers import with_cvxpy, with_piqp, with_plq, with_statsmodels
from benchmarks.speed import BOUNDS, agrees, best_time, distance

LOSSES = {
    "Huber": ("huber", "l2"),
    "l1": ("l1", "l2"),
    "Vapnik": ("vapnik", "l2"),
    "Huber, l1 process": ("huber", "l1"),
}


def compared(work, peer, ours, theirs):
    """Each of the last two is a time and an answer."""
    (seconds, own), (peer_seconds, other) = ours, theirs
    is_right = own.converged and other.converged and bool(agrees(other, own))
    return Row(work, peer, seconds, peer_seconds, f"{distance(other, own):.0e} σ apart", is_right)


def rows(options):
    size = 1_000 if options.quick else 100_000
    for name, penalties in LOSSES.items():
        problem, work = spline_problem(size, *penalties), f"{name}, N = {size:,}"
        ours, theirs = in_turn(with_plq(problem), with_piqp(problem))
        yield compared(work, "PIQP", ours, theirs)
        if name == "Huber":
            yield compared(work, "CVXPY", ours, best_time(with_cvxpy(problem), 1))
            seconds = best_time(with_statsmodels(spline_problem(size, "l2")), 7, 2.0)[0]
            yield Row(work, "statsmodels, Gaussian", ours[0], seconds, "", ours[1].converged)
    bounded = replace(spline_problem(size), bounds=BOUNDS)
    (solve := with_plq(bounded))()
    ours, theirs = best_time(solve, 7, 2.0), best_time(with_cvxpy(bounded), 1)
    yield compared(f"Huber, bounded, N = {size:,}", "CVXPY", ours, theirs)
