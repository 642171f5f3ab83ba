"""A candidate's likelihood where a user's term, such as a drifting season, does not suit lanes."""

import math
from collections.abc import Sequence

import numpy as np

from plq.arrays import Array, Indices
from plq.estimation.likelihood import ModelLikelihood
from plq.gaussian.kalman import Disturbances
from plq.models.components import structure_of
from plq.models.noise import Noise
from plq.models.system import System
from plq.selection.priors import SHIFT_VARIANCE
from plq.selection.readings import Readings
from plq.selection.terms import OpenTerm, terms_at


class AnyTermsLikelihood(ModelLikelihood):
    """Takes what `LaneLikelihood` does. Its filter sees the rows that have no reading too."""

    def __init__(
        self,
        terms: Sequence[OpenTerm],
        readings: Readings,
        shifts: Indices,
        table: Array,
        point: Array,
    ) -> None:
        self._rows, self._unit = rows, unit = readings.rows, readings.unit

        def build(point: Array) -> tuple[System, Noise]:
            fitted = [each.fitted(unit, readings.times.step) for each in terms_at(terms, point)]
            noise = Noise(np.full((1, 1), unit * math.exp(point[-1])))
            return structure_of(fitted).discretise(readings.timeline, 1), noise

        whole = np.tile([np.nan, 0.0, 1.0], (readings.timeline.length, 1, 1))
        whole[rows] = table
        super().__init__(whole[:, :, 0] * unit, build, point, np.array([unit]))
        self.inliers, self.stretch = whole[:, :, 1] > 0, whole[:, :, 2]
        self.shifts = np.zeros((len(whole), len(self.first_system.mean)))
        self.shifts[rows[shifts], 0] = SHIFT_VARIANCE * unit**2

    def disturbances(self, point: Array) -> Disturbances:
        found, own = super().disturbances(point), (self._rows, 0)
        rest = [each[own] for each in (found.left_out, found.left_out_variance, found.weighted)]
        rest += [found.score[own] * self._unit, found.information[own] * self._unit**2]
        return Disturbances(found.v[own], found.F[own], lambda: rest)
