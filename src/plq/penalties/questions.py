"""Whether a sum of atoms is finite everywhere, and whether it is coercive."""

from collections.abc import Sequence

import numpy as np

from plq.arrays import Array
from plq.penalties.atoms import (
    Atom,
    BlockAtom,
    Interval,
    as_block,
    components_of,
    conic_form,
    merged,
    overlapping,
)
from plq.penalties.conic import Conic, intersect
from plq.penalties.evaluation import supremum
from plq.penalties.programs import solve


def is_finite(atoms: Sequence[Atom]) -> bool:
    """Tell whether the cone bar(U) + range(M) holds b + B y for every y."""
    for block in map(as_block, atoms):
        generators = np.vstack([block.b, block.B.T, -block.B.T])
        with np.errstate(invalid="ignore"):
            if np.isinf(supremum(block, block.M, generators)[0]).any():
                return False
    return True


def is_coercive(atoms: Sequence[Atom], dimension: int) -> bool:
    """Tell whether Bᵀcone(U) is the whole space.

    Far along a direction d the penalty has the slope sup over U of u·B d, whatever M and b are.
    It is coercive when every such slope is positive, so that Bᵀcone(U) lies in no half-space.
    """
    return len(components_of(atoms)) == dimension and all(map(_rises, overlapping(atoms)))


def _rises(group: list[Atom]) -> bool:
    intervals = [atom for atom in group if isinstance(atom, Interval)]
    if len(intervals) == len(group):
        slopes = [sorted((a.B * a.low, a.B * a.high)) for a in intervals if a.B]
        return sum(low for low, _ in slopes) < 0 < sum(high for _, high in slopes)
    block = merged(group)
    if not block.B.any(axis=0).all():
        return False
    form, B = _generated_cone(block)
    n = B.shape[1]
    # A half-space misses one of the 2n unit vectors by 1/√n at least, which leaves a wide margin.
    return all(
        np.sum((solve(form, B @ B.T, B @ e).x @ B - e) ** 2) < 0.25 / n
        for e in np.vstack([np.eye(n), -np.eye(n)])
    )


def _generated_cone(block: BlockAtom) -> tuple[Conic, Array]:
    """Return the closure of cone(U), and the B that goes with it, free of units."""
    form, B = conic_form(block), block.B / np.abs(block.B).max(axis=0)
    m = len(B)
    if (form.offsets < 0).any():
        # U misses the origin: take the pairs (u, t) with u in t U and t >= 0.
        normals = np.column_stack([form.normals, -form.offsets / np.abs(form.offsets).max()])
        pairs = form._replace(normals=normals, offsets=np.zeros_like(form.offsets))
        positive = Conic(-np.eye(m + 1)[m:], np.zeros(1))
        return intersect([pairs, positive]), np.vstack([B, np.zeros(B.shape[1])])
    # Only the inequalities that are tight at the origin remain; a ball's is not.
    tight, cones = form.offsets == 0, []
    for size, rows in zip(form.cones, form.cone_rows(), strict=False):
        tight[rows] = tight[rows].all()
        cones += [size] if tight[rows.start] else []
    cone = Conic(form.normals[tight], form.offsets[tight], tuple(cones), form.matrices)
    # An entry of u that shares no inequality with another may be rescaled freely.
    tied = cone.normals != 0
    tied[: cone.faces] &= tied[: cone.faces].sum(axis=1, keepdims=True) > 1
    sizes = np.where(tied.any(axis=0) | ~B.any(axis=1), 1.0, np.abs(B).max(axis=1))
    return cone, B / sizes[:, None]
