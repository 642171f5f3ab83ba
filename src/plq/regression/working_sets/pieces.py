"""What the dual form says of a scalar penalty: its value, its slopes and its kinks."""

import math

import numpy as np

from plq.arrays import Array
from plq.penalties import Entropic, Interval
from plq.solver.interfaces import Group


def intervals(group: Group) -> list[Interval] | None:
    """Return the atoms of a piecewise linear-quadratic scalar penalty, and None for any other."""
    atoms = [
        part
        for part in group.parts
        if isinstance(part, Interval) and not isinstance(part, Entropic) and part.component == 0
    ]
    return atoms if len(atoms) == len(group.parts) else None


def has_kink(atom: Interval) -> bool:
    """Say whether the atom is two linear pieces."""
    return atom.M == 0 and atom.B != 0 and 0 < atom.high - atom.low < math.inf


def importance(group: Group) -> Array:
    """Return the factor on each residual's penalty."""
    return np.ones(group.count) if group.importance is None else group.importance


def maximisers(atom: Interval, residual: Array) -> tuple[Array, Array]:
    """Return the least and the greatest u that attains the supremum. They differ at a kink."""
    z = atom.b + atom.B * residual
    if atom.M > 0:
        u = np.clip(z / atom.M, atom.low, atom.high)
        return u, u
    return np.where(z > 0, atom.high, atom.low), np.where(z < 0, atom.low, atom.high)


def value(atom: Interval, residual: Array) -> Array:
    """Return the atom at each residual, all of which must lie in its domain."""
    z = atom.b + atom.B * residual
    u = np.where(z == 0, np.clip(0.0, atom.low, atom.high), maximisers(atom, residual)[0])
    return u * (z - atom.M / 2 * u)
