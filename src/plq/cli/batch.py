"""``plq smooth`` on many files: each gets outputs of its own, and fails by itself."""

import os
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import count, islice, takewhile
from pathlib import Path
from typing import Any

from plq.cli.destinations import check_destinations, check_inputs_are_spared
from plq.cli.picture import PAGE_ENDINGS
from plq.cli.plan import Request
from plq.cli.sharing import connected, run_jobs
from plq.cli.smooth import FileWork
from plq.cli.status import Status
from plq.cli.terminal import about, tell, tell_error
from plq.errors import InputError, PLQError
from plq.tables.writing import table_format

_FLAGS = {
    "output": "-o",
    "events": "--events",
    "plot": "--plot",
    "save_settings": "--save-settings",
}
_TAILS = {"events": "_events.csv", "plot": "_plot.png", "save_settings": "_settings.json"}
_FILE_ENDINGS = ".csv .tsv .gz .parquet .xlsx .nc .png .svg .pdf .json"
# Files are smoothed in rounds: enough to keep many workers busy, few enough to hold in memory.
_READINGS_PER_ROUND, _FILES_PER_ROUND = 5_000_000, 256
# The files before one so large are written first, lest the system kill the process over it.
_LARGE_BYTES = 2**25


def smooth_files(arguments: Namespace) -> Status:
    """Smooth each file, and return the status of the file or series that fared worst."""
    request, runs = Request.of(arguments), _runs(arguments)
    check_inputs_are_spared(runs, _FLAGS)
    statuses: dict[Path, Status] = {}
    with connected(arguments.scheduler) as client:
        _make_folders(arguments)
        for works in _rounds([replace(request, arguments=run) for run in runs], statuses):
            _smooth_round(works, arguments.workers, client, statuses)
            works.clear()  # makes room for the next
    if failed := [str(run.file) for run in runs if statuses[run.file] == Status.BAD_INPUT]:
        listed = ", ".join(failed[:5]) + (", ..." if len(failed) > 5 else "")
        tell(f"errors in {len(failed):,} of {len(runs):,} files: {listed}")
    return max(statuses.values())


def _smooth_round(
    works: list[FileWork], workers: int | None, client: Any, statuses: dict[Path, Status]
) -> None:
    try:
        jobs = [job for work in works for job in work.jobs]
        is_by_file = any(job.is_together for job in jobs)
        results = None if is_by_file else iter(run_jobs(jobs, workers, client))
    except PLQError:
        if client is None or client.status != "running":
            raise
        results = None  # a series killed the cluster's workers, so find its file
    for work in works:
        file = work.request.arguments.file
        with _by_itself(file, statuses):
            if results is None:
                statuses[file] = work.finish(run_jobs(work.jobs, workers, client))
            else:
                statuses[file] = work.finish(list(islice(results, len(work.jobs))))


@contextmanager
def _by_itself(file: Path, statuses: dict[Path, Status]) -> Iterator[None]:
    """Name the file in each message, and let no error of its own stop the others."""
    with about(file):
        try:
            yield
        except (MemoryError, OSError, PLQError) as error:
            tell_error(error)
            statuses[file] = Status.BAD_INPUT


def _rounds(requests: list[Request], statuses: dict[Path, Status]) -> Iterator[list[FileWork]]:
    works: list[FileWork] = []
    readings = 0
    for request in requests:
        if works and _is_large(request.arguments.file):
            yield works
            works, readings = [], 0
        with _by_itself(request.arguments.file, statuses):
            check_destinations(request.arguments)
            works.append(FileWork.of(request))
            readings += sum(len(job.readings) for job in works[-1].jobs)
        if readings >= _READINGS_PER_ROUND or len(works) >= _FILES_PER_ROUND:
            yield works
            works, readings = [], 0
    yield works


def _is_large(file: Path) -> bool:
    return os.path.isfile(file) and os.path.getsize(file) > _LARGE_BYTES


def _make_folders(arguments: Namespace) -> None:
    folders = {_FLAGS[name]: getattr(arguments, name) for name in arguments.folders}
    for flag, path in folders.items():
        if not path.is_dir() and path.suffix.lower() in PAGE_ENDINGS:
            raise InputError(
                f"{flag}: {path} names a page, which holds one input file; run plq once for each "
                "file, or name a folder"
            )
        if not path.is_dir() and (path.exists() or path.suffix.lower() in _FILE_ENDINGS.split()):
            raise InputError(
                f"{flag}: {path} names a file, but each input needs one; name a folder"
            )
    for path in folders.values():
        path.mkdir(parents=True, exist_ok=True)


def _runs(arguments: Namespace) -> list[Namespace]:
    """Return the arguments that would smooth each file alone. A file named twice counts once."""
    files = list({os.path.abspath(file): file for file in arguments.files}.values())
    runs = []
    for file, stem in zip(files, _distinct_stems(files), strict=True):
        tails = _TAILS | {"output": "_smooth" + _ending(file)}
        own = {name: getattr(arguments, name) / (stem + tails[name]) for name in arguments.folders}
        runs.append(Namespace(**vars(arguments) | own | {"file": file}))
    return runs


def _ending(file: Path) -> str:
    try:
        return table_format(file, "FILE")
    except InputError:
        return ".csv"


def _stem(file: Path) -> str:
    return Path(file.stem).stem if file.suffix.lower() == ".gz" else file.stem


def _shared_depth(homes: list[tuple[str, ...]]) -> int:
    return len(list(takewhile(lambda names: len(set(names)) == 1, zip(*homes, strict=False))))


def _distinct_stems(files: list[Path]) -> Iterator[str]:
    """Tell namesakes apart by their folders, then by number; some file systems ignore case."""
    paths = [Path(os.path.abspath(file)) for file in files]
    homes = defaultdict(list)
    for path in paths:
        homes[_stem(path).casefold()].append(path.parent.parts[1:])
    shared = {stem: _shared_depth(own) for stem, own in homes.items()}
    taken: set[str] = set()
    for path in paths:
        folders = path.parent.parts[1 + shared[_stem(path).casefold()] :]
        stem = wanted = "_".join([*folders, _stem(path)])
        numbers = count(2)
        while stem.casefold() in taken:
            stem = f"{wanted}_{next(numbers)}"
        taken.add(stem.casefold())
        yield stem
