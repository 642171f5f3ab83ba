"""The checks on what a stream is given."""

import datetime
from dataclasses import replace
from typing import Any

import numpy as np

from plq.arrays import Array, as_finite, as_floats
from plq.data.calendars import HOLIDAYS, Calendar
from plq.data.durations import has_unit
from plq.data.series import Series
from plq.data.timeline import Timeline, as_times, is_model_date, kind_of_times
from plq.errors import InputError
from plq.limits import as_bounds
from plq.models.forms import as_model
from plq.models.model import Model
from plq.smoothing.arguments import as_keywords, divide
from plq.smoothing.by_column import LISTABLE, has_names, is_listed
from plq.smoothing.settings import Settings
from plq.streaming.covariates import effects_of

_TUNE_FIRST = "give it, or tune on earlier readings: plq.Stream(**plq.smooth(y, t=t).settings)"


def checked_keywords(arguments: dict[str, Any]) -> dict[str, Any]:
    """Return a private copy of a stream's arguments, with the default penalties filled in."""
    arguments = dict(arguments)
    holidays = arguments.pop("holidays")
    if arguments.pop("together"):
        raise InputError(
            "a stream smooths each channel alone, so it cannot take together=True; tune without it"
        )
    if has_names(arguments):
        raise InputError("a stream's channels have no names; give a list in place of a dict")
    models = arguments["model"]
    for model in models if isinstance(models, list | tuple) else [models]:
        _check_model(as_model(model))
    if arguments["timescale"] is not None:
        raise InputError(
            "a stream cannot turn timescale into a model before it has readings; tune on earlier "
            "ones: plq.Stream(**plq.smooth(y, t=t, timescale=...).settings)"
        )
    gap = arguments["max_gap"]
    series = _one_row(_likely_width(arguments), has_dates=has_unit(gap))
    parts = []
    for part, settings in divide(series, arguments):
        if settings.sigma is None:
            settings = replace(settings, sigma=settings.family.default_sigma())
        if settings.lacks_sigma(part):
            raise InputError(f"a stream cannot choose sigma; {_TUNE_FIRST}")
        if settings.is_open(part):
            raise InputError(
                f"a stream cannot choose what is left open in noise={settings.noise!r}; "
                f"{_TUNE_FIRST}"
            )
        parts.append(settings.with_default_penalties())
    keywords = as_keywords(parts, series)
    has_effect = any(effect.of == HOLIDAYS for effect in effects_of(models))
    if holidays is None and has_effect:
        raise InputError("the model has an effect of holidays, so give holidays too")
    if holidays is not None:
        keywords["holidays"] = Calendar.of(holidays).given
        if not has_effect:
            raise InputError(f"a stream cannot choose the sizes of holidays; {_TUNE_FIRST}")
    if has_unit(gap):  # the unit stays, to be checked against the first time
        keywords["max_gap"] = f"{np.format_float_positional(keywords['max_gap'], trim='-')}s"
    return keywords


def _one_row(width: int, has_dates: bool) -> Series:
    return Series.of(np.zeros((1, width)), np.zeros(1, "datetime64[s]") if has_dates else None)


def column_settings(keywords: dict[str, Any], width: int, times: Any) -> list[Settings]:
    """Return the settings of all the columns together, or else those of each."""
    if (expected := _likely_width(keywords)) not in (1, width):
        raise InputError(
            f"y has {width} values, but the stream's settings are for {expected} channels; "
            "sigma and bounds take one number, or one for each channel"
        )
    series = _one_row(width, has_dates=kind_of_times(times) != "numbers")
    return [settings for _, settings in divide(series, keywords)]


def _likely_width(arguments: dict[str, Any]) -> int:
    model, sigma, bounds = (arguments.get(name) for name in ("model", "sigma", "bounds"))
    if isinstance(model, Model) and (channels := model.channels()):
        return channels
    listed = [arguments[name] for name in LISTABLE if is_listed(name, arguments.get(name))]
    has_words = isinstance(sigma, str) or getattr(sigma, "dtype", None) == np.dtype(object)
    arrays = (
        [] if sigma is None else [np.asarray(sigma) if has_words else as_floats(sigma, "sigma")]
    )
    arrays += () if bounds is None else as_bounds(bounds)
    widths = [len(each) for each in listed]
    return max([1, *widths, *(array.shape[-1] for array in arrays if array.ndim)])


def _check_model(model: Model | None) -> None:
    if model is None:
        raise InputError(f"a stream cannot choose its model; {_TUNE_FIRST}")
    if not model.is_linear:
        raise InputError("a stream needs a linear model; use a NonlinearStateSpace with plq.smooth")
    if varying := model.varying():
        raise InputError(f"a stream needs a constant model, but {varying[0]} varies in time")
    if model.is_open():
        raise InputError(f"a stream cannot choose what is left open in {model!r}; {_TUNE_FIRST}")


def checked_reading(y: Any, shape: tuple[int, ...] | None) -> Array:
    """Return one reading, in the shape of the earlier ones if there are any."""
    if y is None or type(y).__name__ == "NAType":
        y = np.full(shape or (), np.nan)
    reading = as_floats(y, "y").copy()
    if reading.ndim > 1 or not reading.size:
        raise InputError(f"y must be one number, or one for each channel; got {reading.shape}")
    if shape is not None and reading.size != (width := shape[0] if shape else 1):
        raise InputError(f"y has {reading.size} values, but earlier readings had {width}")
    if np.isinf(reading).any():
        raise InputError("y is infinite; use NaN for a missing reading")
    return reading if shape is None else reading.reshape(shape)


def checked_sigma(value: Any, reading: Array) -> Array:
    """Return one reading's own sigma, for each of its channels."""
    sigma = as_floats(value, "sigma")
    if sigma.shape not in ((), (1,), reading.shape):
        raise InputError(f"sigma must be one number or one for each channel, got {sigma.shape}")
    sigma = np.where(np.isnan(reading), 1.0, sigma)
    if not (np.isfinite(sigma) & (sigma >= 0)).all():
        raise InputError(f"sigma must be finite and at least 0, got {value!r}")
    return sigma


def checked_offset(value: Any, size: int) -> Array:
    """Return one step's known input. A lone number would move every state alike, so is refused."""
    offset = as_finite(value, "transition_offset")
    if offset.size != size or offset.shape not in ((), (size,), (size, 1)):
        raise InputError(
            f"transition_offset must have one number for each of the stream's {size} states, "
            f"got shape {offset.shape}"
        )
    return offset.reshape(size)


def in_calendar(keywords: dict[str, Any], t: Any) -> dict[str, Any]:
    """Let the months and years of the model be those of the first time's calendar."""
    if not is_model_date(t):
        return keywords
    timeline = Timeline.of([t], 1)

    def converted(model: Any) -> Any:
        if isinstance(model, list | tuple):
            return list(map(converted, model))
        if any(getattr(term, "clock", None) for term in model.terms):
            raise InputError(f"a stream has no clock='local' in the calendar {t.calendar}; omit it")
        return model.in_calendar(timeline)

    return keywords | {"model": converted(keywords["model"])}


def _in_one_unit(times: Any, time: Any) -> tuple[Any, Any]:
    """Use the finer unit. NumPy would overflow in silence, as nanoseconds do after 2262."""
    for unit in (np.result_type(times, time), f"{time.dtype.kind}8[us]"):
        old, new = times.astype(unit), time.astype(unit)
        if (old.astype(times.dtype) == times).all() and new.astype(time.dtype) == time:
            return old, new
    raise InputError(f"t is {time}, which no one unit holds with {times[-1]}; round the times")


def appended_time(times: Any, t: Any) -> Any:
    """Return the earlier times, which may be None, followed by a new one."""
    if hasattr(t, "to_datetime64"):  # spares pandas' parser
        t = t.to_datetime64()
    elif isinstance(t, datetime.datetime) and t.tzinfo is None:
        t = np.datetime64(t)
    time = as_times(t, "t")
    if time.ndim:
        raise InputError(f"t must be one time, got shape {time.shape}")
    if times is None:
        return time.reshape(1).copy()
    if kind_of_times(time) != kind_of_times(times):
        raise InputError(
            f"t must be like the earlier times, which are {kind_of_times(times)}; got {t!r}"
        )
    if time.dtype != times.dtype and time.dtype.kind in "mM":
        times, time = _in_one_unit(times, time)
    if time < times[-1]:
        raise InputError(f"t goes back from {times[-1]} to {time}; give the readings in order")
    return np.concatenate([times, time.reshape(1)])
