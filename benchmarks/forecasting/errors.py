"""Error against the truth where the readings were hidden: in long gaps, and ahead."""

import numpy as np
from scipy.stats import gmean

import plq
from benchmarks.accuracy.synthetic import rms
from benchmarks.forecasting import peers
from benchmarks.forecasting.series import draw
from benchmarks.report import print_header, print_row


def gap_rows(case):
    """Two gaps, which begin at 30% and at 65% of the series."""
    starts = (np.array([0.3, 0.65]) * len(case.y)).astype(int)
    return (starts[:, None] + np.arange(case.horizon)).ravel()


def in_gaps(case):
    """The error of plq, and that of each of the peer's settings."""
    rows, y = gap_rows(case), case.y.copy()
    y.iloc[rows] = np.nan
    ours, theirs = plq.smooth(y).signal.to_numpy(), peers.fills(y.to_numpy(), case.periods)
    truth = case.truth[rows]
    return rms(ours[rows], truth), {name: rms(fill[rows], truth) for name, fill in theirs.items()}


def ahead(case):
    """The same for the last readings, of which neither is given even the dates."""
    past, truth = case.y.iloc[: -case.horizon], case.truth[-case.horizon :]
    ours = np.asarray(plq.smooth(past).at(case.y.index[-case.horizon :]))
    theirs = peers.theta_forecasts(past.to_numpy(), case.periods, case.horizon)
    return rms(ours, truth), {name: rms(forecast, truth) for name, forecast in theirs.items()}


TASKS = {
    "gaps": (in_gaps, "in long gaps", "simple fill"),
    "ahead": (ahead, "ahead", "ThetaModel"),
}


def best_setting(draws):
    """The one setting with the least error over all draws. A choice for each would reward luck."""
    return min(draws[0], key=lambda name: gmean([errors[name] for errors in draws]))


def report(task, kinds, seeds):
    measure, where, peer = TASKS[task]
    title = f"RMS error {where}, geometric mean of seeds {seeds[0]} to {seeds[-1]}"
    print_header(title, ["series", "plq", peer, "ratio", "worst draw", "the peer's best setting"])
    all_ratios = []
    for kind in kinds:
        ours, draws = zip(*(measure(draw(kind, seed)) for seed in seeds), strict=True)
        setting = best_setting(draws)
        theirs = [errors[setting] for errors in draws]
        all_ratios.append(ratios := np.divide(ours, theirs))
        errors = (f"{gmean(each):.3g}" for each in (ours, theirs))
        print_row([kind, *errors, *_summary(ratios), setting])
    print_row(["all", "", "", *_summary(all_ratios), ""])


def _summary(ratios):
    return f"{gmean(ratios, axis=None):.2f}", f"{np.max(ratios):.2f}"
