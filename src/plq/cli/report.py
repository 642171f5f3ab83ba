"""Say in a few lines what was chosen and found."""

import math
from collections.abc import Sequence
from itertools import groupby

from plq.cli.choices import to_plain
from plq.cli.job import Job, Result
from plq.cli.status import Status
from plq.cli.terminal import tell
from plq.data.durations import in_words
from plq.data.faults import CODE
from plq.models.forms import model_text
from plq.results.summary import counted, seasons_apart
from plq.smoothing.arguments import POISSON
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
    sentinels: dict[str, list[float]], jobs: Sequence[Job], results: Sequence[Result]
) -> None:
    """Warn of the values that may mark missing readings, if any series took them as readings."""
    left: dict[str, list[float]] = {}
    for job, result in zip(jobs, results, strict=True):
        bridged = {run.value for run in result.faults if run.kind == CODE}
        left.setdefault(job.key.column, []).extend(
            x for x in sentinels[job.key.column] if x not in bridged and x in job.readings
        )
    for warning in sentinel_warning(left):
        tell(f"warning: {warning}")


def report(jobs: Sequence[Job], results: Sequence[Result]) -> None:
    """Write a line for each series, or for each column if it has many; then what went wrong."""
    pairs = list(zip(jobs, results, strict=True))
    smoothed = [(job, result) for job, result in pairs if result.status != Status.BAD_INPUT]
    for column, members in groupby(smoothed, lambda pair: pair[0].key.column):
        own = list(members)
        if len(own) > _MOST_GROUPS:
            column = " and ".join(filter(None, (column, own[0][0].longitude)))
            tell(f"{column}: {len(own):,} groups; {_findings([result for _, result in own])}")
            _report_assumptions_of_many(own)
            continue
        for job, result in own:
            tell(f"{job.title}: {describe_choices(job, result)}; {_findings([result])}")
            tell_assumptions(job, result)
    if any(math.isfinite(r.timescale) and "model" not in j.keywords for j, r in smoothed):
        tell("give a longer --timescale for a smoother result, or a shorter for more detail")
    _report_problems([(job, result) for job, result in pairs if result.problem])


def tell_assumptions(job: Job, result: Result) -> None:
    """Write what was assumed about one series."""
    for line in result.assumptions:
        tell(f"{job.key}: {line}")


def _report_assumptions_of_many(pairs: list[tuple[Job, Result]]) -> None:
    """Let the first group that has one stand for each kind of assumption."""
    by_topic: dict[str, list[str]] = {}
    for job, result in pairs:
        for line in result.assumptions:
            by_topic.setdefault(line.partition(":")[0], []).append(f"{job.key}: {line}")
    for first, *others in by_topic.values():
        tell(first + (f" (likewise in {counted(len(others), 'more group')})" if others else ""))


def _report_problems(pairs: list[tuple[Job, Result]]) -> None:
    for job, result in sorted(pairs, key=lambda pair: -pair[1].status)[:_MOST_PROBLEMS]:
        is_error = result.status == Status.BAD_INPUT
        lead = f"error: {job.title} was not smoothed" if is_error else f"warning: {job.title}"
        tell(f"{lead}: {result.problem}")
    if len(pairs) > _MOST_PROBLEMS:
        tell(f"warning: {len(pairs) - _MOST_PROBLEMS:,} more series failed or did not converge")


def describe_choices(job: Job, result: Result) -> str:
    """Return the settings of one series in a few words."""
    plain, has_dates = to_plain(result.settings), job.times.dtype.kind == "M"
    rest, seasons = seasons_apart(result.settings["model"], has_dates)
    parts = [model_text(rest, digits=3)] if rest else []
    if seasons:
        parts.append(f"seasons of {' and '.join(seasons)}")
    if plain.get("noise", "white") != "white":
        parts.append(f"noise {model_text(result.settings['noise'], digits=3)}")
    if not math.isnan(result.timescale):
        parts.append(f"timescale {in_words(result.timescale, has_dates)}")
    if plain.get("transform", "none") != "none":
        parts.append(f"transform {plain['transform']}")
    sigma = plain.get("sigma", "by row")
    if "wrap" in plain:
        parts.append(f"wrap {plain['wrap']:g}")
    unit = " m" if job.longitude else ""
    parts.append(f"sigma {sigma}" if isinstance(sigma, str) else f"sigma {sigma:.3g}{unit}")
    parts.append("counts (poisson)" if plain["measurement"] == POISSON else plain["measurement"])
    if plain["process"] != "l2":
        parts.append(f"process {plain['process']}")
    parts += [f"{name} {plain[name]}" for name in ("bounds", "monotone") if name in plain]
    return ", ".join(parts)


def _findings(results: list[Result]) -> str:
    flags = (result.at_readings["_outlier"] for result in results)
    outliers = sum(int(own.reshape(len(own), -1).any(axis=1).sum()) for own in flags)
    jumps = sum(len(result.jumps) for result in results)
    return f"{counted(outliers, 'outlier')}, {counted(jumps, 'jump')}"
