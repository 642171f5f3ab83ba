"""Robust and sparse estimation with piecewise linear-quadratic penalties."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from plq.errors import (
    ConvergenceWarning,
    InfeasibleError,
    InputError,
    PLQError,
    UnboundedError,
    UnobservableError,
)

if TYPE_CHECKING:
    from plq import estimators as estimators
    from plq import sets
    from plq.models.auto import Auto
    from plq.models.matern import Matern
    from plq.models.nonlinear import NonlinearStateSpace
    from plq.models.regressors import Regressors
    from plq.models.seasonal import Seasonal
    from plq.models.sparse import Kinks, Steps
    from plq.models.statespace import StateSpace
    from plq.models.track import Track
    from plq.models.trend import Trend
    from plq.penalties import (
        Penalty,
        elastic_net,
        gauge,
        generalized_hinge,
        generalized_huber,
        hinge,
        huber,
        l1,
        l2,
        logistic,
        norm,
        order_interval,
        quantile,
        quantile_huber,
        soft_hinge,
        soft_insensitive,
        stack,
        student_t,
        vapnik,
        vector_huber,
    )
    from plq.penalties.densities.fitting import fit_penalty
    from plq.regression.minimizer import Solution, minimize
    from plq.regression.terms import Term
    from plq.series.collection import Fits
    from plq.series.cross_validation import tune
    from plq.series.estimator import estimate
    from plq.series.fit import Fit
    from plq.series.smoother import smooth
    from plq.streaming.stream import Stream
    from plq.tables.frames import read

__all__ = [
    "Auto",
    "ConvergenceWarning",
    "Fit",
    "Fits",
    "InfeasibleError",
    "InputError",
    "Kinks",
    "Matern",
    "NonlinearStateSpace",
    "PLQError",
    "Penalty",
    "Regressors",
    "Seasonal",
    "Solution",
    "StateSpace",
    "Steps",
    "Stream",
    "Term",
    "Track",
    "Trend",
    "UnboundedError",
    "UnobservableError",
    "elastic_net",
    "estimate",
    "fit_penalty",
    "gauge",
    "generalized_hinge",
    "generalized_huber",
    "hinge",
    "huber",
    "l1",
    "l2",
    "logistic",
    "minimize",
    "norm",
    "order_interval",
    "quantile",
    "quantile_huber",
    "read",
    "sets",
    "smooth",
    "soft_hinge",
    "soft_insensitive",
    "stack",
    "student_t",
    "tune",
    "vapnik",
    "vector_huber",
]

# Names load at first use, so that `plq --help` waits for neither NumPy nor numba. Those that are
# not listed here belong to plq.penalties.
_HOMES = {
    "Fit": "series.fit",
    "Fits": "series.collection",
    "Kinks": "models.sparse",
    "Matern": "models.matern",
    "NonlinearStateSpace": "models.nonlinear",
    "Regressors": "models.regressors",
    "Seasonal": "models.seasonal",
    "StateSpace": "models.statespace",
    "Steps": "models.sparse",
    "Stream": "streaming.stream",
    "Solution": "regression.minimizer",
    "Term": "regression.terms",
    "Track": "models.track",
    "Auto": "models.auto",
    "Trend": "models.trend",
    "estimate": "series.estimator",
    "fit_penalty": "penalties.densities.fitting",
    "minimize": "regression.minimizer",
    "read": "tables.frames",
    "smooth": "series.smoother",
    "tune": "series.cross_validation",
}
# `estimators` stays out of __all__, so that `from plq import *` works without scikit-learn.
_SUBMODULES = ("estimators", "sets")

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _SUBMODULES:
            return import_module(f"plq.{name}")
        if name == "__version__":
            return import_module("importlib.metadata").version("plq")
        if name not in __all__:
            raise AttributeError(f"module 'plq' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"plq.{_HOMES.get(name, 'penalties')}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
