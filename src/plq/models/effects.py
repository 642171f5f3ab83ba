"""The effect of a covariate or of the calendar: a fixed basis, with coefficients and no states."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np

from plq.arrays import Array, as_finite
from plq.data.calendars import UNNAMED
from plq.data.covariates import column_of, departures, is_present
from plq.data.timeline import Timeline
from plq.errors import InputError
from plq.models.components import Continuous
from plq.models.model import Parameter, Unit
from plq.models.patterns import Basis


@dataclass(frozen=True, repr=False)
class Effect(Continuous):
    """What `regressors` and `holidays` become in a fit's settings.

    Parameters
    ----------
    of : str
        The name of a regressor, or "holidays" or "day of month".
    amplitude : sequence of floats, optional
        Prior deviations: of a number's slope and then of its bends, or of each level's own effect
        and then of one that all levels share. By default they are chosen from the data.
    levels : sequence of str, optional
        The values of a text that have an effect. Any other has only the shared one.
    knots : sequence of floats, optional
        Those of a natural cubic spline, which goes on in a straight line beyond them.
    centre, deviation : float
        The number at which the effect is 0, and how far off that is where the number is missing.
    lag : int
        The effect falls so many days after a holiday.
    window : float
        If positive, the effect is that of the number's mean within this time, less the number. It
        corrects for a covariate that is measured with noise, or whose quick changes matter less.
    """

    of: str
    amplitude: Any = None
    levels: Any = None
    knots: Any = None
    centre: float = 0.0
    deviation: float = 0.0
    lag: float = 0
    window: float = 0.0
    name = "effect"
    units: ClassVar = {"of": Unit.TEXT, "levels": Unit.TEXT} | dict.fromkeys(
        ("amplitude", "knots", "centre", "deviation", "lag", "window"), Unit.OTHER
    )

    def __post_init__(self) -> None:
        for name in ("amplitude", "knots"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, tuple(np.ravel(as_finite(value, name)).tolist()))
        if self.levels is not None:
            object.__setattr__(self, "levels", tuple(map(str, self.levels)))
        count = 1 + (len(self.knots or ()) > 0 if self.levels is None else len(self.levels))
        if self.amplitude is not None and len(self.amplitude) != count:
            raise InputError(f"the effect of {self.of!r} needs {count} amplitudes")

    def __repr__(self) -> str:
        shown = {"lag": self.lag, "window": self.window}.items()
        return f"Effect({self.of!r}{''.join(f', {k}={x:g}' for k, x in shown if x)})"

    @property
    def is_extra(self) -> bool:
        """Whether it only refines another effect of the same name."""
        return bool(self.lag or self.window)

    def parameters(self) -> dict[str, Parameter]:
        found = super().parameters().items()
        return {k: p._replace(is_open=k == "amplitude" and p.is_open) for k, p in found}

    @property
    def label(self) -> str:
        is_taken = re.fullmatch(r"(trend|matern|steps|kinks|seasonal|regressors)(_\d+)?", self.of)
        return f"{self.of} (regressor)" if is_taken else self.of

    @property
    def has_phase(self) -> bool:
        return True

    @property
    def scale(self) -> float:
        return 0.0

    def with_scale(self, scale: float) -> Self:
        return self

    def transition(self, steps: Array) -> Array:
        return np.zeros((1, 0, 0))

    def unit_factor(self, steps: Array) -> Array:
        return np.zeros((1, 0, 0))

    def carry(self, elapsed: Array, order: int) -> Array:
        return np.zeros((len(elapsed), 0))

    def bridge(self, elapsed: Array, steps: Array, order: int) -> Array:
        return np.zeros((len(elapsed), 0))

    def spread(self, elapsed: Array, typical_step: float) -> Array:
        return np.zeros(len(elapsed))

    def _values(self, timeline: Timeline, positions: Array | None) -> Any:
        values = column_of(timeline, self.of, positions, int(self.lag))
        if (values.dtype == object) != (self.levels is not None) and is_present(values).any():
            kind = "numbers" if self.levels is None else "text"
            raise InputError(f"regressor {self.of!r} must hold {kind}, as it did in the fit")
        return values

    def columns(self, timeline: Timeline, positions: Array | None = None) -> Array:
        """Return the basis at amplitudes of 1, with a row for each time."""
        values = self._values(timeline, positions)
        if self.levels is not None:
            kinds, places = np.unique(values.astype(str), return_inverse=True)
            has_level = np.column_stack([kinds[:, None] == self.levels, np.ones(len(kinds))])
            return np.asarray(has_level[places] * is_present(values)[:, None])
        values = np.where(np.isnan(values), self.centre, values)
        line = values - self.centre
        if self.window:
            values = values + (line := departures(timeline, self.of, self.window, positions))
        bends = (
            [_bends(self.knots, values) - _bends(self.knots, np.array([self.centre]))]
            if self.knots
            else []
        )
        return np.column_stack([line, *bends])

    @property
    def deviations(self) -> Array:
        """The prior deviation of each column's coefficient."""
        bends = len(self.knots) - 2 if self.knots else 1
        return np.repeat(self.amplitude, [*[1] * (len(self.amplitude) - 1), bends])

    def waves(self, timeline: Timeline, positions: Array | None = None) -> Basis | None:
        if self.amplitude is None or not (used := self.deviations > 0).any():
            return None
        return Basis((self.columns(timeline, positions) * self.deviations)[:, used])

    def phase_rate(self, timeline: Timeline, positions: Array | None = None) -> Array:
        return np.ones(timeline.length if positions is None else len(positions))

    def blur(self, timeline: Timeline, positions: Array | None = None) -> Array | float:
        if not (self.amplitude and timeline.covariates and self.of in timeline.covariates.columns):
            return 0.0
        values = self._values(timeline, positions)
        if self.levels is not None:
            return np.where(is_present(values), 0.0, np.mean(np.square(self.amplitude)))
        doubt = np.where(np.isnan(values), 1.0, timeline.covariates.doubts.get(self.of, 0.0))
        bent = np.var(_bends(self.knots, np.array(self.knots)), axis=0).sum() if self.knots else 0.0
        return doubt * ((self.amplitude[0] * self.deviation) ** 2 + bent * self.amplitude[-1] ** 2)

    def contrasts(self) -> dict[str, Array]:
        """Return the rows that make its named coefficients from those of `waves`."""
        deviations = self.deviations
        rows, used = np.diag(deviations), deviations > 0
        if self.levels is None:
            return {} if self.window else {self.of: rows[0, used]}
        name = f"{self.of} {self.lag:+g}" if self.lag else self.of
        own = zip(self.levels, rows[:-1] + rows[-1], strict=True)
        if deviations[-1] and len(self.levels) == 1:  # its own and the shared one are alike
            level = f"[{self.levels[0]}]" * (self.levels[0] != UNNAMED)
            return {name + level: rows.sum(axis=0)[used]}
        shared = {name: rows[-1, used]} if deviations[-1] else {}
        return shared | {f"{name}[{level}]": row[used] for level, row in own}


def _bends(knots: tuple[float, ...], values: Array) -> Array:
    """Return splines of unit roughness, whose mean slope from knot to knot is 0."""
    weights, slopes = _spline_weights(knots)
    x, places = ((each - knots[0]) / (knots[-1] - knots[0]) for each in (values, np.array(knots)))
    return np.asarray(np.abs(x[:, None] - places) ** 3 @ weights - x[:, None] * slopes)


@lru_cache(maxsize=256)
def _spline_weights(knots: tuple[float, ...]) -> tuple[Array, Array]:
    """Cubes about the knots make a natural spline if their weights are orthogonal to lines."""
    x = (np.array(knots) - knots[0]) / (knots[-1] - knots[0])
    cubes, free = np.abs(x[:, None] - x) ** 3, np.linalg.qr(np.vander(x, 2), "complete")[0][:, 2:]
    weights = free @ np.linalg.inv(np.linalg.cholesky(free.T @ cubes @ free)).T
    return weights, (np.diff(cubes @ weights, axis=0) / np.diff(x)[:, None]).mean(axis=0)
