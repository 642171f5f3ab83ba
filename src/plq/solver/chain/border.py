"""A chain whose rows also depend on some coefficients, which form the border of its system.

Eliminating the chain leaves a dense system in the coefficients: the Schur complement. A product
with it is one solve of the chain. Forming it takes a solve for each coefficient, so that is done
seldom, and conjugate gradients use the last one as their preconditioner while the weights change.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from plq.arrays import Array, Indices
from plq.solver.chain.backend import ChainBackend, Offsets
from plq.solver.chain.border_map import Border as Border
from plq.solver.chain.conjugate import ConjugateGradients
from plq.solver.chain.responses import PIECE, Piece, Responses
from plq.solver.chain.rows import LANES
from plq.solver.chain.sweeps import Chain
from plq.solver.chain.trajectory import seen_by_rows
from plq.solver.cholesky import Cholesky
from plq.solver.interfaces import LocalModel
from plq.solver.threads import in_order
from plq.solver.vectors import move

T = TypeVar("T")

# Forming the complement takes as long as a few products, and one more for so many coefficients.
_PRODUCTS_AT_LEAST, _COLUMNS_IN_A_PRODUCT = 3, 8
# On a chain this short, one block of the complement takes little longer than a product.
_SHORT = 500
# With the complement itself as the preconditioner, more steps than this only chase rounding.
_MOST_REFINEMENTS = 20
# The share of a step's decrement that may be left. It falls with the decrement, which keeps the
# convergence of Newton's method superlinear.
_LOOSEST, _TIGHTEST = 1e-4, 1e-12
# A row's weight multiplies the rounding error of its residual. Past each of these curvatures in the
# coefficients, that takes one more solve to remove, and past the second the lanes are of no use.
_STIFF = 1e9, 1e14, 1e16
# A temporary array of so many numbers needs no fresh memory.
_IN_CACHE = 15_000


class Response(NamedTuple):
    """Changes of the coefficients, and how the chain follows them. The last axis counts cases."""

    coefficients: Array
    seen: Array  # (q, times, cases): some rows times the states
    inputs: Array  # (times, p, cases): those of the next step, if there is one


class BorderedBackend(ChainBackend):
    """The residuals are the chain's, and then the coefficients, which need positive weights.

    Attributes
    ----------
    schur : Cholesky or None
        The complement under some earlier weights.
    """

    def __init__(
        self,
        chain: Chain,
        offsets: Offsets,
        border: Border,
        optional: int = 0,
        idle: int = 0,
        *,
        unrolls: bool = True,
    ) -> None:
        super().__init__(chain, offsets, optional, idle, unrolls=unrolls)
        self.border, self._own = border, slice(self.riccati.size, None)
        size, self._row_offsets = self.riccati.size + border.size, offsets.rows
        self.residual, (self._force, self._weights) = np.zeros(size), np.zeros((2, size))
        (self.step, self._trial), self._x_trial = np.zeros((2, size)), np.zeros(self.x.shape)
        self._model = np.zeros((2, size))
        # Where the force is followed. Elsewhere it stays 0, and its memory is never touched.
        self._felt = [*_runs(offsets.rows.size), self._own]
        self.schur: Cholesky | None = None
        self._is_current = self._has_strayed = False
        probe = np.cos(np.arange(border.size) ** 2.0)[:, None]
        self._reach = np.square(border.values(probe)).mean(axis=1)

    @property
    def coefficients(self) -> Array:
        return self.residual[self._own]

    def blank_model(self) -> LocalModel:
        self._model.fill(0.0)
        return LocalModel(*self._model)

    def reset(self) -> None:
        self.coefficients[:], self.leeway = 0.0, 0.0
        self.take_complement(self)
        super().reset()

    def take_complement(self, earlier: "BorderedBackend") -> None:
        """Begin with a like problem's complement, unless that followed its weights to extremes.

        What a step leaves is measured by it, and huge weights would hide a lasting force.
        The two then share their working memory, so each must factor before it is used again.
        """
        self.schur, self._has_strayed = None if earlier._has_strayed else earlier.schur, False
        own, other = ([*map(np.shape, (b.step, *b.riccati.gains))] for b in (self, earlier))
        if own == other:
            self.riccati.share(earlier.riccati)
            self.step, self.x_step, self._model = earlier.step, earlier.x_step, earlier._model
            self._trial, self._x_trial = earlier._trial, earlier._x_trial

    def restore(self) -> None:
        super().restore()
        self.riccati.split(self.residual).rows[:] += self._rows(self.coefficients)

    def stand_at(self, x: Array, residual: Array) -> None:
        """Take the states, the inputs and the coefficients of a like problem, with its own rows.

        The arrays become the back end's, so no solver may hold views of the old ones.
        """
        self.x, self.residual = np.ascontiguousarray(x), residual
        rows = self._row_offsets + seen_by_rows(self.chain, x) + self._rows(self.coefficients)
        self.riccati.split(self.residual).rows[:] = rows

    def factor(self, model: LocalModel) -> None:
        super().factor(model)
        self._couplings = list(model.couplings)
        self._pulls = self.riccati.split(model.weights).rows * self.chain.scale**2
        stiffness = (self._pulls.max(axis=1, keepdims=True) * self._reach).max()
        self._passes = 1 + sum(stiffness > level for level in _STIFF)
        self._is_current = False
        if self._passes > 1 or self._couplings:
            self._felt = _runs(self.residual.size)
        for run in self._felt:  # the stopping test overwrites the model
            self._weights[run] = model.weights[run]

    def rough_variance(self, weights: Array) -> Array:
        """Add the border's share as if the rows told of each coefficient alike, and of it alone."""
        own = super().rough_variance(weights)
        information = (self._pulls * self._reach).sum() / self.border.size
        return np.asarray(own + self._reach / (1.0 + information))

    def solve(self, gradient: Array) -> None:
        def is_done(chain: float, search: ConjugateGradients) -> bool:
            decrement = chain + search.saved + search.promised
            if self._is_current:
                return search.promised <= _TIGHTEST * decrement
            share = min(max(_LOOSEST**2 * decrement, _TIGHTEST), _LOOSEST)
            return search.promised <= max(share * decrement, self.leeway)

        self._search(gradient, is_done)

    def decrement(self, gradient: Array) -> float:
        """Return an upper bound, which is close."""
        return self._bound(
            *self._search(gradient, lambda c, s: self._slack(s) <= 0.01 * (c + s.saved))
        )

    def promises_at_most(self, gradient: Array, allowed: float) -> bool:
        def is_decided(chain: float, search: ConjugateGradients) -> bool:
            return chain + search.saved > allowed or self._bound(chain, search) <= allowed

        return self._bound(*self._search(gradient, is_decided)) <= allowed

    def _slack(self, search: ConjugateGradients) -> float:
        """Bound the decrement that is left: the complement is no less than its own weights."""
        return float(search.remainder**2 @ (1.0 / self._weights[self._own]))

    def _bound(self, chain: float, search: ConjugateGradients) -> float:
        return chain + search.saved + self._slack(search)

    def _search(
        self, gradient: Array, is_done: Callable[[float, ConjugateGradients], bool]
    ) -> tuple[float, ConjugateGradients]:
        """Leave a step. Return the chain's own decrement, and the search over the coefficients."""
        is_cheap = self.border.size <= LANES and (len(self.x) <= _SHORT or not self.leeway)
        if self.schur is None or is_cheap or self._has_strayed:
            self.exact_schur()
        assert self.schur is not None
        chain = self._balance(gradient)
        search = ConjugateGradients(self._product, self._on_coefficients(), self.schur)
        worth = _PRODUCTS_AT_LEAST + self.border.size // _COLUMNS_IN_A_PRODUCT
        left = _MOST_REFINEMENTS if self._is_current else worth
        step, x_step = self.step, self.x_step
        self.step, self.x_step = self._trial, self._x_trial  # where products leave theirs
        try:
            while search.promised > 0 and not is_done(chain, search):
                if not left and self._is_current:
                    break
                if not left:  # the weights have moved far, and an interior point method's move on
                    search.restart(self.exact_schur())
                    left, self._has_strayed = _MOST_REFINEMENTS, True
                length, left = search.advance(), left - 1
                move(step, self.step, length)
                move(x_step.reshape(-1), self.x_step.reshape(-1), length)
        finally:
            self.step, self.x_step, self.last_gradient = step, x_step, gradient
        return chain, search

    def _rows(self, coefficients: Array) -> Array:
        return self.chain.scale * self.border.values(coefficients[:, None])[:, :, 0]

    def _on_coefficients(self) -> Array:
        """Return the gradient in the coefficients that the force on the residuals amounts to."""
        rows = self.chain.scale * self.riccati.split(self._force).rows
        return self.border.adjoint(rows[:, :, None])[:, 0] + self._force[self._own]

    def _set_force(self, before: Array, change: Array) -> None:
        for run in self._felt:
            np.add(before[run], self._weights[run] * change[run], out=self._force[run])
        for components, matrix in self._couplings:
            forces = np.einsum("ijk,jk->ik", matrix, [change[where] for where in components])
            for where, force in zip(components, forces, strict=True):
                self._force[where] += force

    def _balance(self, force: Array) -> float:
        """Step along the chain alone until the force does no work on it. Return the decrement."""
        self.step[self._own] = 0.0
        decrement = self._chain_step(force)
        for _ in range(self._passes - 1):
            step, x_step = self.step.copy(), self.x_step.copy()
            self._chain_step(self._force)
            self.step += step
            self.x_step += x_step
        return decrement

    def _chain_step(self, force: Array) -> float:
        decrement = super().decrement(force)
        self.forward(driven=False)
        self._set_force(force, self.step)
        return decrement

    def _product(self, coefficients: Array) -> Array:
        """Multiply by the complement, and leave the step that changes the coefficients so."""
        rows, step = self._rows(coefficients), self.step
        for run in self._felt:
            step[run] = self._force[run] = 0.0
        step[: rows.size], step[self._own] = rows.ravel(), coefficients
        self._set_force(self._force, step)
        self._balance(self._force)
        step[: rows.size] += rows.ravel()
        step[self._own] = coefficients
        return self._on_coefficients()

    @property
    def _suits_lanes(self) -> bool:
        return self._passes <= 2 and not self._couplings

    def exact_schur(self) -> Cholesky:
        """Factor the complement under the present weights."""
        if self.schur is None or not self._is_current:
            if self.unfactored is not None:
                super().decrement(np.zeros(self.step.shape))
            size = self.border.size
            columns = self._in_lanes() if self._suits_lanes else map(self._product, np.eye(size))
            self.schur, self._is_current = Cholesky(np.vstack(list(columns))[:size]), True
        return self.schur

    def _by_blocks(
        self, function: Callable[[Array], T], matrix: Array, held: int = 0
    ) -> Iterator[T]:
        """Yield a result for each LANES columns, the last ones padded with zeros.

        If a result holds lanes at so many times that it is large, one is made at a time.
        """

        def of_block(first: int) -> T:
            block, columns = np.zeros((len(matrix), LANES)), matrix[:, first : first + LANES]
            block[:, : columns.shape[1]] = columns
            return function(block)

        is_long = self._suits_lanes and len(self.x) > PIECE >= held
        return in_order(of_block, range(0, matrix.shape[1], LANES), is_long)

    def _in_lanes(self) -> Iterator[Array]:
        """Yield the complement's rows, LANES at a time."""
        border = self.border
        responses = Responses(self.riccati, self._pulls, None, border.size)

        def rows_of(block: Array) -> Array:
            change, sums = border.reader(block), border.blank_tables(LANES)
            for times, forces, _ in responses.follow(change, change):
                border.exchange(sums, times, forces, False)
            return (border.tables_adjoint(sums) + self._weights[self._own, None] * block).T

        return self._by_blocks(rows_of, np.eye(border.size))

    def _follower(self, seen: Array, direct: Border | None) -> Callable[[Array], Iterator[Piece]]:
        """Return how seen_k x_k + direct and the inputs follow a block of coefficients."""
        responses = Responses(self.riccati, self._pulls, seen, self.border.size)

        def in_lanes(block: Array) -> Iterator[Piece]:
            change = self.border.reader(block)
            if direct is None:
                return responses.follow(change, None)
            is_same = self.border.is_same(direct)
            return responses.follow(change, change if is_same else direct.reader(block))

        def one_by_one(block: Array) -> Iterator[Piece]:
            out = direct.values(block) if direct else np.zeros((seen.shape[1], len(self.x), LANES))
            inputs = np.zeros((len(self.x) - 1, self.chain.S.shape[1], LANES))
            for lane in np.flatnonzero(block.any(axis=0)):
                self._product(block[:, lane])
                out[:, :, lane] += np.einsum("kij,kj->ik", seen, self.x_step)
                inputs[:, :, lane] = self.riccati.split(self.step).inputs.T
            yield slice(0, len(self.x)), out, inputs

        return in_lanes if self._suits_lanes else one_by_one

    def variances(self, seen: Array, direct: Border | None) -> Iterator[Array]:
        """Yield shares of the variance that the border gives seen_k x_k + direct, each (q, N)."""
        root, follow = self.exact_schur().inverse_root(), self._follower(seen, direct)

        def share(block: Array) -> Array:
            total = np.zeros((seen.shape[1], len(self.x)))
            for times, out, _ in follow(block):
                total[:, times] += np.square(out, out=out) @ np.ones(LANES)
            return total

        return self._by_blocks(share, root)

    def spread(self, seen: Array, kept: Indices) -> Iterator[Response]:
        """Yield changes whose outer products add up to the covariance that the border causes.

        `seen` holds rows that act on the states, and `kept` the times to report, in order.
        """
        root, follow = self.exact_schur().inverse_root(), self._follower(seen, None)

        def response(block: Array) -> Response:
            rows = np.zeros((seen.shape[1], len(kept), LANES))
            inputs = np.zeros((len(kept), self.chain.S.shape[1], LANES))
            for times, out, moves in follow(block):
                first, last, end = kept.searchsorted([times.start, times.stop - 1, times.stop])
                rows[:, first:end] += out[:, kept[first:end] - times.start]
                inputs[first:last] = moves[kept[first:last] - times.start]
            return Response(block, rows, inputs)

        return self._by_blocks(response, root, len(kept))


def _runs(size: int) -> list[slice]:
    return [slice(first, min(first + _IN_CACHE, size)) for first in range(0, size, _IN_CACHE)]
