"""The components' matrices, from their differential equations. A first axis counts the steps."""

import math

import numpy as np
from scipy import linalg, sparse


def blocks(matrices):
    """Return the block diagonal matrix."""
    count, height, width = matrices.shape
    layout = np.array(matrices, float), np.arange(count), np.arange(count + 1)
    return sparse.bsr_array(layout, shape=(count * height, count * width)).tocsr()


def add_chain(program, G, S, offset=0.0):
    """Add states and inputs with x' = G x + S w + offset, and return what picks them out."""
    steps, n, p = S.shape
    x, w = program.unknowns((steps + 1) * n), program.unknowns(steps * p)
    program.add("zero", program.total(x[n:], -blocks(G) @ x[:-n], -blocks(S) @ w), offset)
    return x, w


def trend(steps, order, bandwidth):
    """Return G and S of integrated white noise, with time counted in bandwidths."""
    h, power = steps[:, None, None] / bandwidth, np.arange(order)[::-1]
    factorial = np.array([math.factorial(i) for i in range(order)])
    gap = np.maximum(power[:, None] - power, 0)
    unit = 1 / ((power[:, None] + power + 1) * np.outer(factorial[power], factorial[power]))
    S = h ** (power[:, None] + 0.5) * np.linalg.cholesky(unit) / math.sqrt(bandwidth)
    return np.triu(h**gap / factorial[gap]), S


def _drift(poles):
    drift = np.eye(len(poles), k=1)
    drift[-1] -= np.poly(poles)[:0:-1]
    return drift


def filtered_noise(steps, poles):
    """Return G and S of white noise through a filter, whose states are a value and its derivatives.

    Van Loan's exponential covers a short step, in units that keep each entry accurate, and
    doublings make up the whole one.
    """
    n, doublings = len(poles), max(math.ceil(math.log2(steps.max())), 0)
    h, order = steps[:, None, None] / 2**doublings, np.arange(n)
    joint, units = np.zeros((len(steps), 2 * n, 2 * n)), h ** (order[:, None] - order)
    drift = _drift(poles) * h * units
    joint[:, :n, :n], joint[:, n:, n:], joint[:, n - 1, -1] = -drift, drift.mT, 1.0
    exponential = linalg.expm(joint)
    G = exponential[:, n:, n:].mT
    Q = G @ exponential[:, :n, n:]
    for _ in range(doublings):
        G, Q = G @ G, G @ Q @ G.mT + Q
    return G / units, h ** (n - 0.5 - order[:, None]) * np.linalg.cholesky(Q)


def stationary_factor(poles):
    noise = np.diag(np.eye(len(poles))[-1])
    return np.linalg.cholesky(linalg.solve_continuous_lyapunov(_drift(poles), -noise))


def rotations(angles):
    cos, sin = np.cos(angles), np.sin(angles)
    return np.array([[cos, sin], [-sin, cos]]).transpose(2, 0, 1)
