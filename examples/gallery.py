"""Draw the catalogue's penalties, each above its density of mean 0 and variance 1."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import plq

PICTURE = Path("build/gallery.png")
PENALTIES = {
    "l2()": plq.l2(),
    "l1()": plq.l1(),
    "huber(1)": plq.huber(1),
    "vapnik(1)": plq.vapnik(1),
    "elastic_net(1)": plq.elastic_net(1),
    "soft_insensitive(1, 1)": plq.soft_insensitive(1, 1),
    "quantile(0.3)": plq.quantile(0.3),
    "quantile_huber(0.3, 2)": plq.quantile_huber(0.3, 2),
    "hinge(1)": plq.hinge(1),
    "soft_hinge(1, 1)": plq.soft_hinge(1, 1),
}


def draw_density(ax, penalty, y):
    try:
        ax.fill_between(y, penalty.density().pdf(y), color="C1", alpha=0.7, linewidth=0)
    except plq.InputError:
        ax.text(0, 0.35, "not coercive:\nno density", ha="center", va="center", color="0.4")
    else:
        ax.plot(y, plq.l2().density().pdf(y), ":", color="0.2", linewidth=1)


def main():
    figure, y = Figure(figsize=(10, 6), layout="constrained"), np.linspace(-3.5, 3.5, 701)
    axes = figure.subplots(4, 5, sharex=True, sharey="row")
    panels = zip(PENALTIES.items(), axes[::2].flat, axes[1::2].flat, strict=True)
    for (name, penalty), above, below in panels:
        above.plot(y, penalty(y))
        above.set_title(name, fontsize=10)
        above.set_ylim(-0.2, 4)
        draw_density(below, penalty, y)
        below.set_ylim(0, 0.85)
    for ax, label in zip(axes[:, 0], ["penalty", "density"] * 2, strict=True):
        ax.set_ylabel(label)
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=80)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
