"""Refuse what cannot or must not be written, before any time goes into reading or smoothing."""

import os
import stat
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from plq.errors import InputError


def check_destinations(arguments: Namespace) -> None:
    """Raise unless each output can be written, and is neither an input nor another output."""
    source = _identity(arguments.file or sys.stdin)
    taken = {source: "the input file"}
    if arguments.decisions:
        taken[_identity(arguments.decisions)] = "the file of --decisions"
    if arguments.output is None:
        if sys.stdout is None:
            raise InputError("standard output is closed; name a file with -o")
        if source is not None and _identity(sys.stdout) == source:
            raise InputError("standard output goes to the input file; choose another name")
        taken[_identity(sys.stdout)] = "where standard output goes"
    outputs = {
        "-o": arguments.output,
        "--events": arguments.events,
        "--plot": arguments.plot,
        "--save-settings": arguments.save_settings,
        "--state": arguments.state,
    }
    settings = arguments.settings and _identity(arguments.settings)
    for flag, path in outputs.items():
        if path is None:
            continue
        _check_writable(flag, path)
        identity = _identity(path)
        if identity in taken:
            raise InputError(f"{flag}: {path} is {taken[identity]}; choose another name")
        if identity == settings and flag != "--save-settings":
            raise InputError(f"{flag}: {path} is the file of --settings; choose another name")
        taken[identity] = f"also the file of {flag}"


def _identity(place: Any) -> object:
    """Return what all the names of one regular file have in common; None for a pipe or device."""
    try:
        status = place.stat() if isinstance(place, Path) else os.fstat(place.fileno())
    except (OSError, AttributeError):
        return os.path.normcase(os.path.realpath(place)) if isinstance(place, Path) else None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def check_inputs_are_spared(runs: list[Namespace], names: dict[str, str]) -> None:
    """Raise if the output of one run, under any of these flags, is the input of another."""
    inputs = {_identity(run.file) for run in runs} - {None}
    for name, flag in names.items():
        for path in (getattr(run, name) for run in runs):
            if path is not None and _identity(path) in inputs:
                raise InputError(f"{flag}: {path} is one of the input files; choose another folder")


def _check_writable(flag: str, path: Path) -> None:
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise InputError(f"{flag}: the folder {target.parent} does not exist; create it first")
    if target.exists() and not target.is_file():
        raise InputError(f"{flag}: {path} is a folder, a pipe or a device; name a file")
    if not all(os.access(each, os.W_OK) for each in (target.parent, target) if each.exists()):
        raise InputError(f"{flag}: there is no permission to write {path}; choose another place")
