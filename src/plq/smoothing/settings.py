"""The arguments of `smooth`, checked and divided among the columns of y."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from plq.arrays import Array, as_count, as_floats, as_positive, first_row
from plq.data.durations import as_length
from plq.data.series import Series
from plq.errors import InputError
from plq.models.forms import as_model
from plq.models.model import Model
from plq.models.noise import Noise
from plq.penalties import Penalty, StudentT, as_penalty, huber, l2
from plq.penalties.names import as_noise
from plq.smoothing.restrictions import Restrictions
from plq.smoothing.transforms import TRANSFORMS, Transform, as_transform_name
from plq.solver.interior_point import MAX_ITER, TOL

PER_COLUMN = ("model", "measurement", "process", "reject", "transform")
_LENGTHS = ("timescale", "max_gap")
_RESTRICTING = ("bounds", "monotone", "constraints")
_UNRESTRICTED, _HUBER, _L2 = Restrictions(), huber(), l2()
_CHECKS: dict[str, Callable[[Any, str], Any]] = {
    "model": lambda value, _: as_model(value),
    "measurement": as_noise,
    "process": as_noise,
    "prior": as_penalty,
    "reject": as_positive,
    "transform": as_transform_name,
}


@dataclass(frozen=True, eq=False)
class Settings:
    """What to do with some columns that are smoothed together. None means: to be chosen."""

    model: Model | None = None
    sigma: Array | None = None  # (N, m) in the order of time; either axis may have length 1
    measurement: Penalty | StudentT | None = None
    process: Penalty | StudentT | None = None
    prior: Penalty | None = None
    reject: float | None = None
    tol: float = TOL
    max_iter: int = MAX_ITER
    restrictions: Restrictions = _UNRESTRICTED
    transform: str | None = None  # the model and sigma are on its scale
    timescale: float | None = None  # a wish that selection turns into a model, and then clears
    max_gap: float | None = None

    @property
    def mapping(self) -> Transform:
        """The way to the working scale and back. A transform that was not chosen is none."""
        return TRANSFORMS[self.transform or "none"]

    def with_default_penalties(self) -> "Settings":
        """Fill in the penalties that go with a given model."""
        return replace(
            self,
            measurement=self.measurement or _HUBER,
            process=self.process or _L2,
            prior=self.prior or _L2,
        )

    @property
    def is_heavy(self) -> bool:
        """Whether a noise follows Student's t."""
        return isinstance(self.measurement, StudentT) or isinstance(self.process, StudentT)

    def convex(self) -> "Settings":
        """Return the settings with Huber's penalty in place of Student's t."""
        return replace(self, measurement=convex(self.measurement), process=convex(self.process))

    def noise(self, series: Series) -> Noise | None:
        """Return the measurement noise, or None if it is still to be chosen."""
        if self.sigma is not None:
            return Noise(sigma=self.sigma)
        model, channels = self.model, series.values.shape[1]
        return None if model is None else model.stated_noise(series.timeline, channels)

    def is_open(self, series: Series) -> bool:
        """Say whether the model or the noise is left to choose."""
        return self.model is None or self.model.is_open() or self.noise(series) is None


def convex(penalty: Penalty | StudentT | None) -> Penalty | None:
    """Return the penalty, or the convex one from which reweighting starts."""
    return _HUBER if isinstance(penalty, StudentT) else penalty


def divide(series: Series, arguments: dict[str, Any]) -> list[tuple[Series, Settings]]:
    """Check `smooth`'s arguments, and pair each independent part of y with its settings."""
    width = series.values.shape[1]
    sigma, is_open = _checked_sigma(arguments.get("sigma"), series)
    listed = any(isinstance(arguments.get(name), list | tuple) for name in PER_COLUMN)
    columns = [_column_settings(arguments, j, series) for j in range(width if listed else 1)]
    restrictions = Restrictions.of(series, *map(arguments.get, _RESTRICTING))
    first = columns[0]
    if restrictions.linear is not None and first.model is None:
        raise InputError("constraints act on a model's states, so give a model too")
    if sigma is not None and _ties_columns(first) and first.noise(series) is not None:
        raise InputError(
            "give sigma or the model's measurement_cov or measurement_factor, not both"
        )
    if width == 1 or (not listed and _ties_columns(first)):
        return [(series, replace(first, sigma=sigma, restrictions=restrictions))]
    shares_sigma = sigma is None or sigma.shape[1] == 1
    if shares_sigma and not listed and restrictions.low is None:
        shared = replace(first, sigma=sigma, restrictions=restrictions)
        return [(series.column(j), shared) for j in range(width)]
    parts = []
    for j in range(width):
        own = (
            sigma if shares_sigma or sigma is None else None if j in is_open else sigma[:, j, None]
        )
        settings = replace(columns[j * listed], sigma=own, restrictions=restrictions.column(j))
        parts.append((series.column(j), settings))
    return parts


def _ties_columns(settings: Settings) -> bool:
    penalty = settings.measurement
    is_vector = penalty is not None and penalty.dimension != 1
    return is_vector or (settings.model is not None and settings.model.ties_columns)


def _column_settings(arguments: dict[str, Any], column: int, series: Series) -> Settings:
    width = series.values.shape[1]
    own: dict[str, Any] = {name: arguments.get(name) for name in _CHECKS}
    for name in PER_COLUMN:
        if isinstance(own[name], list | tuple):
            if len(own[name]) != width:
                raise InputError(
                    f"{name} lists {len(own[name])} entries, but y has {width} columns; "
                    "give one for all of them or one for each"
                )
            own[name] = own[name][column]
    for name, check in _CHECKS.items():
        own[name] = None if own[name] is None else check(own[name], name)
    for name in _LENGTHS:
        if arguments.get(name) is not None:
            own[name] = as_length(arguments[name], name, series.timeline.has_dates)
    own["tol"] = as_positive(arguments.get("tol", TOL), "tol")
    own["max_iter"] = as_count(arguments.get("max_iter", MAX_ITER), "max_iter")
    return Settings(**own)


def _checked_sigma(value: Any, series: Series) -> tuple[Array | None, list[int]]:
    """Return sigma, and the columns for which it is None, and so is to be chosen."""
    if value is None:
        return None, []
    sigma = series.like_values(as_floats(value, "sigma").copy(), "sigma")
    is_table = getattr(value, "dtype", None) == np.dtype(object) and np.ndim(value) == 2
    is_open = [j for j, each in enumerate(np.asarray(value)[0]) if each is None] if is_table else []
    sigma[:, is_open] = 1.0
    unusable = ~(sigma >= 0) | np.isinf(sigma)
    if unusable.any():
        needed = series.timeline.unsort(unusable & ~np.isnan(series.values))
        if needed.any():
            where = f" in row {first_row(needed)}" if len(sigma) > 1 else ""
            raise InputError(f"sigma must be finite and at least 0, but is not{where}")
        sigma[unusable] = 1.0  # the reading is missing
    return sigma, is_open


def as_keywords(parts: list[Settings], series: Series) -> dict[str, Any]:
    """Undo `divide`: return the arguments with which `smooth` would use these settings."""
    keywords = {field.name: getattr(parts[0], field.name) for field in fields(Settings)}
    keywords["prior"] = next((part.prior for part in parts if part.prior), None)
    for name in PER_COLUMN:
        values = [getattr(part, name) for part in parts]
        if any(value != values[0] for value in values) or (
            len(parts) > 1 and getattr(values[0], "ties_columns", False)
        ):
            keywords[name] = values
    keywords["sigma"] = _as_given([part.sigma for part in parts], series)
    first = keywords.pop("restrictions")
    if first.low is not None:
        ends = zip(*((p.restrictions.low, p.restrictions.high) for p in parts), strict=True)
        given = [_as_given(list(end), series) for end in ends]
        keywords["bounds"] = tuple(None if np.isinf(end).all() else end for end in given)
    keywords["monotone"] = {1: "increasing", -1: "decreasing"}.get(first.direction)
    if first.linear is not None:
        from scipy.optimize import LinearConstraint

        keywords["constraints"] = LinearConstraint(*first.linear)
    return {name: value for name, value in keywords.items() if value is not None}


def _as_given(columns: list[Any], series: Series) -> Any:
    """Undo `Series.like_values` and the division among the parts."""
    if all(column is None for column in columns):
        return None
    table = np.hstack(np.broadcast_arrays(*map(np.atleast_2d, columns)))
    if (table == table[0, 0]).all():
        return float(table[0, 0])
    if len(table) == 1:
        return table
    table = series.timeline.unsort(table)
    return table[:, 0] if series.container.is_column else table
