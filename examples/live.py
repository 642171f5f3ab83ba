"""Choose settings on the first readings, and smooth the rest as they arrive."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import plq

PICTURE = Path("build/live.png")
HISTORY, LAG = 300, 10


def simulate(seed=0, size=600):
    """The true signal, and its readings with spikes."""
    rng, rows = np.random.default_rng(seed), np.arange(size)
    truth = 20 + 2 * np.sin(rows / 37) + np.sin(rows / 16.3)
    y = truth + 0.3 * rng.standard_normal(size)
    y += (rng.random(size) < 0.04) * rng.choice([-1, 1], size) * rng.uniform(2, 4, size)
    return truth, y


def draw(stream, points, y):
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    ax, rows = figure.subplots(), np.arange(HISTORY, len(y))
    flagged, newest = HISTORY + np.flatnonzero([p.outlier for p in points]), rows[-LAG - 1 :]
    ax.plot(rows, y[rows], ".", color="0.6", markersize=3, label="readings")
    ax.plot(flagged, y[flagged], "x", color="C3", label="outliers")
    ax.plot(rows[:-LAG], [point.signal for point in points], label="final")
    ax.plot(newest, stream.signal, "--", color="C1", label="not yet final")
    ax.fill_between(newest, *stream.interval(), color="C1", alpha=0.25, lw=0)
    ax.set_xlabel("reading")
    figure.legend(loc="outside upper center", ncols=4)
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=80)


def main():
    truth, y = simulate()
    stream = plq.Stream(lag=LAG, **plq.smooth(y[:HISTORY]).settings)
    points = [point for value in y[HISTORY:] if (point := stream.update(value))]
    for name, values in {"readings": y[HISTORY:-LAG], "plq": [p.signal for p in points]}.items():
        print(f"{name}: RMS error {np.sqrt(np.mean((values - truth[HISTORY:-LAG]) ** 2)):.3f}")
    draw(stream, points, y)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
