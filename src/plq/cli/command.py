"""Arguments in, exit status out."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from plq.errors import PLQError

DONE, NOT_CONVERGED, BAD_INPUT = 0, 1, 2


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    arguments = _parser().parse_args(argv)
    # Imported late, so that --help and usage errors do not wait for pandas.
    from plq.cli.smooth import smooth_file

    try:
        return DONE if smooth_file(arguments) else NOT_CONVERGED
    except BrokenPipeError:
        # A reader such as `head` has seen enough. Python flushes stdout once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    except (PLQError, OSError) as error:
        print(f"plq: error: {error}", file=sys.stderr)
        return BAD_INPUT


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="plq", description="Robust smoothing of time series.")
    commands = parser.add_subparsers(dest="command", required=True)
    smooth = commands.add_parser(
        "smooth",
        help="smooth the columns of a CSV file",
        description="Smooth each column of a CSV file, and write the time and, for each column "
        "NAME: NAME, NAME_smooth, NAME_lower, NAME_upper (a 95% band) and NAME_outlier.",
        epilog="Exit status: 0 done, 1 not converged, 2 bad input.",
    )
    add = smooth.add_argument
    add("file", type=Path, metavar="FILE", help="a CSV file")
    add("--time", metavar="COL", help="column of numbers or ISO 8601 dates (default: detected)")
    add(
        "--column",
        action="append",
        metavar="COL",
        help="column to smooth; may be repeated (default: every numeric column)",
    )
    add("-o", "--output", type=Path, metavar="OUT", help="CSV to write (default: standard output)")
    add("--plot", type=Path, metavar="PICTURE", help="draw the result in a .png, .svg or .pdf")
    add("--max-iter", type=int, metavar="N", help="limit on interior point iterations")
    return parser
