"""A GNSS station's rate and its band, beside offsets at known dates and correlated noise."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.signal import lfilter

import plq

PICTURE = Path("build/gnss_rate.png")
DAY = 86400.0
YEAR = 365.25 * DAY
RATE = 4.0  # millimetres a year
OFFSETS = {"2018-03-14": 12.0, "2021-08-02": -8.0}  # a new antenna, and an earthquake


def simulate(seed=0, size=2922):
    """The station's true position in millimetres, and daily readings with gaps and outliers."""
    rng, days = np.random.default_rng(seed), pd.date_range("2016-01-01", periods=size)
    years = np.arange(size) * DAY / YEAR
    truth = RATE * years + sum(shift * (days >= day) for day, shift in OFFSETS.items())
    noise = lfilter([1], [1, -0.97], rng.normal(0, 0.4, size)) + rng.normal(0, 1, size)
    noise += 2 * np.sin(2 * np.pi * years) + rng.normal(0, 15, size) * (rng.random(size) < 0.02)
    return pd.Series(truth, days), pd.Series(truth + noise, days).mask(rng.random(size) < 0.05)


def station(y):
    """Return the estimate of the noise, and the fit in which it counts as noise."""
    motion = plq.Trend(2, 0) + plq.Regressors(y.index.to_numpy()[:, None] >= _dates(), 0)

    def noise(days, millimetres):
        return plq.Matern(1, days * DAY, millimetres) + plq.Seasonal("1y", 1, 0)

    found = plq.estimate(y, lambda **own: motion + noise(**own), {"days": 10, "millimetres": 1})
    table, sigma = found.coefficients.loc[["days", "millimetres"]], found.settings["sigma"]
    return table, plq.smooth(y, motion, noise=noise(**table.estimate), sigma=sigma, reject=4)


def _dates():
    return np.array(list(OFFSETS), "datetime64[D]")


def draw(fit, y, title):
    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(y, ".", color="0.6", markersize=2, label="readings")
    axes.fill_between(y.index, *fit.interval(), alpha=0.4, linewidth=0, label="95% band")
    axes.plot(fit.signal, label="steady motion and offsets")
    axes.set(title=title, ylabel="mm")
    axes.legend(loc="upper left", ncols=3)
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=80)


def main():
    truth, y = simulate()
    table, fit = station(y)
    low, high = (YEAR * end.iloc[0] for end in fit.interval(derivative=1))
    rate = f"{(low + high) / 2:.2f} mm a year, with a 95% band from {low:.2f} to {high:.2f}"
    print(f"The noise:\n{table}\nThe rate is {rate}; it was {RATE}.")
    seen = np.flatnonzero(y.notna())
    line = np.polynomial.Polynomial.fit(seen, y.iloc[seen], 1)(np.arange(len(y)))
    for name, values in {"straight line": line, "plq": fit.signal}.items():
        print(f"{name}: RMS error {np.sqrt(((values - truth) ** 2).mean()):.3f}")
    draw(fit, y, rate)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
