"""Choosing what the user left out."""

from dataclasses import replace

import numpy as np

from plq.arrays import robust_scale
from plq.models.trend import Trend
from plq.smoothing.series import Series
from plq.smoothing.settings import Settings
from plq.smoothing.tuning.pilot import look_at
from plq.smoothing.tuning.search import minimise
from plq.smoothing.tuning.surrogate import Surrogate
from plq.smoothing.whitening import Noise


def complete(series: Series, settings: Settings) -> Settings:
    """Return the settings with every choice made."""
    if settings.model is None:
        settings = replace(settings, model=Trend())
    settings = settings.with_default_penalties()
    assert settings.model is not None
    noise = settings.noise(series)
    if noise is not None and not settings.model._unknowns():
        return settings
    pilot = look_at(series.values)
    surrogate = Surrogate(series, settings, noise or Noise(pilot.sigma[None]), free=noise is None)
    surrogate.limit_noise(float((pilot.floor / pilot.sigma).max()))
    if pilot.trusted.T.shape == surrogate.present.shape:
        surrogate.trust(pilot.trusted.T)
    ranges = surrogate.ranges()
    point = ranges.mean(axis=1)
    for round_ in range(3):
        point, _ = minimise(surrogate.deviance, point, ranges, scan=round_ == 0)
        surrogate.deviance(point)
        scores = surrogate.studentized()
        surrogate.trust(np.abs(scores) < 3.5 * max(robust_scale(scores[surrogate.present]), 1.0))
    sigma = pilot.sigma[None] * surrogate.noise_factor if noise is None else settings.sigma
    return replace(
        settings, model=settings.model._with_scales(surrogate.scales(point).tolist()), sigma=sigma
    )
