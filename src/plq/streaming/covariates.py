"""`regressors=` and `holidays=` in a stream, whose covariates come a row at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from plq.arrays import Mask
from plq.data.calendars import DAY_OF_MONTH, HOLIDAYS
from plq.data.covariates import NEIGHBOURS, Covariates, departures, standing_out
from plq.data.libraries import is_pandas
from plq.data.timeline import Timeline
from plq.errors import InputError
from plq.models.components import structure_of
from plq.models.effects import Effect
from plq.models.model import Model
from plq.smoothing.settings import Settings


def effects_of(models: Model | Sequence[Model]) -> list[Effect]:
    """Return the effects of a model, or of a list with one for each channel."""
    each = [models] if isinstance(models, Model) else models
    return [term for model in each for term in model.terms if isinstance(term, Effect)]


def regressors_of(models: Model | Sequence[Model]) -> dict[str, Effect]:
    """Return the effects that need values from the user, by name."""
    return {e.of: e for e in effects_of(models) if e.of not in (HOLIDAYS, DAY_OF_MONTH, NEIGHBOURS)}


def with_own_columns(settings: Settings) -> Settings:
    """Let each effect of a moving mean read a column of its own, which `in_window` supplies."""
    if settings.model is None or not any(e.window for e in effects_of(settings.model)):
        return settings
    terms = [
        Effect(_own_name(t), t.amplitude) if isinstance(t, Effect) and t.window else t
        for t in settings.model.terms
    ]
    return settings.changed(model=structure_of(terms))


def _own_name(effect: Effect) -> str:
    return f"{effect.of}, mean within {effect.window!r}"


def in_window(whole: Timeline, length: int, effects: list[Effect]) -> Covariates:
    """Return the covariates of the last rows, whose moving means draw on those before them."""
    means = {_own_name(e): departures(whole, e.of, e.window, None) for e in effects if e.window}
    covariates = replace(whole.covariates, columns=whole.covariates.columns | means)
    return covariates.taken(np.arange(whole.length - length, whole.length))


def with_row(earlier: Covariates, needed: Mapping[str, Effect], row: Any) -> Covariates:
    """Check one reading's regressors, and append them."""
    names = ", ".join(map(repr, needed))
    if (row is None) == bool(needed):
        raise InputError(
            f"the stream depends on {names}; give regressors with each reading, NaN if unknown"
            if needed
            else "regressors are of no use here, since the stream's model has no effect of any"
        )
    if is_pandas(row) and row.ndim == 2 and len(row) == 1:
        row = {name: column.iloc[0] for name, column in row.items()}
    if hasattr(row, "items"):
        row = {str(name): value for name, value in row.items()}
    elif needed:
        values = np.ravel(np.array(row, object))
        if len(values) != len(needed):
            raise InputError(f"regressors has {len(values)} values, but the stream needs {names}")
        row = dict(zip(needed, values, strict=True))
    columns = {}
    for name, effect in needed.items():
        if name not in row:
            raise InputError(f"regressors lacks {name!r}, on which the stream depends")
        cell = _cell(effect, row[name])
        columns[name] = np.concatenate([earlier.columns.get(name, cell[:0]), cell])
    return replace(earlier, columns=columns)


def _cell(effect: Effect, value: Any) -> Any:
    """Return an array of one number or text, which is NaN or None if it is missing."""
    if np.ndim(value):
        raise InputError(f"regressor {effect.of!r} must be one value, got {np.size(value)}")
    is_missing = value is None or type(value).__name__ == "NAType" or value != value or value == ""
    if effect.levels is not None:
        text = None if is_missing else str(value)
        # A row of a frame turns whole numbers into floats.
        if text and isinstance(value, float) and text not in effect.levels:
            text = text.removesuffix(".0")
        return np.array([text], object)
    if is_missing:
        return np.array([np.nan])
    if np.asarray(value).dtype.kind not in "biuf" or np.isinf(value):
        raise InputError(f"regressor {effect.of!r} must be a finite number or NaN, got {value!r}")
    return np.array([value], float)


def explained_runs(runs: Mask, effects: list[Effect], timeline: Timeline) -> Mask:
    """Mark those runs of rows at both of whose ends an effect leaps, or the window begins."""
    columns = np.hstack([effect.columns(timeline) for effect in effects])
    leaps = np.r_[True, standing_out(np.diff(columns, axis=0)), False]
    explained = np.zeros_like(runs)
    for ends in np.flatnonzero(np.diff(runs, prepend=False, append=False)).reshape(-1, 2):
        explained[slice(*ends)] = leaps[ends].all()
    return explained
