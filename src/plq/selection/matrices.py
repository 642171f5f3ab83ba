"""Some terms' matrices at several points at once, cheaply enough to climb a likelihood.

A term with a correlation time depends on a step only through their ratio. Its matrices are
therefore computed once, on a grid of ratios, and a change of parameters is a look-up.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from plq.arrays import Array, Indices
from plq.gaussian import kalman
from plq.gaussian.kalman import LANES, Disturbances
from plq.gaussian.spectrum import power
from plq.models.components import Component
from plq.selection.priors import SHIFT_VARIANCE
from plq.selection.readings import Spacing
from plq.selection.terms import OpenTerm
from plq.solver.chain.filtering import Filter
from plq.solver.compilation import kernel

#: The grid has so many ratios to a factor of e, which places a time to within 0.4%.
PER_FOLD = 128
#: It reaches from 1e-14 to 1e14. Beyond that nothing moves, or nothing is remembered.
_REACH = 32 * PER_FOLD


class _Placing(NamedTuple):
    """The arguments of `_place` that do not change from one point to the next."""

    table: Array  # (entries, 2, n, n): G and Q at a size of 1. The last entry is the start's.
    entries: Indices  # (kinds,): that of each kind of step, at a time of one step
    rates: Array  # (kinds,): the table's units of time in one step, at that time
    first: int  # its first state
    column: int  # of its size among the coordinates
    sized: int  # the state whose deviation is its size


def suits_lanes(term: Component) -> bool:
    """Say whether a term's matrices depend on a step alone, and its signal is its first state.

    It must also start from a law or as a polynomial, since the lanes have no diffuse start.
    """
    return term.follows_steps and bool(term.degrees or term.open_time() or len(term.unit_start()))


class LaneLikelihood:
    """That of a level and further terms, for a table of readings as a `Filter` has it.

    Time counts in typical steps. The start, and each step with a shift, has a kind in which the
    level is let go.
    """

    nudge = 1 / PER_FOLD

    def __init__(
        self, terms: Sequence[OpenTerm], times: Spacing, shifts: Indices, table: Array
    ) -> None:
        key = tuple((each.term, each.time_name) for each in terms), shifts.tobytes()
        if key not in times.cache:
            times.cache[key] = _plan(terms, times, shifts)
        self._shape, self._placings, self._loose = times.cache[key]
        self._kinds, self._table = shifted_kinds(times, shifts)[0][:, None], table
        self.used = table[:, 0, 1] > 0

    def filter(self, points: Array) -> Filter:
        """Return the filter with one point in each lane, or with no lanes for just one."""
        G, Q = np.zeros((2, *self._loose.shape, self._loose.shape[1], len(points)))
        noise = np.empty((1, 1, len(points)))
        for placing in self._placings:
            _place(G, Q, noise, self._loose, points, *placing)
        if len(points) < LANES:
            G, Q, noise = G[..., 0], Q[..., 0], noise[..., 0]
        return Filter(self._shape, G, Q, noise, self._kinds, self._table)

    def innovations(self, points: Array, count: int, v: Array, F: Array) -> None:
        kalman.innovations(self.filter(points), v, F)

    def disturbances(self, point: Array) -> Disturbances:
        return kalman.disturbances(self.filter(point[None]))


def _plan(
    terms: Sequence[OpenTerm], times: Spacing, shifts: Indices
) -> tuple[Array, list[_Placing], Array]:
    """Return the shape, the placings, and the variance that each kind adds to let a state go."""
    firsts, shape = layout(tuple(each.term.size for each in terms))
    placings, usual = [], shifted_kinds(times, shifts)[1]
    loose = np.zeros((len(usual), shape.shape[2]))
    loose[0, 0], loose[len(times.kinds[0]) + 1 :, 0] = 1.0, SHIFT_VARIANCE
    for i, (each, first) in enumerate(zip(terms, firsts, strict=True)):
        table, entries, rates, sized = _looked_up(each, times)
        placings.append(_Placing(table, entries[usual], rates[usual], first, 2 * i, sized))
        loose[0, first + 1 : first + each.term.degrees] = 1.0  # a free slope may span the range
    return shape, placings, loose


@kernel
def _place(
    G: Array, Q: Array, noise: Array, loose: Array, points: Array,
    table: Array, entries: Indices, rates: Array, first: int, column: int, sized: int,
) -> None:  # fmt: skip
    """Write one term's block. State i is a derivative, so it goes with the rate to the power i."""
    size, start = table.shape[2], len(table) - 1
    for lane in range(len(points)):
        moved = math.floor(points[lane, column + 1] * PER_FOLD + 0.5)
        slower = math.exp(-moved / PER_FOLD)
        variance = math.exp(2 * (points[lane, column] + sized * moved / PER_FOLD))
        noise[0, 0, lane] = math.exp(2 * points[lane, points.shape[1] - 1])
        for k in range(len(entries)):
            entry = min(max(entries[k] - moved, 0), start - 1) if k else start
            rate, row = rates[k] * slower, 1.0
            for i in range(size):
                across = 1.0
                for j in range(size):
                    G[k, first + i, first + j, lane] = table[entry, 0, i, j] * row / across
                    Q[k, first + i, first + j, lane] = (
                        table[entry, 1, i, j] * row * across * variance
                    )
                    across *= rate
                Q[k, first + i, first + i, lane] += loose[k, first + i]
                row *= rate


def spectrum(terms: Sequence[OpenTerm], point: Array, times: Spacing, cycles: Array) -> Array:
    """Return the spectral density, with the white noise's, at so many cycles a typical step."""
    likelihood = LaneLikelihood(terms, times.one_step, np.empty(0, np.intp), np.empty((0, 1, 3)))
    model = likelihood.filter(point[None])
    return power(model.G[1], model.Q[1], model.shape[0, -1], cycles) + model.noise.item()


def shifted_kinds(times: Spacing, shifts: Indices) -> tuple[Indices, Indices]:
    """Return the kind that leads to each reading, and what each kind would be without a shift."""
    lengths, kinds = times.kinds
    usual = np.arange(len(lengths) + 1)
    if not shifts.size:
        return kinds, usual
    is_shifted, moved = np.bincount(kinds[shifts]) > 0, kinds.copy()
    moved[shifts] = len(lengths) + is_shifted.cumsum()[kinds[shifts]]
    return moved, np.concatenate([usual, is_shifted.nonzero()[0]])


def _looked_up(paired: OpenTerm, times: Spacing) -> tuple[Array, Indices, Array, int]:
    """Return a term's table, the entries and rates of these times, and its sized state."""
    if (key := (paired.term, paired.time_name)) not in times.cache:
        steps = np.append(times.step, times.kinds[0])
        if paired.time_name:
            table, sized = _grid_table(paired.term, paired.time_name)
            times.cache[key] = table, *_on_grid(steps / times.step), sized
        else:
            table, entries = _table(paired.term, steps[1:], times.step), np.arange(len(steps)) - 1
            times.cache[key] = table, entries, np.full(len(steps), times.step), 0
    return times.cache[key]


def _on_grid(steps: Array) -> tuple[Indices, Array]:
    """Round the term's time and not the step, so that a slope is still carried the right way."""
    lengths = np.where(steps > 0, steps, 1.0)
    places = np.round(np.log(lengths) * PER_FOLD).astype(np.intp)
    return np.where(steps > 0, places + _REACH, -4 * _REACH), np.exp(places / PER_FOLD) / lengths


@cache
def _grid_table(term: Component, time_name: str) -> tuple[Array, int]:
    ratios = np.exp(np.arange(-_REACH, _REACH + 1) / PER_FOLD)
    ratios[0] = 0.0
    term = term.with_parameters({time_name: 1.0})
    return _table(term, ratios, 1.0), term.sized_state(1.0)[0]


def _table(term: Component, steps: Array, typical_step: float) -> Array:
    table = np.zeros((len(steps) + 1, 2, term.size, term.size))
    start, factor = term.unit_start(), term.unit_factor(steps)
    table[:-1, 0], table[:-1, 1] = term.transition(steps), factor.mT @ factor
    table[-1, 1] = start.T @ start
    table[:, 1] /= term.unit_size(typical_step) ** 2
    return table


@cache
def layout(sizes: Sequence[int]) -> tuple[list[int], Array]:
    """Return each term's first state, and a `Filter`'s shape: a level, blocks and single states.

    Padding saves some compiling.
    """
    blocks = [i for i, size in enumerate(sizes) if size > 1]
    singles = [i for i, size in enumerate(sizes) if size == 1][1:]
    order = [0, *(blocks or [-2]), *singles, *[-1] * (2 - len(singles))]
    ends = np.cumsum([-i if i < 0 else sizes[i] for i in order]).tolist()
    shape, firsts = np.zeros((1, ends[-1] + 1, ends[-1])), {}
    for i, start, end in zip(order, [0, *ends], ends, strict=False):
        firsts[i], shape[0, start:end, start:end], shape[0, -1, start] = start, np.nan, 1.0
    shape[0, 0, 0] = 1.0
    return [firsts[i] for i in range(len(sizes))], shape
