"""Numbers, times and lists as a sentence holds them."""

from collections.abc import Sequence

import numpy as np

from plq.data.durations import DAY, in_words
from plq.data.timeline import Timeline

_TYPED_UNITS = {"d": DAY, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def listed(phrases: Sequence[str]) -> str:
    """Return "a, b and c"."""
    return " and ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def shortened(name: str, most: int = 60) -> str:
    """Return a user's name for something as one short line."""
    text = "".join(letter if letter.isprintable() else " " for letter in name)
    return text if len(text) <= most else f"{text[: most - 3]}..."


def rounded(number: float, digits: int = 2) -> float:
    return float(f"{number:.{digits}g}")


def amount(number: float) -> str:
    """Return a size to two digits."""
    number = rounded(number)
    return f"{number:,.0f}" if 100 <= abs(number) < 1e9 else f"{number:g}"


def length_in_words(length: float, timeline: Timeline) -> str:
    """Return a length of time, in rows if no times were given."""
    text = in_words(length, timeline.has_dates)
    if timeline.has_dates:
        return text
    return f"{text} {'row' if timeline.given is None else 'time unit'}{'s' * (text != '1')}"


def about(length: float, timeline: Timeline) -> str:
    """Like `length_in_words`, to two digits."""
    return length_in_words(_in_its_unit(length, timeline, 2)[0], timeline)


def typed_length(length: float, timeline: Timeline, digits: int = 2) -> str | float:
    """Return a length of time as an argument takes it: "18d" for dates, and otherwise a number."""
    length, unit = _in_its_unit(length, timeline, digits)
    return f"{length / _TYPED_UNITS[unit]:.10g}{unit}" if unit else length


def _in_its_unit(length: float, timeline: Timeline, digits: int) -> tuple[float, str]:
    """Round a length in the largest unit that it fills, and name that unit."""
    if not timeline.has_dates:
        return rounded(length, digits), ""
    unit = next((name for name, size in _TYPED_UNITS.items() if length >= size), "ns")
    return rounded(length / _TYPED_UNITS[unit], digits) * _TYPED_UNITS[unit], unit


def span_in_words(timeline: Timeline, first: int, last: int) -> str:
    """Return the times of two rows, which are counted as given; or one, if they are the same."""
    rows, given = list(dict.fromkeys([first, last])), timeline.given
    if given is None:
        return f"row{'s' * (first != last)} " + " to ".join(map(str, rows))
    if given.dtype.kind != "M":
        return "t = " + " to ".join(
            f"{t:.15g}" if given.dtype.kind == "f" else str(t) for t in given[rows]
        )
    text = " to ".join(np.datetime_as_string(given[rows], unit="auto"))
    return text if timeline.zone is None else f"{text} UTC"


def moment(timeline: Timeline, place: int) -> str:
    """Return the time at a position in the order of time."""
    row = int(timeline.row(place))
    return span_in_words(timeline, row, row)
