"""Say in a few lines what was chosen and found."""

import math
from collections.abc import Sequence
from itertools import groupby

from plq.cli.choices import to_plain
from plq.cli.job import Job, Result
from plq.cli.status import Status
from plq.cli.terminal import tell
from plq.data.durations import in_words
from plq.models.forms import model_text
from plq.results.summary import counted, seasons_apart

_MOST_GROUPS, _MOST_PROBLEMS = 6, 20


def report(jobs: Sequence[Job], results: Sequence[Result]) -> None:
    """Write a line for each series, or for each column if it has many; then what went wrong."""
    pairs = list(zip(jobs, results, strict=True))
    smoothed = [(job, result) for job, result in pairs if result.status != Status.BAD_INPUT]
    for column, members in groupby(smoothed, lambda pair: pair[0].key.column):
        own = list(members)
        if len(own) > _MOST_GROUPS:
            tell(f"{column}: {len(own):,} groups; {_findings([result for _, result in own])}")
            continue
        for job, result in own:
            tell(f"{job.key}: {describe_choices(job, result)}; {_findings([result])}")
    if any(math.isfinite(r.timescale) and "model" not in j.keywords for j, r in smoothed):
        tell("give a longer --timescale for a smoother result, or a shorter for more detail")
    _report_problems([(job, result) for job, result in pairs if result.problem])


def _report_problems(pairs: list[tuple[Job, Result]]) -> None:
    for job, result in sorted(pairs, key=lambda pair: -pair[1].status)[:_MOST_PROBLEMS]:
        is_error = result.status == Status.BAD_INPUT
        lead = f"error: {job.key} was not smoothed" if is_error else f"warning: {job.key}"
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
    parts += [
        f"sigma {plain['sigma']:.3g}" if "sigma" in plain else "sigma by row",
        plain["measurement"],
    ]
    if plain["process"] != "l2":
        parts.append(f"process {plain['process']}")
    parts += [f"{name} {plain[name]}" for name in ("bounds", "monotone") if name in plain]
    return ", ".join(parts)


def _findings(results: list[Result]) -> str:
    outliers = sum(int(result.at_readings["_outlier"].sum()) for result in results)
    jumps = sum(len(result.jumps) for result in results)
    return f"{counted(outliers, 'outlier')}, {counted(jumps, 'jump')}"
