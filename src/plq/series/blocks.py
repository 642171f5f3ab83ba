"""What a Dask task does with one block of a cube, which has all the times of some pixels."""

import uuid
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from plq.arrays import as_floats
from plq.data.containers import Container
from plq.data.cube import Cube
from plq.data.series import Series
from plq.data.timeline import Timeline
from plq.errors import ConvergenceWarning, PLQError
from plq.series.fit import Fit
from plq.series.pixels import Arguments, Result, estimate_pixels, fit_of, jobs_of
from plq.smoothing.by_column import LISTABLE, is_listed
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job
from plq.solver.outcome import FAILED, Outcome
from plq.solver.stopping import CONVERGED

#: The readings, states, residuals and signal of a trend, in multiples of the readings alone.
_HELD_PER_READING = 8


class Slot(NamedTuple):
    """Stands in the arguments for one of the arrays that come to a task beside y."""

    position: int


@dataclass(eq=False)
class SolvedBlock:
    """A solved block. `columns` are the positions of its pixels among those of the whole cube."""

    cube: Cube
    series: Series
    columns: Any
    jobs: list[Job]
    results: list[Result]

    @cached_property
    def fit(self) -> Fit | None:
        """The fit, or None if no pixel has one."""
        is_solved = any(isinstance(result, Estimate) for result in self.results)
        return fit_of(self.series, self.jobs, self.results) if is_solved else None

    @property
    def errors(self) -> dict[int, PLQError]:
        pairs = zip(self.columns.tolist(), self.results, strict=False)
        return {column: result for column, result in pairs if isinstance(result, PLQError)}

    @property
    def outcome(self) -> Outcome:
        if (fit := self.fit) is None:
            return Outcome(0.0, 0.0, 0, FAILED if self.errors else CONVERGED)
        return Outcome(fit.objective, fit.gap, fit.iterations, fit.status)

    def __sizeof__(self) -> int:  # by which Dask keeps a block where it is, and counts memory
        return _HELD_PER_READING * self.series.values.nbytes


@dataclass(frozen=True, eq=False)
class Solver:
    """Solves the blocks of one cube. `starts` has the blocks' first positions on each axis."""

    cube: Cube
    timeline: Timeline
    starts: list[list[int]]
    arguments: Arguments
    workers: int
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __dask_tokenize__(self) -> str:
        return self.token

    def __call__(self, y: Any, *arrays: Any, block_id: tuple[int, ...]) -> SolvedBlock:
        whole = self.cube
        corner = [starts[i] for starts, i in zip(self.starts, block_id, strict=True)]
        del corner[whole.axis]
        cube = Cube(y.shape, whole.axis, corner=tuple(corner))
        columns = np.zeros((), int)
        for start, size, total in zip(corner, cube.pixels, whole.pixels, strict=True):
            columns = np.add.outer(columns * total, np.arange(start, start + size))
        values = np.array(self.timeline.sort(cube.fold(as_floats(y, "y"))))
        container = Container("numpy", y.ndim == 1, cube=cube)
        is_one_pixel = cube.pixels and columns.size == 1
        series = Series(
            values, self.timeline, container, container.label(0) if is_one_pixel else "y"
        )
        jobs = jobs_of(series, self._arguments(arrays, columns.ravel()))
        results = estimate_pixels(series, jobs, self.workers, None)
        block = SolvedBlock(cube, series, columns.ravel(), jobs, results)
        _report(block)
        return block

    def _arguments(self, arrays: tuple[Any, ...], columns: Any) -> Arguments:
        def filled(value: Any) -> Any:
            return arrays[value.position] if isinstance(value, Slot) else value

        own = {name: filled(value) for name, value in self.arguments.items()}
        if isinstance(own.get("bounds"), tuple):
            own["bounds"] = tuple(map(filled, own["bounds"]))
        for name in LISTABLE:
            if is_listed(name, own.get(name)):
                own[name] = [own[name][column] for column in columns]
        return own


def _report(block: SolvedBlock) -> None:
    """Warn in the same words for every block, so that Python says it once in a process."""
    for job, result in zip(block.jobs, block.results, strict=True):
        if isinstance(result, PLQError):
            reason = str(result).replace(job.series.label, "a pixel")
            message = f"some pixels failed and are NaN, and `errors` holds each: {reason}"
            break
    else:
        if block.outcome.converged:
            return
        message = "some pixels did not converge, and have their best iterates; see `status`"
    warnings.warn(message, ConvergenceWarning, stacklevel=1)


@dataclass(frozen=True)
class Reader:
    """Takes a result from a block: `count` arrays with `length` times each, end to end in time."""

    result: Callable[[Fit], Any]
    length: int
    blank: Any
    count: int = 1

    def __call__(self, block: SolvedBlock) -> Any:
        shape, axis = list(block.cube.shape), block.cube.axis
        shape[axis] = self.length
        found = [np.full(shape, self.blank)] * self.count
        if block.fit is not None:
            result = self.result(block.fit)
            found = result if self.count > 1 else [result]
        return np.concatenate([np.reshape(each, shape) for each in found], axis)


def merged(blocks: list[SolvedBlock], cube: Cube) -> Fit:
    """Return the fit of the whole cube, in memory."""
    first = blocks[0].series
    order = np.argsort(np.concatenate([block.columns for block in blocks]))
    values = np.hstack([block.series.values for block in blocks])[:, order]
    names = (cube.labels.name,) if cube.labels and not cube.pixels else ()
    container = Container("xarray" if cube.labels else "numpy", not cube.pixels, names, cube=cube)
    jobs = [job for block in blocks for job in block.jobs]
    results = [result for block in blocks for result in block.results]
    parts = order[: len(jobs)]  # channels that are tied together are one part of one block
    series = Series(values, first.timeline, container)
    return fit_of(series, [jobs[i] for i in parts], [results[i] for i in parts])
