"""Where each argument's residuals lie in the solver's flat vector."""

from typing import NamedTuple

from plq.arrays import Array
from plq.errors import InputError
from plq.penalties import Penalty, l2
from plq.solver.interfaces import Group


class Part(NamedTuple):
    """Residuals that one argument's penalty acts on, within the solver's flat vector."""

    argument: str
    penalty: Penalty
    start: int
    shape: tuple[int, int]  # components, time steps

    def view(self, flat: Array) -> Array:
        return flat[self.start : self.start + self.shape[0] * self.shape[1]].reshape(self.shape)

    def group(self, weights: Array | None = None) -> Group:
        """Put the residuals under their penalty, or else under squares with these weights."""
        if not self.shape[0]:  # a term with no states
            return Group((), self.start, 0)
        if weights is not None:
            return Group.of(l2(), self.start, self.shape, weights)
        if self.penalty.dimension not in (1, None, self.shape[0]):
            raise InputError(
                f"{self.argument} is {self.penalty!r}, which takes vectors of length "
                f"{self.penalty.dimension}, but its residual has length {self.shape[0]}"
            )
        return Group.of(self.penalty, self.start, self.shape)
