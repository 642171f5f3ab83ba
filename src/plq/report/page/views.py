"""What the page shows of each series, as plain arrays in the order of time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from plq.arrays import Array, Indices
from plq.data.cached import cached_property
from plq.data.series import Series
from plq.data.timeline import as_times
from plq.observations.decisions import Decisions
from plq.observations.flags import Flag, Flags
from plq.report.assumptions import IN_PYTHON, Remedies
from plq.report.corrections import corrections_of
from plq.report.curve import among, in_gaps
from plq.report.phrases import amount, length_in_words
from plq.report.words import Account, account
from plq.results.columns import Columns
from plq.results.events import events_of
from plq.results.gaps import rows_after_long_gaps
from plq.results.interpolation import Places
from plq.results.readout import Readout
from plq.results.terms import terms_of
from plq.results.timescale import is_season
from plq.smoothing.by_column import usable_names


@dataclass(frozen=True)
class Unfitted:
    """A series that has no result, and why."""

    name: str
    problem: str

    def within(self, prefix: str) -> "Unfitted":
        return replace(self, name=prefix + self.name)


class Origin(NamedTuple):
    """How to fit again with the decisions in `file`, and what was understood of the input."""

    command: str = 'plq.smooth(..., decisions="decisions.csv")'
    file: str = "decisions.csv"
    reading: str = ""


class Forecast(NamedTuple):
    """Times past the last row, with the signal and its band there."""

    times: Any
    signal: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class View:
    """One column of a fit, or both coordinates of a track."""

    name: str
    names: list[str]  # by which a decision calls its columns
    readout: Readout
    corrections: Array
    column: int = 0
    remedies: Remedies = IN_PYTHON
    level: float = 0.95
    band: str = "signal"
    forecast: Forecast | None = None

    @property
    def columns(self) -> list[int]:
        return [self.column + j for j in range(self.readout.estimate.settings.family.width)]

    @cached_property
    def decisions(self) -> Decisions:
        """Those that concern it. Tied columns are numbered as in their table, which they fill."""
        every, own = self.readout.decisions or Decisions(()), (None, *self.columns)
        is_alone = self.readout.series.values.shape[1] == 1
        return replace(every, rows=tuple(x for x in every.rows if is_alone or x.column in own))

    def within(self, prefix: str) -> "View":
        return replace(self, name=prefix + self.name, names=[prefix + x for x in self.names])

    @cached_property
    def gaps(self) -> Places:
        """The points that are drawn where there are no rows."""
        return in_gaps([self.readout])

    def points(self, rows: Any) -> Any:
        """Return where some rows are among `times`."""
        return rows + self.gaps.rows.searchsorted(rows)

    def times(self) -> Any:
        """Return the times of the rows, the gaps and the forecast, as numbers or NumPy dates."""
        timeline, gaps = self.readout.series.timeline, self.gaps
        given = timeline.given
        own = np.arange(timeline.length) if given is None else timeline.sort(given)
        if gaps.rows.size:
            before, after = own[gaps.rows], own[gaps.rows + 1]
            later = (after - before).astype(float) * gaps.elapsed / gaps.steps
            later = later if own.dtype.kind == "f" else later.round().astype((after - before).dtype)
            own = among(own, gaps, before + later)
        if self.forecast is None:
            return own
        return np.concatenate([own, as_times(self.forecast.times, "times")])

    def curves(self) -> dict[str, Array]:
        """Return the readings, signal and band, with a row for each of `times`."""
        readout, ahead, gaps = self.readout, self.forecast, self.gaps
        tables = [readout.series.values, readout.signal(), *readout.band(self.level, self.band)]
        if gaps.rows.size:
            inside = np.nan, readout.signal(gaps), *readout.band(self.level, self.band, gaps)
            tables = [among(own, gaps, more) for own, more in zip(tables, inside, strict=True)]
        tables = [table[:, self.columns] for table in tables]
        if ahead is not None:
            later = np.full_like(ahead.signal, np.nan), ahead.signal, ahead.lower, ahead.upper
            pairs = zip(tables, later, strict=True)
            tables = [np.vstack([own, more.reshape(len(more), -1)]) for own, more in pairs]
        return dict(zip(("readings", "signal", "lower", "upper"), tables, strict=True))

    def components(self) -> dict[str, Array]:
        """Return the terms' shares, with one for each period. A lone one is the signal itself."""
        timeline, shares = self.readout.series.timeline, dict[str, Array]()
        terms: dict[str, Any] = {t.name: t.component for t in terms_of(self.readout.estimate)}
        places = [self.gaps] * bool(self.gaps.rows.size)
        places += [Places.known(timeline, self.forecast.times, None)] if self.forecast else []
        others = list(map(self.readout.components, places))
        for name, share in self.readout.components().items():
            more = np.concatenate([share[:0], *(each[name] for each in others)])[:, self.column]
            inside, ahead = np.split(more, [len(self.gaps.rows)])
            share = np.append(among(share[:, self.column], self.gaps, inside), ahead)
            if name in terms and is_season(terms[name]):
                name = f"season of {length_in_words(terms[name].period, timeline)}"
            shares[name] = shares.get(name, 0.0) + share
        return shares if len(shares) > 1 else {}

    def flags(self) -> Flags:
        return np.asarray(self.readout.flags[:, self.columns].max(axis=1))

    def runs(self) -> dict[str, list[tuple[int, int, str]]]:
        """Return the first row, last row and reason of each run left out, or kept or corrected."""
        timeline = self.readout.series.timeline
        place, runs = timeline.unsort(np.arange(timeline.length)), set()
        for each in (events_of(self.readout, j) for j in self.columns):
            own = ~np.isnan(each.readings) & (each.event != "suspect")
            ends = (place[rows[own]].tolist() for rows in (each.row, each.last))
            runs |= set(zip(*ends, each.event[own].tolist(), strict=True))
        decided = [run for run in runs if run[2] == "kept"]
        changes = np.abs(self.corrections[:, self.columns]).max(axis=1)
        rows = np.flatnonzero(self.flags() != Flag.MISSING)
        edges = np.flatnonzero(np.diff(changes[rows] > 0, prepend=False, append=False))
        for a, b in zip(rows[edges[::2]], rows[edges[1::2] - 1], strict=True):
            decided.append((a, b, f"corrected by up to {amount(changes[a : b + 1].max())}"))
        return {"faults": sorted(runs - set(decided)), "decided": sorted(decided)}

    def breaks(self) -> Indices:
        """Return the rows that follow a gap too long to draw across."""
        return rows_after_long_gaps(self.readout.heard, self.readout.max_gap, self.columns)

    def summary(self) -> Account:
        """Return the findings, the doubts and the advice, in plain sentences."""
        return account(
            self.readout, self.remedies, self.corrections, self.forecast and self.forecast.times
        )


def views_of(fit: Columns) -> Iterator[View | Unfitted]:
    """Yield what there is to show of each column."""
    readouts = ((readout, corrections_of(fit, i)) for i, readout in enumerate(fit.readouts))
    column, cube = 0, fit.series.container.cube
    called = usable_names(fit.series)
    if cube and not called:
        called = [f"pixel {list(cube.pixel(j))}" for j in range(fit.series.values.shape[1])]
    for part, estimate in enumerate(fit.estimates):
        if estimate is None:
            problem = str(fit.errors.get(part, "every reading is missing"))
            yield Unfitted(_name(fit.series, column), problem)
            column += 1
        elif estimate.model.is_on_globe:
            names = fit.series.container.names
            yield View(" and ".join(map(str, names)) or "track", called, *next(readouts))
        else:
            readout, corrections = next(readouts)
            for own in range(readout.series.values.shape[1]):
                yield View(_name(fit.series, column), [called[column]], readout, corrections, own)
                column += 1


def _name(series: Series, column: int) -> str:
    container, cube = series.container, series.container.cube
    if container.names and (name := container.names[column]) is not None and str(name):
        return str(name)
    if cube is None or not cube.pixels:
        return "y" if container.is_column else f"y{column}"
    if cube.labels is None:
        return f"pixel {list(cube.pixel(column))}"
    dims = [dim for i, dim in enumerate(cube.labels.dims) if i != cube.axis]
    indexes, places = cube.labels.coords.indexes, zip(dims, cube.pixel(column), strict=True)
    return ", ".join(f"{dim}={indexes[dim][i] if dim in indexes else i}" for dim, i in places)
