"""A cube in memory: each pixel is a series, and one with no readings is left blank."""

import math
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from plq.data.cube import Cube
from plq.data.libraries import collected, is_data_array, is_lazy_array
from plq.data.series import Series
from plq.errors import InputError, PLQError
from plq.series.batches import estimate_all
from plq.series.decided import decided_jobs
from plq.series.fit import Fit
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job

Arguments = dict[str, Any]
Result = Estimate | PLQError | None


class CubeFit(Fit):
    """A `Fit` whose results for each pixel, and whose settings, are laid out like the cube."""

    def __init__(self, series: Series, jobs: Sequence[Job], results: Sequence[Result]) -> None:
        super().__init__(series, jobs, results)
        assert series.container.cube is not None
        self._cube = series.container.cube

    @cached_property
    def timescale(self) -> Any:
        found = super().timescale
        if not self._cube.pixels or np.size(found) != math.prod(self._cube.pixels):
            return found
        return self._cube.labelled_map(np.reshape(found, self._cube.pixels))

    @property
    def settings(self) -> Arguments:
        return unfolded(super().settings, self._cube)


def with_arrays(arguments: Arguments, change: Callable[[Any, str], Any]) -> Arguments:
    """Change each array among the arguments that may have a value for each reading."""

    def changed(value: Any, name: str) -> Any:
        value = collected(value)
        if not (is_data_array(value) or is_lazy_array(value)):
            if not isinstance(value, list | tuple) and not np.ndim(value):
                return value
            try:
                value = np.asanyarray(value)
            except ValueError as error:
                raise InputError(f"{name} must hold real numbers: {error}") from None
        return change(value, name) if value.ndim else value

    result = dict(arguments)
    if "sigma" in result:
        result["sigma"] = changed(result["sigma"], "sigma")
    if isinstance(bounds := result.get("bounds"), list | tuple):
        result["bounds"] = tuple(changed(end, "bounds") for end in bounds)
    return result


def folded(arguments: Arguments, cube: Cube | None) -> Arguments:
    """Turn the arguments for a cube into those for its table."""
    if cube is None:
        return arguments

    def as_table(value: Any, name: str) -> Any:
        array = cube.aligned(value, name)
        array = np.asanyarray(array.compute() if is_lazy_array(array) else array)
        return cube.fold(np.ma.filled(array.astype(float), np.nan) if np.ma.isMA(array) else array)

    result = with_arrays(arguments, as_table)
    if len(cube.pixels) > 1 and getattr(model := result.get("model"), "ties_columns", False):
        result["model"] = [model] * math.prod(cube.pixels)  # pixels are not its channels
    return result


def unfolded(arguments: Arguments, cube: Cube | None) -> Arguments:
    """Undo `folded`."""
    if cube is None or not cube.pixels:
        return arguments
    return with_arrays(arguments, lambda table, _: cube.unfold(table.reshape(len(table), -1)))


def jobs_of(series: Series, arguments: Arguments, known: Collection[str] = ()) -> list[Job]:
    """Divide any series into its independent parts."""
    cube = series.container.cube
    jobs = decided_jobs(series, folded(arguments, cube), known)
    if cube is not None and len(cube.pixels) > 1 and len(jobs) < series.values.shape[1]:
        raise InputError(
            "a vector penalty ties columns together, so y must have two axes, time and the "
            f"channels; got shape {cube.shape}"
        )
    return jobs


def estimate_pixels(
    series: Series, jobs: list[Job], workers: int | None, executor: Any
) -> list[Result]:
    """Return each job's estimate or error, or None if it has no readings."""
    is_read: Any = ~np.isnan(series.values).all(axis=0).reshape(len(jobs), -1).all(axis=1)
    wanted = [job for job, has_any in zip(jobs, is_read, strict=True) if has_any]
    results = iter(estimate_all(wanted, workers, executor))
    return [next(results) if has_any else None for has_any in is_read]


def fit_of(series: Series, jobs: Sequence[Job], results: Sequence[Result]) -> Fit:
    """Return the fit of any series, or raise if no part of it has one."""
    if not any(results):
        raise InputError("y has no observations: every reading is missing")
    return (Fit if series.container.cube is None else CubeFit)(series, jobs, results)
