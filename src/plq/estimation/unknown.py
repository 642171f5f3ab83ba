"""A number that the readings are to tell."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plq.arrays import Array


class Unknown(NamedTuple):
    """A parameter's logarithm, within limits and under a Gaussian prior. Equal limits fix it."""

    value: float
    low: float
    high: float
    mean: float = 0.0
    #: So wide a prior is as good as none.
    spread: float = 1e4

    @classmethod
    def fixed(cls, size: float) -> "Unknown":
        value = math.log(max(size, 1e-100))
        return cls(value, value, value)

    @classmethod
    def about(cls, usual: float, low: float, high: float, spread: float = 1e4) -> "Unknown":
        """Start at the usual size, which is also the prior's centre."""
        mean, low, high = math.log(usual), math.log(low), math.log(max(low, high))
        return cls(min(max(mean, low), high), low, high, mean, spread)

    def at(self, value: float) -> "Unknown":
        value = min(max(float(value), self.low), self.high)
        return Unknown(value, self.low, self.high, self.mean, self.spread)

    @property
    def size(self) -> float:
        return math.exp(self.value)

    @property
    def is_open(self) -> bool:
        return self.low < self.high

    @property
    def prior_cost(self) -> float:
        return ((self.value - self.mean) / self.spread) ** 2 if self.is_open else 0.0


def point_of(unknowns: Sequence[Unknown]) -> Array:
    return np.array([unknown.value for unknown in unknowns])
