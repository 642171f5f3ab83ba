"""The errors over a grid, and their picture. Matplotlib is imported only when that is asked for."""

from numbers import Real
from textwrap import fill
from typing import Any

import numpy as np

from plq.arrays import Array
from plq.errors import InputError

_CURVE, _BEST = "#0b5cad", "#d1361c"
_MOST_TICKS = 10


class Surface:
    """A score at each point of a grid. `index` is the best point, and `label` names the score."""

    def __init__(
        self, axes: dict[str, list[Any]], errors: Array, index: tuple[int, ...], label: str
    ) -> None:
        self.axes, self.errors = axes, errors
        self.best = {name: axes[name][i] for name, i in zip(axes, index, strict=True)}
        self._index, self._label = index, label

    def __repr__(self) -> str:
        best = ", ".join(f"{name}={_text(value, 4)}" for name, value in self.best.items())
        error = f"{self._label} {self.errors[self._index]:.4g}"
        return f"<Tuning: {best}; {error}, the least of {self.errors.size} points>"

    def plot(self, ax: Any = None) -> Any:
        """Draw the errors, mark the best point, and return the axes: one, or an array of them.

        One varying name gives a curve and two a heat map. More give a panel for each, with the
        least error over the other names.
        """
        varying = [axis for axis, size in enumerate(self.errors.shape) if size > 1] or [0]
        panels = _panels(ax, len(varying) if len(varying) > 2 else 1)
        if len(varying) == 2:
            self._heat_map(panels[0], *varying)
        else:
            for panel, axis in zip(panels, varying, strict=True):
                self._curve(panel, axis)
            panels[0].set_ylabel(f"held-out {self._label}")
        return panels[0] if len(panels) == 1 else panels

    def _least(self, *kept: int) -> Array:
        others = tuple(axis for axis in range(self.errors.ndim) if axis not in kept)
        return np.fmin.reduce(self.errors, axis=others)

    def _curve(self, ax: Any, axis: int) -> None:
        (name, values), errors = list(self.axes.items())[axis], self._least(axis)
        is_numeric = _are_numbers(values) and not all(isinstance(v, int) for v in values)
        if is_numeric and (min(values) > 0 or not _spans_decades(values)):
            x, order = np.array(values), np.argsort(values)
            ax.set_xscale("log" if _spans_decades(values) else "linear")
        else:
            x, order = _places(ax.xaxis, values), _order(values)
        ax.plot(x[order], errors[order], "o-" if _are_numbers(values) else "o", color=_CURVE, ms=4)
        ax.plot(x[self._index[axis]], errors[self._index[axis]], "*", color=_BEST, ms=14)
        ax.set_xlabel(name)
        ax.set_yscale("log" if np.nanmin(errors) > 0 and _spans_decades(errors) else "linear")
        ax.spines[["top", "right"]].set_visible(False)

    def _heat_map(self, ax: Any, across: int, up: int) -> None:
        from matplotlib.colors import PowerNorm

        names, values = list(self.axes), list(self.axes.values())
        errors = self._least(across, up)[np.ix_(_order(values[across]), _order(values[up]))]
        # The colours go to the differences near the minimum, not to the hopeless corners.
        low, high = np.percentile(errors[np.isfinite(errors)], [0, 75], method="higher")
        image = ax.imshow(
            errors.T,
            origin="lower",
            aspect="auto",
            cmap="viridis_r",
            norm=PowerNorm(0.5, low, high),
        )
        extend = "max" if (errors > high).any() else "neither"
        ax.figure.colorbar(image, ax=ax, label=f"held-out {self._label}", extend=extend)
        x, y = _places(ax.xaxis, values[across]), _places(ax.yaxis, values[up])
        ax.plot(x[self._index[across]], y[self._index[up]], "*", color=_BEST, mec="white", ms=16)
        ax.set(xlabel=names[across], ylabel=names[up])


def _panels(ax: Any, count: int) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        size = (max(7.5, 3.6 * count), 4.5)
        return plt.subplots(1, count, squeeze=False, figsize=size, layout="constrained")[1][0]
    if np.size(ax) != count:
        raise InputError(f"ax must hold {count} axes for this grid, got {np.size(ax)}")
    return np.ravel(ax)


def _are_numbers(values: list[Any]) -> bool:
    return all(isinstance(value, Real) for value in values)


def _spans_decades(values: Any) -> bool:
    """Whether a linear scale would crowd half of the values near zero."""
    return bool(np.nanmax(values) > 10 * np.nanquantile(values, 0.5, method="lower") > 0)


def _order(values: list[Any]) -> Any:
    return np.argsort(values) if _are_numbers(values) else np.arange(len(values))


def _places(axis: Any, values: list[Any]) -> Any:
    """Label an axis with evenly spaced values, and return where each one lies."""
    step = -(-len(values) // _MOST_TICKS) if _are_numbers(values) else 1
    order = _order(values)
    labels = [fill(_text(values[i], 3), 22, break_long_words=False) for i in order[::step]]
    is_crowded = axis.axis_name == "x" and sum(map(len, labels)) > 40
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axis.set_ticks(range(0, len(values), step), labels, **slant)
    return np.argsort(order)


def _text(value: Any, digits: int) -> str:
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)
