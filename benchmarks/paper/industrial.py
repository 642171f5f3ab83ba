"""Section 7.2: l1 against l2 smoothers, on 936-point stretches of industrial series."""

import argparse
from pathlib import Path

import numpy as np

import plq
from benchmarks.paper.figures import new_figure, save
from benchmarks.report import print_environment, print_header, print_row
from benchmarks.sensors import read_sensors

TRAINING, VALIDATION, TEST = 350, 350, 236
LENGTH = TRAINING + VALIDATION + TEST
GRID = {"intensity": 1 / np.geomspace(0.1, 1000, 30)}  # the inverse of γ
LOSSES = ["l2", "l1"]


def stretches(paths, start):
    """A stretch of each sensor, but for those with a reading that has no relative error."""
    sensors = {name: y for path in paths for name, y in read_sensors(path).items()}
    cut = {name: y[start : start + LENGTH] for name, y in sensors.items()}
    return {name: y for name, y in cut.items() if len(y) == LENGTH and (y > 0).all()}


def split(rng):
    """The rows of the validation and test sets; the rest are for training."""
    return np.split(rng.permutation(LENGTH), [VALIDATION, VALIDATION + TEST])[:2]


def percentage_errors(y, loss, validation, test):
    """Tune on the validation set, refit with it, and predict the test set."""
    known = y.copy()
    known[test] = np.nan
    # The protocol takes the noise variance to be 1, which suits only series in such units. So
    # sigma comes from the differences of the readings that the smoother may see.
    differences = np.diff(known[~np.isnan(known)])
    sigma = np.sqrt(np.pi) / 2 * np.abs(differences).mean() or 1.0
    grid = {"intensity": sigma**2 * GRID["intensity"]}
    measurement = plq.l2() if loss == "l2" else np.sqrt(2) * plq.l1()  # both of unit variance
    tuning = plq.tune(
        known, plq.Trend(2), grid, holdout=validation, sigma=sigma, measurement=measurement
    )
    return 100 * np.abs(tuning.fit.signal[test] / y[test] - 1)


def monte_carlo(y, runs, seed):
    """Errors with the axes loss, run and test reading. Both losses get the same splits."""
    rng = np.random.default_rng(seed)
    splits = [split(rng) for _ in range(runs)]
    return np.array([[percentage_errors(y, loss, *rows) for rows in splits] for loss in LOSSES])


def plot(series, errors):
    columns = min(len(series), 3)
    rows = -(-len(series) // columns)
    figure = new_figure(4.4 * columns, 2.4 * rows)
    cells = figure.subfigures(rows, columns, squeeze=False).flat
    for cell, (name, y) in zip(cells, series.items(), strict=False):
        left, right = cell.subplots(1, 2, width_ratios=[2, 1])
        cell.suptitle(name, fontsize="medium")
        left.plot(y, lw=0.5, color="0.3")
        # Thousands of points lie beyond the whiskers, and would flatten the boxes.
        boxes = [own.ravel() for own in errors[name]]
        right.boxplot(boxes, tick_labels=LOSSES, widths=0.6, showfliers=False, showmeans=True)
        right.set_ylabel("error, %")
    return figure


def report(series, runs, seed, folder):
    columns = [f"{summary}, {loss}" for summary in ("mean", "median") for loss in LOSSES]
    title = f"Percentage errors on the test sets of {runs} runs"
    print_header(title, ["series", *columns, "runs won by l1"])
    errors = {}
    for name, y in series.items():
        own = errors[name] = monte_carlo(y, runs, seed)
        summaries = [*own.mean(axis=(1, 2)), *np.median(own, axis=(1, 2))]
        l2, l1 = own.mean(axis=2)
        print_row([name, *(f"{value:#.3g}" for value in summaries), np.count_nonzero(l1 < l2)])
    if folder:
        save(plot(series, errors), folder, "industrial.png")


def main(argv=None):
    parser = argparse.ArgumentParser("python -m benchmarks.paper.industrial", description=__doc__)
    add = parser.add_argument
    add("data", nargs="+", type=Path, help="files of series, or folders of them")
    add("--start", type=int, default=0, help="first row of each stretch (default: %(default)s)")
    add("--runs", type=int, default=100, help="random splits (default: %(default)s)")
    add("--seed", type=int, default=0, help="(default: %(default)s)")
    add("--figures", type=Path, metavar="FOLDER", help="where to write the figure")
    options = parser.parse_args(argv)
    if missing := [path for path in options.data if not path.exists()]:
        parser.error(f"{missing[0]} does not exist")
    if not (series := stretches(options.data, options.start)):
        parser.error(f"no sensor has {LENGTH} positive readings from row {options.start} on")
    print_environment()
    report(series, options.runs, options.seed, options.figures)


if __name__ == "__main__":
    main()
