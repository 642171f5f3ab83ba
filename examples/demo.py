"""Smooth a dirty series with nothing but the defaults, and draw the result."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import plq

PICTURE = Path("build/demo.png")


def dirty_series(size=600, seed=0):
    """Times, a true curve, and readings of it with noise, spikes and a gap."""
    rng = np.random.default_rng(seed)
    t = np.sort(rng.uniform(0.0, 10.0, size))
    truth = np.sin(1.5 * t) + 0.2 * t
    y = truth + 0.15 * rng.standard_normal(size)
    spikes = rng.random(size) < 0.06
    y[spikes] += rng.normal(1.0, 2.5, spikes.sum())
    y[(t > 6.0) & (t < 6.6)] = np.nan
    return t, truth, y


def draw(fit, t, truth):
    figure = Figure(figsize=(10, 4.5), layout="constrained")
    ax = figure.subplots()
    fit.plot(ax=ax)
    ax.plot(t, truth, "k--", linewidth=1, label="truth")
    ax.set_title("plq.smooth(y, t=t)")
    ax.legend()
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=120)


def rms(errors):
    return np.sqrt(np.nanmean(errors**2))


def main():
    t, truth, y = dirty_series()
    print("Smoothing (the first run also compiles the kernels) ...", flush=True)
    fit = plq.smooth(y, t=t)
    print(f"{fit.status} after {fit.iterations} iterations; {fit.outliers.sum()} outliers")
    print(f"RMS error: readings {rms(y - truth):.3f}, smoothed {rms(fit.signal - truth):.3f}")
    draw(fit, t, truth)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
