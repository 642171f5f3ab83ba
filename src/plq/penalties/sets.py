"""The sets over which a penalty's dual variable u ranges."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from plq.arrays import Array, Mask, as_finite, as_floats
from plq.errors import InputError
from plq.penalties.conic import Conic, consecutive, side_by_side
from plq.penalties.programs import maximise
from plq.penalties.values import Value, as_definite, freeze, read_only, show

# How far a member may lie outside a set, relative to its own size.
TOLERANCE = 1e-9


class DualSet(Value, ABC):
    """A non-empty closed convex set of vectors of length ``dimension``."""

    dimension: int

    def project(self, y: ArrayLike, M: ArrayLike | None = None) -> Array:
        """Return the point u of the set that minimises (y - u)ᵀM(y - u), along the last axis.

        Parameters
        ----------
        y : array_like, shape (..., dimension)
        M : array_like, shape (dimension, dimension), optional
            Symmetric and positive definite; the identity by default.
        """
        rows, shape = as_rows(self, y)
        metric = np.eye(self.dimension) if M is None else as_definite(M)
        if len(metric) != self.dimension:
            raise InputError(
                f"M must have shape {(self.dimension,) * 2} to match the set, got {metric.shape}"
            )
        return self.maximise(metric, rows @ metric)[1].reshape(*shape, self.dimension)

    def support(self, y: ArrayLike) -> Array:
        """Return the supremum of u·y over the set, which may be +inf, along the last axis."""
        rows, shape = as_rows(self, y)
        return self.maximise(np.zeros((self.dimension,) * 2), rows)[0].reshape(shape)[()]

    def gauge(self, y: ArrayLike) -> Array:
        """Return inf {t >= 0 : y in t U} along the last axis, for a set that holds the origin."""
        require_origin(self)
        rows, shape = as_rows(self, y)
        return np.where(np.isnan(rows).any(axis=1), np.nan, self._gauge(rows)).reshape(shape)[()]

    def contains(self, y: ArrayLike) -> Mask:
        """Tell whether y is a member, to a relative 1e-9, along the last axis."""
        rows, shape = as_rows(self, y)
        return (self._contains(rows) & ~np.isnan(rows).any(axis=1)).reshape(shape)[()]

    def maximise(self, M: Array, z: Array) -> tuple[Array, Array]:
        """Return sup over the set of u·z - uᵀMu/2, and a maximiser or NaN, for each row of z."""
        u = self._formula(M, z)
        if u is None:
            value, u = maximise(self.conic_form(), M, z)
            return value, self._pulled_in(u)
        unknown = np.isnan(z).any(axis=1)
        unbounded = ~np.isfinite(u).all(axis=1)
        u = np.where(np.reshape(unknown | unbounded, (-1, 1)), np.nan, u)
        value = np.einsum("ij,ij->i", u, z - u @ M / 2)
        return np.where(unbounded & ~unknown, np.inf, value), u

    def _formula(self, M: Array, z: Array) -> Array | None:
        """Return the maximisers if they have a closed form, not finite where there is none."""
        return None

    def _pulled_in(self, u: Array) -> Array:
        """Make members of points that a solver has left just outside the set."""
        nearest = self._formula(np.eye(self.dimension), u)
        return u if nearest is None else nearest

    def _contains(self, y: Array) -> Mask:
        """Test each row against the faces. A set that is not a polyhedron overrides this."""
        normals, offsets = self.conic_form()[:2]
        slack = TOLERANCE * np.abs(y).max(axis=1, keepdims=True)
        return np.all(y @ normals.T <= offsets + slack, axis=1)

    def _gauge(self, y: Array) -> Array:
        """Find the face that each ray meets first. Likewise for polyhedra only."""
        normals, offsets = self.conic_form()[:2]
        heights, apart = y @ normals.T, offsets > 0
        blocked = heights[:, ~apart].max(axis=1, initial=0.0) > TOLERANCE * np.abs(y).max(axis=1)
        ratios = heights[:, apart] / offsets[apart]
        return np.where(blocked, np.inf, ratios.max(axis=1, initial=0.0))

    @abstractmethod
    def conic_form(self) -> Conic:
        """Return the set as conic inequalities, whose faces have unit normals."""

    @abstractmethod
    def scaled(self, factor: float) -> DualSet:
        """Return the set stretched by a positive factor."""


class Box(DualSet):
    """The set {u : low <= u <= high}.

    Parameters
    ----------
    low, high : float or array_like, shape (m,)
        The ends, which may be infinite or equal. A number beside an array is repeated.
    """

    low: Array
    high: Array

    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        low, high = _box_ends(as_floats(low, "low"), as_floats(high, "high"))
        empty = np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))
        if empty.size:
            i = empty[0]
            raise InputError(
                f"the Box is empty: no number lies between low = {low[i]} and "
                f"high = {high[i]} (entry {i})"
            )
        freeze(self, low, high, low=low, high=high, dimension=low.size)

    def conic_form(self) -> Conic:
        identity = np.eye(self.dimension)
        offsets = np.concatenate([self.high, -self.low])
        finite = np.isfinite(offsets)
        return Conic(np.vstack([identity, -identity])[finite], offsets[finite])

    def _formula(self, M: Array, z: Array) -> Array | None:
        return best_in_box(M, z, self.low, self.high)

    def scaled(self, factor: float) -> Box:
        return Box(factor * self.low, factor * self.high)

    def __repr__(self) -> str:
        return f"Box({show(self.low.squeeze())}, {show(self.high.squeeze())})"


class Polyhedron(DualSet):
    """The set {u : A @ u <= a}, which must not be empty.

    Parameters
    ----------
    A : array_like, shape (l, m)
        One row for each inequality. This is the transpose of the paper's A.
    a : array_like, shape (l,)
    """

    A: Array
    a: Array

    def __init__(self, A: ArrayLike, a: ArrayLike) -> None:
        A, a = read_only(as_finite(A, "A")), read_only(np.atleast_1d(as_finite(a, "a")))
        if A.ndim != 2 or A.shape[1] == 0 or a.shape != A.shape[:1]:
            raise InputError(
                f"a Polyhedron needs A of shape (l, m) and a of shape (l,), "
                f"got {A.shape} and {a.shape}"
            )
        freeze(self, A, a, A=A, a=a, dimension=A.shape[1])
        if (a[~A.any(axis=1)] < 0).any() or _is_empty(*self.conic_form()[:2]):
            raise InputError("the Polyhedron is empty: no u satisfies A @ u <= a")

    def conic_form(self) -> Conic:
        lengths = np.hypot.reduce(self.A, axis=1, initial=0.0)
        kept = lengths > 0
        return Conic(self.A[kept] / lengths[kept, None], self.a[kept] / lengths[kept])

    def maximise(self, M: Array, z: Array) -> tuple[Array, Array]:
        value, u = np.full(len(z), np.nan), np.full(z.shape, np.nan)
        if np.linalg.matrix_rank(M, hermitian=True) == self.dimension:
            # Where the unconstrained maximiser is a member, it is exact and needs no solver.
            u = np.linalg.solve(M, z.T).T
            value = np.einsum("ij,ij->i", u, z) / 2
        rest = ~np.all(u @ self.A.T <= self.a, axis=1) | np.isnan(value)
        value[rest], u[rest] = super().maximise(M, z[rest])
        return value, u

    def scaled(self, factor: float) -> Polyhedron:
        return Polyhedron(self.A, factor * self.a)

    def __repr__(self) -> str:
        return f"Polyhedron({show(self.A)}, {show(self.a)})"


class Product(DualSet):
    """The Cartesian product of sets, each on its own consecutive components.

    Parameters
    ----------
    *sets
        At least one set from ``plq.sets``.
    """

    sets: tuple[DualSet, ...]

    def __init__(self, *sets: DualSet) -> None:
        if not sets or not all(isinstance(U, DualSet) for U in sets):
            raise InputError(f"a Product needs one or more sets from plq.sets, got {sets!r}")
        freeze(self, *sets, sets=sets, dimension=sum(U.dimension for U in sets))

    def conic_form(self) -> Conic:
        return side_by_side([U.conic_form() for U in self.sets])

    def _factors(self) -> list[tuple[DualSet, slice]]:
        return list(zip(self.sets, consecutive(U.dimension for U in self.sets), strict=True))

    def maximise(self, M: Array, z: Array) -> tuple[Array, Array]:
        if not (factors := independent_factors(self, M)):
            return super().maximise(M, z)
        parts = [U.maximise(M[own, own], z[:, own]) for U, own in factors]
        return np.sum([value for value, _ in parts], axis=0), np.hstack([u for _, u in parts])

    def _pulled_in(self, u: Array) -> Array:
        return np.hstack([U._pulled_in(u[:, own]) for U, own in self._factors()])

    def _contains(self, y: Array) -> Mask:
        return np.all([U._contains(y[:, own]) for U, own in self._factors()], axis=0)

    def _gauge(self, y: Array) -> Array:
        return np.max([U._gauge(y[:, own]) for U, own in self._factors()], axis=0)

    def scaled(self, factor: float) -> Product:
        return Product(*(U.scaled(factor) for U in self.sets))

    def __repr__(self) -> str:
        return f"Product({', '.join(map(repr, self.sets))})"


def as_rows(U: DualSet, y: ArrayLike) -> tuple[Array, tuple[int, ...]]:
    """Return the points as rows, and the shape in which they came."""
    y = np.atleast_1d(as_floats(y, "y"))
    if y.shape[-1] != U.dimension:
        raise InputError(
            f"y must have length {U.dimension} along its last axis to match {U!r}, "
            f"got shape {y.shape}"
        )
    if np.isinf(y).any():
        raise InputError("y must not be infinite; write a missing point as NaN")
    return y.reshape(-1, U.dimension), y.shape[:-1]


def require_origin(U: DualSet) -> None:
    """Refuse a set that has no gauge."""
    if not U.contains(np.zeros(U.dimension)):
        raise InputError(f"a gauge needs a set that holds the origin, and {U!r} does not")


def best_in_box(M: Array, z: Array, low: ArrayLike, high: ArrayLike) -> Array | None:
    """Return the maximisers of u·z - uᵀMu/2 between two ends, if M is diagonal."""
    d = np.diag(M)
    if (np.diag(d) != M).any():
        return None
    free = np.where(d > 0, z / np.where(d > 0, d, 1.0), np.copysign(np.inf, z))
    return np.clip(np.where(z == 0, 0.0, free), low, high)


def independent_factors(U: DualSet, M: Array) -> list[tuple[DualSet, slice]]:
    """List the factors of a Product and their components, or none if M ties any two."""
    factors = U._factors() if isinstance(U, Product) else []
    return [] if any(M[own, own.stop :].any() for _, own in factors) else factors


def product(sets: Sequence[DualSet]) -> DualSet:
    """Return the Cartesian product, as a Box or a Polyhedron if every factor is one."""
    if len(sets) == 1:
        return sets[0]
    boxes = [U for U in sets if isinstance(U, Box)]
    if len(boxes) == len(sets):
        return Box(np.hstack([U.low for U in boxes]), np.hstack([U.high for U in boxes]))
    if all(isinstance(U, Box | Polyhedron) for U in sets):
        return Polyhedron(*Product(*sets).conic_form()[:2])
    return Product(*sets)


def multiple_of_identity(M: Array) -> float | None:
    """Return c if M is c times the identity, but for rounding."""
    c = float(M[0, 0])
    return c if np.abs(M - c * np.eye(len(M))).max() <= 1e-14 * c else None


def _box_ends(low: Array, high: Array) -> tuple[Array, Array]:
    shapes = {low.shape, high.shape} - {()} or {(1,)}
    shape = shapes.pop()
    if shapes or len(shape) != 1 or shape == (0,):
        raise InputError(
            f"low and high must be numbers or non-empty vectors of one length, "
            f"got shapes {low.shape} and {high.shape}"
        )
    if np.isnan(low).any() or np.isnan(high).any():
        raise InputError("low and high must not hold NaN; write an open end as -inf or inf")
    return read_only(np.full(shape, low)), read_only(np.full(shape, high))


def _is_empty(normals: Array, offsets: Array) -> bool:
    if (offsets >= 0).all():  # the origin is a member, as it is for most penalties
        return False
    from scipy.optimize import linprog

    result = linprog(
        np.zeros(normals.shape[1]),
        A_ub=normals,
        b_ub=offsets / -offsets.min(),  # the tolerance is absolute, so remove the units
        bounds=(None, None),
        options={"primal_feasibility_tolerance": 1e-10},
    )
    return bool(result.status == 2)
