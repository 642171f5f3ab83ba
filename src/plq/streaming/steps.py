"""The times of a steady window, and the matrices of the steps between them."""

import datetime
from functools import lru_cache
from typing import Any

import numpy as np

from plq.arrays import Array
from plq.data.timeline import Timeline
from plq.models.components import runs
from plq.models.model import Model
from plq.solver.chain.sparsity import patterns_of
from plq.streaming.arguments import appended_time

#: An entry that is 0 or 1 for a step of no length and for all these is so for any step between.
_SHORTEST, _LONGEST = 1e-30, 1e30
_PROBES = np.geomspace(_SHORTEST, _LONGEST, 48)
_SECOND = np.timedelta64(1, "s")


class StepMatrices:
    """Gives the matrices of a model with one channel, for one step at a time."""

    def __init__(self, model: Model, sample: Timeline | None = None) -> None:
        """A model that minds the times themselves needs a sample of them, and gets no kernel."""
        times = np.concatenate([[0.0, 0.0], np.cumsum(_PROBES)])
        self.system = system = model.discretise(sample or Timeline(len(times), times), 1)
        self.patterns = patterns_of(system.G, system.S, system.H)
        states, inputs = runs([t.size for t in model.terms]), runs([r.size for r in system.inputs])
        self.blocks = list(zip(model.terms, states, inputs, strict=False))

    def write(self, step: float, G: Array, S: Array) -> bool:
        """Fill in a step's matrices, whose zeros are in place. Say whether that was possible."""
        if step and not _SHORTEST <= step <= _LONGEST:
            return False
        for term, states, inputs in self.blocks:
            G[states, states], S[inputs, states] = _matrices(term, step)
        return True


@lru_cache(maxsize=64)
def _matrices(term: Any, step: float) -> Any:
    return term.over_step(step)


def put_time(t: Any, times: Any) -> bool:
    """Write a time in the last place, unless the others would have to change their type."""
    kind = times.dtype.kind
    if kind == "M":
        t = _as_date(t)
        is_plain = type(t) is np.datetime64 and (t.dtype == times.dtype or _fits(t, times))
    elif kind == "f":
        is_plain = isinstance(t, float) or (type(t) is int and abs(t) < 2**63)
    else:
        is_plain = kind == "i" and (type(t) is np.int64 or (type(t) is int and abs(t) < 2**63))
    if not is_plain:
        both = appended_time(times[-2:-1], t)
        if both.dtype != times.dtype:
            return False
        t = both[1]
    times[-1] = t
    return True


def _as_date(t: Any) -> Any:
    """Spare the commonest dates the way through pandas."""
    if hasattr(t, "to_datetime64"):
        return t.to_datetime64()
    if not isinstance(t, datetime.datetime):
        return t
    return np.datetime64(t.replace(tzinfo=None) - (t.utcoffset() or datetime.timedelta()))


def _fits(t: Any, times: Any) -> bool:
    return np.can_cast(t.dtype, times.dtype) and bool(t.astype(times.dtype).astype(t.dtype) == t)


def in_seconds(difference: Any, dtype: np.dtype[Any]) -> float:
    """Return a difference of two times as the models count it. That of dates is given in ticks."""
    if dtype.kind in "mM":
        return float(np.timedelta64(difference, np.datetime_data(dtype)) / _SECOND)  # type: ignore[arg-type]
    return float(difference)
