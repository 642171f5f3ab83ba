"""The quick solve: semismooth Newton steps, one compiled call each, for ramps on a small chain.

It gives a result only if that passes the stopping test of the interior point method. Whatever
needs more care, such as a stall, an open start or rounding after a very long step, is left to that.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from plq.arrays import Array
from plq.penalties import Interval, Penalty, decompose
from plq.solver.atoms.base import SecantFloor
from plq.solver.binding import bound
from plq.solver.chain import newton_step as step
from plq.solver.chain.newton_step import Iterate, Ramp, Work
from plq.solver.chain.riccati import in_one_block
from plq.solver.chain.sweeps import Chain, Gains, Parts
from plq.solver.chain.unrolling import Pattern, unroll
from plq.solver.interruption import stop_if_interrupted
from plq.solver.outcome import Outcome
from plq.solver.stopping import CONVERGED

Patterns = tuple[Pattern, Pattern, Pattern]  # of G, S and C

#: Unrolled code grows with the cube of the number of states.
MOST_STATES = 8
SQUARE, FREE = Ramp(1.0), Ramp(0.0, compliance=0.0)

# In whitened units. Beyond the first a residual would wreck a least squares step, and a step
# beyond the second leaves rounding errors that matter.
_WILD, _HARMLESS_TRAVEL = 1e4, 1e5
# An input of the start with less of its curvature to itself may be redundant or undetermined.
_INDEPENDENT = 1e-14
# As in `Progress`: steps without the mismatch halving, how far past the tolerance the decrement
# must go, and the share of the starting loss that sets the scale where the loss vanishes.
_PATIENCE, _POLISH, _LEAST_SHARE = 4, 1e-4, 1e-6
# Below this many steps, separate arrays are quicker to allocate than views of one block.
_LONG = 2000
# A fit whose inputs lose less than this at each step is within about 0.2 sigma of the robust one.
_CLOSE = 0.015
_SET = step.PROMISED  # how many of the notes the caller sets
_SCRATCH = Work(np.empty(0))


def ramp_of(penalty: Penalty) -> Ramp | None:
    """Return a scalar penalty's ramp, if it is quadratic or has two linear tails."""
    if penalty.dimension != 1 or len(atoms := decompose(penalty, 1)) != 1:
        return None
    if not isinstance(atom := atoms[0], Interval):
        return None
    low, high, M, b, B = map(float, atom[1:])
    if not (M > 0 and B and low < high and math.isinf(low) == math.isinf(high)):
        return None
    low, high = sorted((B * low, B * high))
    tails = ((low + high) / 2, _WILD * abs(B) / M) if high < math.inf else (0.0, math.inf)
    return Ramp(B * B / M, B * b / M, low, high, *tails, M / abs(B), M / (B * B))


class Ramps:
    """A ramp for each component of the rows, of the inputs and of the start."""

    def __init__(self, rows: list[Ramp], inputs: list[Ramp], start: list[Ramp]) -> None:
        self.parts, self.table = (rows, inputs, start), np.array([rows + inputs + start])
        #: Inputs under the plain square are most of the work, so they get a kernel of their own.
        self.has_square_inputs = all(ramp == SQUARE for ramp in inputs)


def pattern_of(matrices: Array) -> Pattern:
    """Find the entries that are always 0, and those on the diagonal or in a row of C that are 1."""
    if len(matrices) == 1:
        return _constant_pattern(matrices.shape[1:], matrices.tobytes())
    shape, entries = pattern_of(matrices[:1])
    table = matrices.reshape(len(matrices), -1)
    return shape, tuple(
        None if known is None or (table[:, i] != known).any() else known
        for i, known in enumerate(entries)
    )


@lru_cache(maxsize=256)
def _constant_pattern(shape: tuple[int, int], data: bytes) -> Pattern:
    height, width = shape
    return shape, tuple(
        abs(x) if x == 0 or (x == 1 and (height == 1 or i // width == i % width)) else None
        for i, x in enumerate(np.frombuffer(data).tolist())
    )


def patterns_of(G: Array, S: Array, C: Array) -> Patterns:
    """A 1 in S is chance, and would only cost another compile."""
    return pattern_of(G), _without_ones(pattern_of(S)), pattern_of(C)


@lru_cache(maxsize=256)
def _without_ones(pattern: Pattern) -> Pattern:
    return pattern[0], tuple(0.0 if entry == 0 else None for entry in pattern[1])


@cache
def _compiled(patterns: Patterns, starts: int, has_square_inputs: bool) -> Callable[..., float]:
    G, S, C = patterns
    (m, n), p, unknown = C[0], S[0][0], (None,) * len(SQUARE)
    entries = unknown * m + (tuple(SQUARE) if has_square_inputs else unknown) * p + unknown * starts
    ramps, S0 = ((m + p + starts, len(SQUARE)), entries), ((starts, n), (None,) * (starts * n))
    return unroll(step.newton_step, {"G": G, "S": S, "S0": S0, "C": C, "ramps": ramps}, 1)


class Newton:
    """Minimises from the states `x` and the flat `residual`, which must agree, and in place.

    All arrays must be contiguous and hold doubles. The caller may change them, and solve again.
    """

    def __init__(
        self, chain: Chain, patterns: Patterns, ramps: Ramps, x: Array, residual: Array
    ) -> None:
        (N, n), (m, p, p0) = x.shape, map(len, ramps.parts)
        kept = 0 if ramps.has_square_inputs else p
        shapes = [(N - 1, p, n + 1), (1, p0, n + 1), (p, N - 1), (p0, 1)]
        shapes += [(m, N), (kept, N - 1), (p0, 1)] * 2
        arrays = in_one_block(*shapes) if N > _LONG else list(map(np.empty, shapes))
        rows, inputs = m * N, m * N + p * (N - 1)
        parts = Parts(
            residual[:rows].reshape(m, N),
            residual[rows:inputs].reshape(p, N - 1),
            residual[inputs:].reshape(p0, 1),
        )
        self._notes, self._count, self._length = np.empty(step.NOTES), residual.size, N
        duals, shares = Parts(*arrays[4:7]), Parts(*arrays[7:])
        iterate = Iterate(ramps.table, self._notes, x, parts, duals, shares, *arrays[2:4])
        kernel = _compiled(patterns, p0, ramps.has_square_inputs)
        self._step = bound(kernel, chain, Gains(*arrays[:2]), iterate, _SCRATCH)

    def solve(self, tol: float, max_iter: int, *, is_warm: bool = False) -> Outcome | None:
        """Return the outcome if it is certain. A warm start goes straight to Newton's steps."""
        floor, notes = SecantFloor(), self._notes
        notes[:_SET] = floor.value if is_warm else step.LEAST_SQUARES, 0.0, tol
        milestone, idle, least = math.inf, 0, 0.0
        for iteration in range(1, max_iter + 1):
            self._step()
            promised, independence, mismatch, travel, *losses, decrement = notes.tolist()[_SET:]
            loss = sum(losses)
            if iteration == 1:
                least = _LEAST_SHARE * min(promised / self._count, 1.0)
                if not independence > _INDEPENDENT:
                    return None
            if not (travel <= _HARMLESS_TRAVEL and math.isfinite(loss)):
                return None
            unit = min(max(abs(loss) / self._count, least), 1.0)
            allowed = tol * unit * min(_POLISH * self._count, 1.0)
            if mismatch <= tol * unit**0.5 and decrement <= allowed:
                return Outcome(loss, 0.0, iteration, CONVERGED)
            if iteration == 1 and not is_warm:
                notes[step.USES_DUALS] = not self._is_close(losses[1])
            else:
                floor.lower()
                notes[step.USES_DUALS] = 1.0
                milestone, idle = (
                    (mismatch, 0) if mismatch < milestone / 2 else (milestone, idle + 1)
                )
            if idle >= _PATIENCE:
                return None
            notes[step.FLOOR] = floor.value
            stop_if_interrupted()
        return None

    def _is_close(self, input_loss: float) -> bool:
        """Say whether least squares came so near that a step of reweighting would be wasted.

        The inputs' loss grows with the square of how far the noise has moved the fit.
        """
        return self._length > _LONG and input_loss < _CLOSE * self._length
