"""A nonlinear problem near one path: its linear stand-in, and the sizes that matter there."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plq.arrays import Array
from plq.data.pilot import look_at
from plq.data.series import Series
from plq.models.nonlinear import Angles, Functions, Path
from plq.models.statespace import StateSpace
from plq.smoothing.settings import Settings

# The number of readings over which the effect of a change of state is added up.
_HORIZON = 8
_SAMPLED_TIMES = 256


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The slopes of a model along a path.

    Attributes
    ----------
    deviations : ndarray, shape (m,)
        A positive, typical size of each channel's noise.
    units : ndarray, shape (n,)
        The change in each state that would move the next few readings by about their noise.
    """

    series: Series
    settings: Settings
    path: Path
    G: Array
    H: Array
    deviations: Array
    units: Array

    @classmethod
    def at(cls, series: Series, settings: Settings, states: Array) -> "Linearisation":
        """Linearise at some states, or raise `UndefinedError`."""
        functions, deviations = functions_of(series, settings), _deviations(series, settings)
        path = functions.path(states)
        G, H = functions.jacobians(path, np.zeros(states.shape[1]))
        return cls(series, settings, path, G, H, deviations, _units(path, G, H, deviations))

    @cached_property
    def functions(self) -> Functions:
        return functions_of(self.series, self.settings)

    @cached_property
    def model(self) -> StateSpace:
        """The linear model."""
        return self.functions.linearised(self.path, self.G, self.H)

    def moved(self, path: Path) -> "Linearisation":
        """Linearise along another path, or raise `UndefinedError`."""
        G, H = self.functions.jacobians(path, np.minimum(self.units, _sizes(path).max()))
        return replace(self, path=path, G=G, H=H, units=_units(path, G, H, self.deviations))

    def under(self, settings: Settings) -> "Linearisation":
        """Return the same slopes, with other noises or penalties."""
        deviations = _deviations(self.series, settings)
        units = _units(self.path, self.G, self.H, deviations)
        return replace(self, settings=settings, deviations=deviations, units=units)


def functions_of(series: Series, settings: Settings) -> Functions:
    """Return the functions of the settings' model, on the series' times."""
    angles = Angles(series.values, settings.mapping.turned_to) if settings.family.periods else None
    return Functions(settings.model, series.timeline, series.values.shape[1], angles)


def _deviations(series: Series, settings: Settings) -> Array:
    """Return each channel's median noise; for one that has none, its roughness."""
    noise, stated = settings.white_noise(series), np.zeros(series.values.shape[1])
    if noise is not None:
        stated += np.median(noise.deviations(), axis=0)
    return stated if stated.all() else np.where(stated > 0, stated, look_at(series.values).sigma)


def _sizes(path: Path) -> Array:
    sizes = np.abs(path.states).max(axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def _units(path: Path, G: Array, H: Array, deviations: Array) -> Array:
    """Measure the states by the diagonal of the observability Gramian, or by size if it is 0."""
    horizon = min(max(_HORIZON, H.shape[2]), len(H))
    times = np.arange(0, len(H) - horizon + 1, len(H) // _SAMPLED_TIMES + 1)
    reach, information = np.eye(H.shape[2])[None], np.zeros(H.shape[2])
    with np.errstate(all="ignore"):
        for ahead in range(horizon):
            reach = G[times + ahead - 1] @ reach if ahead else reach
            information += ((H[times + ahead] @ reach / deviations[:, None]) ** 2).sum(1).mean(0)
        units = information**-0.5
    return np.where((units > 0) & (units < np.inf), units, _sizes(path))
