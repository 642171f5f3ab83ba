"""Innovations and leave-one-out residuals of one channel, for several parameter sets at once."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from plq.arrays import Array
from plq.solver.chain import filtering
from plq.solver.chain.filtering import Filter, Work
from plq.solver.chain.unrolling import unroll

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
    (v, F), out = np.empty((2, length, 1)), np.empty((length, 4))
    reach = np.empty((length, model.G.shape[1]))
    _compiled(filtering.gain_sweep, shape, 1)(model, v, F, reach, _WORK)
    _compiled(filtering.hindsight_sweep, shape, 1)(model, v, F, reach, out, _WORK)
    (later, taken, force, information), used = out.T, model.readings[:, 0, 1]
    noise = model.noise[0, 0] * model.readings[:, 0, 2]
    v, F = v[:, 0], np.maximum(F[:, 0], noise)  # rounding alone can make it less
    miss, share = v - later, 1.0 / (1.0 + used * np.maximum(taken, 0.0) / F)
    variance = np.maximum(F * share - (1.0 - used) * taken, noise)
    return Hindsight(v, F, miss * share, variance, used * miss / F, force, information)
