"""The smoothed trend in 200-digit arithmetic, from its definition. It shares no code with plq."""

from decimal import Decimal, localcontext
from math import factorial

import numpy as np

DIGITS = 200


def trend_states(y, t, order, intensity, sigma, kappa=np.inf):
    """Minimise Σ huber((y - x₀) / sigma) + ½ Σ dᵀ Q⁻¹ d, where d = x' - G x, from a free start.

    An infinite kappa gives least squares. Otherwise reweighting proposes which residuals lie in
    each tail. That makes the problem quadratic, and its solution is the minimum if it agrees.
    """
    with localcontext(prec=DIGITS):
        seen = np.flatnonzero(~np.isnan(y))
        z, rows = _exact(y[seen]), order * seen
        sigma, kappa = Decimal(sigma), Decimal(kappa)
        roughness = _roughness(_exact(t), order, Decimal(intensity)) * sigma**2

        def solve(weights, pulls):
            matrix, right = roughness.copy(), _exact(np.zeros(len(roughness)))
            matrix[rows, rows] += weights
            right[rows] = weights * z + sigma * pulls
            x = _solve(matrix, right, band=2 * order)
            return x, (z - x[rows]) / sigma

        def tails(residuals):
            return [(r > kappa) - (r < -kappa) for r in residuals]

        weights = _exact(np.ones(len(z)))
        for _ in range(200):
            residuals = solve(weights, 0)[1]
            weights = _exact([kappa / abs(r) if abs(r) > kappa else 1 for r in residuals])
            sides = tails(residuals)
            if sides.count(0) >= order:
                pulls = _exact([side and side * kappa for side in sides])
                x, residuals = solve(_exact([side == 0 for side in sides]), pulls)
                if tails(residuals) == sides:
                    return x.astype(float).reshape(-1, order)
    raise AssertionError("the reference found no minimum")


def _exact(values):
    return np.array([Decimal(value) for value in values])


def _roughness(t, order, intensity):
    """The Hessian of the process term, with Q_ij = λ² h^(a + b + 1) / ((a + b + 1) a! b!)."""
    hessian = np.full((order * len(t),) * 2, Decimal(0))
    states, powers = range(order), range(order)[::-1]
    for k, h in enumerate(np.diff(t)):
        G = [[h ** (j - i) / factorial(j - i) if j >= i else 0 for j in states] for i in states]
        Q = [
            [h ** (a + b + 1) / ((a + b + 1) * factorial(a) * factorial(b)) for b in powers]
            for a in powers
        ]
        D = np.hstack([-np.array(G), np.eye(order, dtype=object)])
        both = slice(order * k, order * (k + 2))
        hessian[both, both] += D.T @ _solve(intensity * np.array(Q), D.copy(), band=order)
    return hessian


def _solve(matrix, right, band):
    """Gaussian elimination, in place, for a positive definite band matrix."""
    size = len(matrix)
    for i in range(size):
        near = slice(i, i + band)
        for j in range(i + 1, min(i + band, size)):
            ratio = matrix[j, i] / matrix[i, i]
            matrix[j, near] -= ratio * matrix[i, near]
            right[j] -= ratio * right[i]
    for i in reversed(range(size)):
        later = slice(i + 1, i + band)
        right[i] = (right[i] - matrix[i, later] @ right[later]) / matrix[i, i]
    return right
