"""Innovations and leave-one-out residuals of one channel, for several parameter sets at once."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from plq.arrays import Array
from plq.solver.chain import filtering
from plq.solver.chain.filtering import Filter, Work
from plq.solver.chain.unrolling import unroll
from plq.solver.compilation import kernel

LANES = 8
_WORK = Work(np.empty(0), np.empty(0))


class Hindsight(NamedTuple):
    """What the whole series says about each reading.

    Attributes
    ----------
    v, F : ndarray
        Its error of prediction from the earlier readings, and the variance of that.
    left_out, left_out_variance : ndarray
        The same from all the other readings.
    weighted : ndarray
        Σ⁻¹ y, where Σ is the covariance of the readings that are used.
    force, information : ndarray
        The score for a shift of level just before it, and the variance of that score.
    """

    v: Array
    F: Array
    left_out: Array
    left_out_variance: Array
    weighted: Array
    force: Array
    information: Array


@cache
def _compiled(sweep: Callable[..., float], shape: bytes, lanes: int) -> Callable[..., float]:
    entries = np.frombuffer(shape).tolist()
    size = int(len(entries) ** 0.5)
    known = tuple(x if x in (0, 1) else None for x in entries)
    patterns = {"shape": ((size + 1, size), known), "readings": ((1, 3), (None,) * 3)}
    return unroll(sweep, patterns, lanes)


def innovations(model: Filter, v: Array, F: Array) -> None:
    """Write v and F, of shape (N, LANES), for a model whose matrices have a last axis of lanes."""
    sweep = _compiled(filtering.innovation_sweep, model.shape.tobytes(), LANES)
    sweep(model, v[:, None], F[:, None], _WORK)


def hindsight(model: Filter) -> Hindsight:
    """Filter and smooth."""
    length, shape = len(model.kinds), model.shape.tobytes()
    found, out = np.empty((len(Hindsight._fields), length)), np.empty((length, 4))
    v, F, reach = found[0, :, None], found[1, :, None], np.empty((length, model.G.shape[1]))
    _compiled(filtering.gain_sweep, shape, 1)(model, v, F, reach, _WORK)
    _compiled(filtering.hindsight_sweep, shape, 1)(model, v, F, reach, out, _WORK)
    _leave_out(model.readings, model.noise[0, 0], out, found)
    return Hindsight(*found)


@kernel
def _leave_out(readings: Array, white: float, out: Array, found: Array) -> None:
    """Fill in the rows of a `Hindsight`, from its v and F and what `hindsight_sweep` wrote."""
    for k in range(len(out)):
        used, noise, taken = readings[k, 0, 1], white * readings[k, 0, 2], out[k, 1]
        found[1, k] = F = max(found[1, k], noise)  # rounding alone can make it less
        miss, share = found[0, k] - out[k, 0], F / (F + used * max(taken, 0.0))
        found[2, k], found[3, k] = miss * share, max(F * share - (1.0 - used) * taken, noise)
        found[4, k], found[5, k], found[6, k] = used * miss / F, out[k, 2], out[k, 3]
