"""From terms and limits to one matrix, with groups of its rows under penalties."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from plq.arrays import Array, Indices, as_dense
from plq.limits import LinearLimits
from plq.regression.program import linear_group
from plq.regression.terms import Term, residual_shape, whitened
from plq.solver.interfaces import Group
from plq.solver.linear.design import Design
from plq.solver.linear.factorisations import column_squares
from plq.solver.linear.operators import Operator

_DENSE_SHARE = 0.25


@dataclass(eq=False)
class RowBlock:
    """Some rows of the problem, and where each of them ends up in the flat vector."""

    matrix: Any
    offset: Array
    group: Group  # not yet placed
    dimension: int = 1
    positions: Indices = field(init=False)

    def is_simple(self) -> bool:
        """Say whether no row has more than one entry."""
        if isinstance(self.matrix, Operator):
            return False
        if sparse.issparse(self.matrix):
            return bool(np.diff(self.matrix.indptr).max(initial=0) <= 1)
        few = np.count_nonzero(self.matrix[:20], axis=1).max(initial=0) <= 1
        return bool(few and np.count_nonzero(self.matrix, axis=1).max(initial=0) <= 1)


class Assembly:
    """A general problem in the solver's terms. `limits` are in the order of the duals."""

    def __init__(
        self, terms: Sequence[Term], linear: Array | None, limits: Sequence[LinearLimits], size: int
    ) -> None:
        self._size = size
        self._terms = [self._term_block(term) for term in terms]
        blocks = [block for block, _ in self._terms]
        norms = np.sqrt(sum((column_squares(b.matrix) for b in blocks), np.zeros(size)))
        self.column_unit, self.is_penalised = self._column_units(norms, linear), norms > 0
        if linear is not None:
            slope = linear_group(0, size)
            blocks.append(RowBlock(sparse.diags_array(linear, format="csr"), np.zeros(size), slope))
        self._limits = [(len(limit.low), list(self._limit_blocks(limit))) for limit in limits]
        blocks += [block for _, parts in self._limits for block, _, _ in parts]
        self._balance(blocks)
        self._place(blocks)

    def _term_block(self, term: Term) -> tuple[RowBlock, Any]:
        rows = self._size if term.matrix is None else term.matrix.shape[0]
        dimension, count = residual_shape(term, rows)
        matrix, offset, root = whitened(term, self._size)
        weights = None if term.weights is None else np.array(np.broadcast_to(term.weights, count))
        group = Group.of(term.penalty, 0, (dimension, count), weights)
        return RowBlock(matrix, offset, group, dimension), root

    def _column_units(self, norms: Array, linear: Array | None) -> Array:
        """Return the change of each unknown that moves the penalties' residuals by about 1."""
        known = norms[norms > 0] if norms.any() or linear is None else np.abs(linear[linear != 0])
        return 1 / np.where(norms > 0, norms, np.median(known) if known.size else 1.0)

    def _limit_blocks(self, limit: LinearLimits) -> Any:
        """Yield the equalities, upper and lower limits, each with its rows and their factors."""
        A, is_fixed = limit.A, limit.low == limit.high
        norms = np.sqrt(column_squares((A @ sparse.diags_array(self.column_unit)).T))
        scale = 1 / np.where(norms > 0, norms, 1.0)
        sides = [
            (is_fixed, 1.0, limit.high),
            (~is_fixed, 1.0, limit.high),
            (~is_fixed, -1.0, limit.low),
        ]
        for kind, (chosen, sign, end) in zip(
            (Group.zero, *[Group.at_most_zero] * 2), sides, strict=True
        ):
            rows = np.flatnonzero(chosen & np.isfinite(end))
            if rows.size:
                factors = sign * scale[rows]
                matrix = sparse.diags_array(factors) @ A[rows]
                yield RowBlock(matrix, factors * end[rows], kind(0, rows.size)), rows, factors

    def _balance(self, blocks: list[RowBlock]) -> None:
        """Scale the limits so that their slacks are about as large as their multipliers.

        Under a quadratic term they are already. Otherwise the multipliers are about 1, while the
        slacks grow with the data.
        """
        if any(np.any(part.M) for block in blocks for part in block.group.parts):
            return
        for is_limit in (False, True):
            offsets = [np.abs(b.offset) for b in blocks if b.group.constraint == is_limit]
            if (sizes := np.concatenate([[], *offsets])).any():
                factor = np.quantile(sizes[sizes > 0], 0.25) ** -0.5
                for block, _, factors in (part for _, parts in self._limits for part in parts):
                    block.matrix, block.offset = factor * block.matrix, factor * block.offset
                    factors *= factor
                return

    def _place(self, blocks: list[RowBlock]) -> None:
        """Stack the general rows above the simple ones, with like vector penalties side by side."""
        runs: dict[Any, list[RowBlock]] = {}
        for block in blocks:
            group = block.group
            alike = tuple(map(id, group.parts)) if group.importance is None else id(block)
            runs.setdefault((block.is_simple(), block.dimension, alike), []).append(block)
        self.groups: list[Group] = []
        matrices: tuple[list[Any], list[Any]] = [], []
        self.offset, start = np.empty(sum(len(block.offset) for block in blocks)), 0
        for (is_simple, dimension, _), run in sorted(runs.items(), key=lambda item: item[0][0]):
            count = sum(len(block.offset) for block in run) // dimension
            places = start + np.arange(count * dimension).reshape(dimension, count).T.ravel()
            matrix = _stacked([block.matrix for block in run], self._size)
            matrices[is_simple].append(
                _rows(matrix, np.argsort(places)) if dimension > 1 else matrix
            )
            for block in run:
                block.positions, places = np.split(places, [len(block.offset)])
                self.offset[block.positions] = block.offset
            self.groups.append(replace(run[0].group, start=start, count=count))
            start += count * dimension
        general, simple = (_stacked(each, self._size) for each in matrices)
        self.design = Design(general, sparse.csr_array(simple))

    def duals(self, gradient: Array) -> tuple[Array, ...]:
        """Return the multipliers of each term and each set of limits, in the user's own units."""
        duals = []
        for block, root in self._terms:
            own = gradient[block.positions]
            duals.append(
                own / root if np.ndim(root) < 2 else solve_triangular(root, own, "T", True)
            )
        for size, parts in self._limits:
            duals.append(np.zeros(size))
            for block, rows, factors in parts:
                duals[-1][rows] += factors * gradient[block.positions]
        return tuple(duals)

    def limit_at(self, position: int) -> tuple[int, int] | None:
        """Return which set of limits, and which row of it, lies at a position, if any does."""
        for which, (_, parts) in enumerate(self._limits):
            for block, rows, _ in parts:
                if (found := rows[block.positions == position]).size:
                    return which, int(found[0])
        return None


def _rows(matrix: Any, order: Indices) -> Any:
    if isinstance(matrix, Operator):
        return matrix.mixed(sparse.eye_array(len(order), format="csr")[order])
    return matrix[order]


def _stacked(matrices: list[Any], size: int) -> Any:
    """Stack matrices into a dense one if it would be well filled, and else into a sparse one."""
    if not matrices:
        return sparse.csr_array((0, size))
    if any(isinstance(m, Operator) for m in matrices):
        return Operator.stacked(matrices)
    entries = sum(m.nnz if sparse.issparse(m) else m.size for m in matrices)
    if entries > _DENSE_SHARE * size * sum(m.shape[0] for m in matrices):
        dense = [as_dense(m) for m in matrices]
        if len(dense) > 1:
            return np.vstack(dense)
        return dense[0] if dense[0].flags.f_contiguous else np.ascontiguousarray(dense[0])
    stacked = sparse.vstack([sparse.csr_array(m) for m in matrices], format="csr")
    stacked.sum_duplicates()
    return stacked
