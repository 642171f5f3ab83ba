"""The long solve under given settings, beside PIQP on the same problem."""

from benchmarks.performance.headline.row import Row, in_turn
from benchmarks.problems import spline_problem
from benchmarks.solvers import with_piqp, with_plq
from benchmarks.speed import agrees, distance

LOSSES = {"Huber": "huber", "l1": "l1", "Vapnik": "vapnik"}


def rows(options):
    size = 1_000 if options.quick else 100_000
    for name, measurement in LOSSES.items():
        problem = spline_problem(size, measurement)
        (seconds, ours), (peer_seconds, theirs) = in_turn(with_plq(problem), with_piqp(problem))
        apart = abs(theirs.objective / ours.objective - 1)
        agreement = f"signals {distance(theirs, ours):.0e} σ apart, objectives {apart:.0e}"
        is_right = ours.converged and theirs.converged and bool(agrees(theirs, ours))
        yield Row(f"{name}, N = {size:,}", "PIQP", seconds, peer_seconds, agreement, is_right)
