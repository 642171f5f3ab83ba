"""One update of a running stream, beside filterpy."""

from itertools import count

import numpy as np
from filterpy.kalman import FixedLagSmoother, KalmanFilter

import plq
from benchmarks.performance.headline.row import Row, in_turn
from benchmarks.problems import INTENSITY, SIGMA, spline_problem
from benchmarks.solvers import with_cvxpy

LAG = 50
#: The series repeats after this many readings. Its trend remembers well under `LAG` of them.
SIZE = 200
#: Hours, in whole days.
SEASONAL_SIZE = 1200
#: In sigmas. Under Huber a stream only nears the batch fit as its lag grows.
NEAR_PEER, NEAR_BATCH = 1e-6, 0.02
#: A stream does not know the later readings of a level, which the batch fit averages.
NEAR_AUTOMATIC = 0.25


def rows(options):
    problem = spline_problem(SIZE // 2 if options.quick else SIZE)
    for is_timed in (False, True):
        yield filter_row(problem, is_timed)
    for is_timed in (False, True):
        yield smoother_row(problem, is_timed)
    yield automatic_row(problem)


def running(problem, lag, measurement, is_timed):
    """Return a stream, and a call that feeds it the series once more and returns the points."""
    size, readings, clock = len(problem.y), problem.y.tolist(), count(0.0)
    model = plq.Trend(2, INTENSITY / size**3)  # for steps of 1
    stream = plq.Stream(model, lag=lag, sigma=SIGMA, measurement=measurement)
    if is_timed:
        return stream, lambda: [stream.update(y, next(clock)) for y in readings]
    return stream, lambda: [stream.update(y) for y in readings]


def set_up(peer, problem):
    """Give the peer the model, and a start so vague that it is forgotten within the series."""
    peer.F, peer.Q, peer.H = problem.G, problem.S @ problem.S.T, problem.H
    peer.R, peer.P = np.array([[SIGMA**2]]), 1e6 * np.eye(2)
    return peer


def name(work, is_timed):
    return f"`Stream.update`, {work}" + (", with times" if is_timed else "")


def filter_row(problem, is_timed):
    peer, readings = set_up(KalmanFilter(2, 1), problem), problem.y.tolist()

    def theirs():
        for y in readings:
            peer.predict()
            peer.update(y)
        return peer.x[0, 0]

    (seconds, points), (peer_seconds, last) = in_turn(
        running(problem, 0, "l2", is_timed)[1], theirs
    )
    distance = abs(points[-1].signal - last) / SIGMA
    return Row(
        name("lag 0, l2, order 2", is_timed),
        "filterpy's KalmanFilter",
        seconds / len(readings),
        peer_seconds / len(readings),
        f"the last estimate is {distance:.0e} σ from the peer's",
        bool(distance < NEAR_PEER),
    )


def smoother_row(problem, is_timed):
    peer, readings = set_up(FixedLagSmoother(2, 1, LAG), problem), problem.y.tolist()

    def theirs():
        for y in readings:
            peer.smooth(y)
        return peer.x[0, 0]

    ours = running(problem, LAG, "huber", is_timed)[1]
    (seconds, _), (peer_seconds, last) = in_turn(ours, theirs)
    gaussian, feed = running(problem, LAG, "l2", is_timed)
    feed()
    from_peer = abs(gaussian.signal[-1] - last) / SIGMA
    final = [point.signal for point in running(problem, LAG, "huber", is_timed)[1]()[LAG:]]
    from_batch = np.abs(final - with_cvxpy(problem)().signal[:-LAG]).max() / SIGMA
    return Row(
        name(f"lag {LAG}, Huber", is_timed),
        "filterpy's FixedLagSmoother, Gaussian",
        seconds / len(readings),
        peer_seconds / len(readings),
        f"l2 ends {from_peer:.0e} σ from the peer, and Huber is within {from_batch:.0e} σ of "
        "Clarabel on the whole series",
        bool(from_peer < NEAR_PEER and from_batch < NEAR_BATCH),
    )


def automatic_row(problem):
    """Hourly readings with a daily season, shifts of level and 1% of spikes."""
    rng, hours = np.random.default_rng(0), np.arange(SEASONAL_SIZE)
    angle, sigma = 2 * np.pi * hours / 24, 0.3
    y = (
        2 * np.sin(angle)
        + np.cos(2 * angle)
        + np.array([20, 23, 21, 18, 20])[5 * hours // len(hours)]
    )
    y += rng.normal(0, sigma, len(y)) + 5 * (rng.random(len(y)) < 0.01)
    fit, readings = plq.smooth(y), y.tolist()
    stream, peer = plq.Stream(**fit.settings), set_up(FixedLagSmoother(2, 1, LAG), problem)
    final = [point.signal for point in map(stream.update, readings) if point]
    distance = np.sqrt(np.mean((final - fit.signal[:-LAG]) ** 2)) / sigma
    (seconds, _), (peer_seconds, _) = in_turn(
        lambda: [stream.update(y) for y in readings], lambda: [peer.smooth(y) for y in readings]
    )
    kinds = {type(term) for term in fit.settings["model"].terms}
    return Row(
        name(f"lag {LAG}, automatic settings with a season and steps", False),
        "filterpy's FixedLagSmoother, Gaussian",
        seconds / len(readings),
        peer_seconds / len(readings),
        f"{distance:.2f} σ from the batch fit, as an RMS",
        bool(distance < NEAR_AUTOMATIC and kinds >= {plq.Seasonal, plq.Steps}),
    )
