"""The noise and the scales of a given model, by a likelihood that outliers do not sway."""

from dataclasses import replace

import numpy as np

from plq.arrays import Array, robust_scale, thinned
from plq.data.pilot import Pilot, look_at
from plq.data.series import Series
from plq.gaussian.chain import left_out_variance
from plq.gaussian.curvature import typical_weight
from plq.models.model import Model
from plq.observations.flags import OUTLIER_LEVEL
from plq.selection import step_weights
from plq.selection.surrogate import Surrogate
from plq.smoothing.parts import Part
from plq.smoothing.settings import Settings

# A penalty with a kink lets an input move where the force on it exceeds this many times its usual.
_SPARSITY = 2.0
# Inputs this far below their scale are rounding errors: the model fits without them.
_IDLE = 1e-6


def retrust(surrogate: Surrogate) -> float:
    """Trust the readings that the others predict well. Return the share that changed sides."""
    leverage, before = surrogate.leverage(), surrogate.trusted
    scores = np.abs(surrogate.v) / np.sqrt(left_out_variance(leverage, before))
    spread = robust_scale(thinned(scores[surrogate.present], 4096))
    surrogate.trust(scores < OUTLIER_LEVEL * max(spread, 1.0))
    return int(np.count_nonzero(before != surrogate.trusted)) / max(surrogate.count, 1)


def settle(surrogate: Surrogate, rounds: int = 8) -> None:
    """Choose the trusted readings and the scales in turn, from a fitted surrogate."""
    for _ in range(rounds):
        changed = retrust(surrogate)
        surrogate.tune()
        if changed < 0.003:
            return


def readmit_by_huber(surrogate: Surrogate) -> None:
    """Let a Huber fit judge the readings, since the model may explain what looks like a spike."""
    for _ in range(4):
        surrogate.row_weights = 1.345 / np.maximum(np.abs(surrogate.v), 1.345)
        noise_factor = surrogate.noise_factor
        surrogate.fit(surrogate.point)
        surrogate.noise_factor = noise_factor
    surrogate.trust(surrogate.trusted | (np.abs(surrogate.v) < OUTLIER_LEVEL))
    surrogate.tune(scan=True)


def steps_unknown(surrogate: Surrogate) -> int | None:
    """Return which unknown belongs to a level with sparse changes, if the series has one column."""
    model = surrogate.problem.model
    if model.terms and len(surrogate.present) == 1:
        for unknown, position in enumerate(model.open_scales()):
            slope, _ = _slope_and_weight(surrogate.runs[unknown][0])
            if slope and model.terms[position].degrees == 1:
                return unknown
    return None


def hold_steps_still(surrogate: Surrogate, unknown: int) -> None:
    """Leave drift to a trend, where there is one, so that the steps take the shifts alone."""
    model = surrogate.problem.model
    if sum(term.degrees > 0 for term in model.terms) > 1:
        surrogate.ranges[unknown] = surrogate.point[unknown] = surrogate.ranges[unknown, 0] - 3


def tuned_settings(surrogate: Surrogate) -> Settings:
    """Return the settings with the scales of the surrogate's last fit."""
    settings, scales = surrogate.settings, surrogate.scales()
    assert settings.model is not None
    for unknown, runs in enumerate(surrogate.runs):
        slope, weight = _slope_and_weight(runs[0])
        if unknown == steps_unknown(surrogate) and surrogate.problem.length > 1:
            scales[unknown] = slope / (
                _SPARSITY * step_weights.pull(surrogate)[1] * step_weights.unit(surrogate, unknown)
            )
        elif slope and (usual := _usual(surrogate.inputs(unknown))) > _IDLE * scales[unknown]:
            force = usual / scales[unknown] ** 2
            scales[unknown] = slope / (_SPARSITY * force)
        else:
            scales[unknown] *= weight**0.5
    model = settings.model.with_scales(scales.tolist())
    return replace(settings, model=model, sigma=surrogate.sigma())


def _slope_and_weight(inputs: Part) -> tuple[float, float]:
    """Return half the jump in the penalty's slope at zero, and its curvature a little way out."""
    penalty, size = inputs.penalty, inputs.shape[0]
    curvature = [float(typical_weight(penalty, size, h).mean()) for h in (1e-9, 0.3)]
    return (1e-9 * curvature[0] if curvature[0] > 1e3 * curvature[1] else 0.0), curvature[1]


def _usual(inputs: Array) -> float:
    return float(np.abs(inputs).mean()) if inputs.size else 0.0


def with_open_scales(series: Series, settings: Settings) -> Settings:
    """Choose the noise and the scales that a given linear model leaves open."""
    surrogate = Surrogate(series, settings, _pilot(series, settings))
    if (unknown := steps_unknown(surrogate)) is not None:
        hold_steps_still(surrogate, unknown)
    surrogate.tune(scan=True)
    if _explains_spikes(surrogate.problem.model):
        readmit_by_huber(surrogate)
    if unknown is not None and surrogate.count > 4:
        step_weights.search(surrogate, unknown, step_weights.candidates(surrogate))
    settle(surrogate)
    return tuned_settings(surrogate)


def _pilot(series: Series, settings: Settings) -> Pilot:
    """Look at the series. Columns that are tied as a vector share one noise level."""
    pilot = look_at(series.values)
    if len(pilot.sigma) > 1 and not (settings.model and settings.model.ties_columns):
        pooled = np.full_like(pilot.sigma, np.sqrt(np.mean(pilot.sigma**2)))
        return pilot._replace(sigma=pooled, floor=np.minimum(pilot.floor, pooled))
    return pilot


def _explains_spikes(model: Model) -> bool:
    """Say whether the model can move faster than a running median, as a season or an input can."""
    return not model.terms or not all(term.degrees for term in model.terms)
