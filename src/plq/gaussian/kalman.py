"""Innovations and leave-one-out residuals of one channel, for several parameter sets at once."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from plq.arrays import Array, Indices, Mask
from plq.data.cached import cached_property
from plq.solver.chain import filtering
from plq.solver.chain.filtering import Filter, Work
from plq.solver.chain.unrolling import unroll
from plq.solver.compilation import kernel

LANES = 8
#: A covariance filter keeps four digits of a noise this far below the readings' range.
LEAST_NOISE = 1e-6
#: A variance under which a reading counts for nothing.
_REJECTED = 1e12
_WORK = Work(np.empty(0), np.empty(0))


class Disturbances:
    """What the disturbance smoother says about each reading. For v and F alone it need not run.

    Attributes
    ----------
    v, F : ndarray
        Its innovation, which is its error of prediction from the earlier ones, and its variance.
    left_out, left_out_variance : ndarray
        The same from all the other readings.
    weighted : ndarray
        Σ⁻¹ y, where Σ is the covariance of the readings that are used.
    score, information : ndarray
        The score for a shift of level just before it, and the variance of that score.
    """

    def __init__(self, v: Array, F: Array, smooth: Callable[[], Sequence[Array] | Array]) -> None:
        self.v, self.F, self._smooth = v, F, smooth

    @cached_property
    def _rows(self) -> Sequence[Array] | Array:
        return vars(self).pop("_smooth")()

    @property
    def left_out(self) -> Array:
        return self._rows[0]

    @property
    def left_out_variance(self) -> Array:
        return self._rows[1]

    @property
    def weighted(self) -> Array:
        return self._rows[2]

    @property
    def score(self) -> Array:
        return self._rows[3]

    @property
    def information(self) -> Array:
        return self._rows[4]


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


def reweighted_errors(model: Filter, ramps: Array, passes: int, plausible: Mask) -> Array:
    """Return the errors at unused readings, of shape (N, LANES), of a rough robust smooth.

    The model has Sᵀ in place of Q. `ramps` has a row for each input and then for the noise: the
    inverses of its penalty's curvature at zero and of its steepest slope, and the size from which
    a residual is rejected. The readings that are not `plausible` begin so.
    """
    length, size, shape = len(model.kinds), model.G.shape[1], model.shape.tobytes()
    (v, F), reach = np.empty((2, length, 1, LANES)), np.empty((length, size, LANES))
    stretch, out = np.ones((length, size + 1, LANES)), np.empty((length, size + 1, LANES))
    stretch[~plausible, size], sigma = (
        _REJECTED,
        np.sqrt(model.noise[0, 0, 0] * model.readings[:, 0, 2]),
    )
    for i in range(passes):
        if i:
            _reweigh(stretch, out, F, sigma, ramps)
        _compiled(filtering.stretched_sweep, shape, LANES)(model, stretch, v, F, reach, _WORK)
        _compiled(filtering.input_sweep, shape, LANES)(model, v, F, reach, out, _WORK)
    return out[:, size]


@kernel
def _reweigh(stretch: Array, out: Array, F: Array, sigma: Array, ramps: Array) -> None:
    """Give each residual the variance of the parabola that touches its penalty there."""
    noise = len(ramps) - 1
    for k in range(len(out)):
        for lane in range(LANES):
            out[k, noise, lane] *= sigma[k] / F[k, 0, lane]
        for j in range(noise if k == 0 else 0, noise + 1):  # the start stays Gaussian
            least, factor, level = ramps[j, 0], ramps[j, 1], ramps[j, 2]
            for lane in range(LANES):
                size = abs(stretch[k, j, lane] * out[k, j, lane])
                stretch[k, j, lane] = _REJECTED if size > level else max(size * factor, least)


def disturbances(model: Filter) -> Disturbances:
    """Filter and smooth."""
    length, shape = len(model.kinds), model.shape.tobytes()
    (v, F), reach = np.empty((2, length, 1)), np.empty((length, model.G.shape[1]))
    _compiled(filtering.gain_sweep, shape, 1)(model, v, F, reach, _WORK)
    # Rounding alone can make a variance less than the noise's.
    np.maximum(F, model.noise[0, 0] * model.readings[:, :, 2], out=F)

    def smooth() -> Array:
        out = np.empty((length, 5))
        _compiled(filtering.disturbance_sweep, shape, 1)(model, v, F, reach, out, _WORK)
        _leave_out(model.readings, model.noise[0, 0], v, F, out)
        return out.T

    return Disturbances(v[:, 0], F[:, 0], smooth)


def whitened(model: Filter, table: Array) -> Array:
    """Return the standardised innovations of each column, taken as the readings; 0 if unused."""
    length, shape = len(model.kinds), model.shape[0]
    (v, F), reach = np.empty((2, length, 1)), np.empty((length, model.G.shape[1]))
    _compiled(filtering.gain_sweep, shape.tobytes(), 1)(model, v, F, reach, _WORK)
    G = np.where(np.isin(shape[:-1], (0, 1)), shape[:-1], model.G)
    found = np.array(table, order="C")
    noise = model.noise[0, 0] * model.readings[:, 0, 2]
    precisions = model.readings[:, 0, 1] / np.maximum(F[:, 0], noise)
    x, moved = np.zeros((2, reach.shape[1], found.shape[1]))
    _whiten(G, shape[-1].copy(), model.kinds, reach, precisions, x, moved, found)
    return found


@kernel
def _whiten(
    G: Array,
    h: Array,
    kinds: Indices,
    reach: Array,
    precisions: Array,
    x: Array,
    moved: Array,
    table: Array,
) -> None:
    """The gains are the same for every column, so only the means are carried."""
    n, width = x.shape
    for k in range(len(table)):
        for i in range(n):
            for c in range(width):
                moved[i, c] = 0.0
            for j in range(n):
                entry = G[kinds[k, 0], i, j]
                if entry != 0.0:
                    for c in range(width):
                        moved[i, c] += entry * x[j, c]
            for c in range(width):
                table[k, c] -= h[i] * moved[i, c]
        for i in range(n):
            gain = reach[k, i] * precisions[k]
            for c in range(width):
                x[i, c] = moved[i, c] + gain * table[k, c]
        root = np.sqrt(precisions[k])
        for c in range(width):
            table[k, c] *= root


@kernel
def _leave_out(readings: Array, white: float, v: Array, F: Array, out: Array) -> None:
    """Turn the first columns that `disturbance_sweep` wrote into those of a `Disturbances`."""
    for k in range(len(out)):
        used, noise, taken = readings[k, 0, 1], white * readings[k, 0, 2], out[k, 1]
        miss, variance = v[k, 0] - out[k, 0], F[k, 0]
        share = variance / (variance + used * max(taken, 0.0))
        out[k, 0], out[k, 1] = miss * share, max(variance * share - (1.0 - used) * taken, noise)
        out[k, 2] = used * miss / variance
