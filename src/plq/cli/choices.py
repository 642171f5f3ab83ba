"""The arguments of `plq.smooth`, from flags or from a settings file, and back to text."""

import math
import re
from argparse import Namespace
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from plq.arrays import as_count, as_positive
from plq.data.calendars import Calendar
from plq.data.durations import Duration, as_length, has_unit
from plq.data.faults import as_fault_rule
from plq.data.timeline import as_instants, as_times
from plq.errors import InfeasibleError, InputError
from plq.limits import as_bounds
from plq.models.components import Structure, structure_of
from plq.models.forms import model_text, parse_model
from plq.models.model import Model
from plq.models.noisy import check_noise
from plq.models.trend import Trend
from plq.observations.scales import as_transform_name
from plq.penalties import Penalty, StudentT
from plq.penalties.names import as_noise, penalty_name
from plq.report.assumptions import AS_FLAGS
from plq.smoothing.arguments import LOCAL, POISSON

Keywords = dict[str, Any]

_DATE = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d[\d:.]*(?:Z|[+-]\d\d:?\d\d)?)?"
_DATES_OF_STEPS = re.compile(rf"""(at\s*=\s*)(\[[^]]*]|['"]?{_DATE}['"]?)""", re.IGNORECASE)


def _model(text: Any, has_dates: bool = True, zone: Any = None) -> Structure:
    """Read a model, whose steps may be at dates. Those without an offset are on a zone's clock."""

    def seconds(date: re.Match[str]) -> str:
        if not has_dates:
            raise InputError(f"steps at {date[1]} need times that are dates; these are numbers")
        return repr(as_instants(as_times([date[1]], "at", zone), "at")[0])

    def times(at: re.Match[str]) -> str:
        return f"{at[1]}[" + re.sub(f"['\"]?({_DATE})['\"]?", seconds, at[2].strip("[]")) + "]"

    return parse_model(_DATES_OF_STEPS.sub(times, str(text)), has_dates)


def _holidays(text: Any, name: str) -> Any:
    """Read a calendar's code, or dates."""
    is_list = isinstance(text, str) and text[:1].isdigit()
    return Calendar.of(text.replace(",", " ").split() if is_list else text).given


def _bounds(text: Any, name: str) -> tuple[float | None, ...]:
    """Read LOW,HIGH. An end that is empty, "none" or infinite is no limit."""
    words = [word.strip().lower() for word in str(text).split(",")]
    try:
        low, high = (None if word in ("", "none") else float(word) for word in words)
    except ValueError:
        raise InputError(f"{name} must be LOW HIGH, each a number or none; got {text!r}") from None
    try:
        as_bounds((low, high))
    except InfeasibleError as error:
        raise InputError(str(error)) from None
    return low, high


def _valid(text: Any, name: str) -> tuple[float | None, ...]:
    try:
        return _bounds(text, name)
    except InputError:
        raise InputError(
            f"{name} must be LOW,HIGH, in that order and each a number or empty; got {text!r}"
        ) from None


def _size(value: Any, name: str) -> float:
    with suppress(TypeError, ValueError):
        value = float(value)
    return as_positive(value, name, or_zero=True)


def _direction(text: Any, name: str) -> str:
    if text not in ("increasing", "decreasing"):
        raise InputError(f"{name} must be increasing or decreasing, got {text!r}")
    return str(text)


def _switch(value: Any, name: str) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, got {value!r}")
    return value


def _length(value: Any, name: str) -> Any:
    """Keep text that has a unit, since only the times can tell whether it may."""
    length = as_length(value, name, has_dates=True)
    return value if has_unit(value) else length


def _period(value: Any, name: str) -> float | None:
    if value in ("none", "pi", "2pi"):
        return {"pi": math.pi, "2pi": math.tau}.get(value)
    try:
        return as_positive(float(value), name)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a period such as 360 or 2pi, or none; got {value!r}"
        ) from None


def _noise_terms(text: Any, has_dates: bool = True) -> Structure | str:
    if str(text).strip().lower() == "white":
        return "white"
    noise = parse_model(str(text), has_dates)
    check_noise(None, noise.terms)
    return noise


def _measurement(text: Any, name: str) -> Penalty | StudentT | str:
    word = str(text).strip().lower()
    return word if word == POISSON else as_noise(word, name)


#: How to check each argument, given as text or a number. Its flag and saved key have its name.
_READERS: dict[str, Callable[[Any, str], Any]] = {
    "model": lambda text, _: _model(text),
    "holidays": _holidays,
    "together": _switch,
    "noise": lambda text, _: _noise_terms(text),
    "sigma": lambda x, name: x if x == LOCAL else as_positive(x, name, or_zero=True),
    "measurement": _measurement,
    "process": lambda text, name: as_noise(str(text).lower(), name),
    "bounds": _bounds,
    "monotone": _direction,
    "reject": as_positive,
    "faults": as_fault_rule,
    "valid": _valid,
    "min_outlier": _size,
    "transform": as_transform_name,
    "wrap": _period,
    "timescale": _length,
    "max_gap": _length,
    "tol": as_positive,
    "max_iter": as_count,
}
#: These are in a column's own units, so their flags may name it.
_BY_COLUMN = ("valid", "min_outlier")
#: Only a user can have set these.
NEVER_CHOSEN = (*_BY_COLUMN, "max_gap", "holidays", "together")


def from_plain(plain: Mapping[str, Any]) -> Keywords:
    """Check and convert arguments that are given as text and numbers."""
    for name in plain:
        if name not in _READERS:
            raise InputError(f"{name!r} is not a setting; there are {', '.join(_READERS)}")
    return {name: _READERS[name](x, name) for name, x in plain.items() if x is not None}


def to_plain(keywords: Keywords) -> dict[str, Any]:
    """Undo `from_plain`, exactly. A sigma for each row belongs to the data, and is left out."""
    plain = {name: _plain(keywords[name]) for name in _READERS if name in keywords}
    return {
        name: value for name, value in plain.items() if isinstance(value, str | int | float | dict)
    }


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return ",".join("none" if end is None else repr(end) for end in value)
    if isinstance(value, Penalty | StudentT):
        return penalty_name(value) or repr(value)
    return model_text(value) if isinstance(value, Model) else value


def from_flags(arguments: Namespace) -> Keywords:
    """Return the arguments that were given as flags of their own names."""
    plain = {name: getattr(arguments, name) for name in _READERS if name not in _BY_COLUMN}
    plain["sigma"], _ = sigma_flags(arguments)
    return {name: _from_flag(name, x) for name, x in plain.items() if x is not None}


def by_column(arguments: Namespace) -> list[tuple[str, str, Any]]:
    """Return the column, the argument and the value of each flag that may start with NAME=."""
    parts = [(name, x.rpartition("=")) for name in _BY_COLUMN for x in getattr(arguments, name)]
    return [(column.strip(), name, _from_flag(name, text)) for name, (column, _, text) in parts]


def _from_flag(name: str, value: Any) -> Any:
    try:
        return _READERS[name](value, name)
    except InputError as error:
        reason = str(error).removeprefix(f"{name}: ")
        raise InputError(f"{AS_FLAGS.name(name)}: {reason}") from None


def sigma_flags(arguments: Namespace) -> tuple[float | str | None, str | None]:
    """Return the sigma that was given as a number or "local", and the one given as a column."""
    if arguments.sigma is None:
        return None, arguments.sigma_column
    if arguments.sigma_column is not None:
        raise InputError("give --sigma or --sigma-column, not both")
    if arguments.sigma.lower() == LOCAL:
        return LOCAL, None
    try:
        return float(arguments.sigma), None
    except ValueError:
        return None, arguments.sigma


def for_times(arguments: Namespace, has_dates: bool, zone: Any) -> Keywords:
    """Return the arguments that depend on the zone. Raise if a unit or a date suits no numbers."""
    if arguments.noise is not None:
        _noise_terms(arguments.noise, has_dates)
    for text, flag in (arguments.timescale, "--timescale"), (arguments.max_gap, "--max-gap"):
        if text is not None:
            Duration.of(text, flag).check(has_dates)
    return {} if arguments.model is None else {"model": _model(arguments.model, has_dates, zone)}


def overridden(saved: Keywords, flags: Keywords) -> Keywords:
    """Apply flags to saved settings. A new timescale, scale or calendar voids the model."""
    transform = saved.get("transform", "none")
    was_counts = saved.get("measurement") == POISSON
    if was_counts and (flags.get("transform") == "log" or flags.get("sigma") == LOCAL):
        saved = {name: value for name, value in saved.items() if name != "measurement"}
    is_counts = (saved | flags).get("measurement") == POISSON
    if is_counts:
        saved = {name: value for name, value in saved.items() if name != "transform"}
    is_rescaled = is_counts != was_counts or flags.get("transform", transform) != transform
    if flags.get("wrap") and (was_counts or transform == "log" or "bounds" in saved):
        saved = {}  # they were chosen for plain numbers
    has_new_days = "holidays" in saved and (saved | flags)["holidays"] != saved["holidays"]
    if "timescale" in flags or is_rescaled or has_new_days:
        void = ["model", "sigma"] + ["noise"] * isinstance(saved.get("noise"), Structure)
        saved = {name: value for name, value in saved.items() if name not in void}
    return saved | flags


def with_trend(keywords: Keywords, order: int | None, intensity: float | None) -> Keywords:
    """Apply --order and --intensity to the model's trend, or to a plain trend."""
    if order is None and intensity is None:
        return keywords
    terms = list(keywords.get("model", Trend()).terms)
    trends = [i for i, term in enumerate(terms) if term.name == Trend.name]
    if len(trends) != 1:
        raise InputError("--order and --intensity need a model with one trend; write it in --model")
    trend = terms[trends[0]]
    if order not in (None, trend.order):
        trend = Trend(
            order or trend.order, damping=trend.damping if (order or 1) > 1 else None
        )  # the intensity of another order has other units
    terms[trends[0]] = trend if intensity is None else replace(trend, intensity=intensity)
    return keywords | {"model": structure_of(terms)}
