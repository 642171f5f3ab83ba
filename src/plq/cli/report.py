"""Say in a few lines what was chosen and found."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from plq.arrays import Array
from plq.cli.job import JobResult, SeriesJob
from plq.cli.status import Status
from plq.cli.terminal import tell
from plq.data.timeline import Timeline
from plq.observations.flags import Flag
from plq.report.assumptions import AS_FLAGS
from plq.report.findings import by_reason
from plq.report.phrases import counted, sentence
from plq.report.related import suggestion
from plq.tables.reading import sentinel_warning
from plq.tables.table import Table

_MOST_GROUPS, _MOST_PROBLEMS = 6, 20


def report_reading(table: Table) -> None:
    """Write what was understood. Sentinels wait until it is known which of them are bridged."""
    tell(table.summary)
    for warning in table.warnings:
        if warning not in sentinel_warning(table.sentinels):
            tell(f"warning: {warning}")


def warn_of_sentinels(
    sentinels: dict[str, list[float]], jobs: Sequence[SeriesJob], results: Sequence[JobResult]
) -> None:
    """Warn of the values that may mark missing readings, if any series took them as readings."""
    left: dict[str, list[float]] = {}
    for job, result in zip(jobs, results, strict=True):
        marks, flags = sentinels[job.key.column], result.at_readings.get("_flag", Flag.GOOD)
        left.setdefault(job.key.column, []).extend(
            x for x in marks if np.any((job.readings == x) & (flags < Flag.FAULT))
        )
    for warning in sentinel_warning(left):
        tell(f"warning: {warning}")


def report(jobs: Sequence[SeriesJob], results: Sequence[JobResult]) -> None:
    """Describe each series, or each column if it has many; then say what went wrong."""
    pairs = list(zip(jobs, results, strict=True))
    smoothed = [(job, result) for job, result in pairs if result.status != Status.BAD_INPUT]
    for column, members in groupby(smoothed, lambda pair: pair[0].key.column):
        own = list(members)
        afresh = [(job, r.contradiction) for job, r in own if r.contradiction]
        _tell_by_topic("", [(job, f"Settings: chosen afresh, since {x}.") for job, x in afresh])
        if len(own) > _MOST_GROUPS:
            column = " and ".join(filter(None, (column, own[0][0].longitude)))
            tell(f"{column}: {len(own):,} groups; {_findings([result for _, result in own])}")
            _tell_by_topic("", [(job, x) for job, r in own for x in map(sentence, r.assumptions)])
            _tell_by_topic("warning: ", [(job, x) for job, r in own for x in r.account.doubts])
            continue
        for job, result in own:
            tell_account(job, result)
    if smoothed:  # a flag holds for every series, so one of them stands for all
        tell_advice(*smoothed[0])
    if len(smoothed) > 1 and not any(job.is_together for job in jobs):
        plain = (job for job, result in smoothed if result.period is None)
        for line in suggestion(map(_in_order, plain), AS_FLAGS):
            tell(line)
    _report_problems([(job, result) for job, result in pairs if result.problem])


def _in_order(job: SeriesJob) -> tuple[str, Array, Array]:
    timeline = Timeline.of(job.times, len(job.times))
    return job.title, timeline.times + float(timeline.origin), timeline.sort(job.readings)


def tell_account(job: SeriesJob, result: JobResult) -> None:
    """Write what was found in one series and assumed about it, and any doubts."""
    for line in result.account.findings:
        tell(f"{job.title}: {line}")
    for line in result.account.doubts:
        tell(f"warning: {job.title}: {line}")


def tell_advice(job: SeriesJob, result: JobResult) -> None:
    """Write the flags that change the result."""
    for line in result.account.advice:
        tell(f"{job.title}: {line}")


def _tell_by_topic(lead: str, lines: list[tuple[SeriesJob, str]]) -> None:
    """Let the first group that has one stand for each kind of assumption or doubt."""
    by_topic: dict[str, list[str]] = {}
    for job, line in lines:
        by_topic.setdefault(line.partition(":")[0], []).append(f"{lead}{job.title}: {line}")
    for first, *others in by_topic.values():
        tell(first + (f" (likewise in {counted(len(others), 'more group')})" if others else ""))


def _report_problems(pairs: list[tuple[SeriesJob, JobResult]]) -> None:
    for job, result in sorted(pairs, key=lambda pair: -pair[1].status)[:_MOST_PROBLEMS]:
        is_error = result.status == Status.BAD_INPUT
        lead = f"error: {job.title} was not smoothed" if is_error else f"warning: {job.title}"
        tell(f"{lead}: {result.problem}")
    if len(pairs) > _MOST_PROBLEMS:
        tell(f"warning: {len(pairs) - _MOST_PROBLEMS:,} more series failed or did not converge")


def _findings(results: list[JobResult]) -> str:
    tables = (result.at_readings["_flag"] for result in results)
    flags = np.concatenate([own.reshape(len(own), -1).max(axis=1) for own in tables])
    outliers = int(np.count_nonzero(flags == Flag.OUTLIER))
    jumps = sum(int(np.count_nonzero(result.events[0].event == "jump")) for result in results)
    found = f"{counted(outliers, 'outlier')}, {counted(jumps, 'jump')}"
    return "; ".join([found, *by_reason(flags)])
