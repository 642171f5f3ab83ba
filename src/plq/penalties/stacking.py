"""Penalties side by side, each on its own components."""

from itertools import accumulate

from plq.errors import InputError
from plq.penalties.names import as_penalty
from plq.penalties.penalty import Penalty, pieces_of
from plq.penalties.pieces import Piece


class Stack(Penalty):
    """A sum of penalties on consecutive slices of a vector."""

    parts: tuple[Penalty, ...]
    starts: tuple[int, ...]

    def __init__(self, *parts: Penalty) -> None:
        starts = tuple(accumulate(map(_length, parts), initial=0))
        self._freeze(*parts, parts=parts, starts=starts[:-1], dimension=starts[-1])

    def _pieces(self, dimension: int) -> list[Piece]:
        return [
            piece.shifted(start)
            for part, start in zip(self.parts, self.starts, strict=True)
            for piece in pieces_of(part, _length(part))
        ]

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
