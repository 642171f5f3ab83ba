"""Solve many random problems at scales from 1e-9 to 1e9, and verify each converged answer.

The exit status is 1 if such an answer is wrong, or could not be judged.
"""

import argparse
import math
import sys
from collections import Counter
from collections.abc import Callable
from functools import partial
from multiprocessing import Pool
from typing import NamedTuple

import numpy as np

from benchmarks.reliability import regression, smoothing
from benchmarks.reliability.verdicts import UNDECIDED, VERDICTS, VERIFIED, WRONG, verdict
from benchmarks.report import print_environment, print_header, print_row


class Kind(NamedTuple):
    """Odd seeds are the hard half: sentinels, or a scale that is wrong by up to 1e9."""

    draw: Callable
    count: int  # in a full run
    first_seed: int = 0

    def seeds(self, share):
        return [
            self.first_seed + 4 * (i // 2) + i % 2 for i in range(math.ceil(share * self.count))
        ]

    def case(self, seed):
        return self.draw(np.random.default_rng(seed), seed % 2 == 1)


def _plain(penalties, *sizes):
    return partial(smoothing.plain_trend, penalties=penalties, sizes=sizes)


KINDS = {
    "trend": Kind(smoothing.trend, 5000),
    "minimize": Kind(regression.small, 5000, first_seed=2),
    "components": Kind(smoothing.sum_of_components, 600),
    "state-space": Kind(smoothing.state_space, 600),
    "smooth-loss": Kind(_plain(smoothing.SMOOTH, 10, 1000), 600),
    "long-smooth": Kind(_plain(smoothing.SMOOTH, 1000, 5000), 40),
    "long-corners": Kind(_plain(smoothing.CORNERED, 4000, 6000), 40),
    "wide": Kind(regression.wide, 60),
    "tall": Kind(regression.tall, 60),
}
FULL_COUNT = sum(kind.count for kind in KINDS.values())


def _verdict(name, seed):
    return verdict(KINDS[name].case(seed))


def _survey(name, seeds, each, verbose):
    """Print a row for each half of a kind, and return how often each verdict came."""
    halves = Counter(), Counter()
    for seed, found in zip(seeds, each(partial(_verdict, name), seeds), strict=True):
        halves[seed % 2][found] += 1
        if found in (UNDECIDED, WRONG) or (verbose and found != VERIFIED):
            print(f"{name}, seed {seed}: {found}", file=sys.stderr)
    for label, counts in zip((name, f"{name}, hard"), halves, strict=True):
        print_row([label, *(counts[found] for found in VERDICTS)])
    return halves[0] + halves[1]


def _options(argv):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reliability", description=__doc__)
    parser.add_argument("--count", type=int, default=FULL_COUNT, help="(default: %(default)s)")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS, help="run only these")
    parser.add_argument("--workers", type=int, default=1, help="processes (default: %(default)s)")
    parser.add_argument("--verbose", action="store_true", help="also name warnings and errors")
    return parser.parse_args(argv)


def _report(options, each):
    seeds = {name: KINDS[name].seeds(options.count / FULL_COUNT) for name in options.kinds}
    print_environment()
    print_header(f"{sum(map(len, seeds.values())):,} random problems", ["kind", *VERDICTS])
    total = sum((_survey(*kind, each, options.verbose) for kind in seeds.items()), Counter())
    print_row(["all", *(total[found] for found in VERDICTS)])
    return int(total[WRONG] + total[UNDECIDED] > 0)


def main(argv=None):
    options = _options(argv)
    if options.workers == 1:
        return _report(options, map)
    with Pool(options.workers) as pool:
        return _report(options, pool.imap)


if __name__ == "__main__":
    sys.exit(main())
