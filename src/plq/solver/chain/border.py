"""A chain whose rows also depend on some coefficients, which form the border of its system.

Eliminating the chain leaves a dense system in the coefficients: the Schur complement. A product
with it is one solve of the chain. Forming it takes a solve for each coefficient, so that is done
seldom, and conjugate gradients use the last one as their preconditioner while the weights change.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from plq.arrays import Array
from plq.solver.chain.backend import ChainBackend, Offsets
from plq.solver.chain.conjugate import ConjugateGradients
from plq.solver.chain.responses import Responses
from plq.solver.chain.rows import LANES
from plq.solver.chain.sweeps import Chain
from plq.solver.chain.trajectory import seen_by_rows
from plq.solver.cholesky import Cholesky
from plq.solver.interfaces import LocalModel
from plq.solver.interruption import stop_if_interrupted
from plq.solver.vectors import move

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


class Border(Protocol):
    """A linear map from coefficients (size, cases) to what they add to C_k x_k (m, N, cases)."""

    size: int

    def values(self, coefficients: Array) -> Array: ...

    def adjoint(self, values: Array) -> Array: ...


class Response(NamedTuple):
    """Changes of the coefficients, and how the chain follows them. The last axis counts cases."""

    coefficients: Array
    seen: Array  # (q, N, cases): some rows times the states
    inputs: Array  # (N - 1, p, cases)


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
        self.residual, self.step, self._force, self._total = np.zeros(
            (4, self.riccati.size + border.size)
        )
        self._x_total, self._row_offsets = np.zeros_like(self.x), offsets.rows
        self.schur: Cholesky | None = None
        self._is_current = self._has_strayed = False
        probe = np.cos(np.arange(border.size) ** 2.0)[:, None]
        self._reach = np.square(border.values(probe)).mean(axis=1)

    @property
    def coefficients(self) -> Array:
        return self.residual[self._own]

    def blank_model(self) -> LocalModel:
        return LocalModel(*np.zeros((2, self.residual.size)))

    def reset(self) -> None:
        self.coefficients[:], self.leeway = 0.0, 0.0
        self.take_complement(self)
        super().reset()

    def take_complement(self, earlier: "BorderedBackend") -> None:
        """Begin with a like problem's complement, unless that followed its weights to extremes.

        What a step leaves is measured by it, and huge weights would hide a lasting force.
        """
        self.schur, self._has_strayed = None if earlier._has_strayed else earlier.schur, False

    def restore(self) -> None:
        super().restore()
        self.riccati.split(self.residual).rows[:] += self._rows(self.coefficients)

    def stand_at(self, x: Array, residual: Array) -> None:
        """Take the states, the inputs and the coefficients of a like problem, with its own rows."""
        self.x[:], self.residual[:] = x, residual
        rows = self._row_offsets + seen_by_rows(self.chain, x) + self._rows(self.coefficients)
        self.riccati.split(self.residual).rows[:] = rows

    def factor(self, model: LocalModel) -> None:
        super().factor(model)
        # The stopping test overwrites the model, and products need its weights.
        self._weights, self._couplings = model.weights.copy(), list(model.couplings)
        self._pulls = self.riccati.split(self._weights).rows * self.chain.scale**2
        stiffness = (self._pulls.max(axis=1, keepdims=True) * self._reach).max()
        self._passes = 1 + sum(stiffness > level for level in _STIFF)
        self._is_current = False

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
        self._force[:] = gradient
        chain = self._balance()
        total, x_total = self._total, self._x_total
        total[:], x_total[:] = self.step, self.x_step
        search = ConjugateGradients(self._product, self._on_coefficients(), self.schur)
        worth = _PRODUCTS_AT_LEAST + self.border.size // _COLUMNS_IN_A_PRODUCT
        left = _MOST_REFINEMENTS if self._is_current else worth
        while search.promised > 0 and not is_done(chain, search) and (left or not self._is_current):
            if not left:  # the weights have moved far, and an interior point method's move on
                search.restart(self.exact_schur())
                left, self._has_strayed = _MOST_REFINEMENTS, True
            length, left = search.advance(), left - 1
            move(total, self.step, length)
            move(x_total.reshape(-1), self.x_step.reshape(-1), length)
        self.step[:], self.x_step[:], self.last_gradient = total, x_total, gradient
        return chain, search

    def _rows(self, coefficients: Array) -> Array:
        return self.chain.scale * self.border.values(coefficients[:, None])[:, :, 0]

    def _on_coefficients(self) -> Array:
        """Return the gradient in the coefficients that the force on the residuals amounts to."""
        rows = self.chain.scale * self.riccati.split(self._force).rows
        return self.border.adjoint(rows[:, :, None])[:, 0] + self._force[self._own]

    def _add_force(self, change: Array) -> None:
        self._force += self._weights * change
        for components, matrix in self._couplings:
            forces = np.einsum("ijk,jk->ik", matrix, [change[where] for where in components])
            for where, force in zip(components, forces, strict=True):
                self._force[where] += force

    def _balance(self) -> float:
        """Step along the chain alone until the force does no work on it. Return the decrement."""
        self.step[self._own] = 0.0
        decrement = self._chain_step()
        for _ in range(self._passes - 1):
            step, x_step = self.step.copy(), self.x_step.copy()
            self._chain_step()
            self.step += step
            self.x_step += x_step
        return decrement

    def _chain_step(self) -> float:
        decrement = super().decrement(self._force)
        self.forward(driven=False)
        self._add_force(self.step)
        return decrement

    def _product(self, coefficients: Array) -> Array:
        """Multiply by the complement, and leave the step that changes the coefficients so."""
        rows, step = self._rows(coefficients), self.step
        step[rows.size :], self._force[:] = 0.0, 0.0
        step[: rows.size], step[self._own] = rows.ravel(), coefficients
        self._add_force(step)
        self._balance()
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
                super().decrement(np.zeros_like(self.step))
            units = np.eye(self.border.size)
            columns = self._in_lanes(units) if self._suits_lanes else map(self._product, units)
            self.schur, self._is_current = Cholesky(np.vstack(list(columns))), True
        return self.schur

    def _in_lanes(self, units: Array) -> Iterator[Array]:
        """Yield the complement's rows, some at a time."""
        responses = Responses(self.riccati, self._pulls, self.chain.C, len(units))
        for count, block in _blocks(units):
            rows = np.ascontiguousarray(self.border.values(block))
            responses.add(rows, rows)
            rows *= self._pulls[:, :, None]
            yield (self.border.adjoint(rows) + self._weights[self._own, None] * block).T[:count]

    def spread(self, seen: Array) -> Iterator[Response]:
        """Yield changes whose outer products add up to the covariance that the border causes.

        `seen` holds rows that act on the states. Each result is valid until the next.
        """
        responses = Responses(self.riccati, self._pulls, seen, self.border.size)
        for _, block in _blocks(self.exact_schur().inverse_root()):
            out = np.zeros((seen.shape[1], len(self.x), LANES))
            if self._suits_lanes:
                inputs = responses.add(self.border.values(block), out)
            else:
                inputs = np.zeros((len(self.x) - 1, self.chain.S.shape[1], LANES))
                for lane in np.flatnonzero(block.any(axis=0)):
                    self._product(block[:, lane])
                    out[:, :, lane] = np.einsum("kij,kj->ik", seen, self.x_step)
                    inputs[:, :, lane] = self.riccati.split(self.step).inputs.T
            yield Response(block, out, inputs)


def _blocks(matrix: Array) -> Iterator[tuple[int, Array]]:
    """Yield LANES columns at a time, the last ones padded with zeros, and how many are real."""
    for first in range(0, matrix.shape[1], LANES):
        stop_if_interrupted()
        block, columns = np.zeros((len(matrix), LANES)), matrix[:, first : first + LANES]
        block[:, : columns.shape[1]] = columns
        yield columns.shape[1], block
