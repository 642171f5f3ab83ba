"""Maximum likelihood for a penalty's shape and scale."""

from __future__ import annotations

from collections.abc import Callable
from inspect import signature
from itertools import product
from math import lgamma, log, pi
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from plq.arrays import Array, as_finite, as_floats
from plq.errors import InputError
from plq.penalties.catalogue import CATALOGUE
from plq.penalties.names import as_noise
from plq.penalties.penalty import Penalty
from plq.penalties.student import StudentT, student_t

_Family = Callable[..., Penalty | StudentT]
_FAMILIES: dict[str, _Family] = {
    **{name: make for name, make in CATALOGUE.items() if name not in ("norm", "vector_huber")},
    "student_t": student_t,
}
# Shapes are searched by their logarithm, or log odds, within these limits and from this grid.
_LIMIT = log(1e4)
_STARTS = (-2.0, -0.7, 0.3, 1.0, 2.5)


class PenaltyFit(NamedTuple):
    """A penalty and a scale: residual / sigma has a density proportional to exp(-penalty)."""

    penalty: Penalty | StudentT
    sigma: float


def fit_penalty(residuals: ArrayLike, family: str | Penalty | StudentT = "huber") -> PenaltyFit:
    """Find the penalty and the scale under which residuals are most likely.

    Parameters
    ----------
    residuals : array_like
        Readings less their signal, taken as independent. They are not centred: zero is where the
        penalty is least. NaN and masked values are left out.
    family : str or Penalty
        A scalar penalty's name, or "student_t", whose parameters are all fitted. Given a scalar
        penalty, or a name with parameters such as "quantile:0.9", only the scale is.

    Returns
    -------
    penalty : Penalty
    sigma : float
        For ``smooth(y, model, measurement=penalty, sigma=sigma)``.
    """
    values = _observed(residuals)
    unit = float(np.abs(values).mean())
    make, names = _family(family)

    def unpack(point: Array) -> PenaltyFit:
        shapes = zip(names, np.exp(point[1:]).tolist(), strict=True)
        penalty = make(*(odds / (1 + odds) if name == "tau" else odds for name, odds in shapes))
        # Searching by the spread of the residuals keeps the scale from trading off with the shape.
        spread = 1.0 if isinstance(penalty, StudentT) else penalty.laws(1)[0].std
        return PenaltyFit(penalty, unit * float(np.exp(point[0])) / spread)

    def cost(point: Array) -> float:
        penalty, sigma = unpack(point)
        return log(sigma / unit) - float(_logpdf(penalty, values / sigma).mean())

    scales = (-1.0, 0.3) if names else np.arange(-20.0, 21.0, 2.0)
    start = min(map(np.array, product(scales, *[_STARTS] * len(names))), key=cost)
    if not np.isfinite(cost(start)):
        raise InputError(f"no scale puts all the residuals in the domain of {family!r}")
    return unpack(_descend(cost, start))


def _observed(residuals: ArrayLike) -> Array:
    values = as_floats(residuals, "residuals")
    as_finite(np.where(np.isnan(values), 0.0, values), "residuals")
    values = values[~np.isnan(values)]
    if values.size < 2 or not values.any():
        raise InputError("residuals must hold at least two numbers, not all zero, to show a scale")
    return values


def _family(family: object) -> tuple[_Family, tuple[str, ...]]:
    """Return a function that makes the penalty, and the names of its free parameters."""
    if isinstance(family, str) and family in _FAMILIES:
        return _FAMILIES[family], tuple(signature(_FAMILIES[family]).parameters)
    penalty = as_noise(family, "family")
    if penalty.dimension != 1:
        raise InputError(f"family must be a scalar penalty, got {penalty!r}; fit each component")
    return lambda: penalty, ()


def _logpdf(penalty: Penalty | StudentT, y: Array) -> Array:
    if isinstance(penalty, StudentT):
        df = penalty.df
        return lgamma((df + 1) / 2) - lgamma(df / 2) - log(df * pi) / 2 - penalty(y)
    (law,) = penalty.laws(1)
    return law.logpdf(((y - law.mean) / law.std)[:, None]) - log(law.std)


def _descend(cost: Callable[[Array], float], point: Array) -> Array:
    """Minimise without derivatives, as the likelihood has kinks. A restart undoes a collapse."""
    from scipy.optimize import minimize

    bounds = [(-50.0, 50.0)] + [(-_LIMIT, _LIMIT)] * (len(point) - 1)
    for step in (0.4, 0.05):
        simplex = np.vstack([point, point + step * np.eye(len(point))])
        options = {"initial_simplex": simplex, "xatol": 1e-6, "fatol": 1e-11}
        point = minimize(cost, point, method="Nelder-Mead", bounds=bounds, options=options).x
    return point
