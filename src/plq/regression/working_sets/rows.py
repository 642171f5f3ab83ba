"""Working rows: a residual far from every kink has its u held at an end of the interval.

Its penalty is then a linear function, which is never above it, and all such rows add up to one
linear term. The minimiser of what is left is the whole program's if no held row has changed sides
(Portnoy and Koenker, 1997).
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from plq.arrays import Array, Mask
from plq.regression.program import Program, ProgramResult, linear_group
from plq.regression.working_sets.certificate import MOST_STEPS, certified, with_held
from plq.regression.working_sets.costs import step_cost
from plq.regression.working_sets.pieces import importance, intervals
from plq.regression.working_sets.pilot import Geometry, estimate, kinked_groups
from plq.solver.linear.design import product
from plq.solver.linear.factorisations import Tall, column_squares, for_shape

# The working set is to have so many rows for each unknown, and at least this share of them all.
_ROWS_PER_UNKNOWN, _LEAST_SHARE = 20, 0.02
_MOST_CANCELLATION = 100.0  # a loss of two digits is far within the tolerance
_WIDENING = 2.0  # of the working set's reach, after a failure
# All the working sets together may cost this share of the plain method, and the first the other.
_BUDGET, _FIRST_COST = 0.6, 0.25


def on_working_rows(program: Program, tol: float, max_iter: int) -> ProgramResult | None:
    """Return a certified result, or None if working rows would not be quicker."""
    # Along a direction that no row sees, rounding errors in the linear term would carry x off.
    if (share := _near_share(program)) is None or not program.has_independent_columns:
        return None
    geometry = Geometry(program)
    if (pilot := estimate(geometry, share)) is None:
        return None
    x, residual, reach = pilot
    distances = geometry.distances(residual)
    # The rows of a rare column all stay, so that a tie among its values ends as it would in full.
    working = (distances <= reach) | (geometry.lengths**2 * _ROWS_PER_UNKNOWN >= 1)
    budget = _BUDGET * step_cost(program)
    while True:
        held = _Held(geometry, x, residual, _with_every_column(program, working))
        budget -= step_cost(held.part)
        if budget < 0:
            return None
        result = held.part.well_conditioned(lambda own: own.solve(tol, min(max_iter, MOST_STEPS)))
        if result.outcome.converged:
            extended, crossed = held.extended(result)
            if extended.outcome.gap <= 2 * result.outcome.gap:
                return (
                    None if _cancels(program, x, extended.x) else certified(program, extended, tol)
                )
            if np.count_nonzero(crossed) <= np.count_nonzero(working):
                working |= crossed
        reach *= _WIDENING
        working |= distances <= reach


def _near_share(program: Program) -> float | None:
    """Return the share of the rows for the pilot to end on, if working rows promise a gain."""
    A, kinked = program.design.A, sum(group.count for group, _ in kinked_groups(program))
    if not kinked or any(intervals(group) is None for group in program.groups):
        return None
    rows, size = A.shape
    near = max(_ROWS_PER_UNKNOWN * size, _LEAST_SHARE * kinked)
    first = rows - kinked + int(near)
    if first > _FIRST_COST * rows or not isinstance(for_shape(A, program.design.fills_in), Tall):
        return None
    trial = replace(program, design=replace(program.design, A=A[:first]))
    return near / kinked if step_cost(trial) < _FIRST_COST * step_cost(program) else None


def _with_every_column(program: Program, working: Mask) -> Mask:
    """Add the rows of any column that has none in the set, and so nothing to stop it."""
    A = program.design.A
    seen = column_squares(A[np.flatnonzero(working[: A.shape[0]])]) > 0
    if (missed := np.flatnonzero(~seen & (program.column_squares > 0))).size:
        working[A[:, missed].nonzero()[0]] = True
    return working


def _cancels(program: Program, start: Array, x: Array) -> bool:
    """Say whether the pilot was so far out that its rounding errors exceed the program's own."""
    norms = np.sqrt(program.column_squares)
    own = norms @ np.abs(x) + np.abs(program.offset).sum() / np.sqrt(len(program.offset))
    return bool(norms @ np.abs(start) > _MOST_CANCELLATION * own)


class _Held:
    """The rows outside a working set, each on the piece where the pilot left it.

    `part` is the program of the others and the linear term, in the change of x from the pilot's.
    """

    def __init__(self, geometry: Geometry, x: Array, residual: Array, working: Mask) -> None:
        self._program, self._x, self._working = geometry.program, x, working.copy()
        self._slopes, self._atoms = np.zeros(len(residual)), []
        for group, atoms in geometry.kinked:
            where = group.component(0)
            factors = importance(group) * ~working[where]
            for atom in atoms:
                is_above = atom.b + atom.B * residual[where] > 0
                held = factors * np.array([atom.low, atom.high]).take(is_above.view(np.uint8))
                self._slopes[where] += atom.B * held
                self._atoms.append((where, atom, factors, is_above, held))
        A = self._program.design.A
        self._linear = product(A.T, self._slopes[: A.shape[0]])
        own, size = self._program.with_rows(working), len(x)
        E = sparse.vstack([own.design.E, sparse.diags_array(self._linear)], format="csr")
        offset = np.concatenate([own.offset - own.design.times(x), np.zeros(size)])
        groups = [*own.groups, linear_group(len(own.offset), size)]
        self.part = Program(replace(own.design, E=E), offset, groups)

    def extended(self, part: ProgramResult) -> tuple[ProgramResult, Mask]:
        """Return the part's result as the whole program's, and the rows that changed sides."""
        x = self._x + part.x
        residual = self._program.design.times(x) - self._program.offset
        loss, gap, crossed = -float(self._linear @ part.x), 0.0, np.zeros_like(self._working)
        for where, atom, factors, is_above, held in self._atoms:
            z = atom.b + atom.B * residual[where]
            wrong = np.flatnonzero(((z > 0) != is_above) & (factors > 0))
            excess = (atom.high - atom.low) * float(factors[wrong] @ np.abs(z[wrong]))
            loss, gap = loss + float(product(held[None], z)[0]) + excess, gap + excess
            crossed[where][wrong] = True
        self._slopes[self._working] = part.gradient[: -len(x)]
        return with_held(part, loss, gap)._replace(x=x, gradient=self._slopes), crossed
