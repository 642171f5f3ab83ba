"""Penalties built from a set: gauges, and Huber, hinge and Vapnik losses of any geometry."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from plq.arrays import Array, as_finite
from plq.errors import InputError
from plq.penalties.balls import DUAL_EXPONENT, Ball, Ellipsoid, as_exponent
from plq.penalties.cones import Cone, Sector, as_cone
from plq.penalties.penalty import Penalty
from plq.penalties.sets import Box, DualSet, Polyhedron, require_origin
from plq.penalties.values import as_definite


def gauge(region: DualSet) -> Penalty:
    """The penalty inf {t >= 0 : y in t region}.

    The gauge of a ball is a norm. The gauge of a cone is its indicator: 0 inside, +inf outside.

    Parameters
    ----------
    region : set from plq.sets
        Any but a Product. It must hold the origin.
    """
    if isinstance(region, Ball | Ellipsoid | Cone):
        return Penalty(region.polar(), 0.0, 0.0, 1.0)
    if isinstance(region, Sector):
        return gauge(region.ball) + gauge(region.cone)
    if not isinstance(region, Box | Polyhedron):
        raise InputError(f"region must be a set from plq.sets, but no Product, got {region!r}")
    require_origin(region)
    normals, offsets = region.conic_form()[:2]
    if offsets.size == 0:
        return Penalty(Box(np.zeros(region.dimension), 0.0), 0.0, 0.0, 1.0)
    # The polar set is {normalsᵀw : w >= 0, offsets·w <= 1}.
    identity = np.eye(offsets.size)
    weights = Polyhedron(np.vstack([-identity, offsets]), np.append(np.zeros(offsets.size), 1.0))
    return Penalty(weights, 0.0, 0.0, 1.0).compose(normals)


def generalized_huber(ball: Ball | Ellipsoid, M: ArrayLike | None = None) -> Penalty:
    """The penalty that is yᵀM⁻¹y/2 near the origin, and grows like ``gauge(ball)`` far from it.

    Parameters
    ----------
    ball : plq.sets.Ball or plq.sets.Ellipsoid
        The unit ball of the norm. ``Ball(n, 1 / kappa, p=1)`` gives ``huber(kappa)``, summed.
    M : array_like, shape (n, n), optional
        Symmetric and positive definite; the identity by default.
    """
    if not isinstance(ball, Ball | Ellipsoid):
        raise InputError(f"ball must be a Ball or an Ellipsoid, got {ball!r}")
    return Penalty(ball.polar(), 1.0 if M is None else as_definite(M), 0.0, 1.0)


def generalized_hinge(cone: Cone, high: ArrayLike = 0.0, p: float = 2) -> Penalty:
    """The distance in the p-norm from y to high - cone, the points below `high` in its order.

    Parameters
    ----------
    cone : plq.sets.Orthant, plq.sets.Lorentz or plq.sets.Semidefinite
    high : float or array_like, shape (n,)
    p : {1, 2, inf}
    """
    ball = Ball(as_cone(cone).dimension, p=DUAL_EXPONENT[as_exponent(p)])
    return Penalty(Sector(ball, cone), 0.0, -_point(high, "high", cone), 1.0)


def order_interval(cone: Cone, low: ArrayLike, high: ArrayLike, p: float = 2) -> Penalty:
    """The distance in the p-norm from y to low + cone, plus that to high - cone.

    It is zero exactly where y lies between low and high in the order of the cone.

    Parameters
    ----------
    cone : plq.sets.Orthant, plq.sets.Lorentz or plq.sets.Semidefinite
    low, high : float or array_like, shape (n,)
        high - low must lie in the cone.
    p : {1, 2, inf}
    """
    low, high = _point(low, "low", as_cone(cone)), _point(high, "high", cone)
    if not cone.contains(high - low):
        raise InputError(f"high - low must lie in {cone!r}, or no point lies between them")
    return generalized_hinge(cone, high, p) + generalized_hinge(cone.polar(), low, p)


def _point(value: ArrayLike, name: str, cone: Cone) -> Array:
    point = as_finite(value, name)
    if point.shape not in ((), (cone.dimension,)):
        raise InputError(
            f"{name} must be a number or have shape ({cone.dimension},) to match the cone, "
            f"got {point.shape}"
        )
    return np.full(cone.dimension, point)
