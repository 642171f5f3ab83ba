"""Fit a line to readings of which a sixth are far too high."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from plq.estimators import PLQRegressor

PICTURE = Path("build/regression.png")


def simulate(seed=0, size=120):
    """A column of inputs, the true responses and the measured ones."""
    rng = np.random.default_rng(seed)
    X = np.sort(rng.uniform(0, 10, (size, 1)), axis=0)
    truth = 3 + 2 * X[:, 0]
    wild = (rng.random(size) < 1 / 6) * rng.uniform(10, 30, size)
    return X, truth, truth + rng.standard_normal(size) + wild


def draw(lines, X, truth, y):
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    ax = figure.subplots()
    ax.plot(X, y, ".", color="0.5", label="readings")
    for (name, line), style in zip(lines.items(), ("C1-.", "C0-"), strict=True):
        ax.plot(X, line, style, label=name)
    ax.plot(X, truth, "k:", linewidth=1, label="truth")
    ax.set(xlabel="x", ylabel="y")
    figure.legend(loc="outside upper center", ncols=4)
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=80)


def main():
    X, truth, y = simulate()
    model = PLQRegressor("huber", penalty=None, scale="auto").fit(X, y)
    least_squares = np.polynomial.Polynomial.fit(X[:, 0], y, 1)(X[:, 0])
    lines = {"least squares": least_squares, "Huber": model.predict(X)}
    for name, line in lines.items():
        print(f"{name}: RMS error {np.sqrt(np.mean((line - truth) ** 2)):.3f}")
    draw(lines, X, truth, y)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
