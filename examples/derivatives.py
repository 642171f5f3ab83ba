"""Recover velocity and acceleration from noisy positions with outliers."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import plq

PICTURE = Path("build/derivatives.png")
NAMES = ("position", "velocity", "acceleration")
RATE = -0.2 + 2j  # of a damped oscillation


def simulate(seed=0, size=800):
    """Times, the true position and its two derivatives, and readings of the position."""
    rng = np.random.default_rng(seed)
    t = np.linspace(0, 10, size)
    truths = [(RATE**order * np.exp(RATE * t)).imag for order in range(len(NAMES))]
    noise = np.where(rng.random(size) < 0.05, 0.5, 0.03)
    return t, truths, truths[0] + noise * rng.standard_normal(size)


def draw(t, estimates, truths, y):
    figure = Figure(figsize=(9, 5), layout="constrained")
    axes = figure.subplots(len(NAMES), sharex=True)
    axes[0].plot(t, y, ".", color="0.6", markersize=3, label="readings")
    for ax, name, estimate, truth in zip(axes, NAMES, estimates, truths, strict=True):
        ax.plot(t, estimate, label="plq")
        ax.plot(t, truth, "k--", linewidth=0.8, label="truth")
        ax.set_ylabel(name)
    axes[-1].set_xlabel("time")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=80)


def main():
    t, truths, y = simulate()
    fit = plq.smooth(y, t=t)
    estimates = [fit.signal, fit.derivative(1), fit.derivative(2)]
    for name, velocity in {"differences": np.gradient(y, t), "plq": estimates[1]}.items():
        print(f"{name}: RMS error {np.sqrt(np.mean((velocity - truths[1]) ** 2)):.3f} in velocity")
    draw(t, estimates, truths, y)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
