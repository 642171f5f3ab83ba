"""The problems that every solver is given."""

from dataclasses import dataclass

import numpy as np

KAPPA = 1.345
EPSILON = 0.45
SIGMA = 0.5
INTENSITY = 2150.0


@dataclass(frozen=True)
class Problem:
    """Minimise Σ measurement((y_k − H x_k) / SIGMA) + Σ process(w_k), from a diffuse start.

    The states follow x_{k+1} = G x_k + S w_k, and H has one row. `t` is set only where the model
    is the order 2 trend, for the solvers that build that model themselves.
    """

    y: np.ndarray
    G: np.ndarray
    S: np.ndarray
    H: np.ndarray
    measurement: str
    process: str
    t: np.ndarray | None = None
    bounds: tuple[float, float] | None = None


@dataclass(frozen=True)
class Answer:
    """A solver's result, with whatever else it reports."""

    signal: np.ndarray
    objective: float | None = None
    iterations: int | None = None
    converged: bool = True


def mixture_noise(size, rng):
    """Noise of deviation SIGMA, ten times larger at one reading in ten."""
    return np.where(rng.random(size) < 0.1, 10 * SIGMA, SIGMA) * rng.standard_normal(size)


def simulated_series(size, seed=0):
    """Times and readings of exp(sin 8t) on (0, 1]: Aravkin, Burke and Pillonetto (2013), 7.1."""
    t = np.arange(1, size + 1) / size
    return t, np.exp(np.sin(8 * t)) + mixture_noise(size, np.random.default_rng(seed))


def spline_problem(size, measurement="huber", process="l2"):
    """The simulated series under the order 2 trend, with states (value, slope)."""
    t, y = simulated_series(size)
    dt = 1 / size
    G = np.array([[1, dt], [0, 1]])
    S = np.linalg.cholesky(INTENSITY * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]))
    return Problem(y, G, S, np.array([[1.0, 0.0]]), measurement, process, t)


def dense_problem(size, states, measurement="huber", process="l2", seed=0):
    """A simulated system with full matrices, for timing larger states."""
    rng = np.random.default_rng(seed)
    G = 0.99 * np.linalg.qr(rng.standard_normal((states, states))).Q
    S = 0.1 * (np.eye(states) + np.tril(rng.standard_normal((states, states)), -1) / states)
    H = rng.standard_normal((1, states)) / np.sqrt(states)
    x = rng.standard_normal((size, states)) @ S.T
    for k in range(1, size):
        x[k] += G @ x[k - 1]
    return Problem(x @ H[0] + mixture_noise(size, rng), G, S, H, measurement, process)
