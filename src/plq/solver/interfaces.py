"""What the interior point loop, the penalties' atoms and the back ends know of each other.

A problem is a sum of penalties of residuals, which are affine in the unknowns. The back end owns
the unknowns and lays the residuals out in one flat vector; groups assign penalties to its parts.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from plq.arrays import Array
from plq.penalties import BlockAtom, Interval, Logistic, Penalty, decompose, logistic_atom


@dataclass(frozen=True)
class Group:
    """`count` residual vectors under one penalty, stored component by component from `start`."""

    parts: tuple[Interval | BlockAtom, ...]
    start: int
    count: int
    constraint: bool = False
    importance: Array | None = None  # (count,): a factor on each vector's penalty

    @classmethod
    def of(
        cls,
        penalty: Penalty | Logistic,
        start: int,
        shape: tuple[int, int],
        importance: Array | None = None,
    ) -> "Group":
        """Put residuals of shape (dimension, count) under a penalty."""
        dimension, count = shape
        if penalty.dimension == 1:  # elementwise, so one long run serves
            dimension, count = 1, dimension * count
        if not count:
            return cls((), start, count, False, importance)
        parts = (
            decompose(penalty, dimension)
            if isinstance(penalty, Penalty)
            else (logistic_atom(penalty),)
        )
        return cls(parts, start, count, False, importance)

    @classmethod
    def at_most_zero(cls, start: int, count: int) -> "Group":
        """Constrain residuals to be zero or less."""
        half_line = Interval(0, 0.0, math.inf, 0.0, 0.0, 1.0)
        return cls((half_line,) if count else (), start, count, True)

    @classmethod
    def zero(cls, start: int, count: int) -> "Group":
        """Constrain residuals to be zero."""
        line = Interval(0, -math.inf, math.inf, 0.0, 0.0, 1.0)
        return cls((line,) if count else (), start, count, True)

    def component(self, index: int) -> slice:
        """Return where one component of all the vectors lies."""
        return slice(self.start + index * self.count, self.start + (index + 1) * self.count)


class Coupling(NamedTuple):
    """Curvature that ties components of a vector penalty together."""

    components: tuple[slice, ...]
    matrix: Array  # (d, d, count)


@dataclass
class LocalModel:
    """A quadratic model of the penalties in the residuals' change: Bᵀ T⁻¹ B and its gradient."""

    weights: Array
    gradient: Array
    couplings: list[Coupling] = field(default_factory=list)


class Backend(ABC):
    """Solves the weighted least squares problem to which each Newton step reduces.

    Atoms keep views of `residual` and `step`, so both are only ever changed in place.
    """

    x: Array
    residual: Array
    step: Array
    #: The weight with which a step enforces an equality.
    stiffness: float = 1e10
    #: The factor by which `soften` has lowered the largest weights.
    softening: float = 1.0
    #: The decrement that `solve` may leave to later steps, if that saves it work.
    leeway: float = 0.0

    def blank_model(self) -> LocalModel:
        """Return a model of zeros for the solver to fill. It may reuse an earlier one's memory."""
        return LocalModel(*np.zeros((2, self.residual.size)))

    def regularization(self, centre: float, first: int) -> float:
        """Return what a barrier adds to T to cap its weights, by its first s q and residual."""
        return 0.0

    def soften(self) -> bool:
        """Change the regularization if the last solve was inaccurate, and say whether it did."""
        return False

    def promises_at_most(self, gradient: Array, allowed: float) -> bool:
        """Say whether the decrement is certain to be within a limit. It may overwrite `step`."""
        return self.decrement(gradient) <= allowed

    @abstractmethod
    def reset(self) -> None:
        """Move to a point that depends on the problem alone."""

    @abstractmethod
    def factor(self, model: LocalModel) -> None:
        """Take the model's curvature for the solves that follow."""

    @abstractmethod
    def solve(self, gradient: Array) -> None:
        """Put the residuals' change that minimises the model into `step`."""

    @abstractmethod
    def decrement(self, gradient: Array) -> float:
        """Return twice the decrease that `solve` would promise. It may overwrite `step`."""

    @abstractmethod
    def advance(self, length: float) -> float:
        """Move along the step, and return the largest change of a residual."""

    @abstractmethod
    def restore(self) -> None:
        """Remove the rounding errors by which the unknowns and the residuals have drifted apart."""
