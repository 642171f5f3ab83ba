"""The open parameters of a linear model that was given.

Under a quadratic measurement penalty they maximise the restricted likelihood. Under any other, or
with `reject`, they maximise that of the readings that the others predict well.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plq.arrays import Array, Indices
from plq.data.pilot import Pilot, look_at
from plq.data.series import Series
from plq.errors import InputError
from plq.estimation.inliers import LEAST_WHITE, ROUNDS, SETTLED, judge, readmit_by_huber
from plq.estimation.likelihood import Build, ModelLikelihood
from plq.estimation.scoring import EXACT, ROUGH, maximise
from plq.estimation.sparsity import kink_of, sparse_scale
from plq.estimation.unknown import Unknown, point_of
from plq.gaussian.augmented import innovations
from plq.gaussian.curvature import TYPICAL, is_quadratic, typical_weight
from plq.gaussian.stand_in import standard_noise
from plq.models.components import Component, runs, structure_of
from plq.models.model import Model
from plq.models.noise import Noise
from plq.models.system import System
from plq.models.trend import Trend
from plq.penalties import Penalty, l2
from plq.smoothing.problem import typical_value
from plq.smoothing.settings import Settings

#: In logarithms, over sigma: a size that all but interpolates, one too small for any series to
#: show, and the stride of a scan between them.
_LARGEST, _LEAST, _STRIDE = 2.0, -70.0, 2.5


def process_of(settings: Settings, term: Component | None = None) -> Penalty:
    """Return the scalar penalty on a term's inputs, with l2 for one on vectors."""
    if term is not None and (term.penalty or any(term is t for t in settings.noise_terms)):
        return term.penalty or l2()
    process = settings.convex().process
    return process if isinstance(process, Penalty) and process.dimension == 1 else l2()


def shifts_level(settings: Settings, term: Component) -> bool:
    """Say whether a term is a level that stays as it is, except at a few times."""
    is_level = term.degrees == term.size == 1
    return term.is_stepped or (
        is_level and term.is_open() and kink_of(process_of(settings, term)) > 0
    )


def is_still(terms: Sequence[Component]) -> bool:
    """Say whether such a level may leave all drift to the other terms."""
    return sum(bool(term.degrees or "length_scale" in term.units) for term in terms) > 1


def with_estimates(series: Series, settings: Settings, shifts: Sequence[Indices] = ()) -> Settings:
    """Return the settings with nothing open. `shifts` has the rows at new levels, by column."""
    model = OpenModel(series, settings)
    unknowns = model.unknowns
    likelihood = model.likelihood(shifts, model.system_at, point_of(unknowns))
    if model.is_robust:
        likelihood.inliers = model.pilot.inliers.copy()
    unknowns = model.scanned(likelihood, unknowns)
    if model.is_robust and model.explains_spikes:
        readmit_by_huber(likelihood, point_of(unknowns))
        unknowns = model.scanned(likelihood, unknowns)
    changed = 1.0
    for _ in range(ROUNDS):
        found = maximise(likelihood, unknowns, ROUGH if model.is_robust else EXACT).point
        unknowns = list(map(Unknown.at, unknowns, found))
        if not model.is_robust or changed < SETTLED or not (changed := judge(likelihood, found)):
            break
    return model.settings_at(likelihood, *[point_of(unknowns)] * 2)


class OpenModel:
    """A Gaussian model in place of some settings, as a function of its unknowns.

    These are the open sizes, then the open correlation times, and then any open sigmas. Each
    counts in the pilot's sigma or in typical steps, so that nothing depends on units.
    """

    def __init__(self, series: Series, settings: Settings) -> None:
        if np.isnan(series.values).all():
            raise InputError(f"{series.label} has no observations: every reading is missing")
        self._series, self._step = series, series.timeline.typical_step
        self._take(settings)
        measurement, channels = settings.measurement, series.values.shape[1]
        is_gaussian = isinstance(measurement, Penalty) and is_quadratic(measurement, channels)
        self.is_robust = not is_gaussian or settings.reject is not None
        self._is_scaled = is_gaussian and measurement != l2()
        self._precision = typical_weight(measurement, channels).T if is_gaussian else 1.0  # type: ignore[arg-type]
        self.pilot = _pilot(series, self._model)
        self._unit = float(np.exp(np.log(self.pilot.sigma).mean()))
        #: Whether it can move faster than a running median, as a season or an input can.
        self.explains_spikes = not (self._terms and all(term.degrees for term in self._terms))
        self.unknowns = self._first_unknowns()
        self._weights = self._input_weights()

    def _take(self, settings: Settings) -> None:
        assert settings.model is not None
        self._settings, self._given = settings, settings.model.terms + settings.noise_terms
        self._levels = [i for i, term in enumerate(self._given) if shifts_level(settings, term)]
        level = Trend(1, 0.0 if is_still(self._given) else None)
        self._terms = [level if i in self._levels else term for i, term in enumerate(self._given)]
        self._model = structure_of(self._terms) if self._terms else settings.model
        self._times = {i: name for i, term in enumerate(self._terms) if (name := term.open_time())}
        self._sizes, self._noise = self._model.open_scales(), settings.white_noise(self._series)

    def with_model(self, model: Model) -> "OpenModel":
        """Return it for a model of the same form, with other values for what is not open."""
        other = copy.copy(self)
        other._take(self._settings.changed(model=model))
        return other

    def _first_unknowns(self) -> list[Unknown]:
        pilot, times = self.pilot, self._series.timeline.times
        widest = 30 * max(float(np.nanmax(np.abs(self._series.values) / pilot.sigma)), 1.0)
        rows = np.flatnonzero(~np.isnan(self._series.values).all(axis=1))
        steps = max((times[rows[-1]] - times[rows[0]]) / self._step, 1.0)
        unknowns = [Unknown.about(0.1, math.exp(_LEAST), widest) for _ in self._sizes]
        # Several open times start apart, or they would stay together.
        unknowns += [
            Unknown.about(steps ** (0.6 / i), 0.5, 10 * steps)
            for i in range(1, len(self._times) + 1)
        ]
        if self._noise is None:
            floors = pilot.floor / pilot.sigma
            floors = floors if self._model.ties_columns else floors.max(keepdims=True)
            unknowns += [Unknown.about(1.0, floor, widest) for floor in floors]
        return unknowns

    def _input_weights(self) -> Array | None:
        """Return the precision that each input with a given scale has under its penalty."""
        weights = [
            1.0 if i in self._sizes else typical_weight(process_of(self._settings, term), 1).item()
            for i, term in enumerate(self._given or [None])
        ]
        return None if set(weights) == {1.0} else np.array(weights)

    def _model_at(self, point: Array) -> tuple[Model, list[float], Array | None]:
        """Return the model with its times, its open scales, and any sigma that was open."""
        sizes, times, sigmas = np.split(
            np.exp(point), np.cumsum([len(self._sizes), len(self._times)])
        )
        terms, model = list(self._terms), self._model
        for (i, name), time in zip(self._times.items(), times, strict=True):
            terms[i] = terms[i].with_parameters({name: float(time * self._step)})
        if terms:
            model, reach = (
                structure_of(terms),
                [terms[i].unit_size(self._step) for i in self._sizes],
            )
        else:
            reach = [model.unit_size(self._step) for _ in self._sizes]
        scales = (sizes * self._unit / reach).tolist()
        return model, scales, (sigmas * self.pilot.sigma)[None] if sigmas.size else None

    def system_at(self, point: Array) -> tuple[System, Noise]:
        model, scales, sigma = self._model_at(point)
        system = model.with_scales(scales).discretise(self._series.timeline, len(self.pilot.sigma))
        if self._weights is not None:
            weights = np.repeat(
                np.resize(self._weights, len(system.inputs)), [run.size for run in system.inputs]
            )
            system = replace(system, S=system.S / np.sqrt(weights)[:, None])
        if (noise := self._noise) is not None and self._is_scaled:
            noise = standard_noise(noise, self._settings.measurement, len(self.pilot.sigma))[0]
        return system, noise or Noise(sigma)

    def likelihood(self, shifts: Sequence[Indices], build: Build, start: Array) -> ModelLikelihood:
        values, level = self._series.values, self._model.level_state()
        if level is not None:  # which takes up the origin, and saves its digits
            values = values - [typical_value(column) for column in values.T]
        likelihood = ModelLikelihood(values, build, start, self.pilot.sigma)
        if level is not None and any(map(len, shifts)):
            likelihood.shifts = np.zeros((len(values), len(likelihood.first_system.mean)))
            states = likelihood.shifts[:, level :: likelihood.shifts.shape[1] // len(shifts)]
            for state, rows, column, plausible in zip(
                states.T, shifts, values.T, self.pilot.inliers.T, strict=True
            ):
                state[rows] = np.ptp(column[plausible]) ** 2 if rows.size else 0.0
        return likelihood

    def scanned(self, likelihood: ModelLikelihood, unknowns: list[Unknown]) -> list[Unknown]:
        """Try each size over its whole range, since the likelihood may have several peaks."""
        point, (least, factor) = point_of(unknowns), (math.inf, 0.0)
        for i in range(len(self._sizes)):
            trial, before = point.copy(), math.inf
            for trial[i] in np.arange(_LARGEST, _LEAST, -_STRIDE):
                deviance, own = self._profile(likelihood, trial)
                if deviance < least - ROUGH:
                    least, factor, point = deviance, own, trial.copy()
                if abs(deviance - before) < 1.0 and trial[i] < -_STRIDE:
                    break
                before = deviance
        is_scale = np.ones(len(point), bool)
        is_scale[len(self._sizes) :][: len(self._times)] = False
        return list(map(Unknown.at, unknowns, point + factor * is_scale))

    def _profile(self, likelihood: ModelLikelihood, point: Array) -> tuple[float, float]:
        """Return the deviance, and the best log factor on all scales if none of them was given."""
        v, F = innovations(likelihood.model_at(point))[:, likelihood.inliers]
        misfit, variance, count = float((v * v / F).sum()), 1.0, likelihood.freedom
        if self._noise is None and not any(term.scale for term in self._terms):
            variance = max(misfit / count, math.exp(2 * (self.unknowns[-1].low - point[-1])))
        return float(np.log(F).sum()) + count * math.log(variance) + misfit / variance, math.log(
            variance
        ) / 2

    def settings_at(self, likelihood: ModelLikelihood, point: Array, own: Array) -> Settings:
        """Return the settings that do under their penalties what the Gaussian does at a point.

        `own` is the part of the likelihood's point that holds this model's unknowns.
        """
        (model, scales, sigma), settings = self._model_at(own), self._settings
        terms = [
            t if i in self._levels else filled
            for i, (t, filled) in enumerate(zip(self._given, model.terms, strict=True))
        ]
        model, found = (
            structure_of(terms) if terms else model,
            dict(zip(self._sizes, scales, strict=True)),
        )
        model = model.with_scales(
            [
                self._scale(model, i, found.get(i, 0.0), likelihood, point)
                for i in model.open_scales()
            ]
        )
        if terms:
            count = len(terms) - len(settings.noise_terms)
            model, noise = structure_of(model.terms[:count]), model.terms[count:]
            settings = settings.changed(
                model=model, noise=structure_of(noise) if noise else settings.noise
            )
        if sigma is None:
            return settings.changed(model=model)
        if self.is_robust and settings.noise_terms:
            shocks = [t.over_step(self._step)[1][:, 0] for t in settings.noise_terms if t.size]
            sigma = np.maximum(
                sigma, LEAST_WHITE * np.linalg.norm(np.concatenate([[0.0], *shocks]))
            )
        return settings.changed(model=model, sigma=sigma * np.sqrt(self._precision))

    def _scale(
        self, model: Model, i: int, gaussian: float, likelihood: ModelLikelihood, point: Array
    ) -> float:
        term = self._given[i] if self._given else None
        penalty, is_stationary = (
            process_of(self._settings, term),
            bool(term and len(model.terms[i].unit_start())),
        )
        if is_stationary or not kink_of(penalty):
            return gaussian * math.sqrt(
                typical_weight(penalty, 1, TYPICAL if is_stationary else 0.3).item()
            )
        timeline, smoothed = self._series.timeline, likelihood.disturbances(point)
        system = model.discretise(timeline, len(self.pilot.sigma))
        places = runs([run.size for run in system.inputs])[i :: len(model.terms) or 1]
        S, size = np.concatenate([system.S[:, place] for place in places], axis=1), len(system.mean)
        return sparse_scale(penalty, S, smoothed.score[1:, :size], smoothed.information[1:, :size])


def _pilot(series: Series, model: Model) -> Pilot:
    """Look at the series. Columns that are tied as a vector share one noise level."""
    pilot = look_at(series.values)
    if len(pilot.sigma) > 1 and not model.ties_columns:
        pooled = np.full_like(pilot.sigma, np.sqrt(np.mean(pilot.sigma**2)))
        return pilot._replace(sigma=pooled, floor=np.minimum(pilot.floor, pooled))
    return pilot
