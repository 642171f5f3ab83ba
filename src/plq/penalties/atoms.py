"""The smallest independent parts of a penalty, which are all that a solver sees of it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from plq.arrays import Array
from plq.penalties.conic import Conic
from plq.penalties.pieces import Piece
from plq.penalties.values import read_only


class Interval(NamedTuple):
    """The function sup over low <= u <= high of u (b + B y[component]) - M u²/2.

    The ends may be infinite or equal, and M and B may be zero.
    """

    component: int
    low: float
    high: float
    M: float
    b: float
    B: float


@dataclass(frozen=True, eq=False)
class Block:
    """The function sup over {u : a - Aᵀu ∈ K} of u·(b + B y[components]) - uᵀMu/2.

    Attributes
    ----------
    components : tuple of int
    A : ndarray, shape (m, l)
        Columns of unit length, but for those of a cone, which share one scale; l may be 0.
    a : ndarray, shape (l,)
    cones : tuple of int
        K is a non-negative orthant of size ``l - sum(cones)``, followed by second-order
        cones of these sizes.
    M : ndarray, shape (m, m)
    b : ndarray, shape (m,)
    B : ndarray, shape (m, len(components))
    matrices : tuple of int
        The sizes of semidefinite cones at the very end of K. A solver is never given any.
    """

    components: tuple[int, ...]
    A: Array
    a: Array
    cones: tuple[int, ...]
    M: Array
    b: Array
    B: Array
    matrices: tuple[int, ...] = ()


Atom = Interval | Block


def split(piece: Piece) -> Iterator[Atom]:
    """Yield atoms whose sum is the piece."""
    form, M, b, B = piece.U._conic(), piece.M, piece.b, piece.B
    if form.lift is not None:
        M, b, B = form.lift.T @ M @ form.lift, form.lift.T @ b, form.lift.T @ B
    ties = _ties(form)
    for rows in _coupled_groups(np.vstack([M != 0, ties]), b.size):
        faces = ties[:, rows].any(axis=1)
        kept = [(k, c.stop - c.start) for k, c in enumerate(form.cone_rows()) if faces[c.start]]
        # A constant term reads no component; give it the first, with a zero coefficient.
        columns = np.flatnonzero(B[rows].any(axis=0)).tolist() or [0]
        block = Block(
            components=tuple(piece.components[j] for j in columns),
            A=read_only(form.normals[faces][:, rows].T),
            a=read_only(form.offsets[faces]),
            cones=tuple(size for k, size in kept if k < len(form.cones)),
            M=read_only(M[rows][:, rows]),
            b=read_only(b[rows]),
            B=read_only(B[rows][:, columns]),
            matrices=tuple(size for k, size in kept if k >= len(form.cones)),
        )
        yield _as_interval(block) if block.B.size == 1 else block


def _ties(form: Conic) -> NDArray[np.bool_]:
    """Mark the entries of u that each inequality involves; the rows of a cone count as one."""
    ties: NDArray[np.bool_] = form.normals != 0
    for rows in form.cone_rows():
        ties[rows] = ties[rows].any(axis=0)
    return ties


def moved(atom: Atom, component: int) -> Atom:
    """Return an atom of a scalar penalty, acting on the given component."""
    if isinstance(atom, Interval):
        return Interval(component, *atom[1:])
    return replace(atom, components=(component,))


def ends(block: Block) -> tuple[float, float]:
    """Return the interval over which u ranges in a block with m = 1."""
    upper = block.A[0] > 0
    low = 0.0 - float(block.a[~upper].min(initial=np.inf))
    high = float(block.a[upper].min(initial=np.inf))
    return min(low, high), high  # rounding can cross the ends of a single point


def _as_interval(block: Block) -> Interval:
    M = max(block.M.item(), 0.0)  # M is semidefinite only up to rounding
    return Interval(block.components[0], *ends(block), M, block.b.item(), block.B.item())


def _coupled_groups(pattern: NDArray[np.bool_], m: int) -> list[NDArray[np.intp]]:
    """Group the entries of u that are tied by M (the first m rows) or by a face (the rest)."""
    pattern[:m] |= np.eye(m, dtype=bool)
    labels = np.arange(m)
    for tied in pattern[pattern.sum(axis=1) > 1]:
        labels[np.isin(labels, labels[tied])] = labels[tied].min()
    return [np.flatnonzero(labels == label) for label in sorted(set(labels.tolist()))]
