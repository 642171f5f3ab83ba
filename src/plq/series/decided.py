"""`decisions=`: jobs whose readings are corrected, and marked as kept or dropped."""

from collections.abc import Collection
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from plq.data.faults import find_codes
from plq.data.series import Series
from plq.observations.decisions import Decisions, as_seconds, decided
from plq.smoothing.arguments import divide
from plq.smoothing.by_column import usable_names
from plq.smoothing.job import Job


def as_decisions(source: Any) -> Decisions:
    """Read a user's `decisions`. The reader is slow to import, and few calls need it."""
    from plq.tables.decisions import read_decisions

    return read_decisions(source)


def decided_jobs(
    series: Series, arguments: dict[str, Any], known: Collection[str] = ()
) -> list[Job]:
    """Divide a table into its independent parts, and apply any decisions to each."""
    jobs = [Job(*part) for part in divide(series, arguments, known)]
    jobs = list(map(_in_calendar, jobs)) if series.timeline.calendar else jobs
    if (decisions := arguments.get("decisions")) is None:
        return jobs
    timeline = series.timeline
    decisions = as_decisions(decisions).for_pixels(series.container.cube)
    decisions = decisions.for_columns(usable_names(series), known).placed(timeline)
    times = timeline.times if timeline.given is None else as_seconds(timeline.sort(timeline.given))
    for i, job in enumerate(jobs):
        given = job.series.values
        rows = [decisions.of_column(i + j) for j in range(given.shape[1])]
        jobs[i] = job = replace(job, decisions=replace(decisions, rows=tuple(chain(*rows))))
        if not any(rows):
            continue
        results = []
        for own, column in zip(rows, given.T, strict=True):
            is_code = np.isin(column, [code.value for code in find_codes(column)])
            results.append(decided(own, times, column, is_code))
        values, marks = map(np.column_stack, zip(*results, strict=True))
        values = job.settings.family.corrected(given, values)
        jobs[i] = replace(job, series=replace(job.series, values=values), marks=marks)
    return jobs


def _in_calendar(job: Job) -> Job:
    """Let the months and years of the model be those of the series' calendar."""
    if (model := job.settings.model) is None:
        return job
    return replace(job, settings=job.settings.changed(model=model.in_calendar(job.series.timeline)))
