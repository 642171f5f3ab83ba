"""The effect of other series, with coefficients that may drift."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from plq.arrays import Array, as_finite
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
        A row for each row of y, in the same order.
    intensity : float, optional
        The variance that each coefficient gains in unit time; 0 keeps them fixed. One value serves
        all columns, so add separate components for columns in different units. By default it is
        chosen from the data.
    """

    X: Any
    intensity: float | None = None
    name = "regressors"
    units: ClassVar = {"X": Unit.OTHER, "intensity": Unit.SCALE}

    def __post_init__(self) -> None:
        X = np.array(as_finite(self.X, "X"))
        if X.ndim not in (1, 2) or not X.size:
            raise InputError(f"X must have a row for each reading, got shape {X.shape}")
        object.__setattr__(self, "X", X.reshape(len(X), -1))
        super().__post_init__()

    @property
    def size(self) -> int:
        return int(self.X.shape[1])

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
