"""Smooth a GPS track in which one fix in twenty is wild, and find its speed."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import plq

PICTURE = Path("build/gps_track.png")
ORIGIN = np.array([47.0, 8.0])
METRES = np.array([111_171, 76_056])  # in a degree of latitude and of longitude there


def simulate(seed=0, size=300):
    """Times in seconds, and the true and the measured latitudes and longitudes."""
    rng, t = np.random.default_rng(seed), 2.0 * np.arange(size)
    path = np.column_stack([100 * np.cos(t / 45), t + 110 * np.sin(t / 45)])
    noise = np.where(rng.random((size, 1)) < 0.05, 60.0, 4.0) * rng.standard_normal((size, 2))
    return t, ORIGIN + path / METRES, ORIGIN + (path + noise) / METRES


def draw(fit, t, truth):
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    path, speed = figure.subplots(2, height_ratios=[3, 1])
    fit.plot(ax=path)
    true_speed = np.linalg.norm(np.gradient(truth * METRES, t, axis=0), axis=1)
    speed.plot(t, fit.speed, label="fit.speed")
    speed.plot(t, true_speed, "k--", linewidth=0.8, label="truth")
    speed.set(xlabel="seconds", ylabel="m/s", ylim=(0, 5.5))
    speed.legend(loc="upper right", ncols=2, frameon=False)
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=80)


def main():
    t, truth, fixes = simulate()
    fit = plq.smooth(fixes, plq.Track(), t=t)
    for name, values in {"fixes": fixes, "plq": fit.signal}.items():
        distances = np.linalg.norm((values - truth) * METRES, axis=1)
        print(f"{name}: RMS error {np.sqrt(np.mean(distances**2)):.3f} m")
    draw(fit, t, truth)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
