"""A convex set as conic inequalities, the one form from which everything else is computed."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from plq.arrays import Array


class Conic(NamedTuple):
    """The set {lift @ v : offsets - normals @ v ∈ K}, or the v themselves without a lift.

    K is a non-negative orthant, then second-order cones of the sizes in `cones`, then
    semidefinite cones of the sizes in `matrices`, which count the entries of a triangle.
    """

    normals: Array
    offsets: Array
    cones: tuple[int, ...] = ()
    matrices: tuple[int, ...] = ()
    lift: Array | None = None

    @property
    def faces(self) -> int:
        """The size of the orthant."""
        return self.offsets.size - sum(self.cones) - sum(self.matrices)

    @property
    def image(self) -> Array:
        """The matrix that takes v to a point of the set."""
        return np.eye(self.normals.shape[1]) if self.lift is None else self.lift

    def cone_rows(self) -> list[slice]:
        """List the rows of each cone after the orthant."""
        return consecutive(self.cones + self.matrices, self.faces)


def consecutive(sizes: Iterable[int], start: int = 0) -> list[slice]:
    """Return slices of the given sizes, each of which begins where the last ended."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=start))]


def second_order(normals: Array, offsets: Array) -> Conic:
    """Return {u : offsets - normals @ u lies in one second-order cone}, as faces if it has any."""
    if offsets.size > 2:
        scale = np.linalg.norm(normals, axis=1).max()
        return Conic(normals / scale, offsets / scale, (offsets.size,))
    sides = np.array([[1.0, 1.0], [1.0, -1.0]]) if offsets.size == 2 else np.ones((1, 1))
    lengths = np.linalg.norm(sides @ normals, axis=1)
    return Conic(sides @ normals / lengths[:, None], sides @ offsets / lengths)


def intersect(forms: Sequence[Conic], lift: Array | None = None) -> Conic:
    """Return the form with the inequalities of all the given ones, which share their v."""
    kinds = np.concatenate(
        [np.repeat([0, 1, 2], [form.faces, sum(form.cones), sum(form.matrices)]) for form in forms]
    )
    order = np.argsort(kinds, kind="stable")
    return Conic(
        np.vstack([form.normals for form in forms])[order],
        np.concatenate([form.offsets for form in forms])[order],
        tuple(size for form in forms for size in form.cones),
        tuple(size for form in forms for size in form.matrices),
        lift,
    )


def side_by_side(forms: Sequence[Conic]) -> Conic:
    """Return the form of a Cartesian product."""
    from scipy.linalg import block_diag

    normals = block_diag(*(form.normals for form in forms))
    rows = np.split(normals, np.cumsum([form.offsets.size for form in forms])[:-1])
    lifted = any(form.lift is not None for form in forms)
    return intersect(
        [form._replace(normals=own) for form, own in zip(forms, rows, strict=True)],
        block_diag(*(form.image for form in forms)) if lifted else None,
    )
