"""`regressors=` and `holidays=`: the terms with which they join a model."""

from plq.data.calendars import HOLIDAYS
from plq.data.series import Series
from plq.errors import InputError
from plq.models.auto import Auto
from plq.models.components import Structure, structure_of
from plq.models.effects import Effect
from plq.models.model import Model
from plq.models.regressors import Regressors


def with_open_effects(model: Model | None, series: Series) -> Model | None:
    """Add an effect for each covariate that has none, and match `Regressors` to y by index."""
    terms, covariates = model.terms if model else (Auto(),), series.timeline.covariates
    if any(isinstance(term, Regressors) for term in terms):
        terms = tuple(t.matched_to(series) if isinstance(t, Regressors) else t for t in terms)
        model = structure_of(terms)
    if covariates is None:
        return model
    if model is not None and (not isinstance(model, Structure) or model.ties_columns):
        raise InputError(
            f"regressors and holidays join a model of components, not a {type(model).__name__}"
        )
    present = {term.of for term in terms if isinstance(term, Effect)}
    names = [*covariates.columns, *[HOLIDAYS] * bool(covariates.calendar)]
    new = [Effect(name) for name in names if name not in present]
    return structure_of([*terms, *new]) if new else model
