"""The distribution exp(-ρ) / c of a scalar PLQ penalty, integrated piece by piece.

The closed forms are differences of error functions, which overflow or cancel on pieces that are
short, steep or nearly straight. So each piece is cut into cells over which ρ rises by at most 1.
There a fixed Gauss-Legendre rule is exact to rounding, and every mass is a sum of positive terms.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from plq.arrays import Array, Indices
from plq.errors import InputError
from plq.penalties.densities.slopes import Slopes

_UNDERFLOW = 745.0  # exp(-745) is the smallest double
_NODES = 10
_NEWTON_STEPS = 6  # the density varies by a factor e at most, so the error squares from about 0.1


class Arcs(NamedTuple):
    """Parabolas height + slope t + curvature t²/2, at start + t for 0 <= t <= width."""

    start: Array
    width: Array
    height: Array
    slope: Array
    curvature: Array

    def take(self, index: Indices) -> "Arcs":
        return Arcs(*(field[index] for field in self))

    def rise(self, t: Array) -> Array:
        return t * (self.slope + self.curvature * t / 2)

    def area(self, t: Array) -> Array:
        """Integrate exp(-rise) from 0 to t."""
        nodes, weights = _rule(_NODES)
        terms = (w * np.exp(-self.rise(x * t)) for x, w in zip(nodes, weights, strict=True))
        return t * sum(terms)


class Side:
    """The function exp(min ρ - ρ) on one side of the mode, by distance from the mode."""

    def __init__(self, pieces: Arcs, ceiling: float = _UNDERFLOW) -> None:
        self.pieces, self.cells = pieces, _cells(pieces, ceiling)
        masses = np.exp(-self.cells.height) * self.cells.area(self.cells.width)
        self._tails = np.append(np.cumsum(masses[::-1])[::-1], 0.0)
        self.mass = float(self._tails[0])
        self.reach = float(pieces.start[-1] + pieces.width[-1])

    def rise(self, distance: Array) -> Array:
        """Return ρ - min ρ."""
        piece = self.pieces.take(np.searchsorted(self.pieces.start[1:], distance))
        with np.errstate(invalid="ignore", over="ignore"):
            value = piece.height + piece.rise(distance - piece.start)
        return np.where((distance > self.reach) | np.isinf(distance), np.inf, value)

    def mass_beyond(self, distance: Array) -> Array:
        index = np.searchsorted(self.cells.start[1:], distance)
        cell = self.cells.take(index)
        t = np.clip(distance - cell.start, 0.0, cell.width)
        rest = cell._replace(slope=cell.slope + cell.curvature * t).area(cell.width - t)
        return self._tails[index + 1] + np.exp(-cell.height - cell.rise(t)) * rest

    def distance_leaving(self, mass: Array) -> Array:
        """Invert `mass_beyond`."""
        if not mass.size:
            return mass
        index = np.searchsorted(-self._tails[1:-1], -mass)
        cell = self.cells.take(index)
        wanted = (self._tails[index] - mass) / np.exp(-cell.height)
        t = np.clip(wanted, 0.0, cell.width)
        for _ in range(_NEWTON_STEPS):
            t = np.clip(t + (wanted - cell.area(t)) * np.exp(cell.rise(t)), 0.0, cell.width)
        return np.where(mass == 0, self.reach, cell.start + t)

    def quadrature(self, degree: int) -> tuple[Array, Array]:
        """Return distances and log weights for polynomials of a degree, a column for each cell."""
        nodes, weights = _rule(_NODES + degree // 2)
        t = nodes[:, None] * self.cells.width
        with np.errstate(divide="ignore"):
            log_weights = np.log(weights[:, None] * self.cells.width)
        return self.cells.start + t, log_weights - self.cells.height - self.cells.rise(t)


class ScalarLaw:
    """The variable mean + std z whose density is exp(-ρ) / c. The methods describe z."""

    size = 1

    def __init__(self, slopes: Slopes, name: str) -> None:
        mode = _mode(slopes, name)
        self.below, self.above = (Side(outwards(slopes, mode, sign)) for sign in (-1, 1))
        self._mass = self.below.mass + self.above.mass
        x, weights = self._quadrature(2)
        x /= self._mass  # of order one, so that its square cannot overflow
        shift = float(weights @ x)
        spread = float(np.sqrt(weights @ (x - shift) ** 2))
        self._shift, self.std = shift * self._mass, spread * self._mass
        mean = mode + self._shift
        self.mean = mean if abs(mean) > 1e-14 * self.std else 0.0  # symmetric but for rounding
        if not self.mean:
            self._shift = -mode

    def logpdf(self, z: Array) -> Array:
        """Evaluate at points of shape (..., 1)."""
        x = self._shift + self.std * z[..., 0]
        rise = np.where(x < 0, self.below.rise(np.abs(x)), self.above.rise(np.abs(x)))
        return np.asarray(np.log(self.std / self._mass) - rise)

    def tail(self, z: Array, sign: int) -> Array:
        """Return the probability above z for sign 1, and below it for sign -1."""
        near, far = (self.above, self.below)[::sign]
        x = sign * (self._shift + self.std * z)
        beyond, behind = near.mass_beyond(np.abs(x)), far.mass_beyond(np.abs(x))
        return np.where(x >= 0, beyond, self._mass - behind) / self._mass

    def quantile(self, q: Array, sign: int) -> Array:
        """Invert `tail`, with NaN for what is no probability."""
        near, far = (self.above, self.below)[::sign]
        x = np.full(q.shape, np.nan)
        is_near = (q >= 0) & (q * self._mass <= near.mass) & (q <= 1)
        is_far = (q * self._mass > near.mass) & (q <= 1)
        x[is_near] = near.distance_leaving(q[is_near] * self._mass)
        x[is_far] = -far.distance_leaving((1 - q[is_far]) * self._mass)
        return (sign * x - self._shift) / self.std

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Draw points of shape (count, 1)."""
        return self.quantile(np.maximum(rng.random(count), 2.0**-54), -1)[:, None]

    def moment(self, order: int, direction: Array) -> float:
        """Return the expectation of (direction · z) to a power."""
        x, weights = self._quadrature(order)
        return float(weights @ (direction[0] * (x - self._shift) / self.std) ** order)

    def _quadrature(self, degree: int) -> tuple[Array, Array]:
        (left, below), (right, above) = (s.quadrature(degree) for s in (self.below, self.above))
        return np.append(-left, right), np.exp(np.append(below, above) - np.log(self._mass))


def _mode(slopes: Slopes, name: str) -> float:
    """Return a minimiser of ρ, or say why exp(-ρ) cannot be normalised."""
    starts, intercept, curvature = slopes
    inside = np.flatnonzero(np.isfinite(intercept))
    if not inside.size:
        raise InputError(f"{name} has no density: it is finite at one point at most")
    for end, sign, limit in ((0, -1, "-inf"), (-1, 1, "+inf")):
        if curvature[end] == 0 and sign * intercept[end] <= 0:
            raise InputError(
                f"{name} has no density: it is not coercive. It does not grow as y goes to "
                f"{limit}, so exp(-ρ) has an infinite integral. Add a term that grows on that "
                "side, such as 0.1 * l1()"
            )
    ends = np.append(starts[1:], np.inf)
    for i in inside:
        level = -np.inf if intercept[i] >= 0 else np.inf
        root = -intercept[i] / curvature[i] if curvature[i] else level
        if root < ends[i]:
            return float(max(root, starts[i]))
    return float(ends[inside[-1]])


def outwards(slopes: Slopes, mode: float, sign: int) -> Arcs:
    """List the pieces on one side. Heights add up from the mode, so that no offset cancels."""
    edges = (sign * (np.append(slopes.starts, np.inf) - mode))[::sign]
    intercept, curvature = slopes.intercept[::sign], slopes.curvature[::sign]
    kept = (edges[1:] > 0) & np.isfinite(intercept)
    if not kept.any():  # the mode is an end of the domain
        return Arcs(*np.zeros((5, 1)))
    start, curvature = np.maximum(edges[:-1][kept], 0.0), curvature[kept]
    slope = np.maximum(sign * (intercept[kept] + curvature * mode) + curvature * start, 0.0)
    pieces = Arcs(start, edges[1:][kept] - start, np.zeros_like(start), slope, curvature)
    with np.errstate(invalid="ignore", over="ignore"):
        return pieces._replace(height=np.append(0.0, np.cumsum(pieces.rise(pieces.width)[:-1])))


def _cells(pieces: Arcs, ceiling: float) -> Arcs:
    """Cut the pieces wherever ρ has risen by 1 more, until it reaches the ceiling."""
    cells = []
    for start, width, height, slope, curvature in zip(*pieces, strict=True):
        if height >= ceiling:
            break
        rises = np.arange(1.0, ceiling - height + 1)
        with np.errstate(divide="ignore", over="ignore"):
            cuts = 2 * rises / (slope + np.hypot(slope, np.sqrt(2 * rises) * np.sqrt(curvature)))
        edges = np.concatenate([[0.0], cuts[cuts < width], [width] if width <= cuts[-1] else []])
        t = edges[:-1]
        heights, bends = height + np.arange(len(t)), np.full(len(t), curvature)
        cells.append([start + t, np.diff(edges), heights, slope + curvature * t, bends])
    return Arcs(*np.hstack(cells))


@cache
def _rule(count: int) -> tuple[Array, Array]:
    """Return the Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
