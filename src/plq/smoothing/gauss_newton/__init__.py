"""Smoothing under a nonlinear model: the convex-composite Gauss-Newton method."""

from dataclasses import replace

import numpy as np

from plq.models.nonlinear import NonlinearStateSpace
from plq.models.statespace import StateSpace
from plq.smoothing.estimate import Estimate
from plq.smoothing.gauss_newton.descent import Descent
from plq.smoothing.gauss_newton.linearisation import Linearisation
from plq.smoothing.gauss_newton.start import ROUGH, loosely_fitted, rough_minimum
from plq.smoothing.series import Series
from plq.smoothing.settings import Settings
from plq.smoothing.tuning import complete

_TUNING_ROUNDS, _STEPS_A_ROUND = 8, 10
_SETTLED = 0.05


def estimate_nonlinear(series: Series, settings: Settings) -> Estimate:
    """Choose what was left out, and descend to a local minimum."""
    assert isinstance(settings.model, NonlinearStateSpace)
    if settings.model._unknowns() or settings.noise(series) is None:
        settings = _with_scales(series, settings)
    # From here the way is the same as with the scales given, so that the settings repeat the fit.
    settings = settings.with_default_penalties()
    rough = rough_minimum(series, settings)
    return Descent(rough.under(settings)).run(settings.tol, settings.max_iter)


def _with_scales(series: Series, given: Settings) -> Settings:
    """Choose the scales on the linearised model and descend under them, in turn."""
    assert given.model is not None
    point, before = loosely_fitted(series, given.with_default_penalties()), None
    unknowns = given.model._unknowns()
    for _ in range(_TUNING_ROUNDS):
        linear = complete(series, replace(given, model=point.under(given).model))
        assert isinstance(linear.model, StateSpace)
        scales = [float(linear.model._given()["process_cov"]) ** 0.5 for _ in unknowns]
        settings = replace(linear, model=given.model._with_scales(scales))
        chosen = np.append(scales, 1.0 if linear.sigma is None else linear.sigma.mean())
        if before is not None and np.allclose(chosen, before, rtol=_SETTLED, atol=0.0):
            break
        point, before = _improved(point.under(settings.convex())), chosen
    return settings


def _improved(point: Linearisation) -> Linearisation:
    descent = Descent(point)
    descent.run(ROUGH, _STEPS_A_ROUND)
    return descent.point
