"""The errors of one-step prediction, in the Gaussian model that stands in for a fit."""

from dataclasses import replace

import numpy as np

from plq.arrays import Array
from plq.gaussian import augmented
from plq.gaussian.curvature import is_quadratic, slopes_of, typical_weight
from plq.gaussian.stand_in import standard_noise
from plq.models.noise import Noise
from plq.models.system import System, join
from plq.observations.flags import are_bad
from plq.smoothing.estimate import Estimate

#: The filter's time goes with the square of the coefficients that it learns as it goes.
_MOST_LEARNT = 48
#: A variance that grows by this share when a diffuse start is made wider still rests on it.
_STILL_DIFFUSE, _WIDER = 0.1, 10.0
#: In their own scale. An input at a kink has a variance of about this, which is as good as none.
_LEAST_INPUT = 1e-6
#: So many rows are filtered within a millisecond or two, without coasting.
_SHORT = 5000


def innovations(estimate: Estimate, first: int = 0, most_learnt: int = _MOST_LEARNT) -> Array:
    """Return them in their own deviations, from some row on. Bad readings predict nothing."""
    system, channels = _gaussian_system(estimate), estimate.series.values.shape[1]
    noise, bias = standard_noise(estimate.noise, estimate.settings.measurement, channels)
    values = np.where(np.isnan(estimate.series.values), np.nan, estimate.readings) - bias
    if system.pattern is not None and system.pattern.size > most_learnt:
        values = values - system.signal(0 * estimate.states) + system.d
        system = replace(system, pattern=None)
    used = ~np.isnan(estimate.job.used.values) & ~are_bad(estimate.flags)
    if first:
        values, used, system = values[first:], used[first:], _from_row(system, first)
        noise = Noise._make(x if x is None or len(x) == 1 else x[first:] for x in noise)
    if (level := estimate.settings.whole_model.level_state()) is not None:  # to save digits
        origins = estimate.states[first, level :: estimate.states.shape[1] // values.shape[1]]
        values = values - origins
    sizes = np.abs(np.nan_to_num(values)).max(axis=0)
    units = np.median(np.broadcast_to(noise.deviations(), values.shape), axis=0)
    units = np.where(units > 0, units, np.where(sizes > 0, 1e-3 * sizes, 1.0))
    widths = augmented.diffuse_widths(system, np.maximum(sizes, units)[None])

    def filtered(widths: Array) -> Array:
        return augmented.innovations(
            augmented.augmented(system, noise, values, used, widths, units),
            coasts=len(values) > _SHORT,
        )

    v, F = filtered(widths)
    is_known = ~np.isnan(values)
    if widths.size:
        is_known &= filtered(_WIDER * widths)[1] < (1 + _STILL_DIFFUSE) * F
    return np.where(is_known, v / np.sqrt(F), np.nan)


def _gaussian_system(estimate: Estimate) -> System:
    """Give each input the variance under which a Gaussian smoother would leave it as it is."""
    deviations = []
    for part in (p for p in estimate.problem().parts if p.argument == "process" and p.shape[0]):
        usual = 1 / typical_weight(part.penalty, part.shape[0])
        if not is_quadratic(part.penalty, part.shape[0]):
            w = part.view(estimate.residual)
            w = np.copysign(np.maximum(np.abs(w), _LEAST_INPUT), w)
            slopes = np.abs(slopes_of(part.penalty, w))
            usual = np.where(slopes > 0, np.abs(w) / np.maximum(slopes, 1e-300), usual)
        deviations.append(np.sqrt(usual).T)
    system = estimate.system
    if not deviations or not all(map(len, deviations)):
        return system
    return replace(system, S=system.S * join(deviations, axis=1)[:, :, None])


def _from_row(system: System, first: int) -> System:
    """Return the chain from some row on, with a diffuse start."""
    arrays = {name: getattr(system, name) for name in ("G", "S", "c", "H", "d")}
    later = {name: x if len(x) == 1 else x[first:] for name, x in arrays.items()}
    return replace(system, S0=np.eye(len(system.mean)), penalised=0, **later)
