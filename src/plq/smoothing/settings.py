"""The arguments of `smooth`, checked and divided among the columns of y."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from plq.arrays import Array, as_count, as_floats, as_positive, first_row
from plq.errors import InputError
from plq.models.statespace import StateSpace
from plq.models.system import Model
from plq.penalties import Penalty, as_penalty, huber, l2
from plq.smoothing.series import Series
from plq.smoothing.whitening import Noise
from plq.solver.interior_point import MAX_ITER, TOL

_PER_COLUMN = ("model", "measurement", "process", "reject")


@dataclass(frozen=True, eq=False)
class Settings:
    """What to do with some columns that are smoothed together. None means: to be chosen."""

    model: Model | None = None
    sigma: Array | None = None  # (N, m) in the order of time; either axis may have length 1
    measurement: Penalty | None = None
    process: Penalty | None = None
    prior: Penalty | None = None
    reject: float | None = None
    tol: float = TOL
    max_iter: int = MAX_ITER

    def with_default_penalties(self) -> "Settings":
        """Fill in the penalties that go with a given model."""
        return replace(
            self,
            measurement=self.measurement or huber(),
            process=self.process or l2(),
            prior=self.prior or l2(),
        )

    def noise(self, series: Series) -> Noise | None:
        """Return the measurement noise, or None if it is still to be chosen."""
        if self.sigma is not None:
            return Noise(sigma=self.sigma)
        if isinstance(self.model, StateSpace):
            cov, factor = self.model._noise(series.timeline, series.values.shape[1])
            if cov is not None or factor is not None:
                return Noise(cov=cov, factor=factor)
        return None


def divide(series: Series, arguments: dict[str, Any]) -> list[tuple[Series, Settings]]:
    """Check `smooth`'s arguments, and pair each independent part of y with its settings."""
    width = series.values.shape[1]
    sigma = _checked_sigma(arguments["sigma"], series)
    columns = [_column_settings(arguments, column, width) for column in range(width)]
    first = columns[0]
    if (
        isinstance(first.model, StateSpace)
        and sigma is not None
        and first.noise(series) is not None
    ):
        raise InputError(
            "give sigma or the model's measurement_cov or measurement_factor, not both"
        )
    listed = any(isinstance(arguments[name], list | tuple) for name in _PER_COLUMN)
    if width == 1 or (not listed and _ties_columns(first)):
        return [(series, replace(first, sigma=sigma))]
    sigmas: list[Any] = [None] * width
    if sigma is not None:
        sigmas = np.hsplit(np.broadcast_to(sigma, (len(sigma), width)), width)
    return [(series.column(j), replace(columns[j], sigma=sigmas[j])) for j in range(width)]


def _ties_columns(settings: Settings) -> bool:
    penalty = settings.measurement
    return isinstance(settings.model, StateSpace) or (
        penalty is not None and penalty.dimension != 1
    )


def _column_settings(arguments: dict[str, Any], column: int, width: int) -> Settings:
    own: dict[str, Any] = dict(arguments, sigma=None)
    for name in _PER_COLUMN:
        if isinstance(own[name], list | tuple):
            if len(own[name]) != width:
                raise InputError(
                    f"{name} lists {len(own[name])} entries, but y has {width} columns; "
                    "give one for all of them or one for each"
                )
            own[name] = own[name][column]
    if not isinstance(own["model"], Model | None):
        raise InputError(
            "model must be a component such as plq.Trend(), a sum of components or a "
            f"plq.StateSpace, got {type(own['model']).__name__}; times go in t="
        )
    for name in ("measurement", "process", "prior"):
        own[name] = None if own[name] is None else as_penalty(own[name], name)
    own["reject"] = None if own["reject"] is None else as_positive(own["reject"], "reject")
    own["tol"] = as_positive(own["tol"], "tol")
    own["max_iter"] = as_count(own["max_iter"], "max_iter")
    return Settings(**own)


def _checked_sigma(value: Any, series: Series) -> Array | None:
    if value is None:
        return None
    sigma, (length, width) = as_floats(value, "sigma").copy(), series.values.shape
    if sigma.shape == (width,) and width > 1:
        if width == length:
            raise InputError(
                f"sigma of length {width} could be one for each row or for each column of y; "
                f"give it the shape ({length}, 1) or (1, {width})"
            )
        sigma = sigma[None]
    sigma = sigma.reshape(-1, 1) if sigma.ndim < 2 else sigma
    if sigma.ndim > 2 or len(sigma) not in (1, length) or sigma.shape[1] not in (1, width):
        raise InputError(
            f"sigma must be one number or one for each of the {length} readings of y, "
            f"got shape {np.shape(value)}"
        )
    unusable = ~(sigma >= 0) | np.isinf(sigma)
    if unusable.any():
        needed = unusable & series.timeline.unsort(~np.isnan(series.values))
        if needed.any():
            where = f" in row {first_row(needed)}" if len(sigma) > 1 else ""
            raise InputError(f"sigma must be finite and at least 0, but is not{where}")
        sigma[unusable] = 1.0  # the reading is missing
    return sigma if len(sigma) == 1 else series.timeline.sort(sigma)


def as_keywords(parts: list[Settings], series: Series) -> dict[str, Any]:
    """Undo `divide`: return the arguments with which `smooth` would use these settings."""
    keywords = {field.name: getattr(parts[0], field.name) for field in fields(Settings)}
    for name in _PER_COLUMN:
        values = [getattr(part, name) for part in parts]
        if any(value != values[0] for value in values) or (
            len(parts) > 1 and isinstance(values[0], StateSpace)
        ):
            keywords[name] = values
    sigmas = [part.sigma for part in parts if part.sigma is not None]
    if sigmas:
        keywords["sigma"] = _sigma_as_given(np.hstack(np.broadcast_arrays(*sigmas)), series)
    return {name: value for name, value in keywords.items() if value is not None}


def _sigma_as_given(sigma: Array, series: Series) -> float | Array:
    if (sigma == sigma[0, 0]).all():
        return float(sigma[0, 0])
    if len(sigma) == 1:
        return sigma
    given: Array = series.timeline.unsort(sigma)
    return given[:, 0] if series.container.is_column else given
