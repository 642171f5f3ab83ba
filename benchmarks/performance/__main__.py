"""Measure plq's speed, scaling and start, and keep docs/performance.md up to date.

The exit status is 1 if a solver fails to converge, answers differ, or a second process compiles.
"""

import argparse
import io
import sys
from contextlib import redirect_stdout
from pathlib import Path

from benchmarks.performance.growth import growth
from benchmarks.performance.headline.table import headline
from benchmarks.performance.ratios import many, states, track
from benchmarks.performance.regression import regression
from benchmarks.performance.scaling import iterations, scaling
from benchmarks.performance.start import start
from benchmarks.report import print_environment

_PARTS = headline, states, track, regression, scaling, growth, iterations, many, start
PARTS = {part.__name__: part for part in _PARTS}
PAGE = Path(__file__).parents[2] / "docs" / "performance.md"
DATA = Path(__file__).parents[3] / "shared" / "data"


def machine(options):
    print("## Hardware and versions\n")
    print_environment()
    return True


def rewrite(page, name, text):
    """Replace what stands between a part's markers, if the page shows that part."""
    opening, closing = f"<!-- measured: {name} -->", f"<!-- end: {name} -->"
    before, is_shown, rest = page.read_text(encoding="utf-8").partition(opening)
    if is_shown:
        after = rest.partition(closing)[2]
        page.write_text(f"{before}{opening}\n\n{text}\n\n{closing}{after}", encoding="utf-8")


def parse(argv):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.performance", description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help="tiny sizes, to check that everything runs")
    add("--write", action="store_true", help="rewrite the measured parts of the page, and its plot")
    add("--parts", nargs="+", default=list(PARTS), choices=list(PARTS), help="(default: all)")
    add("--page", type=Path, default=PAGE, help="(default: docs/performance.md)")
    real = "a folder with monitoring/*.csv.gz and svm/a9a (default: ../shared/data, if it is there)"
    add("--data", type=Path, default=DATA if DATA.is_dir() else None, help=real)
    return parser.parse_args(argv)


def main(argv=None):
    options, passed = parse(argv), True
    for part in [machine, *(PARTS[name] for name in options.parts)]:
        with redirect_stdout(io.StringIO()) as printed:
            passed &= part(options)
        text = printed.getvalue().strip()
        print(text, end="\n\n", flush=True)
        if options.write:
            rewrite(options.page, part.__name__, text)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
