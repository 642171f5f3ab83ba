"""A list of series, each with a length and times of its own."""

import os
from typing import Any

import numpy as np

from plq.data.libraries import is_a
from plq.data.timeline import Timeline
from plq.errors import InputError, PLQError
from plq.report.page.document import save_page
from plq.report.page.views import Unfitted, View, views_of
from plq.report.summary import SERIES_SHOWN, SummaryLine, as_html, as_text, describe, failures
from plq.series.fit import Fit, columns_of
from plq.smoothing.by_column import LISTABLE, is_listed


class Fits(list[Fit | None]):
    """What `smooth` returns for a list of series: a `Fit` for each, or None where one failed.

    Attributes
    ----------
    errors : dict
        The `PLQError` of each series that failed, by its position.
    """

    def __init__(self, results: list[Fit | PLQError]) -> None:
        super().__init__(result if isinstance(result, Fit) else None for result in results)
        self.errors = {
            i: result for i, result in enumerate(results) if isinstance(result, PLQError)
        }

    @property
    def signal(self) -> list[Any]:
        """Each fit's signal, or None."""
        return [None if fit is None else fit.signal for fit in self]

    @property
    def converged(self) -> bool:
        """Whether every series was fitted, and every fit converged."""
        return all(fit is not None and fit.converged for fit in self)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write one page for all the series, as `Fit.to_html` does for one."""
        views: list[View | Unfitted] = []
        for i, fit in enumerate(self):
            own = views_of(columns_of(fit)) if fit else [Unfitted("y", str(self.errors.get(i)))]
            views += [view.within(f"series {i}: ") for view in own]
        save_page(views, path)

    def __repr__(self) -> str:
        return as_text(self._lines())

    def _repr_html_(self) -> str:
        return as_html(self._lines())

    def _lines(self) -> list[SummaryLine]:
        """Describe the first few, and before all those that did not converge."""
        fits = [(i, fit) for i, fit in enumerate(self) if fit is not None]
        fits.sort(key=lambda pair: pair[1].converged)
        unsettled = sum(not fit.converged for _, fit in fits)
        counts = {"FAILED": len(self) - len(fits), "NOT CONVERGED": unsettled}
        state = ", ".join(f"{count:,} {word}" for word, count in counts.items() if count)
        lines = [
            SummaryLine(f"Fits of {len(self):,} series: {state or 'converged'}", 0, bool(state))
        ]
        for i, fit in fits[:SERIES_SHOWN]:
            head, *rest = describe(columns_of(fit))
            own = [head._replace(text=f"[{i}] {head.text}"), *rest]
            lines += [line._replace(depth=line.depth + 1) for line in own]
        if more := len(fits[SERIES_SHOWN:]):
            lines.append(SummaryLine(f"and {more:,} more, not described or checked here", 1))
        return lines + failures([f"[{i}] {error}" for i, error in self.errors.items()])


def is_collection(y: Any, model: Any) -> bool:
    """Tell a list of series from a list of rows.

    Rows have one length, and are plain lists, or arrays of a `StateSpace`'s channels.
    """
    if isinstance(y, list | tuple) and y and is_a(y[0], "polars", "LazyFrame"):
        return True  # which has no length
    if (
        not isinstance(y, list | tuple)
        or not y
        or isinstance(y[0], str)
        or not hasattr(y[0], "__len__")
    ):
        return False
    if not all(hasattr(item, "__len__") and getattr(item, "ndim", 1) for item in y):
        return False
    if len({len(item) for item in y}) > 1:
        return True
    is_row = isinstance(y[0], list | tuple) or (
        getattr(model, "ties_columns", False) and isinstance(y[0], np.ndarray) and y[0].ndim == 1
    )
    return not is_row


def share_out(arguments: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """Return each series' arguments: an entry of those that are lists, and all of the others."""
    listed = [
        name
        for name in ("t", "sigma", *LISTABLE)
        if is_listed(name, value := arguments[name])
        and (name != "t" or any(item is None or np.ndim(item) for item in value[:1]))
    ]
    for name in listed:
        if len(arguments[name]) != count:
            raise InputError(
                f"{name} lists {len(arguments[name])} entries, but y lists {count} series; "
                "give one for all of them or one for each"
            )
    if "t" not in listed and np.ndim(t := arguments["t"]) == 1:
        arguments = arguments | {"t": Timeline.of(t, len(t))}
    return [arguments | {name: arguments[name][i] for name in listed} for i in range(count)]
