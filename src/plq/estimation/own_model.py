"""The parameters of a model that a user's function builds, with their standard errors.

They join whatever that model leaves open, as further unknowns of the one optimiser.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from plq.arrays import Array, Indices, Mask
from plq.data.series import Series
from plq.estimation.coordinates import Coordinate, Parameters
from plq.estimation.inliers import ROUNDS, SETTLED, judge, readmit_by_huber
from plq.estimation.open_model import OpenModel
from plq.estimation.peak import Peak, peak_at
from plq.estimation.scoring import EXACT, ROUGH, information_at, maximise
from plq.estimation.unknown import Unknown, point_of
from plq.models.model import Model
from plq.models.noise import Noise
from plq.models.system import System
from plq.smoothing.estimate import Estimated
from plq.smoothing.settings import Settings

#: A gain in deviance that moves no parameter by a hundredth of its standard error.
_NEGLIGIBLE = 1e-4
#: In logarithms: the stride of a scan, and how many strides it goes on without a gain.
_STRIDE, _PATIENCE = 2.5, 12
#: A number with no ends is scaled by its information, up to so many times its own or y's size.
_WIDEST = 10.0
_NEWTON_STEPS = 6


class Likeliest(NamedTuple):
    settings: Settings
    parameters: list[Estimated]
    is_peak: bool


def most_likely(
    series: Series,
    first: Settings,
    shifts: Sequence[Indices],
    build: Callable[[dict[str, Any]], Model],
    parameters: Parameters,
) -> Likeliest:
    """Climb from the start, at which the model is that of `first`."""
    with np.errstate(all="ignore"), warnings.catch_warnings():  # trial values may be impossible
        warnings.simplefilter("ignore")
        search = _Climb(OpenModel(series, first), shifts, build, parameters)
        search.begin()
        for _ in range(ROUNDS * search.model.is_robust):
            if judge(search.likelihood, search.point) < SETTLED:
                break
            search.climb(ROUGH)
        for _ in range(ROUNDS):
            search.climb(EXACT)
            search.rescale()
            if not search.leaves_ends() and (peak := search.polished()).gain < _NEGLIGIBLE:
                break
        else:
            peak = search.polished()
        return search.result(peak)


class _Climb:
    """A point has the positions of the user's parameters, and then the model's own unknowns."""

    def __init__(
        self,
        model: OpenModel,
        shifts: Sequence[Indices],
        build: Callable[[dict[str, Any]], Model],
        parameters: Parameters,
    ) -> None:
        self.model, self._build, self._parameters = model, build, parameters
        self._own = list(parameters.kept_positive(self._is_possible).coordinates)
        self._unknowns = [each.unknown() for each in self._own] + model.unknowns
        self._at_end: Mask = np.zeros(len(self._unknowns), bool)
        self.likelihood = model.likelihood(shifts, self._system, self.point)

    @property
    def point(self) -> Array:
        return point_of(self._unknowns)

    def _go(self, point: Array) -> None:
        self._unknowns = list(map(Unknown.at, self._unknowns, point))

    def _model_of(self, values: list[float]) -> OpenModel:
        return self.model.with_model(self._build(self._parameters.keywords(values)))

    def _is_possible(self, values: list[float]) -> bool:
        try:
            self._model_of(values).system_at(point_of(self.model.unknowns))
        except (ValueError, ArithmeticError):
            return False
        return True

    def _values(self, point: Array) -> list[float]:
        return list(map(Coordinate.at, self._own, point.tolist()))

    def _system(self, point: Array) -> tuple[System, Noise]:
        return self._model_of(self._values(point)).system_at(point[len(self._own) :])

    def begin(self) -> None:
        """Leave out plain outliers, and find the units of y, which a start need not know."""
        if self.model.is_robust:
            self.likelihood.inliers = self.model.pilot.inliers.copy()
        is_mean = self.likelihood.moves_mean_alone(self.point)

        def with_means() -> Array:
            self.climb(ROUGH, ~is_mean)
            return self.point

        if is_mean.any():  # or the variances would grow to cover a wrong mean
            with_means()
        direction = np.zeros(len(self._unknowns))
        direction[: len(self._own)] = [each.ends == 1 for each in self._own]
        if direction.any() and not self._scan(direction, 1):
            self._scan(-direction, 1)
        if self.model.is_robust:
            self.climb(ROUGH)
        if self.model.is_robust and self.model.explains_spikes:
            # Rows that stand out may be all that shows a parameter of the mean.
            readmit_by_huber(self.likelihood, self.point, with_means if is_mean.any() else None)
            self.climb(ROUGH)

    def _scan(self, direction: Array, patience: int) -> bool:
        """Stride on until the deviance stops falling, or plainly rises. Say whether it fell."""
        least, trial, misses, has_moved = (
            self.likelihood.deviance(self.point),
            self.point,
            0.0,
            False,
        )
        while misses < patience:
            trial = point_of(list(map(Unknown.at, self._unknowns, trial + _STRIDE * direction)))
            if (deviance := self.likelihood.deviance(trial)) < least - _NEGLIGIBLE:
                least, misses, has_moved = deviance, 0, True
                self._go(trial)
            else:
                misses = patience if deviance > least + 1 else misses + (deviance != least)
                misses += 0.25 * (deviance == least)  # too small yet to show at all
        return has_moved

    def climb(self, negligible: float, held: Mask | None = None) -> None:
        self.rescale()
        unknowns = list(self._unknowns)
        for i in np.flatnonzero(held) if held is not None else ():
            unknowns[i] = unknowns[i]._replace(low=unknowns[i].value, high=unknowns[i].value)
        self._go(maximise(self.likelihood, unknowns, negligible).point)

    def rescale(self) -> None:
        """Count each number that has no ends from where it is, in what moves the fit by a sigma."""
        if all(each.ends for each in self._own):
            return
        point, sigma = self.point, float(self.model.pilot.sigma.max())
        information = np.diagonal(information_at(self.likelihood, point)) / self.likelihood.freedom
        for i, (own, value) in enumerate(zip(self._own, self._values(point), strict=True)):
            if not own.ends:
                scale = own.slope(point[i]) / math.sqrt(max(information[i], 1e-100))
                scale = min(scale, _WIDEST * max(abs(value), sigma, 1.0))
                self._own[i], point[i] = own._replace(value=value, scale=scale), 0.0
        self._go(point)

    def leaves_ends(self) -> bool:
        """Put at an end what is as likely there, unless it is better well inside.

        The likelihood is flat in the position near an end, so that a climb may stop there.
        """
        self._at_end[:] = False
        for i, way in product(range(len(self._unknowns)), (-1.0, 1.0)):
            if self._at_end[i] or (i < len(self._own) and not self._has_end(i, way)):
                continue
            trial, unknown = self.point, self._unknowns[i]
            trial[i] = unknown.low if way < 0 else unknown.high
            if self.likelihood.deviance(trial) < self.likelihood.deviance(self.point) + _NEGLIGIBLE:
                if self._scan(-way * np.eye(len(trial))[i], _PATIENCE):
                    return True
                if self._matters(i, way):
                    self._at_end[i] = True
                    self._go(trial)
        return False

    def _has_end(self, i: int, way: float) -> bool:
        return self._own[i].ends > (way > 0)

    def _matters(self, i: int, way: float) -> bool:
        """Say whether the far side of a range is less likely than the point."""
        trial, unknown = self.point, self._unknowns[i]
        trial[i] = unknown.high if way < 0 else unknown.low
        least = self.likelihood.deviance(self.point)
        return self.likelihood.deviance(trial) > least + _NEGLIGIBLE

    def polished(self) -> Peak:
        """Take Newton's steps, which finish where scoring crawls, and return the last shape."""
        free = ~self._at_end & [each.is_open for each in self._unknowns]
        for rest in reversed(range(_NEWTON_STEPS)):
            information = information_at(self.likelihood, self.point)
            peak = peak_at(self.likelihood.deviance, self.point, information, free)
            if peak.gain < _NEGLIGIBLE or not (rest and self._moves_by(peak.move)):
                break
        return peak

    def _moves_by(self, move: Array) -> bool:
        """Take as much of a step as lowers the deviance, if any does."""
        point, least = self.point, self.likelihood.deviance(self.point)
        for share in 4.0 ** -np.arange(8) / max(np.abs(move).max(), 1.0):
            if self.likelihood.deviance(point + share * move) < least - EXACT:
                self._go(point + share * move)
                return True
        return False

    def result(self, peak: Peak) -> Likeliest:
        point, found = self.point, []
        values, is_peak = self._values(point), peak.gain < _NEGLIGIBLE
        for i, own in enumerate(self._own):
            doubt, error = None, float(own.slope(point[i]) * peak.errors[i])
            if self._at_end[i]:
                on_end = [*values[:i], own.end_nearest(point[i]), *values[i + 1 :]]
                values = on_end if self._is_possible(on_end) else values
                doubt = f"the estimate of {own.name} is at the edge of its range, {on_end[i]:g}"
                doubt += ", so it has no standard error"
            elif math.isinf(peak.errors[i]):
                doubt, error = (
                    f"the data cannot tell {own.name}: other values are as likely",
                    math.inf,
                )
            elif not is_peak:
                doubt, error = self._at_wall(i), math.nan
            found.append(Estimated(own.name, values[i], error, doubt))
        model = self._model_of(values)
        settings = model.settings_at(self.likelihood, point, point[len(self._own) :])
        return Likeliest(settings, found, is_peak)

    def _at_wall(self, i: int) -> str | None:
        step = 10 * self.likelihood.nudge * np.eye(len(self._unknowns))[i]
        if all(math.isfinite(self.likelihood.deviance(self.point + s)) for s in (step, -step)):
            return None
        name = self._own[i].name
        return f"the estimate of {name} is at the edge of what build accepts; give it a range"
