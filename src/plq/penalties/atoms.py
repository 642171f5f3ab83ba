"""The smallest independent parts of a penalty, which are all that a solver sees of it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from plq.arrays import Array
from plq.penalties.conic import Conic, side_by_side
from plq.penalties.pieces import Piece
from plq.penalties.sets import Box, DualSet, Product, independent_factors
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
class BlockAtom:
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
    U : DualSet or None
        The set that A and a describe, if it is known, for the sake of its closed forms. Where m
        is twice its dimension, u holds the positive and then the negative part of its point.
    """

    components: tuple[int, ...]
    A: Array
    a: Array
    cones: tuple[int, ...]
    M: Array
    b: Array
    B: Array
    matrices: tuple[int, ...] = ()
    U: DualSet | None = None


Atom = Interval | BlockAtom


def split(piece: Piece) -> Iterator[Atom]:
    """Yield atoms whose sum is the piece."""
    if factors := independent_factors(piece.U, piece.M):
        for U, own in factors:
            yield from split(
                Piece(piece.components, U, piece.M[own, own], piece.b[own], piece.B[own])
            )
        return
    form, M, b, B = piece.U.conic_form(), piece.M, piece.b, piece.B
    if form.lift is not None:
        M, b, B = form.lift.T @ M @ form.lift, form.lift.T @ b, form.lift.T @ B
    ties = _ties(form)
    for rows in _coupled_groups(np.vstack([M != 0, ties]), b.size):
        faces = np.asarray(ties[:, rows].any(axis=1))
        kept = [(k, c.stop - c.start) for k, c in enumerate(form.cone_rows()) if faces[c.start]]
        # A constant term reads no component; give it the first, with a zero coefficient.
        columns = np.flatnonzero(B[rows].any(axis=0)).tolist() or [0]
        block = BlockAtom(
            components=tuple(piece.components[j] for j in columns),
            A=read_only(form.normals[faces][:, rows].T),
            a=read_only(form.offsets[faces]),
            cones=tuple(size for k, size in kept if k < len(form.cones)),
            M=read_only(M[rows][:, rows]),
            b=read_only(b[rows]),
            B=read_only(B[rows][:, columns]),
            matrices=tuple(size for k, size in kept if k >= len(form.cones)),
            U=piece.U if rows.size == b.size and not isinstance(piece.U, Product) else None,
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


def ends(block: BlockAtom) -> tuple[float, float]:
    """Return the interval over which u ranges in a block with m = 1."""
    upper = block.A[0] > 0
    low = 0.0 - float(block.a[~upper].min(initial=np.inf))
    high = float(block.a[upper].min(initial=np.inf))
    return min(low, high), high  # rounding can cross the ends of a single point


def conic_form(block: BlockAtom) -> Conic:
    """Return the set over which the block's u ranges."""
    return Conic(block.A.T, block.a, block.cones, block.matrices)


def as_block(atom: Atom) -> BlockAtom:
    """Return any atom in the form of a block."""
    if isinstance(atom, BlockAtom):
        return atom
    normals, offsets = Box(atom.low, atom.high).conic_form()[:2]
    M, b, B = np.array([[atom.M]]), np.array([atom.b]), np.array([[atom.B]])
    return BlockAtom((atom.component,), normals.T, offsets, (), M, b, B)


def components_of(atoms: Sequence[Atom]) -> list[int]:
    """List the components of y that the atoms read, in order."""
    read = ((a.component,) if isinstance(a, Interval) else a.components for a in atoms)
    return sorted({i for components in read for i in components})


def overlapping(atoms: Sequence[Atom]) -> list[list[Atom]]:
    """Group the atoms as finely as possible, so that no two groups read one component."""
    m = max(components_of(atoms)) + 1
    reads = np.zeros((m + len(atoms), m), dtype=bool)
    for row, atom in zip(reads[m:], atoms, strict=True):
        row[components_of([atom])] = True
    members = (reads[m:, columns].any(axis=1) for columns in _coupled_groups(reads, m))
    return [[atoms[i] for i in np.flatnonzero(own).tolist()] for own in members if own.any()]


def merged(atoms: Sequence[Atom]) -> BlockAtom:
    """Write a sum of atoms as one block."""
    blocks, components = [as_block(atom) for atom in atoms], components_of(atoms)
    if len(blocks) == 1:
        return blocks[0]
    from scipy.linalg import block_diag

    form = side_by_side([conic_form(block) for block in blocks])
    M, b = block_diag(*(k.M for k in blocks)), np.concatenate([k.b for k in blocks])
    B = np.vstack([k.B @ np.equal.outer(k.components, components) for k in blocks])
    return BlockAtom(
        tuple(components), form.normals.T, form.offsets, form.cones, M, b, B, form.matrices
    )


def _as_interval(block: BlockAtom) -> Interval:
    M = max(block.M.item(), 0.0)  # M is semidefinite only up to rounding
    return Interval(block.components[0], *ends(block), M, block.b.item(), block.B.item())


def _coupled_groups(pattern: NDArray[np.bool_], m: int) -> list[NDArray[np.intp]]:
    """Group the entries of u that are tied by M (the first m rows) or by a face (the rest)."""
    pattern[:m] |= np.eye(m, dtype=bool)
    labels = np.arange(m)
    for tied in pattern[pattern.sum(axis=1) > 1]:
        labels[np.isin(labels, labels[tied])] = labels[tied].min()
    return [np.flatnonzero(labels == label) for label in sorted(set(labels.tolist()))]
