"""The picture behind ``--plot``. Matplotlib is imported only when one is asked for."""

from collections.abc import Mapping
from pathlib import Path

import plq
from plq.errors import InputError


def check_format(path: Path) -> None:
    """Raise unless the file's ending names a format that can be drawn."""
    from matplotlib.backend_bases import FigureCanvasBase

    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"--plot: {path.name} names no picture format; use .png, .svg or .pdf")


def draw(fits: Mapping[str, "plq.Fit"], path: Path) -> None:
    """Save one panel for each fit."""
    from matplotlib.figure import Figure  # unlike pyplot, needs no display

    figure = Figure(figsize=(12, 1.5 + 3 * len(fits)), layout="constrained")
    axes = figure.subplots(len(fits), sharex=True, squeeze=False)[:, 0]
    for ax, (name, fit) in zip(axes, fits.items(), strict=True):
        fit.plot(ax=ax)
        ax.set_ylabel(name, parse_math=False)
    figure.savefig(path, dpi=120)
