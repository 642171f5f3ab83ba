"""``plq smooth``: read a file, smooth each series, write the results."""

import sys
from argparse import Namespace
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from plq.atomic import replacing
from plq.cli.decisions import FileDecisions
from plq.cli.destinations import check_destinations
from plq.cli.geometry import by_column, with_geometry
from plq.cli.job import JobResult, SeriesJob
from plq.cli.layout import Layout, suffixes
from plq.cli.picture import draw, origin_of, picture_format
from plq.cli.plan import Request, make_groups, make_jobs
from plq.cli.report import report, report_reading, warn_of_sentinels
from plq.cli.settings_file import SavedSettings, Tuned
from plq.cli.sharing import connected, run_jobs
from plq.cli.status import Status
from plq.cli.terminal import printable, progress, silence, tell
from plq.cli.variables import as_variables
from plq.tables.netcdf import write_netcdf, xarray
from plq.tables.reading import read_table
from plq.tables.table import Table
from plq.tables.writing import check_size, table_format, write_table, write_text


class _Formats(NamedTuple):
    """The format of each file, or nothing where there is to be none."""

    output: str
    events: str
    plot: str

    @classmethod
    def of(cls, arguments: Namespace) -> "_Formats":
        formats = cls(
            table_format(arguments.output, "-o") if arguments.output else "",
            table_format(arguments.events, "--events") if arguments.events else "",
            picture_format(arguments.plot) if arguments.plot else "",
        )
        if ".nc" in formats:
            xarray()  # says now if it is missing
        return formats


class FileWork(NamedTuple):
    """A file that has been read and divided into jobs."""

    request: Request
    formats: _Formats
    layout: Layout
    jobs: list[SeriesJob]
    table: Table

    @classmethod
    def of(cls, request: Request) -> "FileWork":
        """Read the file."""
        arguments = request.arguments
        formats, table = _Formats.of(arguments), _read(request)
        groups = make_groups(table, request)
        endings = suffixes(arguments.clean, arguments.flags, arguments.derivative)
        jobs = with_geometry(make_jobs(table, groups, request), table, arguments)
        if request.decisions:
            rows = FileDecisions(request.decisions, table)
            jobs = [
                replace(j, decisions=rows.of(j.key, *filter(None, [j.longitude]))) for j in jobs
            ]
        with_motion = {job.longitude for job in jobs if job.has_motion}
        layout = Layout(table, groups, request.step is not None, endings, with_motion)
        check_size(formats.output, *layout.shape)
        return cls(request, formats, layout, jobs, table)

    def finish(self, results: list[JobResult]) -> Status:
        """Report and write the results, and return the status of the series that fared worst."""
        columns = by_column(self.jobs, results)
        warn_of_sentinels(self.table.sentinels, *columns)
        report(self.jobs, results)
        if any(result.status != Status.BAD_INPUT for result in results):
            _write_files(self, results)
            if self.request.arguments.output is None:  # last, so that a closed pipe costs no file
                _print(self.layout.results(*columns))
        return max(result.status for result in results)


def smooth_file(arguments: Namespace) -> Status:
    """Do the command's work on one file."""
    check_destinations(arguments)
    request = Request.of(arguments)
    with connected(arguments.scheduler) as client:
        work = FileWork.of(request)
        return work.finish(run_jobs(work.jobs, arguments.workers, client))


def _read(request: Request) -> Table:
    source = request.arguments.file
    if source is None and sys.stdin is not None and sys.stdin.isatty():
        tell("reading standard input; end it with Ctrl-D")
    with progress("reading") if source else nullcontext():
        table = read_table(source, request.read_options())
    report_reading(table)
    return table


def _write_files(work: FileWork, results: list[JobResult]) -> None:
    """Write every file in full before any of them takes its name."""
    request, formats, layout, jobs, table = work
    arguments, columns = request.arguments, by_column(jobs, results)
    with progress("writing"), ExitStack() as files:
        if arguments.output:
            file = files.enter_context(replacing(arguments.output))
            frame = layout.results(*columns)
            if formats.output == ".nc":
                write_netcdf(frame, file, table, as_variables(frame, table, arguments))
            else:
                write_table(frame, file, formats.output)
        if arguments.events:
            file = files.enter_context(replacing(arguments.events))
            if formats.events == ".nc":
                write_netcdf(layout.events(*columns), file, table, {})
            else:
                write_table(layout.events(*columns), file, formats.events)
        if arguments.plot:
            file = files.enter_context(replacing(arguments.plot))
            draw(jobs, results, file, formats.plot, origin_of(arguments, table))
        if arguments.save_settings:
            file = files.enter_context(replacing(arguments.save_settings))
            file.write(_settings(*columns, request.sigma_column).to_json())


def _settings(
    jobs: list[SeriesJob], results: list[JobResult], sigma_column: str | None
) -> SavedSettings:
    pairs = zip(jobs, results, strict=True)
    series = {job.key: Tuned(r.settings, job.given) for job, r in pairs if r.settings}
    return SavedSettings(series, jobs[0].times.dtype.kind == "M", sigma_column)


def _print(frame: pd.DataFrame) -> None:
    """Write CSV to standard output, which may reach a terminal even through a pipe."""
    stream = getattr(sys.stdout, "buffer", None)  # a notebook's has none
    write = stream.write if stream else lambda data: sys.stdout.write(data.decode())
    try:
        write_text(frame, write, clean=printable)
        sys.stdout.flush()
    except BrokenPipeError:  # a reader such as `head` has seen enough
        silence(sys.stdout)
