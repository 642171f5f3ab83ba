"""Measure plq.smooth(y), with no settings, in long gaps, ahead and on seasons, and time it."""

import argparse

from benchmarks.forecasting import errors, seasons
from benchmarks.forecasting.series import KINDS
from benchmarks.report import print_environment

PARTS = ["gaps", "ahead", "seasons", "timing"]


def parse(argv):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.forecasting", description=__doc__)
    add = parser.add_argument
    add("--parts", nargs="+", choices=PARTS, default=PARTS, help="(default: all)")
    add("--kinds", nargs="+", choices=KINDS, default=list(KINDS), help="(default: all)")
    add("--seeds", type=int, default=5, help="draws for gaps and ahead (default: %(default)s)")
    add("--first-seed", type=int, default=0, help="of the draws (default: %(default)s)")
    add("--hourly-weeks", type=int, default=26, help="beside MSTL (default: %(default)s)")
    add("--weeks", nargs="+", type=int, default=[4, 16, 64], help="to time (default: %(default)s)")
    add("--repeats", type=int, default=2, help="calls to take the best of (default: %(default)s)")
    options = parser.parse_args(argv)
    if min(options.seeds, options.repeats, *options.weeks) < 1 or options.hourly_weeks < 3:
        parser.error("counts must be at least 1, and --hourly-weeks at least 3")
    return options


def main(argv=None):
    options = parse(argv)
    print_environment()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    for task in errors.TASKS:
        if task in options.parts:
            errors.report(task, options.kinds, seeds)
    if "seasons" in options.parts:
        seasons.report_beside_mstl(options.hourly_weeks, options.first_seed, options.repeats)
    if "timing" in options.parts:
        seasons.report_timing(options.weeks, options.first_seed, options.repeats)


if __name__ == "__main__":
    main()
