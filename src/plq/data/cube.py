"""Arrays of any rank with time along one axis, as tables with a column for each pixel."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from plq.data.attributes import of_level
from plq.data.libraries import is_a, is_data_array
from plq.data.timeline import is_time_index
from plq.errors import InputError

_TIME_NAMES = {"time", "times", "t", "date", "datetime"}


@dataclass(frozen=True, eq=False)
class Labels:
    """All of a DataArray but its values."""

    dims: tuple[Any, ...]
    coords: Any
    name: Any
    attrs: dict[Any, Any]


@dataclass(frozen=True, eq=False)
class Cube:
    """The layout of an array. Its pixels are the table's columns, with the last axis fastest.

    Attributes
    ----------
    corner : tuple
        Where its first pixel lies in a larger cube, if it is a block of one.
    """

    shape: tuple[int, ...]
    axis: int
    labels: Labels | None = None
    corner: tuple[int, ...] = field(default=())

    @classmethod
    def of(cls, y: Any, t: Any, axis: Any) -> tuple["Cube", Any]:
        """Return the layout of an array or a DataArray and its times, and read none of it."""
        shape, labels = tuple(y.shape), None
        if any(map(math.isnan, shape)):
            raise InputError("the size of y is not known; call y.compute_chunk_sizes() first")
        if not shape or 0 in shape:
            raise InputError(f"y has no observations along an axis: its shape is {shape}")
        if is_data_array(y):
            labels = Labels(y.dims, y.coords.to_dataset().coords, y.name, of_level(y.attrs))
            axis = _time_dimension(y, t) if axis is None else axis
            axis = y.dims.index(axis) if axis in y.dims else axis
        elif axis is None and len(shape) > 2:
            raise InputError(f"y has shape {shape}; say with axis= which of its axes is time")
        cube = cls(shape, _checked_axis(0 if axis is None else axis, len(shape), labels), labels)
        return cube, _times_along(y, y.dims[cube.axis]) if labels and t is None else t

    @property
    def length(self) -> int:
        return self.shape[self.axis]

    @property
    def pixels(self) -> tuple[int, ...]:
        """The shape without time."""
        return self.shape[: self.axis] + self.shape[self.axis + 1 :]

    def pixel(self, column: int) -> tuple[int, ...]:
        """Return where a column of the table lies."""
        place = []
        for size, start in zip(
            self.pixels[::-1], self.corner[::-1] or [0] * len(self.pixels), strict=True
        ):
            column, within = divmod(column, size)
            place.append(start + within)
        return tuple(place[::-1])

    def one_column(self, names: tuple[Any, ...]) -> "Cube":
        """Return the layout of a result that has time alone, such as a track's speed."""
        if (labels := self.labels) is None:
            return Cube((self.length,), 0)
        dim = labels.dims[self.axis]
        coords = labels.coords.to_dataset().drop_dims(set(labels.dims) - {dim}, errors="ignore")
        return Cube((self.length,), 0, Labels((dim,), coords.coords, next(iter(names), None), {}))

    def fold(self, array: Any) -> Any:
        """Turn an array of y's rank, which broadcasts to y, into a table."""
        array = np.moveaxis(array, self.axis, 0)
        if array[0].size > 1:
            array = np.broadcast_to(array, (len(array), *self.pixels))
        return array.reshape(len(array), -1)

    def unfold(self, table: Any) -> Any:
        """Undo `fold`, for a table with any number of rows."""
        pixels = self.pixels if table.shape[1] > 1 else (1,) * len(self.pixels)
        return np.moveaxis(table.reshape(len(table), *pixels), 0, self.axis)

    def aligned(self, value: Any, argument: str) -> Any:
        """Give y's rank to an array with a value for each time, pixel or reading."""
        if self.labels is not None and is_data_array(value):
            return self._aligned_by_name(value, self.labels, argument)
        shape, rank = tuple(value.shape), len(self.shape)
        if len(shape) == rank and all(n in (1, m) for n, m in zip(shape, self.shape, strict=True)):
            return value
        each_time = tuple(n if i == self.axis else 1 for i, n in enumerate(self.shape))
        each_pixel = tuple(1 if i == self.axis else n for i, n in enumerate(self.shape))
        if shape == (self.length,) == self.pixels and self.length > 1:
            raise InputError(
                f"{argument} of length {self.length} could be one for each time or for each pixel "
                f"of y; give it the shape {each_time} or {each_pixel}"
            )
        if shape not in ((self.length,), self.pixels):
            raise InputError(
                f"{argument} must be one number or one for each time, pixel or reading of y, whose "
                f"shape is {self.shape}; got shape {shape}"
            )
        return value.reshape(each_pixel if shape == self.pixels else each_time)

    def _aligned_by_name(self, value: Any, labels: Labels, argument: str) -> Any:
        sizes, indexes = dict(zip(labels.dims, self.shape, strict=True)), labels.coords.indexes
        for dim, size in value.sizes.items():
            is_labelled = dim in indexes and dim in value.indexes
            if sizes.get(dim) != size or (
                is_labelled and not indexes[dim].equals(value.indexes[dim])
            ):
                raise InputError(
                    f"{argument} differs from y along {dim!r}; give it y's dimensions and "
                    "coordinates, or some of them"
                )
        missing = [dim for dim in labels.dims if dim not in value.dims]
        return value.expand_dims(missing).transpose(*labels.dims).data

    def labelled(self, array: Any, times: Any = None) -> Any:
        """Give y's labels to a result at y's times, or at others."""
        if (labels := self.labels) is None:
            return array
        import xarray as xr

        dim, coords = labels.dims[self.axis], labels.coords
        if times is not None:
            coords = self._timeless(labels).assign({dim: (dim, times)})
        return xr.DataArray(array, coords, labels.dims, labels.name, dict(labels.attrs))

    def labelled_map(self, array: Any) -> Any:
        """Give y's dimensions and coordinates to a result with one value for each pixel."""
        if (labels := self.labels) is None:
            return array
        import xarray as xr

        dims = labels.dims[: self.axis] + labels.dims[self.axis + 1 :]
        return xr.DataArray(array, self._timeless(labels), dims)

    def _timeless(self, labels: Labels) -> Any:
        return labels.coords.to_dataset().drop_dims(labels.dims[self.axis], errors="ignore").coords


def _checked_axis(axis: Any, rank: int, labels: Labels | None) -> int:
    if isinstance(axis, int | np.integer) and not isinstance(axis, bool) and -rank <= axis < rank:
        return int(axis) % rank
    names = f"one of y's dimensions {labels.dims} or " if labels else ""
    raise InputError(f"axis must be {names}a whole number from {-rank} to {rank - 1}, got {axis!r}")


def _holds_dates(coordinate: Any) -> bool:
    if coordinate.dtype.kind in "mM":
        return True
    is_plain = coordinate.dtype.kind != "O" or coordinate.ndim != 1
    return not is_plain and is_time_index(coordinate.to_index())


def _time_dimension(y: Any, t: Any) -> Any:
    """Return the one dimension that the best evidence names."""
    dated = [c for c in y.coords.values() if c.ndim == 1 and _holds_dates(c)]
    evidence = [
        y.dims if y.ndim == 1 else [],
        t.dims if is_data_array(t) else [],
        [c.name for c in dated],
        [dim for dim in y.dims if is_called_time(y[dim])],
        [c.dims[0] for c in dated],
    ]
    for named in evidence:
        if found := [dim for dim in y.dims if dim in named]:
            break
    if len(found) != 1:
        doubt = "more than one of them may be" if found else "none of them is plainly"
        raise InputError(f"y has the dimensions {y.dims}, and {doubt} time; name one with axis=")
    return found[0]


def is_called_time(coordinate: Any) -> bool:
    """Go by the name, or by the attributes of the CF conventions."""
    attrs = coordinate.attrs
    is_marked = attrs.get("axis") == "T" or attrs.get("standard_name") == "time"
    return is_marked or str(coordinate.name).lower() in _TIME_NAMES


def _times_along(y: Any, dim: Any) -> Any:
    """Return a dimension's dates, or else its coordinate, or None if it has neither."""
    along = [c for c in y.coords.values() if dim in c.dims]
    own = [c for c in along if c.name == dim]
    is_measured = [c for c in own if _holds_dates(c) or is_called_time(c)]
    timed = [c for c in along if _holds_dates(c) or is_called_time(c)]
    dated = [c for c in timed if _holds_dates(c) and c.ndim == 1]
    found = [c for c in own if _holds_dates(c)] or dated or is_measured or timed or own
    if not found:
        return None
    if len(found) > 1 or found[0].ndim > 1 or is_a(found[0].to_index(), "pandas", "MultiIndex"):
        names = ", ".join(repr(c.name) for c in found)
        raise InputError(f"y has no single row of times along {dim!r}, but {names}; give t=")
    return found[0].to_index()
