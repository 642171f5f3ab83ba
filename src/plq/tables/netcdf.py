"""netCDF by the CF conventions. A variable is a column, and each station or pixel a group."""

import re
import shutil
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from plq.atomic import scratch_folder
from plq.data.attributes import of_level
from plq.data.cube import is_called_time
from plq.errors import InputError
from plq.tables.names import position_of
from plq.tables.sources import MOST_CELLS, check_size
from plq.tables.table import ReadOptions, Table

#: By a file's first bytes. SciPy notices a classic file that is cut short, where netCDF4 reads 0.
_ENGINES = {b"CDF\1": "scipy", b"CDF\2": "scipy", b"CDF\5": "netcdf4", b"\x89HDF": "netcdf4"}
_REFERENCES = ("bounds", "climatology", "ancillary_variables")
#: Rows are laid out on a grid only if they fill this share of it.
_SPARSEST = 0.1


@dataclass
class NetcdfTable(Table):
    """With the variables that it came from, in `source`, and the group of each position."""

    source: Any = None
    places: Mapping[str, pd.Index] | None = None


def engine_for(source: Path | None) -> str | None:
    """Return xarray's engine for a netCDF file, and None for anything else."""
    with suppress(OSError):
        if source and source.is_file():  # a pipe can be read only once
            with source.open("rb") as file:
                return _ENGINES.get(file.read(4))
    return None


def xarray() -> Any:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "numpy.ndarray size changed")
            import netCDF4  # noqa: F401
        import xarray as xr
    except ImportError as error:
        raise InputError(f"netCDF needs {error.name}: pip install 'plq[cubes]'") from None
    return xr


def read_netcdf(source: Path, options: ReadOptions) -> Table:
    xr = xarray()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            with xr.open_dataset(source, engine=engine_for(source), decode_cf=False) as raw:
                return _table(raw, options)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, IndexError, TypeError) as error:
        raise InputError(
            f"the netCDF file is damaged, or breaks the conventions: {error}"
        ) from None


def _table(raw: Any, options: ReadOptions) -> Table:
    data = xarray().decode_cf(raw, decode_times=False, decode_timedelta=False)
    counted = [x for x in data.dims if x not in data.variables and is_called_time(data[x])]
    data = data.assign_coords({dim: data[dim].values for dim in counted})
    names, notes = list(data.variables), list[str]()

    def found(wanted: Any, flag: str) -> list[str]:
        return list(dict.fromkeys(names[position_of(x, names, flag)] for x in wanted if x))

    is_pooled = options.by == ("none",)
    time = _time(data, found(options.time, "--time"))
    by = [] if is_pooled else found(options.by, "--by")
    sigma = found([options.sigma_column], "--sigma-column")
    known = found(options.regressors, "--regressors")
    taken = [time, *by, *sigma, *known]
    chosen = found(options.column, "--column") or _readings(data, taken, notes)
    along, sizes = data[time].dims[0], dict(data[chosen[0]].sizes)
    for name in chosen:
        if name == time or along not in sizes or data[name].sizes != sizes:
            raise InputError(
                f"--column: {name!r} lies along {data[name].dims}; name readings that share their "
                f"dimensions, with {along!r} among them"
            )
    for name in taken:
        if not set(data[name].dims) <= set(sizes):
            raise InputError(f"{name!r} has a dimension that {chosen[0]!r} lacks; choose another")
    check_size(data[chosen[0]].size * len(chosen), MOST_CELLS, "cells")

    def flat(values: Any, dims: Any) -> Any:
        return xarray().Variable(dims, values).set_dims(sizes).values.ravel()

    def column(name: str) -> Any:
        if data[name].dtype.kind in "OSU" and name in known:
            return flat(_text(data[name]), data[name].dims)
        return flat(_numbers(data[name], raw[name], options.missing), data[name].dims)

    places = {dim: _labels(data, dim) for dim in sizes if dim != along}
    groups = {dim: flat(own.to_numpy(), dim) for dim, own in places.items() if len(own) > 1}
    groups |= {dim: flat(own, along) for dim, own in _ragged(data, along).items()}
    groups |= {x: flat(_text(data[x]), data[x].dims) for x in by if along in data[x].dims}
    times = pd.Series(flat(_times(data[time], notes), along), name=time)
    values = pd.DataFrame({name: column(name) for name in chosen})
    labels = pd.DataFrame({} if is_pooled else groups, index=values.index)
    is_read = values.notna().any(axis=1)
    if (is_read & times.isna()).any():
        raise InputError(f"{time!r} is missing where there are readings; fill it in or drop them")
    # A pixel with no readings, such as land in a map of the sea, is no failure.
    is_live = is_read.groupby([labels[x] for x in labels] or np.zeros(len(times))).transform("any")
    if not (rows := np.flatnonzero(is_live & times.notna())).size:
        raise InputError(f"every reading of {chosen[0]!r} is missing")
    if not options.by and labels.assign(**{time: times}).iloc[rows].duplicated().mean() > 1 / 4:
        raise InputError(
            "many times repeat; name what tells the series apart with --by, or --by none"
        )

    def kept(table: Any) -> Any:
        return table.iloc[rows].reset_index(drop=True)

    summary = f"{len(rows)} rows, from netCDF; time from {time!r}; smoothing {str(chosen)[1:-1]}"
    mappings = [data[x].attrs.get("grid_mapping") for x in chosen]
    return NetcdfTable(
        kept(times),
        kept(values),
        kept(labels),
        kept(pd.Series(column(sigma[0]), name=sigma[0])) if sigma else None,
        kept(pd.DataFrame({name: column(name) for name in known})) if known else None,
        summary + (f" by {str(list(labels))[1:-1]}" if labels.shape[1] else ""),
        notes,
        names=names,
        source=data.set_coords([time, *(x for x in mappings if x in names)])[chosen].load(),
        places=places,
    )


def _time(data: Any, given: list[str]) -> str:
    """Return the variable of times, by the best evidence that any has."""
    own = [data[name] for name in data.variables if data[name].ndim == 1]
    dated = [x for x in own if " since " in str(x.attrs.get("units"))]
    named = [x for x in own if is_called_time(x)]
    both = [x for x in dated if is_called_time(x)]
    best = [data[name] for name in given] or both or dated or named
    best = [x for x in best if x.name in data.dims] or best
    if len(best) != 1 or best[0].ndim != 1:
        raise InputError(
            "the times must be one variable with one dimension; name it with --time. Those with "
            f"one are {', '.join(repr(x.name) for x in own[:12]) or 'none; groups are not read'}"
        )
    return str(best[0].name)


def _readings(data: Any, taken: list[str], notes: list[str]) -> list[str]:
    """Return the largest variables along the time that hold readings, and do not describe some."""
    own = [data[name] for name in data.variables]
    described = " ".join(str(x.attrs.get(key, "")) for x in own for key in _REFERENCES).split()
    usable = [
        x
        for name, x in data.data_vars.items()
        if data[taken[0]].dims[0] in x.dims
        and x.dtype.kind in "iuf"
        and name not in (*taken, *described)
        and " since " not in str(x.attrs.get("units"))
        and not x.attrs.keys() & {"flag_values", "flag_masks", "instance_dimension", "cf_role"}
    ]
    if not usable:
        raise InputError(f"no variable holds numbers along {taken[0]!r}")
    sizes = max(usable, key=lambda x: x.size).sizes
    if others := [repr(x.name) for x in usable if x.sizes != sizes]:
        notes.append(f"skipped {', '.join(others)}, with other dimensions; choose with --column")
    return [x.name for x in usable if x.sizes == sizes]


def _numbers(variable: Any, raw: Any, missing: tuple[str, ...]) -> Any:
    """Also blank what xarray leaves: readings never written, or outside the valid range."""
    from netCDF4 import default_fillvals

    if variable.dtype.kind not in "biuf":
        raise InputError(f"{variable.name!r} holds text, not numbers")
    values, stored, attrs = variable.values.astype(float), raw.values, raw.attrs
    marks = pd.to_numeric(np.array(missing, object), errors="coerce")
    marks = marks.astype(variable.dtype) if variable.dtype.kind == "f" else marks
    values[np.isin(values, marks)] = np.nan
    if "_FillValue" not in attrs and stored.itemsize > 1:
        values[stored == default_fillvals[stored.dtype.str[1:]]] = np.nan
    ends = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    for end, is_beyond in zip(np.ravel(ends), (np.less, np.greater), strict=False):
        if isinstance(end, int | float | np.number) and "_Unsigned" not in attrs:
            is_unpacked = stored.dtype.kind != "f" and np.asarray(end).dtype.kind == "f"
            own = variable.values if is_unpacked else stored
            values[is_beyond(own, own.dtype.type(end) if own.dtype.kind == "f" else end)] = np.nan
    return values


def _times(variable: Any, notes: list[str]) -> Any:
    """Return dates, or the file's own numbers if our calendar has no such dates."""
    if variable.dtype.kind in "OSU":
        return pd.to_datetime(_text(variable), format="ISO8601", utc=True).tz_convert(None)
    units, calendar = str(variable.attrs.get("units")), variable.attrs.get("calendar", "standard")
    if " since " not in units:
        return variable.values
    if str(calendar).lower() in ("standard", "gregorian", "proleptic_gregorian"):
        with suppress(ValueError, OverflowError):
            alone = xarray().Dataset({"t": ("row", variable.values, variable.attrs)})
            dates = xarray().decode_cf(alone)["t"].values
            if dates.dtype.kind != "M":  # beyond the years that nanoseconds reach
                return np.array([date.isoformat() for date in dates], "M8[us]")
            is_exact = "nanosecond" in units
            return dates if is_exact else pd.DatetimeIndex(dates).round("us").as_unit("us")
    notes.append(
        f"the times are {units} in the calendar {calendar}, which are read as plain numbers; "
        "give periods and lengths in that unit"
    )
    return variable.values


def _text(variable: Any) -> Any:
    cells = [
        x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in variable.values.flat
    ]
    return np.array([cell.strip() for cell in cells], object).reshape(variable.shape)


def _labels(data: Any, dim: str) -> pd.Index:
    """Name the positions along a dimension: by an identifier, a coordinate, or else by number."""
    ids = [data[x] for x in data.variables if data[x].dims == (dim,) and "cf_role" in data[x].attrs]
    numbers = xarray().Variable(dim, np.arange(data.sizes[dim]))
    return next(own for x in (*ids, data[dim], numbers) if (own := pd.Index(_text(x))).is_unique)


def _ragged(data: Any, along: str) -> dict[str, Any]:
    """Return the station of each row, where the stations' rows share one dimension."""
    for own in data.variables.values():
        if own.attrs.get("sample_dimension") == along:
            return {
                own.dims[0]: _labels(data, own.dims[0]).to_numpy().repeat(own.values.astype(int))
            }
        if own.dims == (along,) and (dim := own.attrs.get("instance_dimension")):
            return {dim: _labels(data, dim).to_numpy()[own.values.astype(int)]}
    return {}


def write_netcdf(
    frame: pd.DataFrame, file: IO[bytes], table: Table, attrs: Mapping[str, dict[str, Any]]
) -> None:
    """Write rows that begin with the time and the groups. With `attrs`, try for a grid."""
    xr, frame = xarray(), frame.copy(deep=False)
    for name in frame.select_dtypes("datetimetz"):
        frame[name] = frame[name].dt.tz_convert(None)
    time, *groups = keys = list(frame.columns[: 1 + table.groups.shape[1]])
    source, places = getattr(table, "source", None), getattr(table, "places", None) or {}
    axes = {time: pd.Index(frame[time].unique()).sort_values()}
    axes |= {x: places[x] if x in places else pd.Index(frame[x].unique()) for x in groups}
    shape = [len(axis) for axis in axes.values()]
    is_full = places.keys() >= set(groups) or len(frame) >= _SPARSEST * np.prod(shape, dtype=float)
    if attrs and is_full and not frame.duplicated(keys).any():
        where = tuple(axis.get_indexer(frame[name]) for name, axis in axes.items())
        data = xr.Dataset(coords={name: _plain(axis) for name, axis in axes.items()})
        for name in frame.columns[len(keys) :]:
            own = dict(attrs[name])
            grid = np.full(shape, own.pop("blank", np.nan), frame[name].dtype)
            grid[where] = frame[name]
            data[name] = keys, grid, own
        if source is not None and places.keys() >= set(groups):
            data = _like(data, source, time)
    else:
        row = "row" + "_" * max(map(len, frame.columns)) * ("row" in frame)
        own = {x: {k: v for k, v in attrs.get(x, {}).items() if k != "blank"} for x in frame}
        data = xr.Dataset({x: (row, _plain(frame[x]), own[x]) for x in frame}).set_coords(keys)
    if source is not None and time in source.coords:
        data[time].attrs = _unbounded(source[time].attrs)
    if data[time].dtype.kind == "M":  # xarray states the units in which it stores them
        kept = {k: x for k, x in data[time].attrs.items() if k not in ("units", "calendar")}
        data[time].attrs = kept | {"standard_name": "time", "axis": "T"}
    data.attrs = {"Conventions": "CF-1.11"}
    names = {x: re.sub(r"^\W|[/\x00-\x1f\x7f]|\s$|^$", "_", x) for x in data.variables}
    with scratch_folder() as folder:
        try:
            data = data.rename({old: new for old, new in names.items() if old != new})
            encoding = {x: {"_FillValue": None} for x in data.indexes}
            data.to_netcdf(folder / "draft.nc", engine="netcdf4", encoding=encoding)
        except (RuntimeError, ValueError) as error:
            raise InputError(f"cannot write netCDF: {error}") from None
        with (folder / "draft.nc").open("rb") as draft:
            shutil.copyfileobj(draft, file)


def _plain(values: Any) -> Any:
    return values.to_numpy() if values.dtype.kind in "biufM" else values.fillna("").to_numpy(str)


def _unbounded(attrs: dict[str, Any]) -> dict[str, Any]:
    return {name: x for name, x in of_level(attrs).items() if name not in _REFERENCES}


def _like(data: Any, source: Any, time: str) -> Any:
    """Give the results the input's dimensions, and its coordinates that do not change in time."""
    (along,), dims = source[time].dims, next(iter(source.data_vars.values())).dims
    data = data.drop_vars([x for x in data.coords if x != time])
    data = data.expand_dims([x for x in dims if x != along and x not in data.dims])
    for name, own in source.coords.items():
        if along not in own.dims:
            data.coords[name] = own.dims, own.values, _unbounded(own.attrs)
    return data.transpose(*(time if x == along else x for x in dims))
