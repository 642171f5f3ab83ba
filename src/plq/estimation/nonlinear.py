"""The scales of a nonlinear model, chosen on its linearisations."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from plq.data.series import Series
from plq.smoothing.driver import run
from plq.smoothing.gauss_newton.descent import Descent
from plq.smoothing.gauss_newton.start import ROUGH, loosely_fitted
from plq.smoothing.settings import Settings

_TUNING_ROUNDS, _STEPS_A_ROUND = 8, 10
_SETTLED = 0.05


def with_nonlinear_scales(
    series: Series, given: Settings, complete: Callable[[Series, Settings], Settings]
) -> Settings:
    """Choose the scales on the linearised model and descend under them, in turn."""
    assert given.model is not None
    point, before = loosely_fitted(series, given.with_default_penalties(), run), None
    unknowns = given.model.open_scales()
    for _ in range(_TUNING_ROUNDS):
        linear = complete(series, replace(given, model=point.under(given).model))
        assert linear.model is not None
        scales = [float(linear.model.parameters()["process_cov"].value) ** 0.5 for _ in unknowns]
        settings = replace(linear, model=given.model.with_scales(scales))
        chosen = np.append(scales, 1.0 if linear.sigma is None else linear.sigma.mean())
        if before is not None and np.allclose(chosen, before, rtol=_SETTLED, atol=0.0):
            break
        run(descent := Descent(point.under(settings.convex()), ROUGH, _STEPS_A_ROUND))
        point, before = descent.point, chosen
    return settings
