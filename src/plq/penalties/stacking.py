"""Penalties side by side, each on its own components."""

from itertools import accumulate

from plq.errors import InputError
from plq.penalties.densities.laws import Law, is_separable
from plq.penalties.names import as_penalty
from plq.penalties.penalty import Penalty, decompose, pieces_of
from plq.penalties.pieces import Piece
from plq.penalties.values import freeze


class Stack(Penalty):
    """A sum of penalties on consecutive slices of a vector."""

    parts: tuple[Penalty, ...]
    starts: tuple[int, ...]

    def __init__(self, *parts: Penalty) -> None:
        starts = tuple(accumulate(map(_length, parts), initial=0))
        freeze(self, *parts, parts=parts, starts=starts[:-1], dimension=starts[-1])

    def _pieces(self, dimension: int) -> list[Piece]:
        return [
            piece.shifted(start)
            for part, start in zip(self.parts, self.starts, strict=True)
            for piece in pieces_of(part, _length(part))
        ]

    def laws(self, size: int) -> tuple[Law, ...]:
        if is_separable(decompose(self, size)):  # so that an error names the component
            return super().laws(size)
        return tuple(law for part in self.parts for law in part.laws(_length(part)))

    def standardized(self) -> Penalty:
        """Standardize each part, so that the result is still a stack."""
        whole = super().standardized()
        return whole if self.dimension == 1 else Stack(*(p.standardized() for p in self.parts))

    def __repr__(self) -> str:
        return f"stack({', '.join(map(repr, self.parts))})"


def stack(*penalties: Penalty | str) -> Penalty:
    """Return the vector penalty p(y[0]) + q(y[1]) + ...

    Parameters
    ----------
    *penalties : Penalty or str
        At least one. A vector penalty takes as many consecutive components as its dimension.
    """
    if not penalties:
        raise InputError("stack() needs at least one penalty")
    return Stack(*(as_penalty(p, f"argument {i} of stack()") for i, p in enumerate(penalties, 1)))


def _length(part: Penalty) -> int:
    if part.dimension is None:
        raise InputError(
            f"cannot stack {part!r}, which takes vectors of any length; "
            "fix the length with compose(np.eye(n))"
        )
    return part.dimension
