"""Why a problem did not converge: each question is itself a problem for the same method."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plq.arrays import Array
from plq.penalties import BlockAtom, Interval
from plq.solver.interfaces import Backend, Group
from plq.solver.interior_point import InteriorPoint

# The weight of everything but the constraints, which only keeps the problem well posed.
_FAINT = 1e-10
_CLEAR_VIOLATION = 1e-6


def _is_hard(part: Interval | BlockAtom) -> bool:
    """Say whether the part is infinite somewhere."""
    return isinstance(part, Interval) and part.M == 0 and part.high - part.low == math.inf


def _violation(part: Interval | BlockAtom) -> Interval | BlockAtom:
    """Return the distance from the part's domain, or a faint stand-in if that is everything."""
    if isinstance(part, BlockAtom):
        return replace(part, b=part.b * _FAINT, B=part.B * _FAINT, M=part.M * _FAINT)
    if _is_hard(part):
        return part._replace(low=-float(math.isinf(part.low)), high=float(math.isinf(part.high)))
    return Interval(part.component, -_FAINT, _FAINT, 1 / _FAINT, part.b, part.B)


def violated_residual(backend: Backend, groups: Sequence[Group]) -> int | None:
    """Return the residual furthest outside its domain if no point has them all inside, else None.

    It moves the back end.
    """
    hard = [(g.component(p.component), p) for g in groups for p in g.parts if _is_hard(p)]  # type: ignore[union-attr]
    if not hard:
        return None
    relaxed = [replace(g, parts=tuple(map(_violation, g.parts)), constraint=False) for g in groups]
    if not InteriorPoint(backend, relaxed).solve().converged:
        return None
    excess: Array = np.zeros_like(backend.residual)
    for where, part in hard:
        assert isinstance(part, Interval)
        z = part.b + part.B * backend.residual[where]
        excess[where] += np.maximum(z * math.isinf(part.high), -z * math.isinf(part.low))
    return int(excess.argmax()) if excess.max() > _CLEAR_VIOLATION else None


def may_be_unbounded(groups: Sequence[Group]) -> bool:
    """Say whether any part can fall without end, which takes a U that leaves out the origin."""
    parts = [part for group in groups for part in group.parts]
    return any(
        p.low > 0 or p.high < 0 if isinstance(p, Interval) else (p.a < 0).any() for p in parts
    )


def recession(group: Group) -> Group:
    """Return the group's slope far away: the support function of U, with neither M nor b."""
    parts = tuple(
        p._replace(M=0.0, b=0.0) if isinstance(p, Interval) else replace(p, M=0 * p.M, b=0 * p.b)
        for p in group.parts
    )
    return replace(group, parts=parts)
