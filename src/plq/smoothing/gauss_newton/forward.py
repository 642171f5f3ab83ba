"""First paths that go forward in time from the initial mean, and so obey the dynamics."""

from collections.abc import Iterator

import numpy as np

from plq.arrays import Array
from plq.models.nonlinear import UndefinedError
from plq.smoothing.gauss_newton.linearisation import Linearisation

#: The functions take the whole series, so each step costs its length. This limits steps times rows.
_MOST_ROWS = 25_000_000
# In the states' units: the step of a difference, the deviation of a diffuse start, and a process
# noise that keeps the filter from trusting its linearisation too far, or stands in for an open one.
_NUDGE, _DIFFUSE, _LEAST_NOISE, _OPEN_NOISE = 1e-3, 5.0, 0.02, 0.3
#: An innovation beyond so many deviations pulls no harder than one of that size.
_CLIP = 2.5


def forward_paths(point: Linearisation, rest: Array) -> Iterator[Array]:
    """Yield an extended Kalman filter's path, and the one that ignores the readings.

    `point` lies at the initial mean. Where a series is too long, the paths end as `rest` does.
    """
    for follow in (_filtered, _rolled_out):
        states = rest.copy()
        try:
            with np.errstate(all="ignore"):  # unstable dynamics may overflow
                follow(point, states[: max(_MOST_ROWS // len(states), 1)])
        except UndefinedError:
            continue
        if np.isfinite(states).all() and not np.array_equal(states, point.path.states):
            yield states


def _rolled_out(point: Linearisation, states: Array) -> None:
    states[0] = point.path.states[0]
    for k in range(len(states) - 1):
        states[k + 1] = point.functions.at_step("transition", k, states[k])


def _filtered(point: Linearisation, states: Array) -> None:
    system = point.model.discretise(point.series.timeline, len(point.deviations))
    squares, S, first = np.diag(point.units**2), system.S, system.S0[: system.penalised]
    Q = S.transpose(0, 2, 1) @ S + _LEAST_NOISE**2 * squares
    if point.model.open_scales():
        Q = _OPEN_NOISE**2 * squares[None]
    free = system.S0[system.penalised :]
    x, P = point.path.states[0], first.T @ first + _DIFFUSE**2 * squares @ free.T @ free
    for k, readings in enumerate(point.series.values[: len(states)]):
        if k:
            x, G = _with_slopes(point, "transition", k - 1, x)
            P = G @ P @ G.T + Q[min(k, len(Q)) - 1]
        expected, H = _with_slopes(point, "observation", k, x)
        before = x
        for i in np.flatnonzero(~np.isnan(readings)):
            miss, reach = readings[i] - expected[i] - H[i] @ (x - before), P @ H[i]
            variance = H[i] @ reach + point.deviations[i] ** 2
            variance *= max(abs(miss) / (_CLIP * np.sqrt(variance)), 1.0)
            x, P = x + reach * (miss / variance), P - np.outer(reach, reach / variance)
        states[k] = x


def _with_slopes(point: Linearisation, name: str, k: int, x: Array) -> tuple[Array, Array]:
    nudges = _NUDGE * point.units
    value, *moved = (point.functions.at_step(name, k, each) for each in (x, *(x + np.diag(nudges))))
    return value, (np.array(moved) - value).T / nudges
