"""Clean a temperature log with spikes, a stuck stretch and a gap, and forecast half a day."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.dates import DateFormatter
from matplotlib.figure import Figure

import plq

PICTURE = Path("build/dirty_sensor.png")


def simulate(seed=0, size=576):
    """The true temperature and its readings, every quarter of an hour."""
    rng = np.random.default_rng(seed)
    days = np.arange(size) / 96
    times = pd.date_range("2024-05-01", periods=size, freq="15min")
    truth = pd.Series(14 + 4 * np.sin(2 * np.pi * days) + 2 * np.sin(days / 2), times)
    y = truth + 0.4 * rng.standard_normal(size)
    y += np.where(rng.random(size) < 0.08, rng.uniform(3, 12, size), 0.0)
    y.iloc[150:158] = 0.0
    y.iloc[330:390] = np.nan
    return truth, y


def draw(fit, truth, y):
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    ax = figure.subplots()
    times = pd.date_range(y.index[0], y.index[-1] + pd.Timedelta("12h"), freq="15min")
    ax.plot(y[~fit.outliers], ".", color="0.6", markersize=3, label="readings")
    ax.plot(y[fit.outliers], "x", color="C3", markersize=4, label="outliers")
    ax.plot(fit.at(times), label="smoothed and forecast")
    ax.fill_between(times, *fit.interval(times=times), alpha=0.3, label="95% band")
    ax.plot(truth, "k--", linewidth=0.8, label="truth")
    ax.set_ylabel("°C")
    ax.xaxis.set_major_formatter(DateFormatter("%d %b"))
    figure.legend(loc="outside upper center", ncols=5)
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=80)


def main():
    truth, y = simulate()
    model = plq.Trend() + plq.Seasonal(pd.Timedelta("1D"), harmonics=1)
    fit = plq.smooth(y, model, reject=3.5)
    for name, values in {"readings": y, "plq": fit.signal}.items():
        print(f"{name}: RMS error {np.sqrt(((values - truth) ** 2).mean()):.3f}")
    draw(fit, truth, y)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
