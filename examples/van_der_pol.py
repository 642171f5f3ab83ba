"""Recover both states of a Van der Pol oscillator from positions of which a fifth are wild."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import plq

PICTURE = Path("build/van_der_pol.png")
DAMPING, STEP, DISTURBANCE, SIGMA = 2.0, 0.05, 0.03, 0.2
PENALTIES = {"Gaussian": plq.l2(), "Huber": plq.huber(), "Student's t": plq.student_t(4)}


def advance(x):
    """One Euler step for each row (position, velocity)."""
    position, velocity = x.T
    force = DAMPING * (1 - position**2) * velocity - position
    return np.column_stack([position + STEP * velocity, velocity + STEP * force])


MODEL = plq.NonlinearStateSpace(advance, [1.0, 0.0], DISTURBANCE**2, SIGMA**2)


def simulate(seed=0, size=500, outliers=0.2):
    """The true states, and readings of the position."""
    rng = np.random.default_rng(seed)
    states = np.tile([0.5, -1.0], (size, 1))
    for k in range(1, size):
        states[k] = advance(states[k - 1 : k])[0] + DISTURBANCE * rng.standard_normal(2)
    noise = np.where(rng.random(size) < outliers, 5.0, SIGMA)
    return states, states[:, 0] + noise * rng.standard_normal(size)


def error(fit, states):
    """The RMS distance from the true states."""
    return np.sqrt(np.mean(np.sum((fit.states - states) ** 2, axis=1)))


def draw(fits, states, y):
    figure = Figure(figsize=(9, 5), layout="constrained")
    axes, t = figure.subplots(2, sharex=True), STEP * np.arange(len(y))
    axes[0].plot(t, y, ".", color="0.7", markersize=3, label="readings")
    for state, (ax, label) in enumerate(zip(axes, ("position", "velocity"), strict=True)):
        for name, fit in fits.items():
            ax.plot(t, fit.states[:, state], linewidth=1.2, label=name)
        ax.plot(t, states[:, state], "k--", linewidth=0.8, label="truth")
        ax.set_ylabel(label)
    axes[0].set_ylim(-5, 5)
    axes[1].set_xlabel("time")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=90)


def main():
    states, y = simulate()
    fits = {name: plq.smooth(y, MODEL, measurement=p) for name, p in PENALTIES.items()}
    for name, fit in fits.items():
        print(f"{name}: RMS error {error(fit, states):.3f} ({fit.status})")
    draw(fits, states, y)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
