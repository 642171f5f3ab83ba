"""The work on one series. Jobs, and results without their fit, can go between processes."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

import plq
from plq.arrays import Array, Mask
from plq.cli.choices import Keywords
from plq.cli.contradictions import contradiction
from plq.cli.settings_file import Key
from plq.cli.status import Status
from plq.data.series import Series
from plq.data.timeline import Timeline
from plq.errors import ConvergenceWarning, InputError, PLQError
from plq.observations.decisions import Decisions
from plq.report.assumptions import AS_FLAGS, Remedies, assumptions
from plq.report.corrections import corrections_of
from plq.report.words import Account, account
from plq.results.events import Events, events_of
from plq.results.gaps import far_beyond_readings
from plq.results.interpolation import Places
from plq.results.readout import Readout
from plq.series.fit import columns_of, only_readout, quiet_at, quiet_interval
from plq.series.pixels import jobs_of

#: A track's own columns of the output. These are whole names, and not suffixes.
MOTION = ("speed", "course")
_ANY = np.array([-np.inf, np.inf])


@dataclass(frozen=True, eq=False)
class SeriesJob:
    """A series, the arguments to smooth it with, and what is wanted of the fit."""

    key: Key
    readings: Array
    times: pd.Index
    keywords: Keywords
    new_times: pd.Index | None = None
    regressors: pd.DataFrame | None = None  # a row for each reading
    level: float = 0.95
    band: str = "signal"
    derivative: int | None = None
    keep_fit: bool = False
    clean: bool = False
    flags: str | None = None
    decisions: Decisions | None = None
    #: Those of the arguments that came from the user. Any others were chosen for earlier readings.
    given: Keywords = field(default_factory=dict)
    #: Whether advice must name the column, since the run smooths others too.
    is_one_of_many: bool = False
    #: A track's second column. The key names the first, and the readings hold both.
    longitude: str | None = None
    has_motion: bool = False
    #: The fit, or why there is none, if it was made together with those of other jobs.
    fitted: "plq.Fit | PLQError | None" = None

    @property
    def is_together(self) -> bool:
        return bool(self.keywords.get("together"))

    @property
    def remedies(self) -> Remedies:
        return AS_FLAGS._replace(column=self.key.column if self.is_one_of_many else None)

    @property
    def title(self) -> str:
        """The name of the series, or of both columns of a track."""
        names = filter(None, (self.key.column, self.longitude))
        return str(self.key._replace(column=" and ".join(names) or self.key.column))


@dataclass(eq=False)
class JobResult:
    """What came of a job. With the status BAD_INPUT there is only the `problem`.

    Attributes
    ----------
    at_readings, at_new_times : dict
        The columns of the output, by their suffixes.
    events : list of Events
        Those of the column, or of each of a track's two.
    assumptions : list
        A line on each thing that the data left in doubt.
    period : float or None
        That of an angle, or of a track's coordinates.
    account : Account
        The summary in words, whose findings include the assumptions.
    """

    status: Status
    problem: str = ""
    settings: Keywords = field(default_factory=dict)
    at_readings: dict[str, Any] = field(default_factory=dict)
    at_new_times: dict[str, Any] = field(default_factory=dict)
    events: list[Events] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    period: float | None = None
    account: Account = field(default_factory=lambda: Account([], [], []))
    fit: "plq.Fit | None" = None
    #: Why the saved settings were not used, if they were not.
    contradiction: str | None = None


def derivative_suffix(order: int) -> str:
    """Return what follows a column's name in that of its derivative."""
    return "_derivative" if order == 1 else f"_derivative{order}"


def run(job: SeriesJob) -> JobResult:
    """Smooth one series. Bad input is reported in the result, so that the others can go on."""
    try:
        if np.isnan(job.readings).all():
            raise InputError("every reading is missing")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the result says so
            keywords, reason = arguments_of(job)
            if isinstance(job.fitted, PLQError):
                raise job.fitted
            fit = job.fitted or plq.smooth(job.readings, t=job.times, **keywords)
            return replace(_result(job, fit), contradiction=reason)
    except PLQError as error:
        return JobResult(Status.BAD_INPUT, str(error))


def arguments_of(job: SeriesJob) -> tuple[Keywords, str | None]:
    """Return the arguments that smooth a series alone, and why any saved ones are not used."""
    reason = _contradiction(job)
    own = {k: x for k, x in (job.given if reason else job.keywords).items() if k != "together"}
    return own | {"decisions": job.decisions, "regressors": job.regressors}, reason


def _contradiction(job: SeriesJob) -> str | None:
    """Faults, and what the user ruled out, say nothing against the saved settings."""
    # Corrections may move a reading anywhere.
    if not contradiction(job.keywords, job.given, _ANY if job.decisions else job.readings):
        return None
    (own,) = jobs_of(
        Series.of(job.readings, job.times), job.keywords | {"decisions": job.decisions}
    )
    return contradiction(job.keywords, job.given, own.screened().sound.values)


def _result(job: SeriesJob, fit: "plq.Fit") -> JobResult:
    readout, (lower, upper) = only_readout(fit), fit.interval(job.level, kind=job.band)
    columns = {"_smooth": fit.signal, "_lower": lower, "_upper": upper, "_outlier": fit.outliers}
    if job.clean:
        columns["_clean"] = fit.cleaned
    columns["_flag"] = readout.series.restore(readout.flags)
    if job.derivative:
        columns[derivative_suffix(job.derivative)] = fit.derivative(job.derivative)
    if job.has_motion:
        columns |= {"speed": fit.speed, "course": fit.course}
    told = account(readout, job.remedies, corrections_of(columns_of(fit)), job.new_times)
    if not fit.converged:  # the first doubt, which the result's problem tells
        del told.doubts[0]
    return JobResult(
        status=Status.DONE if fit.converged else Status.NOT_CONVERGED,
        problem="" if fit.converged else f"not converged ({fit.status}); kept the best iterate",
        settings=fit.settings,
        at_readings=columns,
        at_new_times={} if job.new_times is None else _at_new_times(job, fit, columns),
        events=[events_of(readout, j) for j in range(readout.flags.shape[1])],
        assumptions=assumptions(readout, job.remedies),
        period=readout.mapping.period_of(-1),
        account=told,
        fit=fit if job.keep_fit else None,
    )


def _at_new_times(job: SeriesJob, fit: "plq.Fit", at_readings: dict[str, Any]) -> dict[str, Any]:
    lower, upper = quiet_interval(fit, job.level, job.new_times, job.band)
    columns = {"_smooth": quiet_at(fit, job.new_times), "_lower": lower, "_upper": upper}
    if job.clean:
        columns["_clean"] = quiet_at(fit, job.new_times, Readout.expected)
    if job.derivative:  # a fit gives it only at the readings
        suffix = derivative_suffix(job.derivative)
        columns[suffix] = np.apply_along_axis(_interpolated, 0, at_readings[suffix], job)
    if job.has_motion:
        readout = only_readout(fit)
        places = Places.of(readout.series.timeline, job.new_times)
        columns |= dict(zip(MOTION, readout.motion(places), strict=True))
    if (max_gap := fit.settings.get("max_gap")) is None:
        return columns
    hidden = np.isnan(np.atleast_2d(columns["_smooth"].T)[0]) | _among_empty_ends(
        only_readout(fit).heard, job, max_gap
    )
    return {suffix: np.where(hidden, np.nan, values.T).T for suffix, values in columns.items()}


def _interpolated(values: Array, job: SeriesJob) -> Array:
    timeline = Timeline.of(job.times, len(job.times))
    values = timeline.sort(values)
    known = timeline.times[~np.isnan(values)], values[~np.isnan(values)]
    return np.asarray(np.interp(timeline.position(job.new_times), *known, right=np.nan))


def _among_empty_ends(series: Series, job: SeriesJob, max_gap: float) -> Mask:
    """Mark the new times that are too far before or after all readings, yet are no forecast."""
    times = series.timeline.position(job.new_times)
    is_far = far_beyond_readings(series, max_gap, times)[:, 0]
    return np.asarray(is_far & (times <= series.timeline.times[-1]))
