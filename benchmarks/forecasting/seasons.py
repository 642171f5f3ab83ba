"""Error and time of the automatic fit on series with a daily and a weekly pattern."""

from functools import partial

import plq
from benchmarks.accuracy.synthetic import rms
from benchmarks.forecasting import peers
from benchmarks.forecasting.series import draw
from benchmarks.report import print_header, print_row
from benchmarks.speed import best_time

ENOUGH_SECONDS = 2  # a call that takes longer is not repeated


def automatic(y):
    return plq.smooth(y).signal.to_numpy()


def _measured(call, case, repeats):
    seconds, signal = best_time(call, repeats, ENOUGH_SECONDS)
    return rms(signal, case.truth), seconds


def report_beside_mstl(weeks, seed, repeats):
    case = draw("hourly", seed, weeks=weeks)
    automatic(case.y)  # compiles or loads the kernels
    columns = ["method", "RMS error", "seconds", "plq's error over it", "plq's time over it"]
    print_header(f"The signal in {weeks} weeks of hourly readings, seed {seed}", columns)
    our_error, our_seconds = _measured(partial(automatic, case.y), case, repeats)
    print_row(["plq", f"{our_error:.3g}", f"{our_seconds:.3g}", "", ""])
    for name, settings in peers.MSTL_SETTINGS.items():
        call = partial(peers.mstl, case.y.to_numpy(), case.periods, **settings)
        error, seconds = _measured(call, case, repeats)
        ratios = f"{our_error / error:.2f}", f"{our_seconds / seconds:.2f}"
        print_row([f"robust MSTL, {name}", f"{error:.3g}", f"{seconds:.3g}", *ratios])


def report_timing(lengths, seed, repeats):
    automatic(draw("hourly", seed, weeks=min(lengths), per_hour=12).y)
    columns = ["weeks", "N", "seconds", "µs for each reading", "RMS error"]
    print_header(f"The automatic fit of a weekly pattern at 5-minute steps, seed {seed}", columns)
    for weeks in lengths:
        case = draw("hourly", seed, weeks=weeks, per_hour=12)
        (error, seconds), size = _measured(partial(automatic, case.y), case, repeats), len(case.y)
        times = f"{seconds:.3g}", f"{1e6 * seconds / size:.1f}"
        print_row([weeks, f"{size:,}", *times, f"{error:.3g}"])
