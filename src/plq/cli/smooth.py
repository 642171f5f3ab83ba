"""``plq smooth``: read a file, smooth each column, write the results."""

import sys
import warnings
from argparse import Namespace
from pathlib import Path

import plq
from plq.cli.picture import check_format, draw
from plq.errors import ConvergenceWarning, InputError, PLQError
from plq.tables import Table, read_table, result_frame


def smooth_file(arguments: Namespace) -> bool:
    """Do the command's work, and return whether every column converged."""
    _check_destinations(arguments)
    table = read_table(arguments.file, time=arguments.time, columns=arguments.column)
    _tell(f"{len(table.values)} rows, timed by {table.stamps.name!r}")
    fits = {name: _smooth_column(table, name, arguments.max_iter) for name in table.values}
    result_frame(table, fits).to_csv(
        arguments.output or sys.stdout, index=False, lineterminator="\n"
    )
    if arguments.plot:
        draw(fits, arguments.plot)
    return all(fit.converged for fit in fits.values())


def _check_destinations(arguments: Namespace) -> None:
    """Refuse what cannot be written before any time goes into smoothing."""
    for flag, path in (("-o", arguments.output), ("--plot", arguments.plot)):
        if path is not None:
            _check_destination(flag, path, arguments.file)
    if arguments.plot:
        check_format(arguments.plot)


def _check_destination(flag: str, path: Path, source: Path) -> None:
    if not path.parent.is_dir():
        raise InputError(f"{flag}: the folder {path.parent} does not exist; create it first")
    if path.exists() and path.samefile(source):
        raise InputError(f"{flag}: {path} is the input file; choose another name")


def _smooth_column(table: Table, name: str, max_iter: int | None) -> "plq.Fit":
    y, t = table.values[name], table.t
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # said below, without a traceback
            fit = plq.smooth(y, t=t) if max_iter is None else plq.smooth(y, t=t, max_iter=max_iter)
    except PLQError as error:
        raise InputError(f"column {name!r}: {error}") from error
    if fit.converged:
        _tell(f"{name}: {fit.outliers.sum()} outliers, {fit.iterations} iterations")
    else:
        _tell(f"warning: {name}: not converged ({fit.status}); writing the best iterate")
    return fit


def _tell(message: str) -> None:
    print(f"plq: {message}", file=sys.stderr)
