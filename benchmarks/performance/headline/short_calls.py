"""A whole call with given settings on a short series, beside whittaker-eilers."""

from functools import partial

import numpy as np
from whittaker_eilers import WhittakerSmoother

import plq
from benchmarks.performance.headline.row import Row, in_turn
from benchmarks.problems import INTENSITY, SIGMA, spline_problem
from benchmarks.solvers import with_cvxpy

SIZES = 100, 1_000
#: In sigmas. Clarabel stops at a gap of 1e-8, which leaves about its square root in the signal.
NEAR_PEER, NEAR_CLARABEL = 1e-6, 1e-3
#: One call is too short to time, so a round makes this many.
CALLS = 10


def rows(options):
    for size in SIZES:
        yield row(size // 10 if options.quick else size, 1 if options.quick else CALLS)


def repeated(call, count):
    for _ in range(count):
        answer = call()
    return answer


def row(size, calls):
    problem, intensity = spline_problem(size), INTENSITY / size**3  # for steps of 1
    y, listed = problem.y, problem.y.tolist()  # the peer is quickest on a list

    def ours():
        return plq.smooth(y, plq.Trend(2, intensity), sigma=SIGMA, measurement="huber").signal

    def theirs():
        return WhittakerSmoother(SIGMA**2 / intensity, 2, size).smooth(listed)

    (seconds, signal), (peer_seconds, gaussian) = in_turn(
        partial(repeated, ours, calls), partial(repeated, theirs, calls)
    )
    # The peer penalises second differences, so only the slope of its model has noise.
    model = plq.StateSpace([[1, 1], [0, 1]], [1, 0], process_factor=[[0], [intensity**0.5]])
    same = plq.smooth(y, model, sigma=SIGMA, measurement="l2").signal
    from_peer = np.abs(same - gaussian).max() / SIGMA
    from_clarabel = np.abs(signal - with_cvxpy(problem)().signal).max() / SIGMA
    return Row(
        f"given Huber trend, N = {size:,}",
        "whittaker-eilers, Gaussian",
        seconds / calls,
        peer_seconds / calls,
        f"l2 is {from_peer:.0e} σ from the peer, and Huber {from_clarabel:.0e} σ from Clarabel",
        bool(from_peer < NEAR_PEER and from_clarabel < NEAR_CLARABEL),
    )
