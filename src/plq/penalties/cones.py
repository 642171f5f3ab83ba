"""The symmetric cones, their polars, and their intersections with balls."""

from __future__ import annotations

from abc import abstractmethod
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from plq.arrays import Array, Mask, as_count, as_floats
from plq.errors import InputError
from plq.penalties.balls import Ball, Ellipsoid
from plq.penalties.conic import Conic, intersect, second_order
from plq.penalties.sets import TOLERANCE, DualSet, as_rows, multiple_of_identity
from plq.penalties.values import arguments_of, freeze


class Cone(DualSet):
    """A cone whose polar is its negative."""

    negative: bool

    def __init__(self, dimension: int, negative: bool = False) -> None:
        size, negative = as_count(dimension, "dimension"), bool(negative)
        freeze(self, size, negative, dimension=size, negative=negative)

    @property
    def _sign(self) -> float:
        return -1.0 if self.negative else 1.0

    def polar(self) -> Self:
        """Return the cone {y : y·u <= 0 for every u in this one}."""
        return type(self)(arguments_of(self)[0], not self.negative)

    @abstractmethod
    def _onto_positive(self, y: Array) -> Array:
        """Project each row on the cone that is not negated."""

    def _nearest(self, y: Array) -> Array:
        return self._sign * self._onto_positive(self._sign * y)

    def _formula(self, M: Array, z: Array) -> Array | None:
        c = multiple_of_identity(M)
        if c is None:
            return None
        if c > 0:
            return self._nearest(z / c)
        return np.where(self.polar()._contains(z)[:, None], np.zeros_like(z), np.nan)

    def _contains(self, y: Array) -> Mask:
        gap = np.abs(y - self._nearest(y)).max(axis=1)
        return gap <= TOLERANCE * np.abs(y).max(axis=1)

    def _gauge(self, y: Array) -> Array:
        return np.where(self._contains(y), 0.0, np.inf)

    def scaled(self, factor: float) -> Self:
        return self

    def _inequalities(self) -> tuple[Array, Array]:
        return -self._sign * np.eye(self.dimension), np.zeros(self.dimension)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({arguments_of(self)[0]})" + ".polar()" * self.negative


class Orthant(Cone):
    """The cone {u : u >= 0}.

    Parameters
    ----------
    dimension : int
    negative : bool
        Whether to take the negative of the cone, which is its polar.
    """

    def conic_form(self) -> Conic:
        return Conic(*self._inequalities())

    def _onto_positive(self, y: Array) -> Array:
        return np.maximum(y, 0.0)


class Lorentz(Cone):
    """The second-order cone {u : u[0] >= ‖u[1:]‖₂}.

    Parameters
    ----------
    dimension : int
    negative : bool
        Whether to take the negative of the cone, which is its polar.
    """

    def conic_form(self) -> Conic:
        return second_order(*self._inequalities())

    def _onto_positive(self, y: Array) -> Array:
        head, tail = y[:, :1], y[:, 1:]
        width = np.hypot.reduce(tail, axis=1, keepdims=True, initial=0.0)
        height = np.maximum(head + width, 0.0) / 2
        edge = np.hstack([height, tail * (height / np.where(width > 0, width, 1.0))])
        return np.where(head >= width, y, edge)


class Semidefinite(Cone):
    """The positive semidefinite matrices, as vectors of length order (order + 1) / 2.

    A vector holds the lower triangle row by row, with the entries off the diagonal times √2, so
    that dot products of vectors are those of matrices. `pack` and `unpack` convert.

    Parameters
    ----------
    order : int
        The number of rows of a matrix.
    negative : bool
        Whether to take the negative of the cone, which is its polar.
    """

    order: int

    def __init__(self, order: int, negative: bool = False) -> None:
        order, negative = as_count(order, "order"), bool(negative)
        size = order * (order + 1) // 2
        freeze(self, order, negative, order=order, dimension=size, negative=negative)

    def pack(self, matrix: ArrayLike) -> Array:
        """Return the vector for the symmetric part of each matrix in the last two axes."""
        X = as_floats(matrix, "matrix")
        if X.shape[-2:] != (self.order, self.order):
            raise InputError(f"matrix must be {self.order} by {self.order}, got shape {X.shape}")
        i, j = np.tril_indices(self.order)
        return (X[..., i, j] + X[..., j, i]) * np.where(i == j, 0.5, 0.5**0.5)

    def unpack(self, y: ArrayLike) -> Array:
        """Return the symmetric matrix for each vector along the last axis."""
        rows, shape = as_rows(self, y)
        i, j = np.tril_indices(self.order)
        X = np.empty((len(rows), self.order, self.order))
        X[:, i, j] = X[:, j, i] = rows * np.where(i == j, 1.0, 0.5**0.5)
        return X.reshape(*shape, self.order, self.order)

    def conic_form(self) -> Conic:
        return Conic(*self._inequalities(), matrices=(self.dimension,) if self.order > 1 else ())

    def _onto_positive(self, y: Array) -> Array:
        known = np.isfinite(y).all(axis=1, keepdims=True)
        values, vectors = np.linalg.eigh(self.unpack(np.where(known, y, 0.0)))
        X = (vectors * np.maximum(values, 0.0)[:, None, :]) @ vectors.transpose(0, 2, 1)
        return np.where(known, self.pack(X), np.nan)


class Sector(DualSet):
    """The part of a ball that lies in a cone.

    Parameters
    ----------
    ball : Ball or Ellipsoid
    cone : Orthant, Lorentz or Semidefinite
        Of the ball's dimension.
    """

    ball: Ball | Ellipsoid
    cone: Cone

    def __init__(self, ball: Ball | Ellipsoid, cone: Cone) -> None:
        if not isinstance(ball, Ball | Ellipsoid):
            raise InputError(f"ball must be a Ball or an Ellipsoid, got {ball!r}")
        if as_cone(cone).dimension != ball.dimension:
            raise InputError(
                f"ball and cone must have one dimension, got {ball.dimension} and {cone.dimension}"
            )
        freeze(self, ball, cone, ball=ball, cone=cone, dimension=ball.dimension)

    def conic_form(self) -> Conic:
        ball, cone = self.ball.conic_form(), self.cone.conic_form()
        if ball.lift is not None:
            cone = cone._replace(normals=cone.normals @ ball.lift / np.sqrt(2))
        return intersect([ball, cone], ball.lift)

    def _formula(self, M: Array, z: Array) -> Array | None:
        # Projecting on the cone and then on the ball is exact if the second step keeps to the
        # same face: it follows rays for a round ball, and keeps signs and zeros for any p.
        if not isinstance(self.ball, Ball) or multiple_of_identity(M) is None:
            return None
        if self.ball.p != 2 and not isinstance(self.cone, Orthant):
            return None
        return self.ball.maximise(M, self.cone._nearest(z))[1]

    def _pulled_in(self, u: Array) -> Array:
        u = self.cone._nearest(u)
        return u / np.maximum(self.ball.gauge(u), 1.0)[:, None]

    def _contains(self, y: Array) -> Mask:
        return self.ball.contains(y) & self.cone._contains(y)

    def _gauge(self, y: Array) -> Array:
        return self.ball.gauge(y) + self.cone._gauge(y)

    def scaled(self, factor: float) -> Sector:
        return Sector(self.ball.scaled(factor), self.cone)

    def __repr__(self) -> str:
        return f"Sector({self.ball!r}, {self.cone!r})"


def as_cone(cone: object) -> Cone:
    """Return the argument `cone` if it is one."""
    if not isinstance(cone, Cone):
        raise InputError(f"cone must be an Orthant, Lorentz or Semidefinite cone, got {cone!r}")
    return cone
