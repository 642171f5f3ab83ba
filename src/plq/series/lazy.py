"""A cube in Dask: a graph that solves it block by block, and results that are read from that."""

import math
import re
import uuid
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from itertools import accumulate
from operator import attrgetter, methodcaller
from typing import Any

import dask.array as da
import numpy as np
from dask.core import flatten
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from plq.arrays import as_count, as_floats
from plq.data.containers import Container
from plq.data.cube import Cube
from plq.data.libraries import collected, is_data_array
from plq.data.series import Series
from plq.data.timeline import Timeline
from plq.errors import InputError
from plq.models.components import names_of
from plq.results.bands import checked_order, normal_score
from plq.results.interpolation import Places
from plq.series.blocks import Reader, Slot, SolvedBlock, Solver, merged
from plq.series.fit import Fit, quiet_at, quiet_interval
from plq.series.pixels import Arguments, jobs_of, with_arrays
from plq.smoothing.by_column import LISTABLE, is_listed
from plq.smoothing.job import Job
from plq.solver.outcome import Outcome, combined

#: A solved block then holds some 30 MB, and is still far more work than Dask spends on a task.
_BLOCK_READINGS = 500_000
_CHOSEN_TERMS = ("trend", "seasonal", "steps")
_PICTURES = ("plot", "to_html")
#: The results like y, with what a pixel gets that has no fit; and the types of the solver's report.
_BLANKS = {
    "signal": np.nan,
    "residuals": np.nan,
    "cleaned": np.nan,
    "outliers": False,
    "flags": "missing",
}
_REPORTED = {
    "objective": float,
    "gap": float,
    "iterations": int,
    "status": "U20",
    "converged": bool,
}


def smooth_lazily(y: Any, axis: Any, arguments: Arguments, workers: int | None) -> "LazyFit":
    """Check the arguments and build the graph, without computing any of y."""
    arguments = dict(arguments)
    cube, t = Cube.of(y, arguments.pop("t"), axis)
    data = collected(y).data if is_data_array(y) else y
    as_floats(np.empty(0, data.dtype), "y")
    timeline = Timeline.of(t, cube.length)
    arrays: list[Any] = []

    def set_aside(value: Any, name: str) -> Slot:
        arrays.append(cube.aligned(value, name))
        return Slot(len(arrays) - 1)

    slotted = with_arrays(arguments, set_aside)
    trial = _trial_jobs(cube, timeline, arguments)
    chunks = _block_chunks(data.chunks, cube, is_tied=len(trial) == 1)
    starts = [list(accumulate(sizes[:-1], initial=0)) for sizes in chunks]
    threads = 1 if workers is None else as_count(workers, "workers")
    blocks = da.map_blocks(
        Solver(replace(cube, labels=None), timeline, starts, slotted, threads),
        *(_in_blocks(array, chunks) for array in (data, *arrays)),
        token="plq-smooth",
        chunks=tuple((1,) * len(sizes) for sizes in chunks),
        meta=np.empty((0,) * data.ndim, object),
    )
    return LazyFit(blocks, cube, trial[0], chunks, data.chunks)


def _trial_jobs(cube: Cube, timeline: Timeline, arguments: Arguments) -> list[Job]:
    """Divide two made-up pixels, to refuse bad arguments now, and see if they are tied together."""
    own = with_arrays(arguments, lambda _, name: 1.0 if name == "sigma" else None)
    own["decisions"] = own["decisions"] and own["decisions"].for_pixels(cube)
    width = math.prod(cube.pixels)
    is_tied = getattr(own.get("model"), "ties_columns", False) and len(cube.pixels) == 1
    for name in LISTABLE:
        if is_listed(name, listed := own[name]):
            if len(listed) != width:
                raise InputError(
                    f"{name} lists {len(listed)} entries, but y has {width} pixels; "
                    "give one for all of them or one for each"
                )
            own[name] = listed if is_tied else [listed[0], listed[-1]][:width]
    width = width if is_tied else min(width, 2)
    shape = (cube.length, *[width, *[1] * len(cube.pixels)][: len(cube.pixels)])
    container = Container("numpy", not cube.pixels, cube=Cube(shape, 0))
    return jobs_of(Series(np.ones((cube.length, width)), timeline, container), own)


def _block_chunks(given: Any, cube: Cube, is_tied: bool) -> tuple[tuple[int, ...], ...]:
    """Join the chunks in time, and cut them across the pixels until a block is small."""
    limits = {i: max(sizes) for i, sizes in enumerate(given) if i != cube.axis and not is_tied}
    while math.prod(limits.values()) > max(_BLOCK_READINGS // cube.length, 1):
        widest = max(limits, key=limits.__getitem__)
        limits[widest] = (limits[widest] + 1) // 2
    return tuple(
        tuple(min(limits[i], n - start) for n in given[i] for start in range(0, n, limits[i]))
        if i in limits
        else (size,)
        for i, size in enumerate(cube.shape)
    )


def _in_blocks(array: Any, chunks: tuple[tuple[int, ...], ...]) -> Any:
    own = tuple(sizes if n > 1 else (1,) for n, sizes in zip(array.shape, chunks, strict=True))
    return array.rechunk(own) if isinstance(array, da.Array) else da.from_array(array, own)


class LazyFit:
    """What `smooth` returns for a cube in Dask. It has the results of a `Fit`, not yet computed.

    Those like y, `timescale` and the solver's report are Dask arrays, which never need the whole
    cube in memory. The others are `dask.delayed` values, and but for `errors` they do need it.
    """

    def __init__(self, blocks: Any, cube: Cube, trial: Job, chunks: Any, given: Any) -> None:
        self._blocks, self._cube, self._trial = blocks, cube, trial
        self._chunks, self._given = chunks, given

    @cached_property
    def components(self) -> dict[str, Any]:
        def share(name: str) -> Any:
            return self._trial.series.described(self._like_y(partial(_share, name))[0])

        if (model := self._trial.settings.model) is None:
            return _ChosenShares(share)
        return {name: share(name) for name in names_of(model.terms)}

    def derivative(self, order: int = 1) -> Any:
        (found,) = self._like_y(methodcaller("derivative", as_count(order, "order", least=0)))
        return self._trial.series.described(found, order) if order else found

    def at(self, times: Any) -> Any:
        return self._like_y(partial(quiet_at, times=times), times)[0]

    def interval(
        self, level: float = 0.95, times: Any = None, kind: str = "signal", *, derivative: int = 0
    ) -> Any:
        normal_score(level)  # refuses a bad level now
        order = checked_order(kind, derivative)
        band = partial(quiet_interval, level=level, times=times, kind=kind, derivative=order)
        ends = self._like_y(band, times, count=2)
        return tuple(self._trial.series.described(end, order) if order else end for end in ends)

    @cached_property
    def timescale(self) -> Any:
        if len(self._cube.pixels) == 1 and getattr(
            self._trial.settings.model, "ties_columns", False
        ):
            return self._of_whole(attrgetter("timescale"))
        (found,) = self._read(Reader(attrgetter("timescale"), 1, np.nan))
        return self._cube.labelled_map(found.squeeze(self._cube.axis))

    @cached_property
    def errors(self) -> Any:
        return _Pending(*_gathered(_joined, self._each("errors")))

    def __getattr__(self, name: str) -> Any:
        if name in _BLANKS:
            (found,) = self._like_y(attrgetter(name), blank=_BLANKS[name])
            if name not in ("signal", "cleaned"):
                self._trial.series.described(found, 0 if name == "residuals" else None)
            return vars(self).setdefault(name, found)
        if name in _REPORTED:
            return self._reported(name, _REPORTED[name])
        if name.startswith("_") or name in vars(LazyFit) or not hasattr(Fit, name):
            raise AttributeError(f"a lazy fit has no attribute {name!r}")
        if not callable(getattr(Fit, name)):
            return self._of_whole(attrgetter(name))

        def method(*arguments: Any, **keywords: Any) -> Any:
            call = methodcaller(name, *arguments, **keywords)
            if name in _PICTURES:  # which are drawn here and now
                return call(self._of_whole(lambda fit: fit).compute())
            return self._of_whole(call)

        return method

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *_BLANKS, *_REPORTED]

    def __repr__(self) -> str:
        return (
            f"Lazy fit of shape {self._cube.shape}, along axis {self._cube.axis}, in "
            f"{self._blocks.npartitions} blocks; compute the results that you want together"
        )

    def _each(self, name: str) -> Any:
        """Take something small from each block, so that the blocks need not be kept."""
        meta = np.empty((0,) * self._blocks.ndim, object)
        return self._blocks.map_blocks(attrgetter(name), token=f"plq-{name}", meta=meta)

    def _of_whole(self, result: Callable[[Fit], Any]) -> Any:
        return _Pending(*_gathered(partial(_of_merged, result, self._cube), self._blocks))

    def _reported(self, name: str, dtype: Any) -> Any:
        (key,), graph = _gathered(partial(_of_combined, name, dtype), self._each("outcome"))
        return da.Array(graph, key, (), dtype)

    def _read(self, reader: Reader) -> list[Any]:
        axis, length, chunks = self._cube.axis, reader.length, list(self._chunks)
        chunks[axis] = (length * reader.count,)
        meta = np.full((0,) * len(chunks), reader.blank)
        joined = self._blocks.map_blocks(reader, token="plq-read", chunks=tuple(chunks), meta=meta)
        before = (slice(None),) * axis
        return [joined[*before, i * length : (i + 1) * length] for i in range(reader.count)]

    def _like_y(
        self, result: Callable[[Fit], Any], times: Any = None, blank: Any = np.nan, count: int = 1
    ) -> list[Any]:
        """Return the `count` arrays of a result, chunked and labelled like y."""
        cube, series, chunks = self._cube, self._trial.series, list(self._given)
        if times is None:
            arrays = self._read(Reader(result, cube.length, blank, count))
            return [cube.labelled(array.rechunk(self._given)) for array in arrays]
        length = len(Places.of(series.timeline, times).rows)
        chunks[cube.axis] = max(chunks[cube.axis])
        index = series.index_of(times if np.ndim(times) else [times]) if cube.labels else None
        arrays = self._read(Reader(result, length, blank, count))
        found = [cube.labelled(array.rechunk(tuple(chunks)), index) for array in arrays]
        return found if np.ndim(times) else [a[(slice(None),) * cube.axis + (0,)] for a in found]


class _Pending(Delayed):
    """Dask optimises each kind of collection apart, and would solve the blocks once for each."""

    __dask_optimize__ = staticmethod(da.Array.__dask_optimize__)

    def __init__(self, key: tuple[str], graph: Any) -> None:
        super().__init__(key, graph, layer=key[0])  # type: ignore[no-untyped-call]


class _ChosenShares(dict[str, Any]):
    """How many seasons a pixel has is not known yet, so "seasonal_2" and so on come on request."""

    def __init__(self, share: Callable[[str], Any]) -> None:
        super().__init__({name: share(name) for name in _CHOSEN_TERMS})
        self._share = share

    def __missing__(self, name: str) -> Any:
        if not re.fullmatch(r"seasonal_\d+", str(name)):
            raise KeyError(name)
        return self._share(name)


def _share(name: str, fit: Fit) -> Any:
    return fit.components[name] if name in fit.components else 0 * fit.signal


def _gathered(function: Callable[[list[Any]], Any], blocks: Any) -> tuple[tuple[str], Any]:
    """Return the key and the graph of a task that takes the list of an array's blocks."""
    name = f"plq-gather-{uuid.uuid4().hex}"
    layer: Any = {(name,): (function, list(flatten(blocks.__dask_keys__())))}
    return (name,), HighLevelGraph.from_collections(name, layer, [blocks])


def _of_merged(result: Callable[[Fit], Any], cube: Cube, blocks: list[SolvedBlock]) -> Any:
    return result(merged(blocks, cube))


def _of_combined(name: str, dtype: Any, outcomes: list[Outcome]) -> Any:
    return np.asarray(getattr(combined(outcomes), name), dtype)


def _joined(parts: list[dict[int, Any]]) -> dict[int, Any]:
    return dict(sorted(item for part in parts for item in part.items()))
