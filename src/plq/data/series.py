"""A user's readings and times as plain arrays, and the way back for results."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from plq.arrays import Array, first_row
from plq.data.attributes import of_result
from plq.data.containers import Container, read
from plq.data.libraries import collected, is_data_array
from plq.data.timeline import Timeline, as_times, is_model_date
from plq.errors import InputError

__all__ = ["Container", "Series"]


@dataclass(frozen=True, eq=False)
class Series:
    """Readings of shape (N, m) in the order of time, with NaN where one is missing."""

    values: Array
    timeline: Timeline
    container: Container
    label: str = "y"

    @classmethod
    def of(cls, y: Any, t: Any, axis: Any = None) -> "Series":
        """Check and copy a user's readings and times."""
        series = cls.unchecked(y, t, axis)
        series.check()
        return series

    @classmethod
    def unchecked(cls, y: Any, t: Any, axis: Any = None) -> "Series":
        """Like `of`, but leave it to `check` to find a fault that spoils only one column."""
        values, container, t = read(y, t, axis)
        if values.ndim not in (1, 2):
            raise InputError(f"y must have one or two axes, time first; got shape {values.shape}")
        if values.size == 0:
            raise InputError(f"y has no observations: its shape is {values.shape}")
        timeline = Timeline.of(t, len(values))
        return cls(np.array(timeline.sort(values.reshape(len(values), -1))), timeline, container)

    def check(self) -> None:
        if np.count_nonzero(infinite := np.isinf(self.values)):
            row = first_row(self.timeline.unsort(infinite))
            raise InputError(
                f"{self.label} is infinite in row {row}; use NaN for a missing reading"
            )

    def restore(self, table: Any) -> Any:
        """Give an (N, m) result the rows' order, the shape and the container of y."""
        return self.container.wrap(self.timeline.unsort(table))

    def described(self, result: Any, order: int | None = 0) -> Any:
        """Leave on a result the attributes that hold for it, by the `order` of `of_result`."""
        if is_data_array(result):
            result.attrs = of_result(result.attrs, order, self.timeline.has_dates)
        return result

    def restore_at(self, table: Array, times: Any) -> Any:
        """Give a result with a row for each of some other times the container of y."""
        has_index, is_row = self.container.library in ("pandas", "xarray"), not np.ndim(times)
        index = self.index_of([times] if is_row else times) if has_index else None
        return (self.container.wrap_row if is_row else self.container.wrap)(table, index)

    def index_of(self, times: Any) -> Any:
        """Return other times as a pandas index, in the zone of the series' own."""
        import pandas as pd

        times = times.to_index() if is_data_array(times) else collected(times)
        if isinstance(times, pd.Index):
            return times
        if is_model_date(next(iter(times), None)):
            return pd.Index(times, name=self.timeline.name)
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
        label = self.container.label(index)
        return Series(self.values[:, index, None], self.timeline, self.container, label)
