"""Track a vehicle from its distances to three beacons, of which a fifth are wild."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import plq

PICTURE = Path("build/range_tracking.png")
BEACONS = np.array([[0.0, 0.0], [100.0, 0.0], [40.0, 90.0]])
STEP, ACCELERATION, SIGMA = 0.5, 0.3, 0.5
PENALTIES = {"Gaussian": plq.l2(), "Huber": plq.huber(), "Student's t": plq.student_t(4)}

# The states are (east, north, and their velocities). Two accelerations drive all four.
MOTION = np.kron([[1.0, STEP], [0.0, 1.0]], np.eye(2))
PUSH = ACCELERATION * np.kron([[STEP**2 / 2], [STEP]], np.eye(2))


def ranges(x):
    """The distance from each row's position to each beacon."""
    return np.linalg.norm(x[:, None, :2] - BEACONS, axis=2)


MODEL = plq.NonlinearStateSpace(MOTION, ranges, process_factor=PUSH, measurement_cov=SIGMA**2)


def simulate(seed=0, size=300, outliers=0.2):
    """The true positions along a loop, and the measured ranges."""
    rng = np.random.default_rng(seed)
    angle = np.linspace(0, 2 * np.pi, size)
    positions = np.column_stack([50 + 40 * np.sin(angle), 35 + 22 * np.sin(2 * angle)])
    noise = np.where(rng.random((size, len(BEACONS))) < outliers, 20.0, SIGMA)
    return positions, ranges(positions) + noise * rng.standard_normal(noise.shape)


def error(fit, positions):
    """The RMS distance from the true positions."""
    return np.sqrt(np.mean(np.sum((fit.states[:, :2] - positions) ** 2, axis=1)))


def draw(fits, positions):
    figure = Figure(figsize=(6.5, 5.5), layout="constrained")
    ax = figure.subplots()
    for name, fit in fits.items():
        ax.plot(*fit.states[:, :2].T, linewidth=1.2, label=name)
    ax.plot(*positions.T, "k--", linewidth=0.8, label="truth")
    ax.plot(*BEACONS.T, "k^", label="beacons")
    ax.set(xlabel="east (m)", ylabel="north (m)", aspect="equal")
    ax.legend()
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=90)


def main():
    positions, y = simulate()
    fits = {name: plq.smooth(y, MODEL, measurement=p) for name, p in PENALTIES.items()}
    for name, fit in fits.items():
        print(f"{name}: RMS error {error(fit, positions):.3f} m ({fit.status})")
    draw(fits, positions)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
