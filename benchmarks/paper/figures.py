"""Figures that go straight to files."""

from matplotlib.figure import Figure


def new_figure(width, height):
    return Figure(figsize=(width, height), layout="constrained")


def save(figure, folder, name):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / name, dpi=80)
    print(f"\nWrote {folder / name}")
