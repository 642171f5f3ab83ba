"""The series under --follow that share the values of --by, one for each column."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from plq.cli.follower import Final, Follower, Pace, Reading
from plq.cli.leaps import Gate, LiveRow


@dataclass
class FollowedGroup:
    """Takes rows that have passed its gate, and gives each back once all its results are final."""

    followers: list[Follower]
    gate: Gate = field(default_factory=Gate)
    #: Whether an earlier run wrote the row that waits at the gate.
    is_written: bool = False
    #: How many of the next rows to be final an earlier run wrote.
    repeats: int = 0

    def feed(self, rows: list[LiveRow], zone: Any) -> None:
        if rows and self.is_written:
            self.is_written, self.repeats = False, self.repeats + 1
        for row in rows:
            values = iter(row.values)  # a track's two are side by side
            for follower in self.followers:
                y: Any = next(values)
                follower.zone, y = zone, np.array([y, next(values)]) if follower.longitude else y
                follower.take(Reading(row.t, y, row.sigma, row.regressors))

    def final_rows(self) -> Iterator[list[Final]]:
        while all(follower.finals for follower in self.followers):
            finals = [each.finals.popleft() for each in self.followers for _ in each.columns]
            if self.repeats:
                self.repeats -= 1
            else:
                yield finals

    def finish(self) -> list[list[Final]]:
        """Return all the rows that are left, but for one that waits at the gate."""
        for follower in self.followers:
            follower.finish()
        return list(self.final_rows())

    def finish_in_doubt(self, zone: Any) -> list[list[Final]]:
        """Return the waiting row too, yet leave it waiting, for a later run to judge."""
        if self.is_written or not self.gate.held:
            return self.finish()
        trial = deepcopy(self)
        trial.feed(trial.gate.release()[0], zone)
        rows = trial.finish()
        self.finish()
        for follower, tried in zip(self.followers, trial.followers, strict=True):
            follower.status = tried.status
        self.is_written = True
        return rows

    def state(self) -> dict[str, Any]:
        """Return what `resumed` needs."""
        series = [follower.state() for follower in self.followers]
        return vars(self.gate) | {
            "is_written": self.is_written,
            "repeats": self.repeats,
            "series": series,
        }

    @classmethod
    def resumed(cls, state: dict[str, Any], pace: Pace) -> "FollowedGroup":
        """Undo `state`. Version 1 has only the series and the last time."""
        values, steps = ([float(x) for x in state.get(key, ())] for key in ("last_values", "steps"))
        gate = Gate(
            state["last_time"], values, steps, [LiveRow(*row) for row in state.get("held", ())]
        )
        followers = [Follower.resumed(each, pace) for each in state["series"]]
        return cls(followers, gate, bool(state.get("is_written")), int(state.get("repeats", 0)))
