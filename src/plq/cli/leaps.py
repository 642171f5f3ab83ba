"""Telling a real gap in a live series from a mistyped time, by the row that comes next."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

# A time that is mistyped as up to three usual steps ahead puts at most one row behind it.
_LEAP = 3
_STEPS_KEPT = 15  # enough for a median that a few gaps leave alone


class LiveRow(NamedTuple):
    """One row of a group."""

    t: Any
    values: list[float]
    sigma: float | None
    regressors: Sequence[tuple[str, Any]] = ()  # names and values


@dataclass
class Gate:
    """Lets a group's rows through in order of time. One that leaps ahead waits for the next.

    A stream cannot go back, so a wrong time that got through would shut out every later row.
    """

    last_time: Any = None
    last_values: list[float] = field(default_factory=list)
    steps: list[float] = field(default_factory=list)
    held: list[LiveRow] = field(default_factory=list)

    def is_behind(self, t: Any) -> bool:
        return self.last_time is not None and bool(t < self.last_time)

    def has_seen(self, row: LiveRow) -> bool:
        """Say whether the row is the last that went through, or is waiting."""
        return any(
            t is not None and row.t == t and np.array_equal(row.values, values, equal_nan=True)
            for t, values, *_ in [LiveRow(self.last_time, self.last_values, None), *self.held]
        )

    def take(self, row: LiveRow, next_time: Any) -> tuple[list[LiveRow], list[LiveRow]]:
        """Return the rows that go through, and those found to be mistyped.

        The row must not be behind. `next_time` is that of the row after it, if that has come.
        """
        if self.last_time is None and len(self.held) == 1 and row.t < self.held[0].t:
            self.held.append(row)  # either may be wrong, and a third will tell
            return [], []
        passed, wrong = self.release(row.t)
        if self.leaps(row.t) and (next_time is None or next_time < row.t):
            self.held = [row]
        else:
            passed.append(self._passed(row))
        return passed, wrong

    def release(self, next_time: Any = None) -> tuple[list[LiveRow], list[LiveRow]]:
        """Judge the waiting rows by the next time, or with none, let the first through."""
        held, self.held = self.held, []
        right = next((row for row in held if next_time is None or row.t <= next_time), None)
        return [self._passed(right)] if right else [], [row for row in held if row is not right]

    def leaps(self, t: Any) -> bool:
        """Say whether a time is further ahead than the steps so far can vouch for."""
        return not self.steps or self._step(t) > _LEAP * statistics.median_low(self.steps)

    def _step(self, t: Any) -> float:
        step = t - self.last_time
        return float(step / np.timedelta64(1, "s") if isinstance(step, np.timedelta64) else step)

    def _passed(self, row: LiveRow) -> LiveRow:
        if self.last_time is not None and row.t > self.last_time:
            self.steps = [*self.steps, self._step(row.t)][-_STEPS_KEPT:]
        self.last_time, self.last_values = row.t, row.values
        return row
