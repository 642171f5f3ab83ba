"""The effect of other series, with coefficients that may drift."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from plq.arrays import Array, as_finite, first_row
from plq.data.covariates import matched_rows
from plq.data.libraries import is_pandas
from plq.data.series import Series
from plq.data.timeline import Timeline
from plq.errors import InputError
from plq.models.components import Diffusing
from plq.models.model import Unit


@dataclass(frozen=True, eq=False, repr=False)
class Regressors(Diffusing):
    """The signal X_k β_k, whose coefficients β are the states and follow a random walk.

    Parameters
    ----------
    X : array_like, shape (N,) or (N, r)
        A row for each row of y: by index where both have one, and otherwise in the same order.
    intensity : float, optional
        The variance that each coefficient gains in unit time; 0 keeps them fixed. One value serves
        all columns, so add separate components for columns in different units. By default it is
        chosen from the data.
    """

    X: Any
    intensity: float | None = None
    name, _source = "regressors", None
    units: ClassVar = {"X": Unit.OTHER, "intensity": Unit.SCALE}

    def __post_init__(self) -> None:
        object.__setattr__(self, "_source", self.X if is_pandas(self.X) else None)
        X = np.array(as_finite(self.X, "X"))
        if X.ndim not in (1, 2) or not X.size:
            raise InputError(f"X must have a row for each reading, got shape {X.shape}")
        object.__setattr__(self, "X", X.reshape(len(X), -1))
        super().__post_init__()

    @property
    def size(self) -> int:
        return int(self.X.shape[1])

    def with_parameters(self, changes: Mapping[str, Any]) -> Self:
        return super().with_parameters(
            {"X": self.X if self._source is None else self._source, **changes}
        )

    def matched_to(self, series: Series) -> Self:
        """Put the rows in the order of y's, by their index."""
        source: Any = self._source
        if source is None:
            return self
        rows = matched_rows(source, series.container.index, series.timeline, "X")
        if (rows < 0).any():
            raise InputError(f"the index of X lacks the label of y's row {first_row(rows < 0)}")
        return (
            self
            if np.array_equal(rows, np.arange(len(source)))
            else self.with_parameters({"X": source.iloc[rows]})
        )

    def names(self, default: str) -> list[str]:
        """Name the coefficients."""
        names = getattr(self._source, "columns", [getattr(self._source, "name", None)] * self.size)
        return [f"{default}[{j}]" if name is None else str(name) for j, name in enumerate(names)]

    def transition(self, steps: Array) -> Array:
        return np.eye(self.size)[None]

    def unit_size(self, step: float) -> float:
        return float(np.sqrt(step * np.mean(self.X**2) * self.size)) or 1.0

    def observation(self, timeline: Timeline) -> Array:
        if len(self.X) != timeline.length:
            raise InputError(f"X has {len(self.X)} rows, but y has {timeline.length}")
        return timeline.sort(self.X)

    def __repr__(self) -> str:
        return f"Regressors(<array {self.X.shape}>, intensity={self.intensity!r})"
