"""Separate a slow drift from sudden shifts of level, among outliers."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import plq

PICTURE = Path("build/level_shifts.png")
SHIFTS = {150: 4.0, 330: -6.0, 470: 3.0}
MODELS = {"Trend()": plq.Trend(), "Trend() + Steps()": plq.Trend() + plq.Steps()}


def simulate(seed=0, size=600):
    """The true signal and its readings."""
    rng = np.random.default_rng(seed)
    rows = np.arange(size)
    truth = np.sin(rows / 70) + sum(change * (rows >= row) for row, change in SHIFTS.items())
    noise = np.where(rng.random(size) < 0.05, 3.0, 0.4)
    return truth, truth + noise * rng.standard_normal(size)


def draw(fits, y):
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    ax = figure.subplots()
    ax.plot(y, ".", color="0.6", markersize=3, label="readings")
    for (name, fit), color in zip(fits.items(), ("C1", "C0"), strict=True):
        ax.plot(fit.signal, color=color, label=name)
        for row in fit.jumps:
            ax.axvline(row, color=color, linestyle=":")
    ax.set_xlabel("row")
    figure.legend(loc="outside upper center", ncols=3)
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=80)


def main():
    truth, y = simulate()
    fits = {name: plq.smooth(y, model) for name, model in MODELS.items()}
    for name, fit in fits.items():
        error = np.sqrt(np.mean((fit.signal - truth) ** 2))
        print(f"{name}: RMS error {error:.3f}, jumps at {fit.jumps.tolist()}")
    draw(fits, y)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
