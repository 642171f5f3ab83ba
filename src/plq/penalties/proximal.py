"""The proximal map of a sum of atoms."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from plq.arrays import Array
from plq.errors import InputError
from plq.penalties.atoms import Atom, BlockAtom, Interval, components_of, merged, overlapping
from plq.penalties.evaluation import subgradient, supremum

_EMPTY = "the penalty is infinite everywhere, so it has no proximal map; relax its constraints"


def prox(atoms: Sequence[Atom], y: Array, step: float) -> Array:
    """Return the x that minimises step ρ(x) + |x - y|²/2, for each row of y."""
    x = y.copy()
    for group in overlapping(atoms):
        columns = components_of(group)
        intervals = [atom._replace(component=0) for atom in group if isinstance(atom, Interval)]
        if len(intervals) == len(group):
            x[:, columns[0]] = _on_line(intervals, y[:, columns[0]], step)
        else:
            block = merged(group)
            columns = list(block.components)
            x[:, columns] = _through_dual(block, y[:, columns], step)
    x[np.isnan(y).any(axis=1)] = np.nan
    return x


def _through_dual(block: BlockAtom, y: Array, step: float) -> Array:
    """Minimising over x first leaves the same supremum, with step B Bᵀ added to M."""
    value, u = supremum(block, block.M + step * block.B @ block.B.T, block.b + y @ block.B.T)
    if (np.isnan(u).any(axis=1) & np.isinf(value)).any():
        raise InputError(_EMPTY)
    x = y - step * u @ block.B
    # Rounding would otherwise spoil exact zeros, and leave a cone's apex outside the cone.
    return np.where(np.abs(x) <= 1e-14 * np.abs(y), 0.0, x)


def _on_line(atoms: list[Interval], y: Array, step: float) -> Array:
    """Solve x + step ρ'(x) = y between each pair of knots, where ρ' is affine."""
    first, last = _domain(atoms)
    knots = {
        (atom.M * end - atom.b) / atom.B if atom.M else -atom.b / atom.B
        for atom in atoms
        for end in (atom.low, atom.high)
        if atom.B
    }
    edges = sorted({first, last} | {knot for knot in knots if first < knot < last})
    x = np.full(y.shape, first)
    for left, right in pairwise(edges):
        intercept, curvature = _derivative(atoms, _between(left, right))
        free = (y - step * intercept) / (1 + step * curvature)
        x = np.where(free > left, np.minimum(free, right), x)
    return x


def _domain(atoms: list[Interval]) -> tuple[float, float]:
    first, last = -np.inf, np.inf
    for atom in atoms:
        for end in (atom.low, atom.high):
            if atom.M or np.isfinite(end):
                continue
            if atom.B == 0:
                last = -np.inf if atom.b and atom.b * end > 0 else last
            elif atom.B * end > 0:
                last = min(last, -atom.b / atom.B)
            else:
                first = max(first, -atom.b / atom.B)
    if first > last or last == -np.inf:
        raise InputError(_EMPTY)
    return first, last


def _between(left: float, right: float) -> float:
    if np.isinf(left):
        return 0.0 if np.isinf(right) else right - 1 - abs(right)
    return left + 1 + abs(left) if np.isinf(right) else (left + right) / 2


def _derivative(atoms: list[Interval], x: float) -> tuple[float, float]:
    """Return the intercept and the slope of ρ' around x, which is no knot."""
    curved = [a for a in atoms if a.M and a.low < (a.b + a.B * x) / a.M < a.high]
    straight = [a for a in atoms if a not in curved]
    intercept = subgradient(straight, np.array([[x]])).item()
    return intercept + sum(a.B * a.b / a.M for a in curved), sum(a.B**2 / a.M for a in curved)
