"""Take the curved baseline from under the peaks of a spectrum."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import plq

PICTURE = Path("build/baseline.png")
PEAKS = [
    (520, 6, 8),
    (700, 3, 12),
    (760, 9, 7),
    (1010, 4, 18),
    (1240, 7, 9),
]  # place, height, width


def simulate(seed=0, size=1000):
    """Wavenumbers, the true baseline, and the spectrum."""
    rng, x = np.random.default_rng(seed), np.linspace(400, 1400, size)
    truth = 2 + 4 * np.exp(-(((x - 800) / 350) ** 2)) + x / 700
    peaks = sum(
        height * np.exp(-(((x - place) / width) ** 2) / 2) for place, height, width in PEAKS
    )
    return x, truth, truth + peaks + 0.08 * rng.standard_normal(size)


def draw(fit, x, y):
    figure = Figure(figsize=(9, 4), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    above.plot(x, y, color="0.5", linewidth=0.8, label="spectrum")
    above.plot(x, fit.signal, label="baseline")
    below.plot(x, fit.residuals, color="0.3", linewidth=0.8, label="spectrum less baseline")
    below.axhline(0, linewidth=0.8)
    below.set_xlabel("wavenumber")
    figure.legend(loc="outside upper center", ncols=3)
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=80)


def main():
    x, truth, y = simulate()
    fit = plq.smooth(y, t=x, measurement="quantile:0.05")
    parabola = np.polynomial.Polynomial.fit(x, y, 2)(x)
    for name, values in {"parabola": parabola, "plq": fit.signal}.items():
        print(f"{name}: RMS error {np.sqrt(np.mean((values - truth) ** 2)):.3f}")
    draw(fit, x, y)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
