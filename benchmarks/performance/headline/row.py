"""One line of the headline table, and how its two times are taken."""

import time
from typing import NamedTuple

#: Rounds stop once they add up to this many seconds.
ENOUGH_SECONDS, MOST_ROUNDS = 6.0, 15


class Row(NamedTuple):
    """`agreement` says what `agrees` rests on."""

    work: str
    peer: str
    seconds: float
    peer_seconds: float
    agreement: str
    agrees: bool


def in_turn(ours, theirs):
    """Return (seconds, answer) for each call: its best warm time, taking turns with the other.

    Turns let a slow spell of the machine fall on both.
    """
    ours()  # compiles or loads the kernels
    times, answers = ([], []), [None, None]
    while len(times[0]) < MOST_ROUNDS and sum(map(sum, times)) < ENOUGH_SECONDS:
        for i, call in enumerate((ours, theirs)):
            start = time.perf_counter()
            answers[i] = call()
            times[i].append(time.perf_counter() - start)
    return tuple(zip(map(min, times), answers, strict=True))
