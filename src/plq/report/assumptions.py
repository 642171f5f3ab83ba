"""What a fit assumed where the data cannot tell, and the argument that reverses it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plq.data.faults import longest_run
from plq.data.pilot import LONGEST_BURST
from plq.data.timeline import Timeline
from plq.observations.families import POISSON
from plq.report.phrases import span_in_words
from plq.results.readout import Readout
from plq.smoothing.restrictions import Restrictions

_KINDS_SHOWN = 3


class Remedies(NamedTuple):
    """How a user reverses each assumption, and writes any other argument."""

    keep: str
    missing: str
    unbounded: str
    are_flags: bool = False

    def name(self, name: str) -> str:
        return "--" + name.replace("_", "-") if self.are_flags else name

    def argument(self, name: str, value: str | float) -> str:
        """Return an argument with its value, as it is typed."""
        return f"{self.name(name)}{' ' if self.are_flags else '='}{self._value(value)}"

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


IN_PYTHON = Remedies("faults='keep'", "NaN in their place", "bounds=(None, None)")
AS_FLAGS = Remedies("--faults keep", "--missing {:.15g}", "--bounds none none", True)


class FaultRun(NamedTuple):
    """A run that was bridged. The rows of its first and last readings are counted as given."""

    kind: str
    value: float
    first: int
    last: int
    readings: int


def fault_runs(readout: Readout) -> list[FaultRun]:
    """Return the runs that were bridged, column by column and in the order of time."""
    row, runs = readout.series.timeline.row, []
    for column, faults in zip(readout.series.values.T, readout.faults, strict=True):
        for start, stop, kind, value in faults:
            count = int(np.count_nonzero(column[start:stop] == value))
            runs.append(FaultRun(kind, value, int(row(start)), int(row(stop - 1)), count))
    return runs


def assumptions(readout: Readout, remedies: Remedies) -> list[str]:
    """Return a line for each assumption, which starts with its topic."""
    given, settings, lines = readout.given, readout.estimate.settings, []
    if runs := fault_runs(readout):
        lines.append(
            f"faults: {_in_words(runs, readout.series.timeline)}; taken for sensor faults and "
            f"bridged; {remedies.keep} takes them as readings"
        )
    if given.is_automatic and given.faults is None and settings.family != POISSON:
        value, length = max(map(longest_run, readout.sound_values().T), key=lambda run: run[1])
        if length > LONGEST_BURST:  # a shorter one may still be flagged as outliers
            lines.append(
                f"runs: up to {length:,} readings in a row are {value:.7g}; taken for signal; "
                f"{remedies.missing.format(value)} bridges them"
            )
    if settings.restrictions.names and not given.restrictions.names:
        lines.append(f"bounds: {_kept_within(readout.restrictions)}; {remedies.unbounded} frees it")
    return lines


def _kept_within(chosen: Restrictions) -> str:
    assert chosen.low is not None and chosen.high is not None
    low, high = float(chosen.low.min()), float(chosen.high.max())
    if low == 0 and high == np.inf:
        return "no reading is negative, so the signal is kept at 0 or above"
    sides = [f"below {low:.6g}"] * (low > -np.inf) + [f"above {high:.6g}"] * (high < np.inf)
    return f"the readings never go {' or '.join(sides)}, so neither does the signal"


def _in_words(runs: list[FaultRun], timeline: Timeline) -> str:
    """Name the runs by kind and value, those with the most readings first."""
    alike: dict[tuple[str, float], list[FaultRun]] = {}
    for run in runs:
        alike.setdefault((run.kind, run.value), []).append(run)
    groups = sorted(alike.values(), key=lambda own: -sum(run.readings for run in own))
    phrases = []
    for own in groups[:_KINDS_SHOWN]:
        count = sum(run.readings for run in own)
        size = f"{count:,} reading{'s' * (count > 1)}" + f" in {len(own):,} runs" * (len(own) > 1)
        where = span_in_words(timeline, own[0].first, own[-1].last)
        phrases.append(f"{own[0].kind} at {own[0].value:.7g} ({size}, {where})")
    if rest := sum(map(len, groups[_KINDS_SHOWN:])):
        phrases.append(f"and {rest:,} more")
    return ", ".join(phrases)
