"""Find the sudden shifts of a drifting level, among outliers."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import plq

PICTURE = Path("build/level_shifts.png")
SHIFTS = {150: 4.0, 330: -6.0, 470: 3.0}


def simulate(seed=0, size=600):
    """The true signal and its readings."""
    rng = np.random.default_rng(seed)
    rows = np.arange(size)
    truth = np.sin(rows / 70) + sum(change * (rows >= row) for row, change in SHIFTS.items())
    noise = np.where(rng.random(size) < 0.05, 3.0, 0.4)
    return truth, truth + noise * rng.standard_normal(size)


def draw(fit):
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    fit.plot(ax=figure.subplots()).set_xlabel("row")
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=80)


def main():
    truth, y = simulate()
    fit = plq.smooth(y)
    print(f"jumps at {fit.jumps.tolist()}; truly at {list(SHIFTS)}")
    for name, values in {"readings": y, "plq": fit.signal}.items():
        print(f"{name}: RMS error {np.sqrt(np.mean((values - truth) ** 2)):.3f}")
    draw(fit)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
