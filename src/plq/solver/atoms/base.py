"""What every atom can do."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from plq.arrays import Array, median

#: A difference this small, relative to its terms, is rounding.
ROUNDING = 8 * float(np.finfo(float).eps)


def wild_level(sizes: Array) -> float:
    """Return the size beyond which a residual would wreck a least squares start."""
    return max(1e4, 100 * median(sizes))


class SecantFloor:
    """The least share of a secant's slope that a linear tail gets as curvature, step by step."""

    _DECAY, _LEAST = 0.03, 1e-13

    def __init__(self) -> None:
        self.value = self._DECAY

    def lower(self) -> None:
        self.value = max(self.value * self._DECAY, self._LEAST)


class Lengths(NamedTuple):
    """How far a step goes: for x and q, and for u and s."""

    primal: float
    dual: float


class Reach(NamedTuple):
    """The inverses of the longest steps that keep q and s inside, and how the gap changes."""

    primal: float = 0.0
    dual: float = 0.0
    s_dq: float = 0.0
    q_ds: float = 0.0
    ds_dq: float = 0.0

    def gap_change(self, lengths: Lengths) -> float:
        primal, dual = lengths
        return primal * self.s_dq + dual * self.q_ds + primal * dual * self.ds_dq


class Errors(NamedTuple):
    """The gap sᵀq, and the largest residual of the conditions that define u."""

    gap: float = 0.0
    mismatch: float = 0.0


class Atom(ABC):
    """One summand sup {u·(b + B r) - uᵀMu/2 : u in U}, for each of many residuals r.

    The defaults are those of an atom that needs no barrier.
    """

    #: The number of products s q that the gap sums.
    barriers = 0
    is_constraint = False

    @abstractmethod
    def guess(self) -> None:
        """Add a least squares stand-in to the model, in which wild residuals weigh little."""

    def sizes(self) -> Array:
        """Return a sample of the products s q that would suit the present residuals."""
        return np.empty(0)

    def spreads(self) -> Array:
        """Like `sizes`, from the residuals alone: a wide dead zone says nothing of their scale."""
        return self.sizes()

    def start(self, centre: float) -> Errors:
        """Choose dual variables whose products s q are about `centre`."""
        return Errors()

    @abstractmethod
    def linearize(self) -> None:
        """Add the quadratic model whose minimiser is the predictor step."""

    def reach(self) -> Reach:
        """Measure the back end's step."""
        return Reach()

    def correct(self, centre: float, damping: float) -> None:  # noqa: B027
        """Shift the model's gradient to aim at s q = `centre`, less the predictor's Δs Δq."""

    def advance(self, lengths: Lengths) -> Errors:
        """Move the dual variables along the step. The residuals have not moved yet."""
        return Errors()

    @abstractmethod
    def add_gradient(self) -> None:
        """Add Bᵀu to the model's gradient."""

    @abstractmethod
    def loss(self) -> float:
        """Return the atom's value, in which a constraint counts as met."""
