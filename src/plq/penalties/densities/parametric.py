"""The pieces of a scalar penalty whose U is a general polyhedron.

The conditions for u to maximise are a monotone linear complementarity problem whose right-hand side
is affine in y, so each of its bases is one piece. We sweep y upwards, and change basis by the
least-index criss-cross rule. The arithmetic is rational: degenerate vertices need no tolerance.
"""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from plq.arrays import Array
from plq.penalties.atoms import BlockAtom
from plq.penalties.densities.slopes import Slopes

_ROUNDING = 1e-14


def block_slopes(block: BlockAtom) -> Slopes:
    """Differentiate a polyhedral block that reads one component."""
    tableau, pieces = _Tableau(block), []
    y: Fraction | None = None  # minus infinity
    while True:
        start = -np.inf if y is None else float(y)
        blocked = tableau.solve_above(y)
        if blocked is None:
            pieces.append((start, *(_slope(block.B[:, 0], u) for u in tableau.maximiser().T)))
            ends = [-value / rate for value, rate in tableau.rows[:, -2:] if rate < 0]
        else:
            value, rate = tableau.rows[blocked, -2:]
            pieces.append((start, -np.inf if rate > 0 else np.inf, 0.0))
            ends = [-value / rate] if rate > 0 else []
        if not ends:
            return Slopes(*np.array(pieces).T)
        y = min(ends)


class _Tableau:
    """The equations w - T z = q + r y as rows [I, -T, q, r], for z = (u⁺, u⁻, multipliers)."""

    def __init__(self, block: BlockAtom) -> None:
        M, A, faces = _exactly_semidefinite(block.M), block.A, len(block.a)
        T = np.block([[M, -M, A], [-M, M, -A], [-A.T, A.T, np.zeros((faces, faces))]])
        z = np.column_stack([block.b, block.B])
        sides = np.vstack([-z, z, np.column_stack([block.a, np.zeros(faces)])])
        self.m, self.size = len(M), len(T)
        self.rows = _rational(np.hstack([np.eye(self.size), -T, sides]))
        self.basis = np.arange(self.size)  # row i holds w[i] or z[i]

    def solve_above(self, y: Fraction | None) -> int | None:
        """Pivot to the solution just above y, or return a row that shows there is none."""
        while True:
            sides = self.rows[:, -2:]
            signs = [(-r, q) if y is None else (q + r * y, r) for q, r in sides]
            i = next((i for i, sign in enumerate(signs) if sign < (0, 0)), None)
            if i is None:
                return None
            outside = (self.basis + self.size) % (2 * self.size)
            helpful = np.flatnonzero(self.rows[i, outside] < 0)
            if not helpful.size:
                return i
            if i in helpful:
                self._pivot(i, outside[i])
                continue
            j = int(helpful[0])
            self._pivot(i, outside[j])
            self._pivot(j, outside[i])
            self.rows[[i, j]], self.basis[[i, j]] = self.rows[[j, i]], self.basis[[j, i]]

    def maximiser(self) -> Array:
        """Return u at y = 0 and its rate of change, as two columns."""
        z = np.where((self.basis >= self.size)[:, None], self.rows[:, -2:], 0)
        return np.array(z[: self.m] - z[self.m : 2 * self.m], dtype=float)

    def _pivot(self, row: int, column: int) -> None:
        used = np.flatnonzero(self.rows[row])
        scaled = self.rows[row, used] / self.rows[row, column]
        touched = np.flatnonzero(self.rows[:, column])
        self.rows[np.ix_(touched, used)] -= np.outer(self.rows[touched, column], scaled)
        self.rows[row, used], self.basis[row] = scaled, column


def _slope(B: Array, u: Array) -> float:
    slope = float(B @ u)
    return slope if abs(slope) > _ROUNDING * np.abs(B).max() * np.abs(u).max() else 0.0


def _exactly_semidefinite(M: Array) -> NDArray[Any]:
    """Rebuild M from its pivots, less those that are rounding, for the pivoting rule to end."""
    rest, kept = _rational(M), _rational(np.zeros_like(M))
    sizes = np.where(M.diagonal() > 0, M.diagonal(), np.inf)
    while (shares := rest.diagonal().astype(float) / sizes).max() > _ROUNDING:
        j = shares.argmax()
        term = np.outer(rest[j], rest[j]) / rest[j, j]
        rest, kept = rest - term, kept + term
    return kept


def _rational(array: NDArray[Any]) -> NDArray[Any]:
    return np.array([[Fraction(entry) for entry in row] for row in array], dtype=object)
