"""Random components. Each adds itself to a program, and returns plq's term and its signal there."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

import plq
from benchmarks.reliability import dynamics
from benchmarks.reliability.program import Program


class Setting(NamedTuple):
    """plq's readings are the program's times `unit`, and its times are t times `tick`."""

    program: Program
    t: np.ndarray
    process: str
    unit: float
    tick: float

    def chain(self, G, S):
        """Add states whose inputs are under the process penalty, and return them."""
        x, w = dynamics.add_chain(self.program, G, S)
        self.program.add(self.process, w)
        return x

    def start(self, states, factor):
        self.program.add("l2", sparse.csr_array(np.linalg.inv(factor)) @ states)


def trend_of(setting, order, bandwidth):
    x = setting.chain(*dynamics.trend(np.diff(setting.t), order, bandwidth))
    intensity = setting.unit**2 * setting.tick / (bandwidth * setting.tick) ** (2 * order)
    return plq.Trend(order, intensity), x[::order]


def trend(rng, setting):
    return trend_of(setting, rng.integers(1, 4), 10 ** rng.uniform(0, 2))


def damped_trend(rng, setting):
    order, (damping, size) = rng.integers(2, 4), 10 ** rng.uniform([-0.5, -1], [2.5, 2])
    poles = [-1] * (order - 1)
    G, S = dynamics.filtered_noise(np.diff(setting.t) / damping, [0, *poles])
    x = setting.chain(G, size * S)
    setting.start(x[1:order], size * dynamics.stationary_factor(poles))
    damping *= setting.tick
    intensity = (size * setting.unit) ** 2 / damping ** (2 * order - 1)
    return plq.Trend(order, intensity, damping), x[::order]


def matern(rng, setting):
    order, (length, amplitude) = rng.integers(1, 4), 10 ** rng.uniform([-0.5, -1], [2.5, 2])
    poles = [-1] * order
    G, S = dynamics.filtered_noise(np.diff(setting.t) * math.sqrt(2 * order - 1) / length, poles)
    start = dynamics.stationary_factor(poles)
    x = setting.chain(G, amplitude / start[0, 0] * S)
    setting.start(x[:order], amplitude / start[0, 0] * start)
    return plq.Matern(order, length * setting.tick, amplitude * setting.unit), x[::order]


def _period(rng, t):
    """The readings cover at least one, so that a season is not just another trend."""
    return (t[-1] - t[0]) * rng.uniform(0.3, 1)


def drifting_season(rng, setting):
    harmonics, period, steps = rng.integers(1, 3), _period(rng, setting.t), np.diff(setting.t)
    intensity = 10 ** rng.uniform(-5, 0)
    S = np.sqrt(intensity * steps)[:, None, None] * np.eye(2)
    angles = 2 * np.pi * np.outer(np.arange(1, harmonics + 1), steps) / period
    waves = [setting.chain(dynamics.rotations(angle), S)[::2] for angle in angles]
    term = plq.Seasonal(
        period * setting.tick, harmonics, intensity * setting.unit**2 / setting.tick
    )
    return term, setting.program.total(*waves)


def fixed_season(rng, setting):
    amplitude, period = 10 ** rng.uniform(-1, 1.5, rng.integers(1, 7)), _period(rng, setting.t)
    angles = 2 * np.pi * np.outer(setting.t, np.arange(1, len(amplitude) + 1)) / period
    waves = np.hstack([amplitude * np.cos(angles), amplitude * np.sin(angles)])
    coefficients = setting.program.unknowns(waves.shape[1])
    setting.program.add("l2", coefficients)
    term = plq.Seasonal(period * setting.tick, amplitude=amplitude * setting.unit)
    return term, sparse.csr_array(waves) @ coefficients


def steps(rng, setting):
    """A shift at a known time costs 10,000 times less."""
    t, weight = setting.t, 10 ** rng.uniform(-1, 1.5)
    known = rng.choice(len(t) - 1, rng.integers(0, 3), replace=False)
    S = np.full((len(t) - 1, 1, 1), 1 / weight)
    S[known] *= 1e4
    level = setting._replace(process="l1").chain(np.ones_like(S), S)
    at = (t[known] + t[known + 1]) / 2 * setting.tick
    return plq.Steps(weight / setting.unit, at=at if len(at) else None), level
