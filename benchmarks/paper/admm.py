"""The ADMM baselines of Table 1.

Each splits its problem as f(x) + g(z) with K x - c = z. With the scaled multiplier u, a step is

    x = argmin f(x) + η/2 ‖K x - (c + z - u)‖²
    z = argmin g(z) + η/2 ‖z - (K x - c + u)‖²
    u = u + K x - c - z
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy import optimize, sparse
from scipy.linalg import cho_factor, cho_solve

INNER_ITERATIONS = 100
INNER_TIGHTENING = 1e-2  # an inner solve must be more exact than the loop that relies on it


@dataclass(frozen=True)
class Settings:
    """The weight η of the augmented term, and when to stop."""

    eta: float = 1.0
    absolute: float = 1e-4
    relative: float = 1e-2
    max_iter: int = 1000


DEFAULTS = Settings()


class Result(NamedTuple):
    x: np.ndarray
    iterations: int
    converged: bool


class Splitting:
    """The iteration above, which resumes from its last z and u.

    `update(target)` minimises f(x) + η/2 ‖K x - target‖², and `prox(v, 1/η)` is the z step.
    """

    def __init__(self, K, c, prox, settings):
        self.K, self.transpose, self.c, self.prox, self.settings = K, K.T, c, prox, settings
        self.z, self.u = np.zeros((2, K.shape[0]))

    def run(self, update):
        for iteration in range(1, self.settings.max_iter + 1):
            x = update(self.c + self.z - self.u)
            residual, previous = self.K @ x - self.c, self.z
            self.z = self.prox(residual + self.u, 1 / self.settings.eta)
            self.u = self.u + residual - self.z
            if self.settled(residual, previous):
                return Result(x, iteration, True)
        return Result(x, iteration, False)

    def settled(self, residual, previous):
        """Whether the primal and the dual residual are both small beside their own terms."""
        eta, KT = self.settings.eta, self.transpose
        primal = self.small(residual - self.z, max(norm(residual), norm(self.z)))
        return primal and self.small(eta * (KT @ (self.z - previous)), eta * norm(KT @ self.u))

    def small(self, error, size):
        floor = np.sqrt(len(error)) * self.settings.absolute
        return norm(error) <= floor + self.settings.relative * size


def shrink(v, step):
    """The proximal map of step·|v|."""
    return v - np.clip(v, -step, step)


def huber_prox(v, step, kappa):
    return v - step * np.clip(v / (1 + step), -kappa, kappa)


def hinge_prox(v, step):
    return v - np.clip(v, 0, step)


def factored(matrix):
    return partial(cho_solve, cho_factor(matrix), check_finite=False)


def ridge_solver(A, eta):
    """The map q ↦ (AᵀA + ηI)⁻¹ q, factored once on the small side of A."""
    rows, columns = A.shape
    if rows >= columns:
        return factored(A.T @ A + eta * np.eye(columns))
    solve = factored(A @ A.T + eta * np.eye(rows))
    return lambda q: (q - A.T @ solve(A @ q)) / eta


def l1_splitting(size, weight, settings):
    """The splitting x = z with g = weight·‖z‖₁, whose z is the sparse one of the two."""
    identity = sparse.eye_array(size, format="csr")
    return Splitting(identity, 0.0, lambda v, step: shrink(v, weight * step), settings)


def lasso_solver(A, weight, settings):
    """The map from b to the lasso's result; calls share one factor and start warm."""
    ridge, splitting = ridge_solver(A, settings.eta), l1_splitting(A.shape[1], weight, settings)

    def solve(b):
        correlation = A.T @ b
        result = splitting.run(lambda target: ridge(correlation + settings.eta * target))
        return result._replace(x=splitting.z)

    return solve


def lasso(A, b, weight, settings=DEFAULTS):
    """Minimise ½‖A x - b‖² + weight·‖x‖₁."""
    return lasso_solver(A, weight, settings)(b)


def margin_matrix(A, labels):
    """The sparse K for which K (w, γ) + 1 is the hinge's argument, 1 - labels·(A w - γ)."""
    design = sparse.hstack([sparse.csr_array(A), -np.ones((len(labels), 1))])
    return sparse.csr_array(sparse.diags_array(-labels) @ design)


def svm(A, labels, weight, settings=DEFAULTS):
    """Minimise ½‖w‖² + weight·Σ max(0, 1 - labels·(A w - γ)) over x = (w, γ)."""
    K = margin_matrix(A, labels)
    curvature = np.diag(np.append(np.ones(A.shape[1]), 0.0))
    solve = factored(curvature / settings.eta + (K.T @ K).toarray())
    splitting = Splitting(K, -1.0, lambda v, step: hinge_prox(v, weight * step), settings)
    return splitting.run(lambda target: solve(K.T @ target))


def nested(A, b, weight, kappa=None, settings=DEFAULTS):
    """ADMM/ADMM: minimise loss(A x - b) + weight·‖x‖₁, with a lasso as each x step.

    The loss is Huber's with threshold `kappa`, or the 1-norm if that is None.
    """
    inner = replace(
        settings,
        absolute=INNER_TIGHTENING * settings.absolute,
        relative=INNER_TIGHTENING * settings.relative,
        max_iter=INNER_ITERATIONS,
    )
    solve = lasso_solver(A, weight / settings.eta, inner)
    prox = shrink if kappa is None else partial(huber_prox, kappa=kappa)
    return Splitting(A, b, prox, settings).run(lambda target: solve(target).x)


def quasi_newton(A, b, weight, kappa, settings=DEFAULTS):
    """ADMM/L-BFGS: minimise huber(A x - b) + weight·‖x‖₁, with a smooth problem as each x step."""
    splitting, x = l1_splitting(A.shape[1], weight, settings), np.zeros(A.shape[1])
    options = {"gtol": INNER_TIGHTENING * settings.absolute, "ftol": 0, "maxiter": INNER_ITERATIONS}

    def value_and_gradient(x, target):
        residual, away = A @ x - b, x - target
        slope = np.clip(residual, -kappa, kappa)
        value = slope @ (residual - slope / 2) + settings.eta * (away @ away) / 2
        return value, A.T @ slope + settings.eta * away

    def update(target):
        nonlocal x
        x = optimize.minimize(
            value_and_gradient, x, (target,), method="L-BFGS-B", jac=True, options=options
        ).x
        return x

    return splitting.run(update)._replace(x=splitting.z)
