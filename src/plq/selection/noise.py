"""Which of a candidate's terms count as noise. Readings cannot tell, so this is a convention."""

import math

from plq.selection.background import Slot
from plq.selection.candidate import Candidate
from plq.selection.structures import steps_of

#: Noise forgets so many times sooner than the rest moves, and so many times within the series.
_SOONER, _OFTEN = 8.0, 50.0
#: In steps. A smooth term that remembers for longer traces a shape, and is signal.
_LONGEST_SMOOTH = 2.0


def memory_of(slot: Slot) -> float:
    """Return the steps in which a term returns to the level."""
    return math.exp(slot.memory.value) if slot.remembers == "length_scale" else math.inf


def quick_slots(candidate: Candidate) -> list[Slot]:
    """Return the terms whose memory is much shorter than that of all the others."""
    slots = sorted(candidate.background.signal_slots, key=memory_of)
    longest = steps_of(candidate.readings) / _OFTEN
    for count in range(len(slots) - 1, 0, -1):
        limit = min(memory_of(slots[count]) / _SOONER, longest)
        quick = slots[:count]
        if all(
            memory_of(s) <= (limit if s.term.size == 1 else min(limit, _LONGEST_SMOOTH))
            for s in quick
        ):
            return quick
    return []
