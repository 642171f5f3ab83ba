"""The sets over which a penalty's dual variable u ranges."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from plq.arrays import Array, as_finite, as_floats
from plq.errors import InputError
from plq.penalties.conic import Conic, side_by_side
from plq.penalties.values import Value, read_only, show


class DualSet(Value, ABC):
    """A non-empty closed convex set of vectors of length ``dimension``."""

    dimension: int

    @abstractmethod
    def _conic(self) -> Conic:
        """Return the set as conic inequalities, whose faces have unit normals."""

    @abstractmethod
    def _scaled(self, factor: float) -> "DualSet":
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
        self._freeze(low, high, low=low, high=high, dimension=low.size)

    def _conic(self) -> Conic:
        identity = np.eye(self.dimension)
        offsets = np.concatenate([self.high, -self.low])
        finite = np.isfinite(offsets)
        return Conic(np.vstack([identity, -identity])[finite], offsets[finite])

    def _scaled(self, factor: float) -> "Box":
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
        self._freeze(A, a, A=A, a=a, dimension=A.shape[1])
        if (a[~A.any(axis=1)] < 0).any() or _is_empty(*self._conic()[:2]):
            raise InputError("the Polyhedron is empty: no u satisfies A @ u <= a")

    def _conic(self) -> Conic:
        lengths = np.hypot.reduce(self.A, axis=1, initial=0.0)
        kept = lengths > 0
        return Conic(self.A[kept] / lengths[kept, None], self.a[kept] / lengths[kept])

    def _scaled(self, factor: float) -> "Polyhedron":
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
        self._freeze(*sets, sets=sets, dimension=sum(U.dimension for U in sets))

    def _conic(self) -> Conic:
        return side_by_side([U._conic() for U in self.sets])

    def _scaled(self, factor: float) -> "Product":
        return Product(*(U._scaled(factor) for U in self.sets))

    def __repr__(self) -> str:
        return f"Product({', '.join(map(repr, self.sets))})"


def product(sets: Sequence[DualSet]) -> DualSet:
    """Return the Cartesian product, as a Box or a Polyhedron if every factor is one."""
    if len(sets) == 1:
        return sets[0]
    boxes = [U for U in sets if isinstance(U, Box)]
    if len(boxes) == len(sets):
        return Box(np.hstack([U.low for U in boxes]), np.hstack([U.high for U in boxes]))
    if all(isinstance(U, Box | Polyhedron) for U in sets):
        return Polyhedron(*Product(*sets)._conic()[:2])
    return Product(*sets)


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
