"""`bounds`, `monotone` and `constraints`, and the rows of a chain that they become."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from plq.arrays import Array
from plq.data.series import Series
from plq.errors import InputError
from plq.gaussian.whitening import Rows
from plq.limits import LinearLimits, as_bounds, as_linear_limits
from plq.models.system import System, join
from plq.observations.scales import Transform
from plq.solver.chain.backend import Offsets
from plq.solver.chain.sweeps import Chain

_DIRECTIONS = {"increasing": 1.0, "decreasing": -1.0}


@dataclass(frozen=True, eq=False)
class Restrictions:
    """What the signal and the states must satisfy.

    The bounds have shape (N, m), in the order of time; either axis may have length 1.
    """

    low: Array | None = None
    high: Array | None = None
    direction: float = 0.0
    linear: LinearLimits | None = None
    #: The same in the units of y, if these are on another scale.
    untransformed: "Restrictions | None" = None

    @classmethod
    def of(cls, series: Series, bounds: Any, monotone: Any, constraints: Any) -> "Restrictions":
        """Check a user's arguments."""
        if monotone is not None and not (isinstance(monotone, str) and monotone in _DIRECTIONS):
            raise InputError(f"monotone must be 'increasing' or 'decreasing', got {monotone!r}")
        low = high = None
        if bounds is not None:
            low, high = (series.like_values(end, "bounds") for end in as_bounds(bounds))
        return cls(low, high, _DIRECTIONS.get(monotone or "", 0.0), as_linear_limits(constraints))

    @property
    def are_given(self) -> bool:
        return self.low is not None or bool(self.direction) or self.linear is not None

    @property
    def names(self) -> list[str]:
        """The arguments that were given."""
        given = self.low is not None, self.direction, self.linear is not None
        return [n for n, g in zip(("bounds", "monotone", "constraints"), given, strict=True) if g]

    def column(self, index: int) -> "Restrictions":
        """Return those of one column of y."""
        if self.low is None or self.high is None:
            return self
        low, high = (end[:, min(index, end.shape[1] - 1), None] for end in (self.low, self.high))
        return replace(self, low=low, high=high)

    def mapped(self, mapping: Transform) -> "Restrictions":
        """Return them with their bounds on the working scale."""
        if self.low is None or self.high is None:
            return self
        ends = mapping.bounds(self.low, self.high)
        return replace(self, low=ends[0], high=ends[1], untransformed=self) if ends else self

    def rounded_into(self, signal: Array) -> Array:
        """Remove the rounding errors by which a solution oversteps its limits."""
        if self.direction:
            signal = self.direction * np.maximum.accumulate(self.direction * signal, axis=0)
        return self.clip(signal)

    def clip(self, values: Array, at_readings: bool = True) -> Array:
        """Clip values to the bounds. Between the readings only constant ones apply."""
        if self.low is None or self.high is None:
            return values
        low, high = (
            end if at_readings or len(end) == 1 else widest
            for end, widest in ((self.low, -np.inf), (self.high, np.inf))
        )
        return np.clip(values, low, high)


class Restricted(NamedTuple):
    """A chain's dynamics, and the rows that must be zero and those that must not be positive."""

    chain: Chain
    offsets: Offsets
    equal: list[Rows]
    below: list[Rows]


def restrict(
    restrictions: Restrictions,
    system: System,
    origin: Array,
    chain: Chain,
    offsets: Offsets,
    steps: Array,
) -> Restricted:
    """Turn restrictions into rows. The chain's first states are the system's less `origin`.

    With a pattern, the rows end in columns for its values, and for their changes if those count.
    """
    length, size = offsets.rows.shape[1], len(origin)
    own = np.ones(size, bool) if system.signal_part is None else system.signal_part.states
    limits, channels, system = [], system.H.shape[1], system.without_noise()
    values, changes = np.eye(channels, 2 * channels), np.eye(channels, 2 * channels, channels)
    if restrictions.low is not None and restrictions.high is not None:
        level = system.H @ origin + system.d
        limits.append((system.H, values, restrictions.low - level, restrictions.high - level))
    if (linear := restrictions.linear) is not None:
        given = linear.dense()
        if given.shape[1] != own.sum():
            raise InputError(
                f"constraints act on {given.shape[1]} states, but the model has {own.sum()}"
            )
        A = np.zeros((len(given), size))
        A[:, own] = given
        low, high = ((end - A @ origin)[None] for end in (linear.low, linear.high))
        limits.append((A[None], np.zeros((len(A), 2 * channels)), low, high))
    if restrictions.direction and length > 1:
        chain, offsets, (C, low, high) = _with_increments(
            chain, offsets, system, restrictions.direction, steps
        )
        limits.append((C, restrictions.direction * changes, low, high))
    result = Restricted(chain, offsets, [], [])
    for C, on_pattern, low, high in limits:
        C = np.pad(C, ((0, 0), (0, 0), (0, chain.G.shape[1] - C.shape[2])))
        if system.pattern is not None:
            C = join([C, on_pattern[None]], axis=2)
        low, high = np.broadcast_arrays(low, high, np.zeros(C.shape[1]))[:2]
        is_fixed = low == high
        result.equal.extend(_rows(C, np.where(is_fixed, high, np.inf), length, absent=0.0))
        for sign, end in ((1.0, high), (-1.0, low)):
            result.below.extend(
                _rows(sign * C, np.where(is_fixed, np.inf, sign * end), length, -1.0)
            )
    return result


def _rows(C: Array, limit: Array, length: int, absent: float) -> list[Rows]:
    """Return the residuals C x - limit, if any limit is finite. The others stay at `absent`."""
    present = np.isfinite(limit)
    if not (used := np.asarray(present.any(axis=0))).any():
        return []
    offset = np.broadcast_to(np.where(present, -limit, absent)[:, used].T, (used.sum(), length))
    return [Rows(C[:, used], present[:, used].T.astype(float), offset)]


def _with_increments(
    chain: Chain, offsets: Offsets, system: System, direction: float, steps: Array
) -> tuple[Chain, Offsets, tuple[Array, Array, Array]]:
    """Append states that hold the signal's change over the last step, and return their limits.

    Working a change out from the dynamics keeps the digits that a difference of signals would lose.
    """
    length, size, channels = offsets.rows.shape[1], chain.G.shape[1], system.H.shape[1]
    H = np.pad(system.H, ((0, 0), (0, 0), (0, size - system.H.shape[2])))
    before, after = (H, H) if len(H) == 1 else (H[:-1], H[1:])
    from_state, from_input = after @ chain.G - before, chain.S @ after.transpose(0, 2, 1)
    drift = np.einsum("kij,kj->ki", after, offsets.dynamics)
    drift = drift + (np.diff(system.d, axis=0) if len(system.d) > 1 else 0.0)
    wider = ((0, 0), (0, 0), (0, channels))
    chain = chain._replace(
        G=np.pad(join([chain.G, from_state], axis=1), wider),
        S=join([chain.S, from_input], axis=2),
        S0=np.pad(chain.S0, wider),
        C=np.pad(chain.C, wider),
    )
    offsets = offsets._replace(
        dynamics=join([offsets.dynamics, drift], axis=1), start=np.pad(offsets.start, (0, channels))
    )
    low = np.full((length, channels), -np.inf)
    # A change that nothing can move, as at a repeated time, would leave no interior.
    can_move = from_state.any(axis=2) | from_input.any(axis=1) | (drift != 0)
    if system.pattern is not None:
        can_move = can_move | (steps > 0)[:, None]
    low[1:] = np.where(can_move, 0.0, -np.inf)
    rows = direction * np.eye(channels, size + channels, size)[None]
    return chain, offsets, (rows, low, np.full((1, channels), np.inf))
