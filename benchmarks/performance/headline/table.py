"""plq's time over its peers', at every size."""

from benchmarks.performance.headline import automatic, long_solves, regression, short_calls, streams
from benchmarks.report import print_header, print_row

GROUPS = streams, short_calls, automatic, long_solves, regression
COLUMNS = ["work", "peer", "plq", "peer's", "ratio", "agreement"]


def duration(seconds):
    unit, size = next((u, s) for u, s in [("s", 1), ("ms", 1e-3), ("µs", 0)] if seconds >= s)
    return f"{seconds / (size or 1e-6):.3g} {unit}"


def share(ratio):
    return f"{ratio:.2g}" if ratio > 0.1 else f"1/{1 / ratio:.0f}"


def headline(options):
    """Only a wrong answer fails the run."""
    print_header("plq's time over the peer's", COLUMNS)
    checks = []
    for group in GROUPS:
        for row in group.rows(options):
            ratio = row.seconds / row.peer_seconds
            times = [duration(row.seconds), duration(row.peer_seconds), share(ratio)]
            agreement = row.agreement if row.agrees else f"DIFFERS: {row.agreement}"
            print_row([row.work, row.peer, *times, agreement])
            checks.append(row.agrees)
    return all(checks)
