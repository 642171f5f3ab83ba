"""The minimum of a program, bracketed by weak duality in 77 or more digits.

A textbook interior point method proposes x and u. Nothing rests on it: `Bracket` takes the
objective at x and the dual objective at u from their definitions, and the minimum lies between.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from benchmarks.reliability.algebra import Factorisation, Matrix, Vector
from benchmarks.reliability.barriers import Balls, Ends

# The bits to try in turn, and the most steps with them.
_ATTEMPTS = {256: 80, 640: 400}
# A row with more entries is eliminated after the unknowns, which it would all tie together.
_LONG_ROW = 60
# Jᵀu is not quite zero, so the lower bound holds for unknowns up to this multiple of those found.
_REACH = 1e3
# x may miss a constraint by this share of the wanted width, in its own units and in the objective.
_VIOLATION = 1e-6


class Bracket(NamedTuple):
    x: np.ndarray
    lower: Vector
    width: float

    def above(self, other):
        """Return the most by which this minimum can exceed another."""
        mine, theirs = (_as_floats(bracket.lower) for bracket in (self, other))
        return (mine[0] - theirs[0]) + (mine[1] - theirs[1]) + (mine[2] - theirs[2]) + self.width


def _as_floats(number):
    """Return three floats that add up to a number, whatever its precision."""
    first = float(number)
    second = float(number - first)
    return first, second, float(number - first - second)


def minimum(rows, width):
    """Return a bracket that is no wider than `width(minimum)`, or None."""
    for bits, steps in _ATTEMPTS.items():
        with np.errstate(all="ignore"):
            if found := _Method(rows, bits).run(width, steps):
                return found
    return None


class Duality:
    """The two objectives of a program."""

    def __init__(self, rows, like):
        self._rows, self.M, self.shift = rows, like.like(rows.M), like.like(rows.b) - rows.offset
        self.J, self.transposed = Matrix(rows.J, like), Matrix(rows.J.T, like)
        self._half_M = self.M * 0.5
        self._is_hard = (rows.M == 0) & (rows.high == np.inf) & (rows.ball < 0)
        self._flat = like.like(rows.M == 0)
        self._members = Balls.members(rows)

    def _best_u(self, z):
        """Return the u that gives each penalty its value. A constraint counts as met."""
        rows, free = self._rows, z * (self.M + self._flat).inverse()
        aim = np.where(rows.M > 0, free.rounded(), np.copysign(np.inf, z.rounded()))
        end = np.where(self._is_hard | (rows.ball >= 0), 0.0, np.clip(aim, rows.low, rows.high))
        is_inside = (end == aim) & (rows.ball < 0)
        u = free * is_inside + np.where(is_inside, 0.0, end)
        if not len(rows.radius):
            return u
        length = (Matrix(self._members, z) @ (z * z) + 1e-200).root()
        M = self._members @ rows.M / self._members.sum(axis=1)
        is_inside = length.rounded() < M * rows.radius
        share = (length * ~is_inside + M * is_inside).inverse()
        return u + z * (Matrix(self._members.T, z) @ (share * np.where(is_inside, 1, rows.radius)))

    def _is_allowed(self, u):
        rows = self._rows
        room = [(u - np.maximum(rows.low, -1e300)), (u * -1 + np.minimum(rows.high, 1e300))]
        room.append(u.like(rows.radius**2) - Matrix(self._members, u) @ (u * u))
        return all((side.rounded() >= 0).all() for side in room)

    def bracket(self, x, u, width):
        """Return what x and u prove of the minimum, if that is as much as is wanted."""
        z = self.J @ x + self.shift
        best, at = self._best_u(z), x.rounded()
        upper = (best * (z - self._half_M * best)).sum()
        force = np.abs((self.transposed @ u).rounded()) @ (_REACH * (np.abs(at) + 1))
        lower = (u * (self.shift - self._half_M * u)).sum() - force
        found, wanted = abs(float(upper - lower)), width(float(upper))
        missed = np.where(self._rows.low < 0, np.abs(z.rounded()), z.rounded()).clip(0)
        violation = (missed * (1 + np.abs(u.rounded())))[self._is_hard].sum()
        if found <= wanted and violation <= _VIOLATION * wanted and self._is_allowed(u):
            return Bracket(at, lower, found)
        return None


def _elimination_order(J):
    """Return the short rows, then the unknowns by minimum degree, then the long rows."""
    is_long = np.diff(J.indptr) > _LONG_ROW
    short = (J[~is_long] != 0).astype(float)
    graph = short.T @ short + sparse.eye_array(J.shape[1])
    unknowns = np.argsort(splu(graph.tocsc(), permc_spec="MMD_AT_PLUS_A").perm_c)
    return np.concatenate(
        [np.flatnonzero(~is_long), len(is_long) + unknowns, np.flatnonzero(is_long)]
    )


class _Method:
    """Mehrotra's method, with steps from [-T J; Jᵀ 0]. Tiny shifts keep its pivots from zero."""

    def __init__(self, rows, bits):
        like, (count, size) = Vector.of([], bits), rows.J.shape
        self._rows, self._duality, self._count = rows, Duality(rows, like), count
        self._barriers = [kind(rows, like) for kind in (Ends, Balls) if kind.occurs_in(rows)]
        J, diagonal = rows.J.tocoo(), np.arange(count + size)
        pairs = [(J.row, count + J.col), (diagonal[count:],) * 2, (diagonal[:count],) * 2]
        pairs += [barrier.pairs for barrier in self._barriers]
        self._system = Factorisation(*np.hstack(pairs), _elimination_order(rows.J))
        self._fixed = like.like(np.concatenate([J.data, np.full(size, 2.0 ** (-0.55 * bits))]))
        self._is_equality = (rows.M == 0) & (rows.low == -np.inf) & (rows.ball < 0)
        self._least_T = like.like(rows.M + self._is_equality * 2.0 ** (-0.35 * bits))
        self._start(like, size)

    def _start(self, like, size):
        """Take x from least squares, and u well inside its set."""
        rows, duality = self._rows, self._duality
        apart = [like.like(np.zeros(barrier.pairs.shape[1])) for barrier in self._barriers]
        self._factor(self._least_T + ((rows.M == 0) & ~self._is_equality), apart)
        self.x = self._solve(duality.shift, like.like(np.zeros(size)))[1]
        largest = np.abs((duality.J @ self.x + duality.shift).rounded()).max() + 1e-30
        has_half_line = (np.isfinite(rows.low) & np.isinf(rows.high)).any()
        far = max(largest, 1.0) if has_half_line else 1.0
        middle = np.where(np.isfinite(rows.high), (rows.low + rows.high) / 2, far)
        self.u = like.like(np.where(np.isfinite(rows.low), middle, 0.0))
        for barrier in self._barriers:
            barrier.start(self.u, 10 * largest * far)

    def _factor(self, T, apart):
        self._system.factor(self._fixed.followed_by(T * -1, *apart))

    def _solve(self, mismatch, force):
        step = self._system.solve(mismatch.followed_by(force) * -1)
        return step[: self._count], step[self._count :]

    def run(self, width, steps):
        for _ in range(steps):
            gap = sum(barrier.gap() for barrier in self._barriers)
            if not np.isfinite(gap):
                return None
            if gap <= width(np.inf) and (found := self._duality.bracket(self.x, self.u, width)):
                return found
            self._step(gap)
        return None

    def _step(self, gap):
        duality, barriers = self._duality, self._barriers
        models = [barrier.linearize() for barrier in barriers]
        self._factor(sum((T for T, _ in models), self._least_T), [apart for _, apart in models])
        errors = (
            duality.J @ self.x + duality.shift - duality.M * self.u,
            duality.transposed @ self.u,
        )
        du, dx = self._solve(*errors)
        length = 1.0
        if barriers:
            length = 1 / max(1.0, *(barrier.follow(du) for barrier in barriers))
            shrink = 1 - length
            centre = max(shrink**3, 1e-12) * gap / sum(barrier.count for barrier in barriers)
            pushes = (barrier.aim(centre, min(1.0, 3 * length)) for barrier in barriers)
            du, dx = self._solve(sum(pushes, errors[0]), errors[1])
            fraction = 1 - np.clip(shrink, max(barrier.margin for barrier in barriers), 0.05)
            length = fraction / max(fraction, *(barrier.follow(du) for barrier in barriers))
        self.x, self.u = self.x + dx * length, self.u + du * length
        for barrier in barriers:
            barrier.advance(length)
