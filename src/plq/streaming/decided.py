"""`decisions=` in a stream, which corrects and marks each reading as it comes."""

from typing import Any

import numpy as np

from plq.arrays import Array
from plq.data.faults import is_code_among, looks_like_a_code
from plq.data.timeline import Timeline
from plq.observations.decisions import Decisions, as_seconds, decided
from plq.observations.flags import Flags
from plq.smoothing.settings import Settings
from plq.streaming.arguments import checked_reading, column_settings
from plq.streaming.rows import KeptRows


def fitted_to(decisions: Decisions, y: Any, reading: Array, t: Any, times: Any) -> Decisions:
    """Match the rows to the first reading. Only a row of a data frame has names of its own."""
    names = [f"y{j}" for j in range(reading.size)] if reading.ndim else ["y"]
    if hasattr(y, "iloc"):
        names = list(map(str, y.index))
    timeline = Timeline(1, times, zone=getattr(t, "tzinfo", None))
    return decisions.for_columns(names).placed(timeline)


def decided_reading(
    decisions: Decisions, reading: Array, time: Any, earlier: Array
) -> tuple[Array, Flags]:
    """Return the corrected reading and its marks. The earlier rows tell error codes."""
    values, marks = reading.reshape(-1).copy(), np.zeros(reading.size, np.uint8)
    (now,) = seconds = as_seconds(time)
    for j, value in enumerate(values.tolist()):
        others = earlier[:, j][~np.isnan(earlier[:, j]) & (earlier[:, j] != value)]
        is_code = np.array([looks_like_a_code(value) and is_code_among(value, others)])
        rows = [row for row in decisions.of_column(j) if row.start - 1 <= now <= row.last + 1]
        (values[j],), (marks[j],) = decided(rows, seconds, values[j, None], is_code)
    return values.reshape(reading.shape), marks


def corrected(
    decisions: Decisions,
    y: Any,
    t: Any,
    time: Any,
    rows: KeptRows | None,
    keywords: dict[str, Any],
    parts: list[Settings],
) -> tuple[Decisions, Array, Flags]:
    """Return the decisions as they suit a stream, the corrected reading, and its marks."""
    reading = checked_reading(y, rows and rows.values.shape[1:])
    if rows is None:
        decisions = fitted_to(decisions, y, reading, t, time)
    earlier = np.empty((0, reading.size)) if rows is None else rows.table
    values, marks = decided_reading(decisions, reading, time, earlier)
    parts = parts or column_settings(keywords, reading.size, time)
    given = np.split(np.vstack([earlier, reading.ravel()]), len(parts), axis=1)
    changed = np.split(np.vstack([earlier, values.ravel()]), len(parts), axis=1)
    own = [p.family.corrected(*pair)[-1] for p, *pair in zip(parts, given, changed, strict=True)]
    return decisions, np.hstack(own).reshape(reading.shape), marks
