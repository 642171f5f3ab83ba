"""A series as the JSON that `assets/series.js` reads."""

from typing import Any

import numpy as np

from plq.arrays import Array, Indices
from plq.data.clocks import zone_offsets
from plq.data.timeline import Timeline, kind_of_times
from plq.observations.flags import Flag, are_bad
from plq.report.page.packing import packed, rounded
from plq.report.page.thinning import kept_rows
from plq.report.page.views import View
from plq.report.plotting import lowest_angle


class Content:
    """The results of one series, worked out once, which can be packed at any length."""

    def __init__(self, view: View, first_decision: int) -> None:
        self.view, self.times, self.curves = view, view.times(), view.curves()
        self.rows = view.readout.series.timeline.length
        self.length, points = self.rows + len(view.gaps.rows), view.points
        self.components, self.breaks = view.components(), points(view.breaks())
        self.flags = np.full(len(self.times), Flag.MISSING, np.uint8)
        self.flags[points(np.arange(self.rows))] = view.flags()
        self.spans = [(first_decision + x.number, x.start, x.last) for x in view.decisions.rows]
        jumps = view.readout.jumps[view.column]
        self.jump_sizes = view.readout.jump_sizes(view.column)
        self.runs = {
            name: [(points(first), points(last), cause) for first, last, cause in runs]
            for name, runs in view.runs().items()
        }
        self.jumps, self.summary = points(jumps), view.summary()._asdict()

    def as_json(self, most: int) -> dict[str, Any]:
        """Return the series with its events, and with at most so many other rows."""
        view, rows = self.view, self._rows(most)
        channels = [self._channel(j, rows) for j in range(len(view.columns))]
        resolution, place = channels[0]["resolution"], rows.searchsorted
        signal = self.curves["signal"][rows, 0]
        return {
            "name": view.name,
            "columns": view.names,
            "summary": self.summary,
            "level": view.level,
            "band": view.band,
            "isTrack": view.readout.estimate.model.is_on_globe,
            "rows": self.rows,
            "keptRows": int(np.isin(view.points(np.arange(self.rows)), rows, kind="table").sum()),
            "beforeForecast": int(place(self.length)),
            "times": _times(self.times[rows], view.readout.series.timeline),
            "channels": channels,
            "components": [
                {"name": name, "values": packed(rounded(share[rows], resolution, signal))}
                for name, share in self.components.items()
            ],
            "flags": packed(self.flags[rows]),
            "breaks": packed(place(self.breaks)),
            "jumps": packed(place(self.jumps)),
            "jumpSizes": packed(self.jump_sizes),
            "spans": packed(np.array(self.spans, float)),
        } | {
            name: [[int(place(a)), int(place(b)), cause] for a, b, cause in runs]
            for name, runs in self.runs.items()
        }

    def _rows(self, most: int) -> Indices:
        """Thin the readings and the forecast apart, so that neither crowds out the other."""
        signal, length = self.curves["signal"], self.length
        curves = [*self.curves["readings"].T, *signal.T, *self.components.values()]
        gaps = np.flatnonzero(np.diff(np.isnan(signal[:length, 0]))) + 1
        changes = np.concatenate([self.jumps, self.breaks, gaps])
        ends = np.array([run[:2] for runs in self.runs.values() for run in runs], np.intp).ravel()
        flagged = np.flatnonzero(are_bad(self.flags) | (self.flags == Flag.SUSPECT))
        needed = np.concatenate([flagged, ends, changes, np.maximum(changes - 1, 0)])
        own = kept_rows([curve[:length] for curve in curves], needed, most)
        return np.append(own, length + kept_rows(list(signal[length:].T), needed[:0], most))

    def _channel(self, j: int, rows: Indices) -> dict[str, Any]:
        readings, signal, lower, upper = (table[:, j] for table in self.curves.values())
        resolution = _resolution((upper - lower) / 2)
        results = {"signal": signal, "lower": lower, "upper": upper}
        period = self.view.readout.mapping.period_of(self.view.columns[j])
        return {
            "resolution": resolution,
            "angle": _angle(signal, period) if period else None,
            "readings": packed(readings[rows]),
        } | {name: packed(rounded(x[rows], resolution, x[rows])) for name, x in results.items()}


def _resolution(widths: Array) -> float:
    """Return the power of ten that gives three digits to the usual half-width of the band."""
    widths = widths[np.isfinite(widths) & (widths > 0)]
    return float(10 ** (np.floor(np.log10(np.median(widths) if widths.size else 1.0)) - 2))


def _angle(signal: Array, period: float) -> dict[str, float]:
    """Say where the chart cuts the circle, and where the range of its labels starts."""
    start = -period / 2 if np.nanmin(signal) < 0 else 0.0
    return {"period": float(period), "cut": float(lowest_angle(signal, period)), "start": start}


def _times(times: Any, timeline: Timeline) -> dict[str, Any]:
    """Keep dates as whole counts of their unit, since a double cannot hold nanoseconds."""
    name = "row" if timeline.given is None else str(timeline.name or "time")
    if times.dtype.kind not in "mM":
        kind = "reals" if times.dtype.kind == "f" else "integers"
        return {"name": name, "kind": kind, "values": packed(times)}
    unit, count = np.datetime_data(times.dtype)
    if not (nanoseconds := int(np.timedelta64(count, unit) / np.timedelta64(1, "ns"))):  # type: ignore[call-overload]
        times, nanoseconds = times.astype(f"{times.dtype.kind}8[ns]"), 1
    zone = timeline.zone or timeline.shared_zone
    return {
        "name": name if zone is None else f"{name} ({zone})",
        "kind": kind_of_times(times),
        "values": packed(times.view(np.int64)),
        "nanoseconds": nanoseconds,
        "offsets": [] if zone is None else _offsets(times, zone),
    }


def _offsets(times: Any, zone: Any) -> list[tuple[int, int]]:
    """Return each row from which clocks have a new offset from UTC, and that offset in seconds."""
    offsets = zone_offsets(times.astype("datetime64[s]").view(np.int64).astype(float), zone)
    rows = np.flatnonzero(np.diff(offsets, prepend=np.inf))
    return [(int(row), int(offsets[row])) for row in rows]
