"""A background's matrices at several points at once, cheaply enough to climb a likelihood.

A term with a memory depends on a step only through their ratio. Its matrices are therefore computed
once, on a grid of ratios, and a change of parameters is a look-up.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from plq.arrays import Array, Indices
from plq.data.timeline import Timeline
from plq.gaussian.kalman import LANES
from plq.gaussian.spectrum import power
from plq.models.components import Component
from plq.selection.background import Background, Slot, sized_state, unit_size
from plq.selection.readings import Times
from plq.solver.chain.filtering import Filter
from plq.solver.compilation import kernel

#: The grid has so many ratios to a factor of e, which places a memory to within 0.4%.
PER_FOLD = 128
#: It reaches from 1e-14 to 1e14. Beyond that nothing moves, or nothing is remembered.
_REACH = 32 * PER_FOLD
#: Of a shift, in the readings' range: one of the whole range is then 2.5 deviations.
SHIFT_VARIANCE = 0.4**2
_NO_SHIFTS = np.empty(0, np.intp)


class _Placing(NamedTuple):
    """The arguments of `_place` that do not change from one point to the next."""

    table: Array  # (entries, 2, n, n): G and Q at a size of 1. The last entry is the start's.
    entries: Indices  # (kinds,): that of each kind of step, at a memory of one step
    rates: Array  # (kinds,): the table's units of time in one step, at that memory
    first: int  # its first state
    column: int  # of its size among the coordinates
    sized: int  # the state whose deviation is its size


class Matrices:
    """G, Q and noise, with a last axis of lanes. Time counts in typical steps.

    The start, and each step with a shift, has a kind in which the level is let go.
    """

    def __init__(
        self,
        background: Background,
        times: Times,
        shifts: Indices = _NO_SHIFTS,
        has_level: bool = False,
        lanes: int = LANES,
    ) -> None:
        key = tuple((slot.term, slot.remembers) for slot in background.slots), shifts.tobytes()
        if key not in times.cache:
            times.cache[key] = _plan(background.slots, times, shifts)
        self._shape, self._placings, loose = times.cache[key]
        self._kinds, self._loose = _kinds(times, shifts)[0][:, None], loose.copy()
        self._loose[0, 0], self._noise = has_level, np.empty((1, 1, lanes))
        self._G, self._Q = np.zeros((2, *loose.shape, loose.shape[1], lanes))

    def move_to(self, points: Array) -> None:
        """Rewrite the matrices, for one point in each lane."""
        for placing in self._placings:
            _place(self._G, self._Q, self._noise, self._loose, points, *placing)

    def filter(self, readings: Array) -> Filter:
        """Return a filter that shares the matrices."""
        own = self._G, self._Q, self._noise
        G, Q, noise = own if self._G.shape[-1] > 1 else (each[..., 0] for each in own)
        return Filter(self._shape, G, Q, noise, self._kinds, readings)


def _plan(
    slots: Sequence[Slot], times: Times, shifts: Indices
) -> tuple[Array, list[_Placing], Array]:
    """Return the shape, the placings, and the variance that each kind adds to let a state go."""
    (firsts, shape), usual = _layout(tuple(slot.term for slot in slots)), _kinds(times, shifts)[1]
    placings, loose = [], np.zeros((len(usual), shape.shape[2]))
    loose[len(times.kinds[0]) + 1 :, 0] = SHIFT_VARIANCE
    for i, (slot, first) in enumerate(zip(slots, firsts, strict=True)):
        table, entries, rates, sized = _looked_up(slot, times)
        placings.append(_Placing(table, entries[usual], rates[usual], first, 2 * i, sized))
        loose[0, first + 1 : first + slot.term.degrees] = 1.0  # a free slope may span the range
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


def spectrum(background: Background, times: Times, cycles: Array) -> Array:
    """Return the spectral density at so many cycles a typical step."""
    matrices = Matrices(background, times.one_step, lanes=1)
    matrices.move_to(background.point[None])
    model = matrices.filter(np.empty(0))
    return power(model.G[1], model.Q[1], model.shape[0, -1], cycles) + model.noise.item()


def _kinds(times: Times, shifts: Indices) -> tuple[Indices, Indices]:
    """Return the kind that leads to each reading, and what each kind would be without a shift."""
    lengths, kinds = times.kinds
    usual = np.arange(len(lengths) + 1)
    if not shifts.size:
        return kinds, usual
    is_shifted, moved = np.bincount(kinds[shifts]) > 0, kinds.copy()
    moved[shifts] = len(lengths) + is_shifted.cumsum()[kinds[shifts]]
    return moved, np.concatenate([usual, is_shifted.nonzero()[0]])


def _looked_up(slot: Slot, times: Times) -> tuple[Array, Indices, Array, int]:
    """Return a slot's table, the entries and rates of these times, and its sized state."""
    if (key := (slot.term, slot.remembers)) not in times.cache:
        steps = np.append(times.step, times.kinds[0])
        if slot.remembers:
            table, sized = _grid_table(slot.term, slot.remembers)
            times.cache[key] = table, *_on_grid(steps / times.step), sized
        else:
            table, entries = _table(slot.term, steps[1:], times.step), np.arange(len(steps)) - 1
            times.cache[key] = table, entries, np.full(len(steps), times.step), 0
    return times.cache[key]


def _on_grid(steps: Array) -> tuple[Indices, Array]:
    """Round the memory and not the step, so that a slope is still carried the right way."""
    lengths = np.where(steps > 0, steps, 1.0)
    places = np.round(np.log(lengths) * PER_FOLD).astype(np.intp)
    return np.where(steps > 0, places + _REACH, -4 * _REACH), np.exp(places / PER_FOLD) / lengths


@cache
def _grid_table(term: Component, remembers: str) -> tuple[Array, int]:
    ratios = np.exp(np.arange(-_REACH, _REACH + 1) / PER_FOLD)
    ratios[0] = 0.0
    term = term.with_parameters({remembers: 1.0})
    return _table(term, ratios, 1.0), sized_state(term, 1.0)[0]


def _table(term: Component, steps: Array, typical_step: float) -> Array:
    table = np.zeros((len(steps) + 1, 2, term.size, term.size))
    start, factor = term.unit_start(), term.unit_factor(steps)
    table[:-1, 0], table[:-1, 1] = term.transition(steps), factor.mT @ factor
    table[-1, 1] = start.T @ start
    table[:, 1] /= unit_size(term, typical_step) ** 2
    return table


@cache
def _layout(terms: Sequence[Component]) -> tuple[list[int], Array]:
    """Place the terms in a level, a block and single states. Padding saves some compiling."""
    blocks = [i for i, term in enumerate(terms) if term.size > 1]
    singles = [i for i, term in enumerate(terms) if term.size == 1][1:]
    order = [0, *(blocks or [-2]), *singles, *[-1] * (2 - len(singles))]
    ends = np.cumsum([-i if i < 0 else terms[i].size for i in order]).tolist()
    shape, firsts = np.zeros((1, ends[-1] + 1, ends[-1])), {}
    for i, start, end in zip(order, [0, *ends], ends, strict=False):
        firsts[i], place = start, slice(start, end)
        shape[0, place, place] = np.nan
        shape[0, -1, place] = np.eye(1, end - start) if i < 0 else terms[i].observation(Timeline(1))
    shape[0, 0, 0] = 1.0
    return [firsts[i] for i in range(len(terms))], shape
