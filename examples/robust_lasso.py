"""Find 8 coefficients among 200 from 120 equations, of which a tenth are grossly wrong."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import plq

PICTURE = Path("build/robust_lasso.png")
# Each loss has the best weight, against the truth, among the powers of two.
LOSSES = {"lasso": (plq.l2(), 64.0), "Huber lasso": (plq.huber(0.1), 1.0)}


def simulate(seed=0, rows=120, columns=200):
    """The matrix, the true coefficients and the responses."""
    rng = np.random.default_rng(seed)
    A, truth = rng.standard_normal((rows, columns)), np.zeros(columns)
    truth[rng.choice(columns, 8, replace=False)] = rng.choice([-1, 1], 8) * rng.uniform(1, 3, 8)
    noise = np.where(rng.random(rows) < 0.1, 20.0, 0.1)
    return A, truth, A @ truth + noise * rng.standard_normal(rows)


def draw(estimates, truth):
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    axes, used = figure.subplots(1, 2, sharey=True), np.flatnonzero(truth)
    for ax, (name, x) in zip(axes, estimates.items(), strict=True):
        ax.stem(x, markerfmt=".", basefmt=" ", label="estimate")
        ax.plot(used, truth[used], "ko", fillstyle="none", label="truth")
        ax.set(title=name, xlabel="coefficient")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=80)


def main():
    A, truth, b = simulate()
    estimates = {
        name: plq.minimize([plq.Term(loss, A, b), plq.Term(weight * plq.l1())]).x
        for name, (loss, weight) in LOSSES.items()
    }
    for name, x in estimates.items():
        print(f"{name}: RMS error {np.sqrt(np.mean((x - truth) ** 2)):.3f}")
    draw(estimates, truth)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
