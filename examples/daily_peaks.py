"""Draw whole signals, to get the uncertainty of peaks, of a total and of a crossing time."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import lfilter

import plq

PICTURE = Path("build/daily_peaks.png")
DAYS, MEAN, AMPLITUDE, MEMORY, SIGMA = 20, 10.0, 2.0, 6.0, 2.0  # a reading each hour
QUOTA = 2400.0
MODEL = plq.Trend(1, 0.0) + plq.Matern(1, MEMORY, AMPLITUDE)


def simulate(seed=0):
    """A true flow, and its readings with spikes and a lost day."""
    rng, kept = np.random.default_rng(seed), np.exp(-1 / MEMORY)
    pushes = AMPLITUDE * np.sqrt(1 - kept**2) * rng.standard_normal(24 * DAYS)
    flow = MEAN + lfilter([1], [1, -kept], pushes)
    y = flow + SIGMA * rng.standard_normal(len(flow)) + 25 * (rng.random(len(flow)) < 0.02)
    y[60:84] = np.nan
    return flow, y


def daily_peaks(flow):
    return flow.reshape(*flow.shape[:-1], DAYS, 24).max(axis=-1)


QUESTIONS = {
    "highest flow": lambda flow: flow.max(axis=-1),
    "total": lambda flow: flow.sum(axis=-1),
    "hour at which the quota is used": lambda flow: (flow.cumsum(axis=-1) < QUOTA).sum(axis=-1),
}


def draw(fit, draws, flow, y):
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    axes = figure.subplot_mosaic([["flow"] * 3, list(QUESTIONS)])
    ax = axes["flow"]
    ax.plot(y, ".", color="0.6", markersize=3, label="readings")
    ax.plot(draws[:8].T, color="C0", alpha=0.3, linewidth=0.8, label=["draws"] + [None] * 7)
    ax.plot(fit.signal, color="C1", label="smoothed")
    ax.plot(flow, "k--", linewidth=1, label="truth")
    ax.set(xlim=(0, 144), ylim=(2, 19), xlabel="hour", ylabel="flow")
    figure.legend(loc="outside upper center", ncols=4)
    for name, answer in QUESTIONS.items():
        values = answer(draws)
        edges = np.arange(values.min() - 0.5, values.max() + 1) if values.dtype.kind == "i" else 25
        axes[name].hist(values, edges, color="C0", alpha=0.5)
        axes[name].axvline(answer(fit.signal), color="C1")
        axes[name].axvline(answer(flow), color="k", linestyle="--")
        axes[name].set(xlabel=name, yticks=[])
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=80)


def main():
    flow, y = simulate()
    fit = plq.smooth(y, MODEL, sigma=SIGMA, reject=4.0)
    draws = fit.sample(1000, random_state=0)
    print(f"1000 draws are worth {draws.effective_size:.0f} independent ones")
    for name, answer in QUESTIONS.items():
        low, high = np.quantile(answer(draws), [0.025, 0.975])
        print(f"{name}: {low:.1f} to {high:.1f}; truly {answer(flow):.1f}")
    estimates = {"smoothed": daily_peaks(fit.signal), "drawn": daily_peaks(draws).mean(axis=0)}
    for name, peaks in estimates.items():
        error = np.sqrt(np.mean((peaks - daily_peaks(flow)) ** 2))
        print(f"daily peaks, {name}: RMS error {error:.2f}")
    draw(fit, draws, flow, y)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
