"""The value of a sum of atoms, and a subgradient."""

from collections.abc import Iterable

import numpy as np

from plq.arrays import Array
from plq.errors import InputError
from plq.penalties.atoms import Atom, BlockAtom, Interval, conic_form, ends
from plq.penalties.balls import Ball, Ellipsoid
from plq.penalties.programs import maximise


def evaluate(atoms: Iterable[Atom], y: Array) -> Array:
    """Return the sum of the atoms at each row of y, and NaN where the row holds NaN."""
    total = np.zeros(len(y))
    # Infinity is a legitimate argument and value here, and so is a product that overflows.
    with np.errstate(invalid="ignore", over="ignore"):
        for atom in atoms:
            total += _value(atom, y)
    total[np.isnan(y).any(axis=1)] = np.nan
    return total


def subgradient(atoms: Iterable[Atom], y: Array) -> Array:
    """Return Bᵀu at a maximiser u for each row of y, and NaN where there is none."""
    total = np.zeros(y.shape)
    with np.errstate(invalid="ignore", over="ignore"):
        for atom in atoms:
            if isinstance(atom, Interval):
                u = _best_on_interval(atom.low, atom.high, atom.M, _argument(atom, y))
                total[:, atom.component] += atom.B * (u if atom.M else _attained(u))
            else:
                columns = list(atom.components)
                u = supremum(atom, atom.M, atom.b + y[:, columns] @ atom.B.T)[1]
                total[:, columns] += u @ atom.B
    total[np.isnan(total).any(axis=1) | np.isnan(y).any(axis=1)] = np.nan
    return total


def supremum(block: BlockAtom, M: Array, z: Array) -> tuple[Array, Array]:
    """Return sup over the block's set of u·z - uᵀMu/2, and a maximiser, for each row of z."""
    if block.b.size == 1:
        problem = *ends(block), M.item(), z[:, 0]
        return _supremum_on_interval(*problem), _attained(_best_on_interval(*problem))[:, None]
    if block.U is None:
        return maximise(conic_form(block), M, z)
    m = block.U.dimension
    value, u = block.U.maximise(M[:m, :m], z[:, :m])
    return value, u if m == block.b.size else np.maximum(np.hstack([u, -u]), 0.0)


def _attained(u: Array) -> Array:
    return np.where(np.isinf(u), np.nan, u)


def _argument(atom: Interval, y: Array) -> Array:
    return atom.b + atom.B * y[:, atom.component] if atom.B else np.full(len(y), atom.b)


def _best_on_interval(low: float, high: float, M: float, z: Array) -> Array:
    if M > 0:
        return np.clip(z / M, low, high)
    return np.where(z > 0, high, np.where(z < 0, low, min(max(0.0, low), high)))


def _supremum_on_interval(low: float, high: float, M: float, z: Array) -> Array:
    """Return sup over low <= u <= high of u z - M u²/2."""
    u = _best_on_interval(low, high, M, z)
    value = np.where(np.isinf(u), np.inf, u * (z - M * u / 2)) if M > 0 else u * z
    return np.where(np.isnan(z), np.nan, np.where(u == 0, 0.0, value))


def _value(atom: Atom, y: Array) -> Array:
    if isinstance(atom, Interval):
        return _supremum_on_interval(atom.low, atom.high, atom.M, _argument(atom, y))
    own = y[:, list(atom.components)]
    z = atom.b + own @ atom.B.T
    infinite = np.isinf(own).any(axis=1)
    if atom.b.size > 1 and infinite.any():
        if not isinstance(atom.U, Ball | Ellipsoid):
            raise InputError("y must not be infinite for a penalty that has no closed form")
        value = supremum(atom, atom.M, np.where(np.reshape(infinite, (-1, 1)), 0.0, z))[0]
        return np.where(infinite, np.inf, value)
    return supremum(atom, atom.M, z)[0]
