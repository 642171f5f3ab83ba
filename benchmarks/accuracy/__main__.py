"""Measure plq.smooth(y), with no settings, on synthetic and real series, and time it."""

import argparse
from pathlib import Path

from benchmarks.accuracy import real, synthetic, timing
from benchmarks.report import print_environment

PARTS = ["synthetic", "real", "timing"]


def parse(argv):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    add = parser.add_argument
    add("--parts", nargs="+", choices=PARTS, help="(default: all; real only with --data)")
    add("--data", type=Path, metavar="FOLDER", help="real series, as .csv and .txt files")
    add("--seeds", type=int, default=3, help="draws or splits of each (default: %(default)s)")
    add("--shapes", choices=synthetic.SETS, default="development", help="(default: %(default)s)")
    add("--first-seed", type=int, default=0, help="of the synthetic draws (default: %(default)s)")
    add("--peers", action="store_true", help="score the peers on the synthetic series too")
    add("--sizes", nargs="+", type=int, default=timing.SIZES, help="to time (default: %(default)s)")
    add("--repeats", type=int, default=3, help="calls to take the best of (default: %(default)s)")
    options = parser.parse_args(argv)
    options.parts = options.parts or [part for part in PARTS if options.data or part != "real"]
    if "real" in options.parts and not (options.data and options.data.exists()):
        parser.error("the real series need --data with a folder that exists")
    return options


def main(argv=None):
    options = parse(argv)
    print_environment()
    if "synthetic" in options.parts:
        seeds = range(options.first_seed, options.first_seed + options.seeds)
        synthetic.report(list(synthetic.SETS[options.shapes]), seeds, options.peers)
    if "real" in options.parts:
        real.report(options.data, options.seeds)
    if "timing" in options.parts:
        timing.report(options.sizes, options.repeats)


if __name__ == "__main__":
    main()
