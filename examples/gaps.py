"""Fill two long gaps in a load with a daily and a weekly pattern, and forecast a week."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.dates import DateFormatter
from matplotlib.figure import Figure

import plq

PICTURE = Path("build/gaps.png")
KNOWN, AHEAD = 24 * 35, 24 * 7  # hours


def simulate(seed=0):
    """The true load, and hourly readings of it that end a week sooner."""
    rng = np.random.default_rng(seed)
    times = pd.date_range("2024-01-01", periods=KNOWN + AHEAD, freq="h")
    daytime = np.exp(-(((times.hour - 13) / 4.5) ** 2))
    level = 40 + 3 * np.sin(np.arange(len(times)) / 170)
    truth = pd.Series(level + np.where(times.day_of_week < 5, 30, 10) * daytime, times)
    y = truth[:KNOWN] + 1.5 * rng.standard_normal(KNOWN)
    y["2024-01-18":"2024-01-21"] = y["2024-01-29":"2024-01-30"] = np.nan
    return truth, y


def draw(fit, truth, y):
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    ax, times = figure.subplots(), truth.index
    ax.plot(y, ".", color="0.45", markersize=3, label="readings")
    ax.plot(fit.at(times), linewidth=1, label="signal and forecast")
    ax.fill_between(times, *fit.interval(times=times), alpha=0.3, lw=0, label="95% band")
    ax.plot(truth.where(y.reindex(times).isna()), "k:", linewidth=1, label="hidden truth")
    ax.set(ylabel="load (kW)", xlim=times[[24 * 14, -1]])
    ax.xaxis.set_major_formatter(DateFormatter("%d %b"))
    figure.legend(loc="outside upper center", ncols=4)
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=80)


def main():
    truth, y = simulate()
    fit, padded = plq.smooth(y), y.reindex(truth.index)
    for name, values in {
        "straight lines": padded.interpolate(),
        "plq": fit.at(truth.index),
    }.items():
        print(f"{name}: RMS error {np.sqrt(((values - truth)[padded.isna()] ** 2).mean()):.3f}")
    draw(fit, truth, y)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
