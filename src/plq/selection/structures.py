"""The backgrounds that are tried. Far from data, each settles on a level or a fading slope."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from plq.models.components import Component
from plq.models.matern import Matern
from plq.models.model import Unit
from plq.models.trend import Trend
from plq.selection.background import ONE, ZERO, Background, Coordinate, Slot, unit_size
from plq.selection.candidate import Candidate
from plq.selection.readings import Readings

#: Priors are wide, in logarithms: they settle what a short series leaves open, and no more.
_WIDE, _VAGUE = 1.5, 4.0
_LEAST_SIZE, _LARGEST_SIZE = 1e-9, 30.0
#: Scores this close are a tie.
_TIE = 2.0
#: Odds of 50 to 1.
_PLAINLY = 8.0
_NEXT_ORDER = {2: 3, 3: 4, 4: 6}
#: Fewer readings than this cannot tell one kind of memory from another.
_FEWEST_FOR_MEMORY = 100
#: In steps: where the search for a short memory starts.
_QUICK = 3.0
CONSTANT = Slot(Trend(1), ZERO)


def white_noise(readings: Readings, spread: float = _VAGUE) -> Coordinate:
    return Coordinate.about(readings.change / 2, spread, readings.floor, _LARGEST_SIZE)


def size_about(usual: float, spread: float = _VAGUE) -> Coordinate:
    return Coordinate.about(usual, spread, _LEAST_SIZE, _LARGEST_SIZE)


def memory_about(usual: float, readings: Readings, spread: float = _VAGUE) -> Coordinate:
    """A term that forgets within half a step is white noise, and one of many spans a polynomial."""
    return Coordinate.about(usual, spread, 0.5, 10 * steps_of(readings))


def steps_of(readings: Readings) -> float:
    return readings.times.span / readings.times.step


def _matern(order: int, size: float, memory: float, readings: Readings) -> Slot:
    return Slot(Matern(order), size_about(size), memory_about(memory, readings), "length_scale")


def _drifting(readings: Readings) -> Background:
    """A level that wanders, and a slope that fades."""
    walk = Slot(Trend(1), size_about(readings.change / 2, _WIDE))
    size, memory = (
        size_about(readings.change / 5, _WIDE),
        memory_about(steps_of(readings), readings, 1.0),
    )
    slope = Slot(Trend(2, damping=1.0), size, memory, "damping")
    return Background((walk, slope), white_noise(readings, _WIDE))


def _smooth(order: int, memory: float, readings: Readings) -> Background:
    return Background((CONSTANT, _matern(order, 0.25, memory, readings)), white_noise(readings))


def _remembering(readings: Readings) -> Background:
    """A slow and a quick term that each return to the level."""
    slow = _matern(1, 0.15, steps_of(readings) / 10, readings)
    return Background((CONSTANT, slow, _quick(readings)), white_noise(readings))


def _quick(readings: Readings) -> Slot:
    return _matern(1, readings.change / 2, _QUICK, readings)


def open_time(term: Component) -> str | None:
    """Return the name of a length of time that the term leaves open."""
    found = (name for name, p in term.parameters().items() if p.is_open and p.unit is Unit.TIME)
    return next(found, None)


def slot_for(term: Component, readings: Readings, usual_memory: float) -> Slot:
    """Return the slot of a term that was given. What was given of it stays."""
    name, step = open_time(term), readings.times.step
    memory = memory_about(usual_memory, readings)
    slot = Slot(term, size_about(readings.change), memory if name else ONE, name)
    if term.scale is None:
        return slot
    size = term.scale * unit_size(slot.shaped(memory.value, step), step) / readings.unit
    return slot._replace(size=Coordinate.fixed(size))


def noise_slots(terms: Sequence[Component], readings: Readings) -> tuple[Slot, ...]:
    """Return the slots of noise that was given. Its memory starts short."""
    slots = (slot_for(t, readings, _QUICK ** (i + 1)) for i, t in enumerate(terms) if t.size)
    return tuple(slot._replace(is_noise=True) for slot in slots)


def first_backgrounds(readings: Readings) -> Iterator[Background]:
    """Yield one background of each family."""
    yield _drifting(readings)
    yield _smooth(2, steps_of(readings) ** 0.6, readings)
    if len(readings.rows) >= _FEWEST_FOR_MEMORY:
        yield _remembering(readings)


def other_families(best: Candidate) -> Iterator[Candidate]:
    """Propose each family afresh."""
    for background in first_backgrounds(best.readings):
        if _terms(background) != _terms(best.background):
            yield _with(best, background.slots, background.noise.at(best.background.noise.value))


def _terms(background: Background) -> list[object]:
    return [slot.term for slot in background.signal_slots]


def _given_noise(best: Candidate) -> tuple[Slot, ...]:
    return tuple(slot for slot in best.background.slots if slot.is_noise)


def _with(best: Candidate, slots: tuple[Slot, ...], noise: Coordinate | None = None) -> Candidate:
    """Fit other slots. A sigma that was given stays."""
    own = best.background
    noise = noise if noise and best.may_vary_scale else own.noise
    return best.but(background=Background(slots + _given_noise(best), noise, own.tails)).fitted()


def more_memory(best: Candidate) -> Iterator[Candidate]:
    """Propose one more quick or slow term, and a smooth term in place of a rough one."""
    readings, slots = best.readings, best.background.signal_slots
    if len(readings.rows) < _FEWEST_FOR_MEMORY:
        return
    rough = [slot for slot in slots[1:] if slot.term.size == 1]
    if len(rough) < 2:
        yield _with(best, (*slots, _quick(readings)))
        yield _with(best, (*slots, _matern(1, 0.05, steps_of(readings) / 10, readings)))
    if len(rough) == len(slots) - 1:
        for slot in rough:
            size, memory = math.exp(slot.size.value), math.exp(slot.memory.value)
            others = (each for each in slots if each is not slot)
            yield _with(best, (*others, _matern(2, size, max(memory / 3, 2.0), readings)))


def smoother(best: Candidate) -> Iterator[Candidate]:
    """Propose ever higher orders for the smooth term, while they do better."""
    # A high order forecasts boldly, so on few readings it must win plainly.
    bar = best.score - _PLAINLY if len(best.trusted) < _FEWEST_FOR_MEMORY else math.inf
    while True:
        slots, readings = best.background.signal_slots, best.readings
        smooth = [slot for slot in slots if slot.term.size in _NEXT_ORDER]
        if not smooth or (len(slots) > 2 and smooth[0].term.size > 2):
            return
        order, memory = _NEXT_ORDER[smooth[0].term.size], math.exp(smooth[0].memory.value)
        size = math.exp(smooth[0].size.value) if smooth[0].remembers == "length_scale" else 0.25
        higher = _matern(order, size, min(memory, steps_of(readings)) * 0.7, readings)
        rival = _with(best, (CONSTANT, *(higher if s is smooth[0] else s for s in slots[1:])))
        if rival.score < bar:
            yield rival
        if rival.score > best.score + _TIE:
            return
        best = rival


def fewer_terms(best: Candidate) -> Iterator[Candidate]:
    """Propose leaving out each term in turn, if the others need hardly move to make up for it."""
    if len(best.trusted) < _FEWEST_FOR_MEMORY:
        return  # nor can they show that a term is absent, so its prior had better stay
    for slot in best.background.signal_slots:
        slots = best.background.signal_slots
        if slot.size.is_free and any(each.term == slot.term for each in slots):
            i = min(
                range(len(slots)),
                key=lambda j: (
                    slots[j].term != slot.term,
                    abs(slots[j].memory.value - slot.memory.value),
                ),
            )
            rest = (CONSTANT, *slots[1:]) if i == 0 else slots[:i] + slots[i + 1 :]
            rival = best.but(background=best.background._replace(slots=rest + _given_noise(best)))
            if rival.score < best.score + 2 * np.sqrt(len(best.trusted)):
                yield (rival := rival.fitted())
                best = min(best, rival, key=lambda each: each.score)
