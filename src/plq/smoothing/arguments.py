"""The arguments of `smooth`, checked and divided among the columns of y, and the way back."""

from collections.abc import Callable, Collection
from dataclasses import fields, replace
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from plq.arrays import Array, as_count, as_floats, as_positive, first_row
from plq.data.durations import as_length
from plq.data.faults import as_fault_rule
from plq.data.series import Series
from plq.errors import InputError
from plq.models.components import Structure
from plq.models.forms import as_model
from plq.models.regressors import Regressors
from plq.observations import families
from plq.observations.scales import as_transform_name
from plq.penalties import Penalty, StudentT, as_penalty, l2
from plq.penalties.names import as_noise
from plq.smoothing import by_column
from plq.smoothing.by_column import PER_CHANNEL, PER_COLUMN
from plq.smoothing.effects import with_open_effects
from plq.smoothing.restrictions import Restrictions
from plq.smoothing.settings import Settings
from plq.solver.interior_point import MAX_ITER, TOL

POISSON, LOCAL = "poisson", "local"
_LENGTHS = ("timescale", "max_gap")
_PLAIN = frozenset([type(None), str, float, int])
_RESTRICTING = ("bounds", "monotone", "constraints")
#: What cannot go with any of some others, and why.
_CONFLICTS = [
    (POISSON, {LOCAL}, "the noise of counts follows from their rate, so sigma cannot be 'local'"),
    (POISSON, {"log"}, "counts have a model of their log rate already; leave out transform"),
    (
        "wrap",
        {POISSON, "log"},
        "angles are neither counts nor on a log scale; leave out wrap, or that",
    ),
    ("track", {"terms"}, "a Track is a whole model; it takes no other terms and no noise terms"),
    (
        "track",
        {POISSON, "log", LOCAL, "wrap"},
        "a Track takes no wrap, transform, 'poisson' or sigma='local'",
    ),
    ("nonlinear", {POISSON, LOCAL}, "measurement='poisson' and sigma='local' need a linear model"),
]


def _as_noise_terms(value: object, argument: str) -> Structure | Literal["white"]:
    if isinstance(value, Structure):
        return value
    if _is(value, "white"):
        return "white"
    raise InputError(
        f"{argument} must be a component such as plq.Matern(), or 'white'; got {value!r}"
    )


_CHECKS: dict[str, Callable[[Any, str], Any]] = {
    "model": lambda value, _: as_model(value),
    "measurement": lambda value, name: l2() if _is(value, POISSON) else as_noise(value, name),
    "process": as_noise,
    "prior": as_penalty,
    "reject": as_positive,
    "transform": as_transform_name,
    "noise": _as_noise_terms,
    "faults": as_fault_rule,
}


def _is(value: object, word: str) -> bool:
    return isinstance(value, str) and value == word


def divide(
    series: Series, arguments: dict[str, Any], known: Collection[str] = ()
) -> list[tuple[Series, Settings]]:
    """Check `smooth`'s arguments, and pair each independent part of y with its settings.

    `known` are the names of the columns of all the series that share these arguments.
    """
    width = series.values.shape[1]
    if width == 1 and (settings := _of_one_column(series, arguments)):
        return [(series, settings)]
    if not by_column.has_names(arguments):
        return _divided(series, arguments)
    parts = _divided(series, by_column.by_position(arguments, series, known))
    if isinstance(bounds := arguments.get("bounds"), dict) and len(parts) > 1:
        # Infinite bounds would keep the automatic fit from choosing any.
        named = {str(name) for name, pair in bounds.items() if pair is not None}
        for j, name in enumerate(by_column.column_names(series)):
            if name not in named:
                part, own = parts[j]
                free = replace(own.restrictions, low=None, high=None)
                parts[j] = part, own.changed(restrictions=free)
    return parts


def _of_one_column(series: Series, arguments: dict[str, Any]) -> Settings | None:
    """Add a model and a sigma to other arguments that are plain, and so are checked only once."""
    others = dict(arguments)
    model, sigma = others.pop("model", None), others.pop("sigma", None)
    if not isinstance(model, Structure) or series.timeline.covariates is not None:
        return None
    if any(term.is_on_globe or isinstance(term, Regressors) for term in model.terms):
        return None
    if not (isinstance(sigma, float) and 0 < sigma < np.inf):
        return None
    kinds = tuple(map(type, others.values()))
    if not _PLAIN.issuperset(kinds) and not all(map(_is_plain, kinds)):
        return None
    settings = _of_plain(tuple(others), tuple(others.values()), kinds, series.timeline.has_dates)
    return settings and settings.changed(model=model, sigma=np.array(sigma, ndmin=2))


def _is_plain(kind: type) -> bool:
    return kind in _PLAIN or issubclass(kind, Penalty | StudentT)


@lru_cache(maxsize=64)
def _of_plain(
    names: tuple[str, ...], values: tuple[Any, ...], kinds: tuple[type, ...], has_dates: bool
) -> Settings | None:
    """Return None for bad arguments. `kinds` keeps True from passing for an earlier 1."""
    series = Series.of(np.zeros(1), np.zeros(1, "datetime64[s]") if has_dates else None)
    try:
        return _divided(series, dict(zip(names, values, strict=True)))[0][1]
    except InputError:
        return None


def _divided(series: Series, arguments: dict[str, Any]) -> list[tuple[Series, Settings]]:
    width = series.values.shape[1]
    numbers, local = _local_columns(arguments.get("sigma"), width)
    sigma, is_open = _checked_sigma(numbers, series)
    periods = _periods_of_channels(arguments, width)
    arguments = arguments | {"wrap": None} if periods else arguments
    listed = any(isinstance(arguments.get(name), list | tuple) for name in PER_COLUMN)
    listed = listed or len(set(local)) > 1
    count = width if listed else 1
    columns = [_column_settings(arguments, j, series, local[j], periods) for j in range(count)]
    restrictions = Restrictions.of(series, *map(arguments.get, _RESTRICTING))
    first = columns[0]
    judging = {n: by_column.per_channel(n, arguments.get(n), width) for n in PER_CHANNEL}
    if first.family == families.GEOGRAPHIC and np.size(judging["min_outlier"]) > 1:  # type: ignore[arg-type]
        raise InputError("a Track's min_outlier is in metres: give one number")
    for j, settings in enumerate(columns):
        sigma = settings.family.checked_sigma(series, sigma, listed)
        if _need_order(restrictions.column(j) if listed else restrictions):
            settings.family.check_order()
    if restrictions.linear is not None and first.is_automatic:
        raise InputError("constraints act on a model's states, so give a model too")
    has_sigma = sigma is not None or first.is_local
    if has_sigma and _ties_columns(first) and first.white_noise(series) is not None:
        raise InputError(
            "give sigma or the model's measurement_cov or measurement_factor, not both"
        )
    if width == 1 or (not listed and _ties_columns(first)):
        return [(series, first.changed(sigma=sigma, restrictions=restrictions, **judging))]
    shares_sigma = sigma is None or sigma.shape[1] == 1
    is_alike = all(each is None or each.shape[-1] == 1 for each in judging.values())
    if shares_sigma and is_alike and not listed and restrictions.low is None:
        shared = first.changed(sigma=sigma, restrictions=restrictions, **judging)
        return [(series.column(j), shared) for j in range(width)]
    parts = []
    for j in range(width):
        own = (
            sigma if shares_sigma or sigma is None else None if j in is_open else sigma[:, j, None]
        )
        settings = columns[j * listed].changed(sigma=own, restrictions=restrictions.column(j))
        rules = {name: by_column.of_column(each, j) for name, each in judging.items()}
        parts.append((series.column(j), settings.changed(**rules)))
    return parts


def _periods_of_channels(arguments: dict[str, Any], width: int) -> tuple[float | None, ...] | None:
    """Return `wrap` if it lists the channels of one model, which it must not set apart."""
    wrap, model = arguments.get("wrap"), arguments.get("model")
    if not (isinstance(wrap, list | tuple) and getattr(model, "ties_columns", False)):
        return None
    if len(wrap) != width:
        raise InputError(f"wrap lists {len(wrap)} entries, but y has {width} columns")
    return tuple(None if each is None else as_positive(each, "wrap") for each in wrap)


def _need_order(limits: Restrictions) -> bool:
    ends = (end for end in (limits.low, limits.high) if end is not None)
    return bool(limits.direction) or any(np.isfinite(end).any() for end in ends)


def _ties_columns(settings: Settings) -> bool:
    penalty = settings.measurement
    is_vector = penalty is not None and penalty.dimension != 1
    return is_vector or (settings.model is not None and settings.model.ties_columns)


def _column_settings(
    arguments: dict[str, Any], column: int, series: Series, local: bool, periods: Any
) -> Settings:
    width = series.values.shape[1]
    own: dict[str, Any] = {name: arguments.get(name) for name in (*_CHECKS, "wrap")}
    for name in PER_COLUMN:
        if isinstance(own[name], list | tuple):
            own[name] = by_column.entries(name, own[name], width)[column]
    measurement, period = own["measurement"], own.pop("wrap")
    for name, check in _CHECKS.items():
        own[name] = None if own[name] is None else check(own[name], name)
    own["model"] = with_open_effects(own["model"], series)
    period = periods if period is None else as_positive(period, "wrap")
    for name in _LENGTHS:
        if arguments.get(name) is not None:
            own[name] = as_length(arguments[name], name, series.timeline.has_dates)
    own["tol"] = as_positive(arguments.get("tol", TOL), "tol")
    own["max_iter"] = as_count(arguments.get("max_iter", MAX_ITER), "max_iter")
    settings = Settings(**own, is_local=local)
    return settings.changed(family=_family(settings, measurement, period))


def _family(settings: Settings, measurement: Any, period: Any) -> families.Family:
    """Return the family that the arguments ask for, unless they contradict each other."""
    model = settings.model
    terms = (model.terms if model else ()) + settings.noise_terms
    asked = {
        POISSON: _is(measurement, POISSON) and families.POISSON,
        "wrap": period is not None and families.Circular(period),
        "track": any(term.is_on_globe for term in terms) and families.GEOGRAPHIC,
    }
    others = {
        LOCAL: settings.is_local,
        "log": settings.transform == "log",
        "terms": len(terms) > 1 or bool(settings.noise_terms),
        "nonlinear": model is not None and not model.is_linear,
    }
    given = {word for word, value in (asked | others).items() if value}
    for word, rivals, message in _CONFLICTS:
        if word in given and given & rivals:
            raise InputError(message)
    return next((family for family in asked.values() if family), families.GAUSSIAN)


def _local_columns(sigma: Any, width: int) -> tuple[Any, list[bool]]:
    """Return sigma with None in place of "local", and the columns for which it said so."""
    if _is(sigma, LOCAL):
        return None, [True] * width
    if getattr(sigma, "dtype", None) != np.dtype(object) or np.shape(sigma)[1:] != (width,):
        return sigma, [False] * width
    local = [_is(each, LOCAL) for each in np.asarray(sigma)[0]]
    return (None if all(local) else np.where(local, None, sigma) if any(local) else sigma), local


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
        values = [part.family.keywords.get(name, getattr(part, name, None)) for part in parts]
        keywords[name] = values[0]
        if any(value != values[0] for value in values) or (
            len(parts) > 1 and getattr(values[0], "ties_columns", False)
        ):
            keywords[name] = values
    for name in PER_CHANNEL:
        keywords[name] = by_column.as_given(name, [getattr(part, name) for part in parts])
    del keywords["is_local"], keywords["family"]
    if (covariates := series.timeline.covariates) and covariates.calendar:
        keywords["holidays"] = covariates.calendar.given
    keywords["sigma"] = _as_given([LOCAL if p.is_local else p.sigma for p in parts], series)
    first = keywords.pop("restrictions")
    if any(part.restrictions.low is not None for part in parts):
        limits = [(p.restrictions.low, p.restrictions.high) for p in parts]
        ends = zip(*((-np.inf, np.inf) if x[0] is None else x for x in limits), strict=True)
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
    blocks = [np.array([[c]], object) if isinstance(c, str) else np.atleast_2d(c) for c in columns]
    table = np.hstack(np.broadcast_arrays(*blocks))
    if (table == table[0, 0]).all():
        return table[0, 0] if isinstance(table[0, 0], str) else float(table[0, 0])
    if len(table) == 1:
        return table
    table = series.timeline.unsort(table)
    return table[:, 0] if series.container.is_column else table
