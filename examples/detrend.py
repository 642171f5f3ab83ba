"""Split fifteen years of monthly readings into a trend, a yearly season and the rest."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import plq

PICTURE = Path("build/detrend.png")


def simulate(seed=0, size=180):
    """The true trend, and readings of it with a season, noise and a few outliers."""
    rng, years = np.random.default_rng(seed), np.arange(size) / 12
    times = pd.date_range("2009-01-01", periods=size, freq="MS")
    trend = pd.Series(50 + 1.5 * years + 4 * np.sin(years / 1.6), times)
    season = 4 * np.sin(2 * np.pi * years) + 1.5 * np.cos(4 * np.pi * years)
    noise = 0.7 * rng.standard_normal(size)
    noise[[40, 95, 150]] += [9, -10, 8]
    return trend, trend + season + noise


def draw(fit, y):
    figure = Figure(figsize=(9, 5), layout="constrained")
    axes = figure.subplots(3, sharex=True)
    axes[0].plot(y, color="0.5", linewidth=0.8, label="readings")
    axes[0].plot(fit.components["trend"], label="trend")
    axes[0].legend(loc="upper left", ncols=2)
    axes[1].plot(y - fit.components["trend"], color="0.5", linewidth=0.8, label="detrended")
    axes[1].plot(fit.components["seasonal"], label="season")
    axes[1].legend(loc="lower left", ncols=2)
    axes[2].plot(fit.residuals, ".", color="0.5", label="residuals")
    axes[2].legend(loc="lower left")
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=80)


def main():
    trend, y = simulate()
    fit = plq.smooth(y)
    line = np.polynomial.Polynomial.fit(range(len(y)), y, 1)(np.arange(len(y)))
    for name, values in {"straight line": line, "plq": fit.components["trend"]}.items():
        print(f"{name}: RMS error {np.sqrt(((values - trend) ** 2).mean()):.3f}")
    draw(fit, y)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
