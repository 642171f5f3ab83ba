"""The law of a state space model's first state: stationary, or given and perhaps partly diffuse."""

import numpy as np

from plq.arrays import Array
from plq.errors import InputError
from plq.models.covariance import lower_factor

STATIONARY = "stationary"
#: Rounding can put a unit root, such as a rotation's, this far inside the circle.
_UNIT_ROOT = 1e-12
#: The slowest root that passes for stable has died out after 2 to this power of steps.
_DOUBLINGS = 50


def check_stable(transition: Array) -> None:
    """Raise unless the first transition has a stationary law."""
    if not transition.size:
        raise InputError("initial_cov='stationary' needs a transition, but that has no entries")
    first = transition[0] if transition.ndim == 3 else np.atleast_2d(transition)
    roots = first[0] if len(first) == 1 else np.linalg.eigvals(first)
    if abs(root := roots[np.abs(roots).argmax()]) > 1 - _UNIT_ROOT:
        raise InputError(
            f"initial_cov='stationary' needs a stable transition, but that has the eigenvalue "
            f"{root if root.imag else root.real:.6g}, whose modulus is not below 1; give "
            "initial_cov as a matrix, with np.inf on the diagonal for the states that wander"
        )


def stationary_cov(G: Array, Q: Array) -> Array:
    """Solve P = G P Gᵀ + Q by doubling, which is blind to units and keeps P semidefinite."""
    if len(G) == 1:
        return Q / (1 - G * G)
    P = Q
    for _ in range(_DOUBLINGS):
        P, before = P + G @ P @ G.T, P
        if (before == P).all():
            return P
        G = G @ G
    raise InputError("the transition is too near to unstable for initial_cov='stationary'")


def finite_part(cov: Array) -> Array:
    """Return a covariance with zeros in the rows and columns of its infinite variances."""
    if not cov.ndim:
        return np.where(cov == np.inf, 0.0, cov)
    is_diffuse = np.diagonal(cov) == np.inf
    return np.where(is_diffuse | is_diffuse[:, None], 0.0, cov)


def start_rows(cov: Array) -> tuple[Array, int]:
    """Return a system's S0 for a covariance, and the number of its rows that are not free."""
    is_diffuse = np.diagonal(cov) == np.inf
    if is_diffuse.all():
        return np.eye(len(cov)), 0
    known = lower_factor(finite_part(cov)[None])[0].T[~is_diffuse]
    return np.concatenate([known, np.eye(len(cov))[is_diffuse]]), len(known)
