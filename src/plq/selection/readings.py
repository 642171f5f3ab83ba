"""The readings of one column, as every candidate sees them."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from plq.arrays import Array, Indices, Mask, median, robust_scale, thinned
from plq.data.cached import cached_property
from plq.data.pilot import look_at
from plq.data.series import Series
from plq.data.stretches import habitual_readings
from plq.data.timeline import Timeline
from plq.gaussian.kalman import LEAST_NOISE
from plq.selection import sampling

#: More lengths of step than this are rounded to so many, which errs by a few percent of a step.
_KINDS = 128
#: The longest steps stay exact, since a trend carries their rounding a long way.
_EXACT_KINDS = 32
#: Parameters are fitted to at most so many readings, which know each to a few percent.
_SAMPLE = 16_000
#: The quantile that stands for a low reading.
_LOW = 0.05


@dataclass(frozen=True, eq=False)
class Spacing:
    """The times of some readings, with their steps sorted into kinds. Kind 0 is the start."""

    times: Array
    step: float
    #: Where the terms that have been tried find their matrices.
    cache: dict[Any, Any] = field(default_factory=dict)

    @cached_property
    def span(self) -> float:
        return max(float(self.times[-1] - self.times[0]), self.step)

    @cached_property
    def kinds(self) -> tuple[Array, Indices]:
        """The length of each kind of step, and the kind that leads to each reading."""
        steps = np.diff(self.times)
        lengths, kinds = np.unique(np.round(steps / self.step, 6), return_inverse=True)
        if len(lengths) > _KINDS + _EXACT_KINDS:
            edges = np.geomspace(lengths[1], lengths[-_EXACT_KINDS], _KINDS)
            edges = np.concatenate([edges[:-1], lengths[-_EXACT_KINDS:]])
            kinds = np.unique(edges.searchsorted(lengths, "right"), return_inverse=True)[1][kinds]
        return np.bincount(kinds, steps) / np.bincount(kinds), np.concatenate([[0], kinds + 1])

    @cached_property
    def one_step(self) -> "Spacing":
        return Spacing(np.array([0.0, self.step]), self.step)

    @cached_property
    def sample(self) -> tuple[Indices | slice, "Spacing"]:
        """The rows to which parameters are fitted, and their times."""
        if len(self.times) <= _SAMPLE:
            return slice(None), self
        rows = sampling.at_all_scales(len(self.times), _SAMPLE)
        return rows, Spacing(self.times[rows], self.step)


@dataclass(frozen=True, eq=False)
class Readings:
    """Readings that are present, about their median and in units of their range.

    Attributes
    ----------
    rows : ndarray
        Their positions in the series.
    floor, change : float
        The least noise that their resolution allows, and a typical change from one to the next.
    plausible, habitual : ndarray
        Which do not stand out from a running median, and which are never outliers.
    """

    timeline: Timeline
    rows: Indices
    times: Spacing
    values: Array
    unit: float
    floor: float
    change: float
    plausible: Mask
    habitual: Mask
    is_log: bool = False
    #: Twice the logarithm of dy / d(values), summed: it makes scores on all scales comparable.
    jacobian: float = 0.0

    @classmethod
    def of(cls, series: Series, rows: Indices, *, is_log: bool = False) -> "Readings":
        """Take some rows of the first column."""
        plain, times = series.values[rows, 0], series.timeline.times[rows]
        values = np.log(plain) if is_log else plain
        pilot, steps = look_at(values[:, None]), np.diff(times)
        plausible, floor = pilot.inliers[:, 0], float(pilot.floor[0])
        plausible |= (habitual := habitual_readings(times, plain))
        if is_log:  # rounding weighs the most on low readings, which must not pass for outliers
            floor = float(look_at(plain[:, None]).floor[0] / np.quantile(thinned(plain), _LOW))
        centre = median(values)
        unit = max(
            float(np.ptp(np.append(values[plausible], centre))), float(pilot.sigma[0]), floor
        )
        scaled = np.clip((values - centre) / unit, -1e30, 1e30)
        floor = max(floor / unit, LEAST_NOISE)
        change = max(robust_scale(np.diff(scaled)), floor)
        step = median(steps[steps > 0]) if steps.any() else 1.0
        jacobian = 2 * (len(rows) * np.log(unit) + is_log * values.sum())
        return cls(
            series.timeline, rows, Spacing(times, step), scaled, unit, floor, change, plausible,
            habitual, is_log, float(jacobian),
        )  # fmt: skip

    @property
    def steps(self) -> float:
        """The time that they cover, in typical steps."""
        return self.times.span / self.times.step

    def on_log_scale(self, series: Series) -> "Readings":
        return replace(Readings.of(series, self.rows, is_log=True), times=self.times)
