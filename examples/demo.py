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


def draw(fit, t, truth, y):
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    before, after = figure.subplots(1, 2)
    fit.plot(ax=after)
    after.plot(t, truth, "k--", linewidth=1, label="truth")
    after.set(title="after: plq.smooth(y, t=t)", ylabel="")
    after.legend().remove()
    figure.legend(loc="outside lower center", ncols=7)
    before.plot(t, y, ".-", color="0.45", linewidth=0.5, markersize=3)
    before.set(title="before", xlabel=after.get_xlabel())
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=90)


def rms(errors):
    return np.sqrt(np.nanmean(errors**2))


def main():
    t, truth, y = dirty_series()
    print("Smoothing (the first run also compiles the kernels) ...", flush=True)
    fit = plq.smooth(y, t=t)
    print(f"{fit.status} after {fit.iterations} iterations; {fit.outliers.sum()} outliers")
    print(f"readings: RMS error {rms(y - truth):.3f}")
    print(f"plq: RMS error {rms(fit.signal - truth):.3f}")
    draw(fit, t, truth, y)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
