"""Smooth and forecast a dirty series with nothing but the defaults, and draw the result."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.dates import DateFormatter
from matplotlib.figure import Figure

import plq

PICTURE = Path("build/demo.png")
KNOWN, AHEAD = 24 * 18, 24 * 3  # hours


def simulate(seed=0):
    """A true temperature, and hourly readings of it that end three days sooner."""
    rng, days = np.random.default_rng(seed), np.arange(KNOWN + AHEAD) / 24
    cycle = 3 * np.sin(2 * np.pi * (days - 0.35)) + 0.8 * np.sin(4 * np.pi * days)
    times = pd.date_range("2024-05-01", periods=len(days), freq="h")
    truth = pd.Series(14 + 2.5 * np.sin(days / 3.7) + cycle, times)
    y = truth[:KNOWN] + 0.5 * rng.standard_normal(KNOWN)
    y += (rng.random(KNOWN) < 0.03) * rng.choice([-1, 1], KNOWN) * rng.uniform(4, 8, KNOWN)
    y.iloc[85:110] = y.iloc[85]
    y.iloc[190:245] = np.nan
    y.iloc[330:345] = 0.0
    return truth, y


def draw(fit, times, y):
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    before, after = figure.subplots(2, sharex=True, sharey=True)
    before.plot(y, color="0.35", linewidth=0.9)
    for name, hour in {"stuck sensor": 97, "gap": 217, "dropout": 337}.items():
        before.text(times[hour], 25, name, ha="center", style="italic")
    after.plot(y[~fit.outliers], ".", color="0.55", markersize=3, label="readings")
    after.plot(y[fit.outliers], "x", color="C3", markersize=4, label="outliers and faults")
    after.plot(fit.at(times[:KNOWN]), color="C0", label="signal")
    after.plot(fit.at(times[KNOWN - 1 :]), "--", color="C0", label="forecast")
    after.fill_between(times, *fit.interval(times=times), alpha=0.25, lw=0, label="95% band")
    before.set_title("The readings", loc="left")
    after.set_title("plq.smooth(y), with no settings", loc="left")
    for ax in (before, after):
        ax.set(ylabel="°C", ylim=(-2, 29), xlim=times[[0, -1]])
    after.xaxis.set_major_formatter(DateFormatter("%d %b"))
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=90)


def main():
    truth, y = simulate()
    print("Smoothing (the first run also compiles the solver) ...", flush=True)
    fit = plq.smooth(y)
    print(fit)
    for name, values in {"readings": y, "plq": fit.at(truth.index)}.items():
        print(f"{name}: RMS error {np.sqrt(((values - truth) ** 2).mean()):.3f}")
    draw(fit, truth.index, y)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
