"""The work on one series. Jobs, and results without their fit, can go between processes."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

import plq
from plq.arrays import Array, Indices
from plq.cli.choices import Keywords
from plq.cli.settings_file import Key
from plq.cli.status import Status
from plq.data.timeline import Timeline
from plq.errors import ConvergenceWarning, InputError, PLQError

_JUMP_REACH = 2  # readings on each side, over which the smoother may spread a jump


@dataclass(frozen=True, eq=False)
class Job:
    """A series, the arguments to smooth it with, and what is wanted of the fit."""

    key: Key
    readings: Array
    times: pd.Index
    keywords: Keywords
    new_times: pd.Index | None = None
    level: float = 0.95
    derivative: int | None = None
    keep_fit: bool = False


@dataclass(eq=False)
class Result:
    """What came of a job. With the status BAD_INPUT there is only the `problem`.

    Attributes
    ----------
    at_readings, at_new_times : dict
        The columns of the output, by their suffixes.
    jumps, jump_sizes : ndarray
        Positions among the readings, and the changes of level there.
    """

    status: Status
    problem: str = ""
    settings: Keywords = field(default_factory=dict)
    at_readings: dict[str, Any] = field(default_factory=dict)
    at_new_times: dict[str, Any] = field(default_factory=dict)
    jumps: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    jump_sizes: Array = field(default_factory=lambda: np.empty(0))
    fit: "plq.Fit | None" = None


def derivative_suffix(order: int) -> str:
    """Return what follows a column's name in that of its derivative."""
    return "_derivative" if order == 1 else f"_derivative{order}"


def run(job: Job) -> Result:
    """Smooth one series. Bad input is reported in the result, so that the others can go on."""
    try:
        if np.isnan(job.readings).all():
            raise InputError("every reading is missing")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the result says so
            return _result(job, plq.smooth(job.readings, t=job.times, **job.keywords))
    except PLQError as error:
        return Result(Status.BAD_INPUT, str(error))


def _result(job: Job, fit: "plq.Fit") -> Result:
    lower, upper = fit.interval(job.level)
    columns = {"_smooth": fit.signal, "_lower": lower, "_upper": upper, "_outlier": fit.outliers}
    if job.derivative:
        columns[derivative_suffix(job.derivative)] = fit.derivative(job.derivative)
    return Result(
        status=Status.DONE if fit.converged else Status.NOT_CONVERGED,
        problem="" if fit.converged else f"not converged ({fit.status}); kept the best iterate",
        settings=fit.settings,
        at_readings=columns,
        at_new_times={} if job.new_times is None else _at_new_times(job, fit, columns),
        jumps=fit.jumps,
        jump_sizes=_jump_sizes(job, fit) if fit.jumps.size else np.empty(0),
        fit=fit if job.keep_fit else None,
    )


def _at_new_times(job: Job, fit: "plq.Fit", at_readings: dict[str, Any]) -> dict[str, Any]:
    lower, upper = fit.interval(job.level, times=job.new_times)
    columns = {"_smooth": fit.at(job.new_times), "_lower": lower, "_upper": upper}
    if job.derivative:  # a fit gives it only at the readings
        suffix, timeline = derivative_suffix(job.derivative), Timeline.of(job.times, len(job.times))
        known = timeline.times, timeline.sort(at_readings[suffix])
        columns[suffix] = np.interp(timeline.position(job.new_times), *known, right=np.nan)
    return columns


def _jump_sizes(job: Job, fit: "plq.Fit") -> Array:
    """Return the change of level across each jump, going no further than halfway to the next."""
    rows = job.times.argsort(kind="stable")
    rows = rows[~np.isnan(job.readings[rows])]
    level = fit.components.get("steps", fit.signal)[rows]
    places = np.flatnonzero(np.isin(rows, fit.jumps))
    edges = np.concatenate([[0], (places[:-1] + places[1:] - 1) // 2, [len(rows) - 1]])
    before = np.maximum(places - 1 - _JUMP_REACH, edges[:-1])
    after = np.minimum(places + _JUMP_REACH, edges[1:])
    return np.asarray((level[after] - level[before])[np.argsort(rows[places])])
