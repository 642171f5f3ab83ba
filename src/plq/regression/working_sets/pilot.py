"""A cheap estimate of the minimiser, from Newton steps on the program with its kinks rounded.

Only the rows within `width` of a kink have curvature, so a step factors few of them. The width
shrinks in stages. At the rounded minimiser every other row has u at an end of its interval, and
all the u balance, so a program that holds those rows there is bounded.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from plq.arrays import Array, Mask, median, thinned
from plq.penalties import Interval
from plq.regression.program import Program
from plq.regression.working_sets.pieces import has_kink, importance, intervals
from plq.solver.cholesky import Cholesky
from plq.solver.interfaces import Group
from plq.solver.interruption import stop_if_interrupted
from plq.solver.linear.design import Hessian
from plq.solver.linear.factorisations import weighted_gram
from plq.solver.linear.rounded import Rounded, add_model, slope_along
from plq.solver.vectors import move

#: A row is near if it lies within this many widths of a kink.
_REACH = 2.0
# The first width holds this share of the rows, and each stage aims at a third as many as the last.
_FIRST_SHARE, _SHRINKING = 0.6, 3.0
_CLOSE = 1.5  # times the wanted share is not worth another stage
# A stage ends when a step moves no row by more than this many widths, or after so many steps.
_SETTLED, _LAST_SETTLED, _STAGE_STEPS = 2.0, 0.5, 6
_MOST_STEPS = 36  # which cost about half of the plain method
# A stage that keeps this share of the near rows has met ties, or noise far below the width. Up to
# a point they are all taken as near. Beyond it the width falls faster, but only a few times.
_LEVEL, _MOST_TIED, _PLUNGE, _MOST_PLUNGES = 0.8, 0.2, 20.0, 4
# Every row gets a share of the mean curvature, lest a direction have none. The share rises from
# this one after a step that had to be cut short, as in Levenberg and Marquardt's method.
_LEAST_DAMPING, _RELAXING = 1e-3, 4.0
_FLAT, _MOST_TRIALS = 0.2, 12  # a line search ends at this share of the first slope
# The early stages run on this share of the rows, if that leaves so many for each unknown.
_SAMPLE_SHARE, _SAMPLED_PER_UNKNOWN = 0.04, 200
_SAMPLE_ERRORS = 3.0  # that the near rows must cover when all the rows take over
_LOOKED_AT = 4096  # rows, to find a quantile of the distances


class Geometry:
    """How far each residual is from a kink, as a distance in x with columns of unit length.

    It does not depend on the units of a row or a column, and the rows of a rare column are near.
    """

    def __init__(self, program: Program, lengths: Array | None = None) -> None:
        self.program = program
        self.lengths = _row_lengths(program) if lengths is None else lengths
        self.kinked = kinked_groups(program)

    def distances(self, residual: Array) -> Array:
        """Return zero for a residual that is never held, and infinity if it has no weight."""
        distances = np.zeros(len(residual))
        for group, atoms in self.kinked:
            where = group.component(0)
            distances[where] = _nearest(atoms, residual[where]) / self.lengths[where]
            if group.importance is not None:
                distances[where][group.importance == 0] = np.inf
        return distances

    def some_distances(self, residual: Array) -> Array:
        """Return the distances of a few thousand rows that may be held, evenly spread."""
        found = []
        for group, atoms in self.kinked:
            rows = np.arange(0, group.count, len(residual) // _LOOKED_AT | 1)
            rows = group.start + (
                rows if group.importance is None else rows[group.importance[rows] > 0]
            )
            found.append(_nearest(atoms, residual[rows]) / self.lengths[rows])
        return np.concatenate(found)


def kinked_groups(program: Program) -> list[tuple[Group, list[Interval]]]:
    """List the groups of general rows whose penalty is finite and piecewise linear."""
    general = (group for group in program.groups if group.start < program.design.A.shape[0])
    listed = ((group, intervals(group)) for group in general)
    return [(group, atoms) for group, atoms in listed if atoms and all(map(has_kink, atoms))]


def _nearest(atoms: list[Interval], residual: Array) -> Array:
    first, *others = (np.abs(residual + atom.b / atom.B) for atom in atoms)
    return np.minimum.reduce([first, *others]) if others else first


def _row_lengths(program: Program) -> Array:
    A, E, squares = program.design.A, program.design.E, program.column_squares
    units = 1 / np.where(squares > 0, squares, squares.max() or 1.0)
    general = A.power(2) @ units if sparse.issparse(A) else np.einsum("ij,ij,j->i", A, A, units)
    lengths = np.sqrt(np.concatenate([general, E.power(2) @ units]))
    lengths[lengths == 0] = 1 / math.sqrt(len(lengths))
    return lengths


class _Newton:
    """Damped Newton steps on one program, rounded ever less."""

    def __init__(self, geometry: Geometry, normal: Array, x: Array, width: float) -> None:
        self._geometry, self._program, self._normal = geometry, geometry.program, normal
        self.x, self.width = x, width
        self._steps, self._damping, self._curvature = 0, _LEAST_DAMPING, 0.0
        self.residual = self._program.design.times(x) - self._program.offset
        self._atoms = list(_rounded(geometry))
        self._gradient, self._weights = np.zeros((2, len(self.residual)))

    def run(self, wanted: float) -> bool:
        """Shrink the width until about this share of the rows is near. Say whether that worked."""
        if self.width == math.inf:
            self.width = _quantile(self._geometry.some_distances(self.residual), _FIRST_SHARE)
        before, plunges = math.inf, 0
        while self._settle(_SETTLED) and plunges <= _MOST_PLUNGES:
            distances = self._geometry.some_distances(self.residual)
            share = np.count_nonzero(distances <= _REACH * self.width) / max(distances.size, 1)
            is_level = share > _LEVEL * before
            if share <= _CLOSE * wanted or (is_level and share <= _MOST_TIED):
                return self._moved < _LAST_SETTLED or self._settle(_LAST_SETTLED)
            aim = max(share / _SHRINKING, wanted)
            most = self.width / _PLUNGE if is_level else self.width * (aim / share) ** 0.5
            self.width = min(most, _quantile(distances, aim) / _REACH or most)
            before, plunges = share, plunges + int(is_level)
        return False

    def _settle(self, enough: float) -> bool:
        """Take the steps of one stage. Say whether it is worth going on."""
        for _ in range(_STAGE_STEPS):
            stop_if_interrupted()
            self._steps += 1
            if self._steps > _MOST_STEPS or not self.width > 0:
                return False
            self._moved = self._step()
            if not self._moved >= enough:
                break
        return math.isfinite(self._moved)

    def _step(self) -> float:
        """Take a step, and return the most widths by which it meant to move a row."""
        self._gradient[:] = self._weights[:] = 0.0
        for where, atom in self._atoms:
            vectors = self.residual[where], self._gradient[where], self._weights[where]
            add_model(atom, self.width, *vectors)
        force = -self._program.design.transposed_times(self._gradient)
        direction = Cholesky(self._hessian()).solve(force)
        change = self._program.design.times(direction)
        length = self._length(change, -float(force @ direction))
        rise = 1 / _RELAXING if length > 0.5 else 1 / max(length, _LEAST_DAMPING)
        self._damping = min(max(self._damping * rise, _LEAST_DAMPING), 1.0)
        self.x = self.x + length * direction
        move(self.residual, change, length)
        change /= self._geometry.lengths
        return max(length, 1.0) * float(max(change.max(), -change.min())) / self.width

    def _hessian(self) -> Array:
        A, E = self._program.design.A, self._program.design.E
        general, simple = np.split(self._weights, [A.shape[0]])
        near = np.flatnonzero(general > 0)
        if near.size:
            self._curvature = median(thinned(general[near])) * near.size / general.size
        own = Hessian(np.sqrt(general[near]), E.power(2).T @ np.maximum(simple, self._secants()))
        hessian = weighted_gram(A[near], own) + self._damping * self._curvature * self._normal
        hessian[np.diag_indices_from(hessian)] += own.P
        return hessian

    def _secants(self) -> Array:
        """Damp the rows of one entry, which alone hold x where the columns are dependent."""
        simple = slice(self._program.design.A.shape[0], None)
        span = np.abs(self.residual[simple]) + self.width * self._geometry.lengths[simple]
        return self._damping**0.5 * np.abs(self._gradient[simple]) / span

    def _length(self, change: Array, first_slope: float) -> float:
        """Find where the slope along the step nearly vanishes, by doubling and then by secants."""
        (short, falling), (long, rising), length = (0.0, first_slope), (math.inf, math.inf), 1.0
        for _ in range(_MOST_TRIALS):
            slope = sum(
                slope_along(atom, self.width, self.residual[where], change[where], length)
                for where, atom in self._atoms
            )
            if not abs(slope) > -_FLAT * first_slope > 0:
                return length
            if slope < 0:
                short, falling = length, slope
            else:
                long, rising = length, slope
            between = min(max(falling / (falling - rising), 0.1), 0.9)
            length = 2 * short if long == math.inf else short + between * (long - short)
        return short


def _quantile(distances: Array, share: float) -> float:
    """Leave out the rows that lie exactly on a kink, which no width tells apart."""
    return float(np.quantile(distances[distances > 0], share)) if distances.any() else 0.0


def _rounded(geometry: Geometry) -> Iterator[tuple[slice, Rounded]]:
    """Round each kink over the width, and let no constraint give way by more than that."""
    lengths = geometry.lengths
    strongest = sum(
        abs(a.B) * (a.high - a.low) * (importance(group) @ lengths[group.component(0)])
        for group, atoms in geometry.kinked
        for a in atoms
    ) / math.sqrt(len(geometry.program.column_squares))
    for group in geometry.program.groups:
        where, factors = group.component(0), importance(group)
        for atom in intervals(group) or ():
            low, high, M, b, B = map(float, atom[1:])
            centre = min(max(0.0, low), high)
            if has_kink(atom):
                centre, softness = (low + high) / 2, 2 * abs(B) / (high - low) * lengths[where]
            elif M > 0:
                softness = np.zeros(group.count)
            else:
                softness = ((B or 1.0) * lengths[where]) ** 2 / strongest
            yield where, Rounded(low, high, M, b, B, centre, softness, factors)


def _sample(geometry: Geometry) -> Geometry:
    """Draw rows in proportion to the force that they can exert, and weigh them to make up."""
    program, rng = geometry.program, np.random.default_rng(0)
    kept: Mask = np.ones(len(program.offset), dtype=bool)
    weighted = {}
    for group, _ in geometry.kinked:
        where, factors = group.component(0), importance(group)
        force = factors * geometry.lengths[where]
        chance = np.minimum(force * (_SAMPLE_SHARE / (force.mean() or 1.0)), 1.0)
        kept[where] = rng.random(group.count) < chance
        weighted[id(group)] = replace(group, importance=factors / chance)
    groups = [weighted.get(id(group), group) for group in program.groups]
    return Geometry(replace(program, groups=groups).with_rows(kept), geometry.lengths[kept])


def estimate(geometry: Geometry, share: float) -> tuple[Array, Array, float] | None:
    """Return x, its residuals, and the distance within which about this share of the rows is."""
    program = geometry.program
    rows, size = program.design.A.shape
    x, width = np.zeros(size), math.inf
    with np.errstate(all="ignore"):  # a step that is not finite ends the attempt
        if _SAMPLE_SHARE * rows >= _SAMPLED_PER_UNKNOWN * size:
            early = _Newton(_sample(geometry), _SAMPLE_SHARE * program.normal, x, width)
            if not early.run(max(_SAMPLE_ERRORS * math.sqrt(size / (_SAMPLE_SHARE * rows)), share)):
                return None
            x, width = early.x, early.width
        newton = _Newton(geometry, program.normal, x, width)
        return (newton.x, newton.residual, _REACH * newton.width) if newton.run(share) else None
