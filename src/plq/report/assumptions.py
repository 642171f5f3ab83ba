"""What a fit assumed where the data cannot tell, and the argument that reverses it."""

import shlex
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plq.arrays import Array
from plq.data.faults import longest_run
from plq.data.pilot import LONGEST_BURST
from plq.report.phrases import counted, listed, span_in_words
from plq.results.events import Events, events_of
from plq.results.readout import Readout
from plq.smoothing.restrictions import Restrictions

_VALUES_SHOWN = 2
#: Where rounding makes runs, the longest is seldom so many times the longest of any other value.
_LONGER = 3


class Remedies(NamedTuple):
    """How a user writes an argument. `column` names the series, if there are others beside it."""

    are_flags: bool = False
    column: str | None = None

    def name(self, name: str) -> str:
        return "--" + name.replace("_", "-") if self.are_flags else name

    def argument(self, name: str, value: str | float) -> str:
        """Return an argument with its value, as it is typed."""
        return f"{self.name(name)}{' ' if self.are_flags else '='}{self._value(value)}"

    def for_column(self, name: str, *values: float | None) -> str:
        """Return an argument in the readings' units, which would not suit any other column."""
        words = [
            ("" if self.are_flags else "None") if x is None else self._value(x) for x in values
        ]
        if self.are_flags:
            lead = "" if self.column is None else f"{self.column}="
            return f"{self.name(name)} {shlex.quote(lead + ','.join(words))}"
        text = f"({', '.join(words)})" if len(words) > 1 else words[0]
        return f"{name}={text}" if self.column is None else f"{name}={{{self.column!r}: {text}}}"

    def decision(self, action: str) -> str:
        return f"{self.name('decisions')} with a row that says {action}"

    def terms(self, name: str, terms: Sequence[tuple[str, Sequence[str | float]]]) -> str:
        """Return an argument that is a sum of components, each with its values."""
        values = [(term, ", ".join(map(self._value, own))) for term, own in terms]
        if not self.are_flags:
            return f"{name}=" + " + ".join(f"plq.{term.title()}({x})" for term, x in values)
        text = " + ".join(f"{term}({x})" if x else term for term, x in values)
        return self.argument(name, text if text.isalpha() else f'"{text}"')

    def _value(self, value: str | float) -> str:
        if isinstance(value, str):
            return value if self.are_flags else f'"{value}"'
        return f"{value:.10g}"


IN_PYTHON, AS_FLAGS = Remedies(), Remedies(are_flags=True)


def assumptions(readout: Readout, remedies: Remedies) -> list[str]:
    """Return a line for each assumption, which starts with its topic."""
    given, settings, lines = readout.given, readout.estimate.settings, []
    if faults := _faults(readout):
        keep = "--faults keep" if remedies.are_flags else "faults='keep'"
        lines.append(f"faults: {', '.join(faults)}; {keep} turns off the search for them")
    if given.is_automatic and given.faults is None and not readout.has_counts:
        columns = readout.sound_values().T
        lines += _run(max(columns, key=lambda x: longest_run(x)[1]), readout, remedies)
    if settings.restrictions.names and not given.restrictions.names:
        unbounded = "--bounds none none" if remedies.are_flags else "bounds=(None, None)"
        lines.append(f"bounds: {_kept_within(readout.restrictions)}; {unbounded} frees it")
    return lines


def _run(column: Array, readout: Readout, remedies: Remedies) -> list[str]:
    """Tell of a value that repeats far longer than any other does."""
    value, length = longest_run(column)
    rows = np.flatnonzero(~np.isnan(column))
    readings = column[rows]
    starts = np.flatnonzero(np.diff(readings, prepend=np.nan) != 0)
    lengths, others = np.diff(starts, append=len(rows)), readings[readings != value]
    usual = lengths[readings[starts] != value].max(initial=0)
    # A short one may still be flagged as outliers.
    if length <= max(LONGEST_BURST, _LONGER * usual) or not others.size:
        return []
    # Only a value beyond all others can be left out wherever it stands, and no good reading too.
    if value < others.min():
        way = remedies.for_column("valid", (value + others.min()) / 2, None)
    elif value > others.max():
        way = remedies.for_column("valid", None, (value + others.max()) / 2)
    else:
        timeline, first = readout.series.timeline, starts[lengths.argmax()]
        ends = map(int, timeline.row(rows[[first, first + length - 1]]))
        way = remedies.decision(f"drop for {span_in_words(timeline, *ends)}")
    return [
        f"runs: up to {length:,} readings in a row are {value:.7g}; taken for signal; "
        f"if the sensor failed, give {way}"
    ]


def _kept_within(chosen: Restrictions) -> str:
    assert chosen.low is not None and chosen.high is not None
    low, high = float(chosen.low.min()), float(chosen.high.max())
    if low == 0 and high == np.inf:
        return "no reading is negative, so the signal is kept at 0 or above"
    sides = [f"below {low:.6g}"] * (low > -np.inf) + [f"above {high:.6g}"] * (high < np.inf)
    return f"the readings never go {' or '.join(sides)}, so neither does the signal"


def _faults(readout: Readout) -> list[str]:
    """Name each kind of fault, with its values if they are few; the most readings come first."""
    if not (kinds := {fault.kind for own in readout.faults for fault in own}):
        return []
    timeline, values = readout.series.timeline, readout.series.values
    by_column = [events_of(readout, j) for j in range(values.shape[1])]
    events = Events(*map(np.concatenate, zip(*by_column, strict=True)))
    ends = np.concatenate([timeline.unsort(values)[x.last, j] for j, x in enumerate(by_column)])
    phrases = []
    for kind in kinds & set(events.event):
        own = np.flatnonzero(events.event == kind)
        count, distinct = int(events.readings[own].sum()), np.unique(events.reading[own])
        if len(distinct) <= _VALUES_SHOWN and np.array_equal(events.reading[own], ends[own]):
            kind += f" at {listed([f'{x:.7g}' for x in distinct])}"
        size = counted(count, "reading") + f" in {len(own):,} runs" * (len(own) > 1)
        where = span_in_words(timeline, int(events.row[own[0]]), int(events.last[own[-1]]))
        phrases.append((-count, f"{kind} ({size}, {where})"))
    return [phrase for _, phrase in sorted(phrases)]
