"""Reading users' containers into tables, and putting results into the same ones."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from plq.arrays import Array, as_floats
from plq.data.cube import Cube
from plq.data.libraries import collected, is_a, is_data_array
from plq.data.timeline import is_time_index
from plq.errors import InputError

#: Where containers of other libraries keep their times, which NumPy would drop.
_LABELS = ("index", "indexes", "coords", "time", "times", "time_index")


@dataclass(frozen=True, eq=False)
class Container:
    """How a series was given."""

    library: str
    is_column: bool
    names: tuple[Any, ...] = ()
    index: Any = None
    cube: Cube | None = None
    columns: Any = None  # pandas' own index of them, with its levels

    def wrap(self, table: Any, index: Any = None) -> Any:
        """Put an (N, m) array into this container, with the series' own index unless given one."""
        values = table[:, 0] if self.is_column else table
        if self.library == "pandas":
            import pandas as pd

            index = self.index if index is None else index
            if self.is_column:
                return pd.Series(values, index=index, name=self.names[0])
            frame = pd.DataFrame(values, index=index, columns=self.columns)
            return frame.T if self.cube else frame
        if self.library == "polars":
            import polars as pl

            if self.is_column:
                return pl.Series(self.names[0], values)
            return pl.DataFrame(values, schema=list(self.names), orient="row")
        if (cube := self.cube) is not None:
            cube = cube.one_column(self.names) if self.is_column and cube.pixels else cube
            values = cube.labelled(cube.unfold(table), index)
        if self.library == "masked":
            return np.ma.masked_array(values, mask=values != values)  # NaN, or none of words
        return values

    def wrap_row(self, table: Any, index: Any) -> Any:
        """Like `wrap`, for a table of one row, but without the axis of time."""
        if self.is_column:
            return float(table[0, 0])
        if self.library == "pandas":
            return replace(self, cube=None).wrap(table, index).iloc[0]
        if self.cube is None:
            return table[0]
        return self.wrap(table, index)[(slice(None),) * self.cube.axis + (0,)]

    def label(self, column: int) -> str:
        """Name a column in a message."""
        if self.cube is not None and not self.names:
            return f"pixel {list(self.cube.pixel(column))} of y"
        return f"column {self.names[column] if self.names else column!r} of y"


_COLUMN, _TABLE = Container("numpy", True), Container("numpy", False)


def read(y: Any, t: Any, axis: Any = None) -> tuple[Array, Container, Any]:
    """Return the readings with time down axis 0, their container, and `t` or else y's own times."""
    if type(y) is np.ndarray and axis is None and y.ndim <= 2:  # the commonest, so it comes first
        return as_floats(y, "y"), _COLUMN if y.ndim == 1 else _TABLE, t
    y = collected(y)
    if is_a(y, "pandas", "Series", "DataFrame", "Index"):
        values, container = _read_pandas(y, axis)
        return values, container, container.index if _lends_times(container.index, t) else t
    if is_a(y, "polars", "Series", "DataFrame"):
        if axis is not None and Cube.of(y, t, axis)[0].axis:
            raise InputError("time runs down the rows of a polars frame; leave out axis")
        return *_read_polars(y), t
    if is_data_array(y):
        cube, t = Cube.of(y, t, axis)
        names = (y.name,) if y.ndim == 1 else ()
        values = cube.fold(as_floats(y.to_numpy(), "y"))
        return values, Container("xarray", y.ndim == 1, names, cube=cube), t
    _check_unlabelled(y, t)
    values = as_floats(y, "y")
    library = "masked" if np.ma.isMaskedArray(y) else "numpy"
    if axis is None and values.ndim <= 2:
        return values, Container(library, values.ndim == 1), t
    cube, t = Cube.of(values, t, axis)
    return cube.fold(values), Container(library, values.ndim == 1, cube=cube), t


def _lends_times(index: Any, t: Any) -> bool:
    return t is None and is_time_index(index)


def _check_unlabelled(y: Any, t: Any) -> None:
    """Refuse to take for a plain array what may have times of its own."""
    if is_a(y, "xarray", "Dataset", "DataTree"):
        raise InputError(
            "y holds several variables; pass one, as in y['name'], or y.to_dataarray()"
        )
    if t is not None or type(y) in (np.ndarray, list, tuple):
        return
    for name in _LABELS:
        label = getattr(y, name, None)
        if label is not None and not (name == "index" and callable(label)):  # as a list's is
            raise InputError(
                f"y is a {type(y).__name__}, a container that plq does not understand, and its "
                f"`{name}` may hold times; convert it to pandas or xarray, or pass an array and t="
            )


def _read_pandas(y: Any, axis: Any) -> tuple[Array, Container]:
    def numbers(column: Any, label: str) -> Array:
        if column.dtype.kind in "mM" or not column.hasnans:
            return as_floats(column.to_numpy(), label)
        kind = float if column.dtype.kind in "biuf" else object
        return as_floats(column.to_numpy(dtype=kind, na_value=np.nan), label)

    cube = None if axis is None else Cube.of(y, None, axis)[0]
    y, cube = (y.T, cube) if cube and cube.axis else (y, None)
    index = getattr(y, "index", None)
    if y.ndim == 1:
        return numbers(y, "y"), Container("pandas", True, (y.name,), index)
    columns = [numbers(column, f"column {name!r} of y") for name, column in y.items()]
    container = Container("pandas", False, tuple(y.columns), index, cube, y.columns)
    return _side_by_side(columns), container


def _read_polars(y: Any) -> tuple[Array, Container]:
    if not hasattr(y, "columns"):
        return as_floats(y.to_numpy(), "y"), Container("polars", True, (y.name,))
    if dated := [name for name, kind in y.schema.items() if kind.is_temporal()]:
        raise InputError(
            f"column {dated[0]!r} of y must hold real numbers, not times; give it as t= instead"
        )
    columns = [as_floats(y[name].to_numpy(), f"column {name!r} of y") for name in y.columns]
    return _side_by_side(columns), Container("polars", False, tuple(y.columns))


def _side_by_side(columns: list[Array]) -> Array:
    return np.column_stack(columns) if columns else np.empty((0, 0))
