"""The flags and their help. Nothing here may import NumPy, so that --help answers at once."""

import argparse
import math
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

import plq
from plq.cli.terminal import printable

_DESCRIPTION = """\
Smooth each column of readings in a file. The result holds the time and, for
each column NAME: NAME, NAME_smooth, NAME_lower, NAME_upper and NAME_outlier.
What you do not give is chosen from the data."""

_EXAMPLES = """\
examples:
  plq smooth log.csv -o clean.csv --plot clean.png
  plq smooth log.xlsx --column flow --missing -9999 --events events.csv
  plq smooth log.csv --clean --flags --valid ph=5,11 --decisions decisions.csv
  plq smooth sites.csv --by site --resample 15min --forecast 1d
  plq smooth sites.csv --by site --together --clean
  plq smooth shop.csv --regressors offer --regressors temp --holidays US
  plq smooth log.csv --timescale 7d --max-gap 6h
  plq smooth log.csv --model "trend + steps + seasonal(period=1d)"
  plq smooth may.csv --save-settings tuning.json -o may_clean.csv
  plq smooth june.csv --settings tuning.json -o june_clean.csv
  plq smooth logs/*.csv -o clean --workers 4
  tail -n +1 -f log.csv | plq smooth - --follow --lag 20 --bounds 0 none

Exit status: 0 done, 1 not converged, 2 bad input, 130 interrupted."""

_DESTINATIONS = ("output", "events", "plot", "save_settings")
_ONLY_WHEN_FOLLOWING = ("lag", "warm_up", "state")
_NOT_WHEN_FOLLOWING = (
    "output",
    "plot",
    "events",
    "derivative",
    "resample",
    "forecast",
    "sheet",
)
_ONLY_FOR_FILES = ("workers", "scheduler")
_FLAG_STYLES = ("words", "qartod")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation in a script would break once another flag began the same way.
        layout = argparse.RawDescriptionHelpFormatter
        super().__init__(**options, allow_abbrev=False, formatter_class=layout, epilog=_EXAMPLES)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"plq: error: {printable(message)}\nSee 'plq smooth --help'.\n")


class _Version(argparse.Action):
    """Unlike argparse's own action, this looks the version up only when asked."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any) -> None:
        print(f"plq {plq.__version__}")  # type: ignore[attr-defined]
        parser.exit()


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Return the command's arguments; or print the help, the version or an error, and exit."""
    parser = _Parser(prog="plq", description="Robust smoothing of time series.")
    smooth = parser.add_subparsers(dest="command", required=True).add_parser(
        "smooth",
        help="smooth the columns of a file",
        usage="plq smooth FILE... [options]",
        description=_DESCRIPTION,
    )
    for each in (parser, smooth):
        each.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    smooth.add_argument(
        "files",
        nargs="*",
        type=_path_or_stream,
        metavar="FILE",
        help="CSV, TSV or aligned text, which may be gzipped; xlsx; Parquet; - for standard input",
    )
    _add_output(smooth.add_argument_group("output").add_argument)
    _add_columns(smooth.add_argument_group("columns").add_argument)
    _add_cleaning(smooth.add_argument_group("cleaning").add_argument)
    _add_smoothing(smooth.add_argument_group("smoothing").add_argument)
    _add_sharing(
        smooth.add_argument_group("many series").add_mutually_exclusive_group().add_argument
    )
    _add_following(smooth.add_argument_group("live data").add_argument)
    _add_reading(smooth.add_argument_group("reading (found out unless given)").add_argument)
    typed = list(sys.argv[1:] if argv is None else argv)
    arguments, rest = parser.parse_known_args(_disambiguated(typed), argparse.Namespace(argv=typed))
    if any(word.startswith("-") for word in rest):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    arguments.files += map(Path, rest)  # those that follow a flag
    _check_files(arguments, parser)
    _check_mode(arguments, parser)
    _find_folders(arguments)
    if arguments.track not in (None, ["none", "none"]):
        arguments.column = list(dict.fromkeys([*arguments.track, *arguments.column]))
    return arguments


def _check_files(arguments: argparse.Namespace, parser: argparse.ArgumentParser) -> None:
    files = arguments.files
    if not files and not arguments.follow:
        parser.error("the following arguments are required: FILE")
    arguments.file = files[0] if files else None
    if len(files) > 1:
        if arguments.follow:
            parser.error(f"--follow reads one FILE, got {len(files):,}")
        if None in files:
            parser.error("- (standard input) cannot be one of several files")
        if arguments.output in (None, "-"):
            parser.error(f"{len(files):,} files need -o FOLDER, which gets a result for each")


def _find_folders(arguments: argparse.Namespace) -> None:
    """Make paths of the destinations, and note which are to hold a file for each input."""
    arguments.folders = []
    for name in _DESTINATIONS:
        text = getattr(arguments, name)
        if text is None or (name, text) == ("output", "-"):
            setattr(arguments, name, None)
            continue
        setattr(arguments, name, Path(text))
        # So that a pattern which happens to match one file works like any other.
        is_folder = text.endswith(("/", os.sep)) or os.path.isdir(text)
        if len(arguments.files) > 1 or (is_folder and arguments.file and not arguments.follow):
            arguments.folders.append(name)


def _check_mode(arguments: argparse.Namespace, parser: argparse.ArgumentParser) -> None:
    for name in _NOT_WHEN_FOLLOWING + _ONLY_FOR_FILES if arguments.follow else _ONLY_WHEN_FOLLOWING:
        if getattr(arguments, name) is not None and (name, arguments.output) != ("output", "-"):
            problem = "cannot go with --follow, which writes rows to standard output as they come"
            parser.error(
                f"--{name.replace('_', '-')} {problem if arguments.follow else 'needs --follow'}"
            )


def _disambiguated(argv: Sequence[str]) -> list[str]:
    """Keep argparse from taking --- or -inf for a flag, or FILE for an optional value."""
    words: list[str] = []
    for word in argv:
        if words[-1:] in (["--bounds"], ["--valid"]):
            word = f"{words.pop()}={word}"
        elif words and words[-1].startswith("--bounds=") and "," not in words[-1]:
            word = f"{words.pop()},{word}"
        elif words[-1:] == ["--track"] and word.lower() == "none":
            words.append(word := "none")
        elif words[-1:] == ["--missing"]:
            word = " " + word
        elif word.startswith("--missing="):
            word = word.replace("=", "= ", 1)
        elif words[-1:] == ["--derivative"] and not word.lstrip("-").replace(".", "").isdigit():
            words.append("1")
        elif words[-1:] == ["--flags"] and word.lower() not in _FLAG_STYLES:
            words.append("words")
        words.append(word)
    return words


# fmt: off
def _add_output(add: Callable[..., Any]) -> None:
    add("-o", "--output", metavar="OUT",
        help="a .csv, .tsv, .csv.gz, .tsv.gz, .parquet, .xlsx or .nc; for many files, a folder "
        "(default: CSV to standard output)")
    add("--plot", metavar="PICTURE",
        help="draw the result in a .png, .svg or .pdf, or write a .html page to explore")
    add("--events", metavar="FILE", help="list the flagged readings and the jumps, as for -o")
    add("--level", type=_share, default=0.95, metavar="P", help="of the band (default: 0.95)")
    add("--band", type=str.lower, choices=["signal", "reading"], default="signal",
        help="what NAME_lower and NAME_upper hold: the signal (default), or a new reading")
    add("--max-gap", metavar="SPAN",
        help="give no result between readings further apart than this, such as 6h")
    add("--clean", action="store_true",
        help="add NAME_clean: the readings, with only the outliers and missing ones replaced")
    add("--flags", type=str.lower, nargs="?", const="words", choices=_FLAG_STYLES, metavar="qartod",
        help="add NAME_flag: good, suspect, outlier, fault, invalid, dropped, kept or missing; "
        "or their QARTOD codes")
    add("--derivative", type=_count, nargs="?", const=1, metavar="ORDER",
        help="add NAME_derivative, per unit of time; per second for dates")
    add("--resample", metavar="STEP", help="write an even grid of times, such as 15min, 1d or 1mo")
    add("--forecast", metavar="SPAN",
        help="go on past the last row: a duration such as 2d, or a number in the units of time")


def _add_columns(add: Callable[..., Any]) -> None:
    repeated = {"action": "append", "default": [], "metavar": "COL"}
    add("--time", **repeated,
        help="the time; repeat it for the parts of a date; 'none' counts rows (default: detected)")
    add("--column", **repeated,
        help="a column to smooth; may be repeated (default: those that hold readings)")
    add("--by", **repeated, help="a column that tells stacked series apart; may be repeated")
    add("--together", action="store_const", const=True,
        help="let the columns and groups of a file fill each other's gaps and check each other")
    add("--regressors", **repeated,
        help="a column of numbers or text that helps explain the readings; may be repeated; "
        "rows that have these and no reading are forecast")


def _add_cleaning(add: Callable[..., Any]) -> None:
    add("--valid", action="append", default=[], metavar="[NAME=]LOW,HIGH",
        help="leave out readings beyond these; an end may be empty; may be repeated")
    add("--min-outlier", action="append", default=[], metavar="[NAME=]SIZE",
        help="a reading nearer than this to its estimate is no outlier; may be repeated")
    add("--decisions", type=Path, metavar="FILE",
        help="a table of column,start,end,action,amount,note; actions: keep, drop, offset, drift")
    add("--faults", type=str.lower, choices=["screen", "bridge", "keep"],
        help="bridge leaves out error codes, dropouts and stuck values; screen also spikes and "
        "excursions; keep takes them as readings")


def _add_smoothing(add: Callable[..., Any]) -> None:
    add("--timescale", metavar="SPAN",
        help="take what is much quicker than this for noise, such as 7d; longer is smoother")
    add("--holidays", metavar="CODE",
        help="find the effects of a calendar's holidays, such as US or DE-BY; or DATE,DATE,...")
    add("--transform", type=str.lower, choices=["log", "none"],
        help="log suits a season or noise that grows with the level; results keep their units")
    add("--wrap", type=str.lower, metavar="PERIOD",
        help="the readings are angles, such as 360 or 2pi; or none (default: by name and range)")
    add("--track", nargs=2, metavar=("LAT", "LON"),
        help="smooth these as one point on the globe, with --sigma in metres, and add speed and "
        "course; or none (default: by name and range)")
    add("--model",
        help="a sum of trend(order, intensity, damping), matern(order, length_scale, amplitude), "
        "steps(weight, at), kinks(weight) and seasonal(period, harmonics, intensity, clock, "
        "amplitude), and auto for whatever else the data need; only the period is required")
    add("--noise", metavar="TERMS",
        help="terms as for --model, such as matern, that are fitted but count as noise; or white")
    add("--order", type=_count, metavar="N",
        help="of the trend: 1 is a random walk, 2 a cubic spline")
    add("--intensity", type=_non_negative, metavar="X",
        help="of the trend: larger values follow the readings more closely")
    add("--measurement", metavar="PENALTY",
        help="on the residuals: l2, l1, huber, huber:2, vapnik:0.5, student_t:4, ...; "
        "or poisson, for counts")
    add("--process", metavar="PENALTY", help="on the changes of the signal")
    add("--sigma", metavar="X",
        help="the scale of the noise, a column of them, or local for one that changes with time")
    add("--sigma-column", metavar="COL", help="a column of sigmas, whatever its name looks like")
    add("--bounds", metavar="LOW HIGH",
        help="keep the signal within these; 'none' is no limit; also LOW,HIGH or LOW,")
    add("--monotone", type=str.lower, choices=["increasing", "decreasing"],
        help="let the signal move one way only")
    add("--reject", type=_positive, metavar="X",
        help="leave out readings more than X sigmas from the result")
    add("--tol", type=_positive, metavar="X", help="the gap per residual at which to stop")
    add("--max-iter", type=_count, metavar="N", help="limit on interior point iterations")
    add("--save-settings", metavar="JSON", help="save what was chosen for each series")
    add("--settings", type=Path, metavar="JSON", help="use saved settings; flags override them")


def _add_sharing(add: Callable[..., Any]) -> None:
    add("--workers", type=_count, metavar="N",
        help="threads that share the columns, groups and files (default: one for each core)")
    add("--scheduler", metavar="ADDRESS",
        help="share them out on the Dask cluster at this address, such as tcp://HOST:8786")


def _add_following(add: Callable[..., Any]) -> None:
    add("--follow", action="store_true",
        help="read a pipe or standard input as it comes, and write each row once it is final")
    add("--lag", type=_line, metavar="N", help="a row is final after N more (default: 50)")
    add("--warm-up", type=_count, metavar="N",
        help="choose what is not given from the first N rows of each series (default: 200)")
    add("--state", type=Path, metavar="JSON",
        help="resume from this file if it exists, and keep it up to date")


def _add_reading(add: Callable[..., Any]) -> None:
    add("--missing", action="append", default=[], type=str.strip, metavar="MARK",
        help="a number or text that means no reading, such as -9999; may be repeated")
    add("--encoding", metavar="NAME", help="such as utf-8, utf-16 or cp1252")
    add("--delimiter", metavar="CHAR", help="a character, 'tab' or 'space'")
    add("--decimal", choices=[".", ","], metavar="CHAR", help="the decimal mark: . or ,")
    add("--date-order", type=str.lower, choices=["dmy", "mdy", "ymd"],
        help="the order of day, month and year")
    add("--date-format", metavar="FORMAT", help="as for strptime, such as '%%d.%%m.%%Y %%H:%%M'")
    add("--header-line", type=_line, metavar="N",
        help="the line of column names, from 1; 0 if there is none")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
# fmt: on


def _path_or_stream(text: str) -> Path | None:
    return None if text == "-" else Path(text)


def _number(kind: type, wanted: str, accept: Callable[[float], bool]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            if accept(value := kind(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"must be {wanted}, got {text!r}")

    return convert


_count = _number(int, "a whole number, at least 1", lambda x: x >= 1)
_line = _number(int, "a whole number, at least 0", lambda x: x >= 0)
_positive = _number(float, "a number above 0", lambda x: 0 < x < math.inf)
_non_negative = _number(float, "a number, at least 0", lambda x: 0 <= x < math.inf)
_share = _number(float, "between 0 and 1, such as 0.95", lambda x: 0 < x < 1)
