"""Users' series in any container, and results in the same one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from plq.arrays import Array, as_floats, first_row
from plq.data.timeline import Timeline, as_times
from plq.errors import InputError


@dataclass(frozen=True, eq=False)
class Container:
    """How a series was given."""

    library: str
    is_column: bool
    names: tuple[Any, ...] = ()
    index: Any = None

    def wrap(self, table: Any, index: Any = None) -> Any:
        """Put an (N, m) array into this container, with the series' own index unless given one."""
        values = table[:, 0] if self.is_column else table
        if self.library == "pandas":
            import pandas as pd

            index = self.index if index is None else index
            if self.is_column:
                return pd.Series(values, index=index, name=self.names[0])
            return pd.DataFrame(values, index=index, columns=list(self.names))
        if self.library == "polars":
            import polars as pl

            if self.is_column:
                return pl.Series(self.names[0], values)
            return pl.DataFrame(values, schema=list(self.names), orient="row")
        if self.library == "masked":
            return np.ma.masked_array(values, mask=np.isnan(values))
        return values


@dataclass(frozen=True, eq=False)
class Series:
    """Readings of shape (N, m) in the order of time, with NaN where one is missing."""

    values: Array
    timeline: Timeline
    container: Container
    label: str = "y"

    @classmethod
    def of(cls, y: Any, t: Any) -> "Series":
        """Check and copy a user's readings and times."""
        series = cls.unchecked(y, t)
        series.check()
        return series

    @classmethod
    def unchecked(cls, y: Any, t: Any) -> "Series":
        """Like `of`, but leave it to `check` to find a fault that spoils only one column."""
        library = "masked" if np.ma.isMaskedArray(y) else type(y).__module__.partition(".")[0]
        values, container = _READERS.get(library, _read_array)(y, library)
        if values.ndim not in (1, 2):
            raise InputError(f"y must have one or two axes, time first; got shape {values.shape}")
        if values.size == 0:
            raise InputError(f"y has no observations: its shape is {values.shape}")
        if t is None and _is_time_index(container.index):
            t = container.index
        timeline = Timeline.of(t, len(values))
        return cls(np.array(timeline.sort(values.reshape(len(values), -1))), timeline, container)

    def check(self) -> None:
        if (infinite := np.isinf(self.values)).any():
            row = first_row(self.timeline.unsort(infinite))
            raise InputError(
                f"{self.label} is infinite in row {row}; use NaN for a missing reading"
            )

    def restore(self, table: Any) -> Any:
        """Give an (N, m) result the rows' order, the shape and the container of y."""
        return self.container.wrap(self.timeline.unsort(table))

    def restore_at(self, table: Array, times: Any) -> Any:
        """Give a result with a row for each of some other times the container of y."""
        container, is_pandas = self.container, self.container.library == "pandas"
        if np.ndim(times):
            return container.wrap(table, self._index_of(times) if is_pandas else None)
        if container.is_column:
            return float(table[0, 0])
        return container.wrap(table, self._index_of([times])).iloc[0] if is_pandas else table[0]

    def _index_of(self, times: Any) -> Any:
        import pandas as pd

        if isinstance(times, pd.Index):
            return times
        zone = self.timeline.zone
        index = pd.Index(as_times(times, "times", zone), name=self.timeline.name)
        return index.tz_localize("UTC").tz_convert(zone) if zone and len(index) else index

    def like_values(self, given: Array, argument: str) -> Array:
        """Return a number, or one for each row, column or reading, so that it broadcasts to y."""
        length, width = self.values.shape
        array = given.reshape(-1, 1) if given.ndim < 2 else given
        if given.shape == (width,) and width > 1:
            if width == length:
                raise InputError(
                    f"{argument} of length {width} could be one for each row or for each column "
                    f"of y; give it the shape ({length}, 1) or (1, {width})"
                )
            array = given[None]
        if array.ndim > 2 or len(array) not in (1, length) or array.shape[1] not in (1, width):
            raise InputError(
                f"{argument} must be one number or one for each of the {length} readings of y, "
                f"got shape {given.shape}"
            )
        return array if len(array) == 1 else self.timeline.sort(array)

    def column(self, index: int) -> "Series":
        """Return one column as a series of its own."""
        name = self.container.names[index] if self.container.names else index
        return Series(
            self.values[:, index, None], self.timeline, self.container, f"column {name!r} of y"
        )


def _is_time_index(index: Any) -> bool:
    kind = getattr(index, "inferred_type", "")
    return kind.startswith(("date", "timedelta", "period"))


def _read_array(y: Any, library: str) -> tuple[Array, Container]:
    values = as_floats(y, "y")
    return values, Container(library, values.ndim == 1)


def _read_pandas(y: Any, library: str) -> tuple[Array, Container]:
    def numbers(column: Any, label: str) -> Array:
        if column.dtype.kind in "mM" or not column.hasnans:
            return as_floats(column.to_numpy(), label)
        kind = float if column.dtype.kind in "biuf" else object
        return as_floats(column.to_numpy(dtype=kind, na_value=np.nan), label)

    index = getattr(y, "index", None)
    if y.ndim == 1:
        return numbers(y, "y"), Container(library, True, (y.name,), index)
    columns = [numbers(column, f"column {name!r} of y") for name, column in y.items()]
    return _side_by_side(columns), Container(library, False, tuple(y.columns), index)


def _read_polars(y: Any, library: str) -> tuple[Array, Container]:
    if not hasattr(y, "columns"):
        return as_floats(y.to_numpy(), "y"), Container(library, True, (y.name,))
    columns = [as_floats(y[name].to_numpy(), f"column {name!r} of y") for name in y.columns]
    return _side_by_side(columns), Container(library, False, tuple(y.columns))


def _side_by_side(columns: list[Array]) -> Array:
    return np.column_stack(columns) if columns else np.empty((0, 0))


_READERS: dict[str, Callable[[Any, str], tuple[Array, Container]]] = {
    "pandas": _read_pandas,
    "polars": _read_polars,
}
