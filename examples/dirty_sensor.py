"""Replace the spikes, error codes and dropout of a pressure log, and keep its other readings."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.dates import DateFormatter
from matplotlib.figure import Figure

import plq

PICTURE = Path("build/dirty_sensor.png")


def simulate(seed=0, size=720):
    """The true pressure and its readings, one each minute."""
    rng, hours = np.random.default_rng(seed), np.arange(size) / 60
    times = pd.date_range("2024-05-01 06:00", periods=size, freq="min")
    truth = pd.Series(4 + 0.6 * np.sin(hours / 1.1) + 0.3 * np.sin(hours * 2.3), times)
    y = truth + 0.06 * rng.standard_normal(size)
    y += (rng.random(size) < 0.04) * rng.uniform(0.5, 2, size)
    y.iloc[250:275] = 0.0
    y.iloc[[100, 520, 521]] = -999
    return truth, y


def draw(fit, y):
    figure = Figure(figsize=(9, 4), layout="constrained")
    before, after = figure.subplots(2, sharex=True, sharey=True)
    before.plot(y, color="0.5", linewidth=0.8)
    before.set(ylabel="y (bar)", ylim=(-0.3, 7))
    after.plot(fit.cleaned, linewidth=0.8)
    after.plot(fit.cleaned[fit.outliers], "x", color="C3", markersize=4, label="replaced")
    after.set(ylabel="fit.cleaned")
    after.legend(loc="lower right")
    after.xaxis.set_major_formatter(DateFormatter("%H:%M"))
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=80)


def main():
    truth, y = simulate()
    fit = plq.smooth(y)
    for name, values in {"readings but -999": y[y >= 0], "cleaned": fit.cleaned}.items():
        print(f"{name}: RMS error {np.sqrt(((values - truth) ** 2).mean()):.3f}")
    draw(fit, y)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
