"""Users' bounds and linear constraints, checked."""

from typing import Any, NamedTuple

import numpy as np

from plq.arrays import Array, as_dense, as_finite, as_floats, first_row
from plq.errors import InfeasibleError, InputError


class LinearLimits(NamedTuple):
    """The constraints low ≤ A x ≤ high, where A is dense or sparse."""

    A: Any
    low: Array
    high: Array

    def dense(self) -> Array:
        return as_dense(self.A)


def as_bounds(bounds: Any) -> tuple[Array, Array]:
    """Return the two ends of a pair or of a `scipy.optimize.Bounds`, with infinity for None."""
    if hasattr(bounds, "lb"):
        bounds = tuple(np.squeeze(end) for end in (bounds.lb, bounds.ub))
    if isinstance(bounds, str) or not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise InputError(
            f"bounds must be a pair (low, high), with None for no limit; got {bounds!r}"
        )
    low, high = _end(bounds[0], -np.inf), _end(bounds[1], np.inf)
    _check_order(low, high, "bounds")
    return low, high


def _end(value: Any, default: float) -> Array:
    if value is None:
        return np.array(default)
    if isinstance(value, list | tuple):
        value = [default if entry is None else entry for entry in value]
    return as_floats(value, "bounds").copy()


def _check_order(low: Array, high: Array, argument: str) -> None:
    if np.isnan(low).any() or np.isnan(high).any():
        raise InputError(f"{argument} must not hold NaN; use infinity for no limit")
    try:
        crossed = (low > high) | (low == np.inf) | (high == -np.inf)
    except ValueError:
        raise InputError(f"{argument} has ends of shapes {low.shape} and {high.shape}") from None
    if crossed.any():
        where = f" in row {first_row(crossed)}" if crossed.ndim else ""
        raise InfeasibleError(
            f"{argument} are contradictory, so the problem is infeasible: "
            f"the lower limit exceeds the upper{where}"
        )


def as_linear_limits(constraints: Any) -> LinearLimits | None:
    """Join one `scipy.optimize.LinearConstraint`, or a sequence of them, into one system."""
    listed = list(constraints) if isinstance(constraints, list | tuple) else [constraints]
    if constraints is None or not listed:
        return None
    from scipy import sparse
    from scipy.optimize import LinearConstraint

    if not all(isinstance(each, LinearConstraint) for each in listed):
        raise InputError("constraints must be a scipy.optimize.LinearConstraint, or a list of them")
    if len(widths := {each.A.shape[1] for each in listed}) > 1:
        raise InputError(f"constraints disagree on the number of unknowns: {sorted(widths)}")
    if any(sparse.issparse(each.A) for each in listed):
        A = sparse.vstack([sparse.csr_array(each.A, dtype=float) for each in listed], format="csr")
        as_finite(A.data, "constraints")
    else:
        A = as_finite(np.vstack([each.A for each in listed]), "constraints")
    low, high = (
        np.concatenate(
            [np.broadcast_to(getattr(c, end), c.A.shape[:1]) for c in listed], dtype=float
        )
        for end in ("lb", "ub")
    )
    _check_order(low, high, "constraints")
    return LinearLimits(A, low, high)
