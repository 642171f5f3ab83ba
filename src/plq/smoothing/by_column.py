"""Arguments that differ from column to column, as lists or as dicts by name."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from plq.arrays import Array, as_floats
from plq.data.series import Series
from plq.errors import InputError
from plq.limits import as_bounds
from plq.observations.decisions import unknown_name

#: A list of one of these sets the columns apart.
PER_COLUMN = ("model", "measurement", "process", "reject", "transform", "noise", "faults", "wrap")
#: A list of one of these serves the channels of one model too.
PER_CHANNEL = ("valid", "min_outlier")
LISTABLE = (*PER_COLUMN, *PER_CHANNEL)
_NAMEABLE = (*LISTABLE, "sigma", "bounds")


def is_listed(name: str, value: Any) -> bool:
    """Say whether an argument has an entry for each column. One `valid` is a pair itself."""
    if not isinstance(value, list | tuple):
        return False
    is_pair = len(value) == 2 and not any(isinstance(x, list | tuple | np.ndarray) for x in value)
    return name != "valid" or not is_pair


def entries(name: str, value: Any, width: int) -> Any:
    """Return a list with an entry for each column, if it is one."""
    if len(value) != width:
        raise InputError(
            f"{name} lists {len(value)} entries, but y has {width} columns; "
            "give one for all of them or one for each"
        )
    return value


def column_names(series: Series) -> list[str]:
    width, container = series.values.shape[1], series.container
    defaults = ["y"] if container.is_column else [f"y{j}" for j in range(width)]
    given = container.names or [None] * width
    return [
        default if name is None or name == "" else str(name)
        for name, default in zip(given, defaults, strict=True)
    ]


def usable_names(series: Series) -> list[str]:
    """Return the names by which arguments may call the columns. A cube's pixels have none."""
    container = series.container
    is_cube = container.cube is not None and container.cube.pixels and not container.names
    return [] if is_cube else column_names(series)


def has_names(arguments: dict[str, Any]) -> bool:
    return any(isinstance(arguments.get(name), dict) for name in _NAMEABLE)


def by_position(
    arguments: dict[str, Any], series: Series, known: Collection[str] = ()
) -> dict[str, Any]:
    """Turn each dict by name into the form by position. `known` are the names of other series."""
    names, result = usable_names(series), dict(arguments)
    for argument in _NAMEABLE:
        if not isinstance(given := arguments.get(argument), Mapping):
            continue
        for key in given:
            if str(key) not in (known or names):
                raise unknown_name(argument, key, known or names)
        by_name = {str(key): value for key, value in given.items()}
        own = [by_name.get(name) for name in names]
        if all(each is None for each in own):
            result[argument] = None
        elif len(own) == 1:
            result[argument] = own[0]
        elif argument == "sigma":
            result[argument] = _table(own, argument, series, object)
        elif argument == "bounds":
            ends = zip(*(as_bounds((None, None) if x is None else x) for x in own), strict=True)
            result[argument] = tuple(_table(end, argument, series, float) for end in ends)
        else:
            result[argument] = own
    return result


def _table(columns: Any, argument: str, series: Series, dtype: type) -> Any:
    blocks: list[Any] = [np.array(each, dtype).reshape(-1, 1) for each in columns]
    if any(len(block) not in (1, len(series.values)) for block in blocks):
        raise InputError(f"a column's {argument} must be one number, or one for each row of y")
    return np.hstack(np.broadcast_arrays(*blocks))


def per_channel(name: str, value: Any, width: int) -> Array | None:
    """Check `valid` or `min_outlier`. The last axis is that of the columns, or has length 1."""
    if value is None:
        return None
    own = entries(name, value, width) if is_listed(name, value) else [value]
    return np.array([_range(each) if name == "valid" else _size(each) for each in own]).T


def _range(value: Any) -> Array:
    value = (None, None) if value is None else value
    if isinstance(value, list | tuple | np.ndarray) and np.array(value, object).shape == (2,):
        ends = [wide if x is None else x for x, wide in zip(value, (-np.inf, np.inf), strict=True)]
        if (pair := as_floats(ends, "valid"))[0] <= pair[1]:
            return pair
    raise InputError(
        f"valid must be a pair (low, high) in that order, with None for no limit; got {value!r}"
    )


def _size(value: Any) -> float:
    size = as_floats(0.0 if value is None else value, "min_outlier")
    if isinstance(value, bool) or size.ndim or not 0 <= size < np.inf:
        raise InputError(f"min_outlier must be a finite number of 0 or more, got {value!r}")
    return float(size)


def of_column(table: Array | None, column: int) -> Array | None:
    """Return one column's share of what `per_channel` gave."""
    return None if table is None else table[..., min(column, table.shape[-1] - 1), None]


def as_given(name: str, tables: list[Array | None]) -> Any:
    """Undo `per_channel` and the division among the parts."""
    own: list[Any] = []
    for each in (x for table in tables for x in ([None] if table is None else table.T.tolist())):
        if name == "valid" and each:
            each = tuple(None if np.isinf(end) else end for end in each)
        own.append(None if each in (0, (None, None)) else each)
    return own[0] if len(set(own)) == 1 else own
