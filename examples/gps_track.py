"""Smooth a GPS track in which one fix in ten is wrong in both coordinates at once."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import plq

PICTURE = Path("build/gps_track.png")
PENALTIES = {"Gaussian": plq.l2(), "vector_huber": plq.vector_huber(1.5)}


def simulate(seed=0, size=400):
    """Times in seconds, and the true and the measured positions in metres."""
    rng = np.random.default_rng(seed)
    t = np.sort(rng.uniform(0, 600, size))
    truth = np.column_stack([t + 110 * np.sin(t / 45), 100 * np.cos(t / 45)])
    noise = np.where(rng.random((size, 1)) < 0.1, 60.0, 3.0)
    return t, truth, truth + noise * rng.standard_normal((size, 2))


def draw(fits, truth, y):
    figure = Figure(figsize=(9, 4.4), layout="constrained")
    ax = figure.subplots()
    ax.plot(*y.T, ".", color="0.6", markersize=3, label="fixes")
    for (name, fit), color in zip(fits.items(), ("C1", "C0"), strict=True):
        ax.plot(*fit.signal.T, color=color, label=name)
    ax.plot(*truth.T, "k--", linewidth=0.8, label="truth")
    ax.set(xlabel="east (m)", ylabel="north (m)")
    ax.set_aspect("equal", adjustable="datalim")
    figure.legend(loc="outside upper center", ncols=4)
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=80)


def main():
    t, truth, y = simulate()
    model = plq.Trend(2, intensity=0.05)
    fits = {
        name: plq.smooth(y, model, t=t, sigma=3.0, measurement=penalty)
        for name, penalty in PENALTIES.items()
    }
    for name, fit in fits.items():
        distances = np.linalg.norm(fit.signal - truth, axis=1)
        print(f"{name}: RMS error {np.sqrt(np.mean(distances**2)):.3f} m")
    draw(fits, truth, y)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
