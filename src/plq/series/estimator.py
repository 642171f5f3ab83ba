"""`estimate`: the parameters of a user's own model."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from plq.data.covariates import with_covariates
from plq.data.libraries import is_lazy_array
from plq.data.scale import local_sigma
from plq.data.series import Series
from plq.errors import ConvergenceWarning, InputError, PLQError
from plq.estimation.coordinates import Parameters
from plq.estimation.own_model import Likeliest, most_likely
from plq.models.components import structure_of
from plq.models.model import Model
from plq.observations.families import GEOGRAPHIC, POISSON
from plq.report.doubts import NO_PEAK
from plq.selection.given import with_findings
from plq.series.batches import estimate_all
from plq.series.collection import is_collection
from plq.series.fit import Fit, columns_of
from plq.series.pixels import Result, fit_of, jobs_of
from plq.series.smoother import report, smooth
from plq.smoothing.effects import with_open_effects
from plq.smoothing.job import Job
from plq.smoothing.settings import Settings
from plq.solver.stopping import STALLED

_NOT_TAKEN = ("y", "model", "together", "timescale")


def estimate(
    y: Any,
    build: Callable[..., Model],
    start: Mapping[str, Any],
    *,
    ranges: Mapping[str, tuple[float | None, float | None]] | None = None,
    **arguments: Any,
) -> Fit:
    """Find the most likely parameters of a linear model, and smooth with them.

    With ``measurement="l2"`` they maximise the Gaussian likelihood. By default they maximise that
    of the readings that the others predict well, so that outliers do not disturb them.

    Parameters
    ----------
    y : array_like, pandas, polars or xarray; shape (N,) or (N, m)
        As for `smooth`. Under components each column gets parameters of its own.
    build : callable
        Takes the parameters by name, and returns a `StateSpace` or a sum of components. What that
        leaves open, such as sigma, is estimated too and goes into `settings`.
    start : dict
        Each parameter's first value, a number or an array. The search climbs to the nearest peak.
    ranges : dict, optional
        (low, high) for some of them, with None for no end. One that `build` refuses below 0, such
        as a variance, needs none.
    **arguments
        Those of `smooth`, other than `together` and `timescale`.

    Returns
    -------
    Fit
        Its `coefficients` hold each parameter's estimate and standard error.

    Warns
    -----
    UserWarning
        If a parameter is at the edge of its range, or the data cannot tell it.
    ConvergenceWarning
        If the search found no peak. The fit's `converged` is then false.
    """
    parameters, given = Parameters.of(start, ranges), _with_defaults(arguments)
    first = [each.value for each in parameters.coordinates]
    model = _first_model(build, parameters.keywords(first))
    if is_lazy_array(y) or is_collection(y, model):
        raise InputError("estimate takes one series or table, in memory; call it for each")
    series = Series.unchecked(y, given.pop("t"), given.pop("axis"))
    series = with_covariates(series, given["regressors"], given["holidays"])
    jobs = jobs_of(series, {"model": model} | given)
    results: list[Result] = []
    for job in jobs:
        try:
            results.append(_estimated(job, build, parameters))
        except PLQError as error:
            results.append(error)
    fit = fit_of(series, jobs, results)
    found = [each for solved in columns_of(fit).solved for each in solved.parameters]
    doubts = [*dict.fromkeys(each.doubt for each in found if each.doubt)]
    if (
        any(solved.outcome.status == STALLED for solved in columns_of(fit).solved)
        and not fit.errors
    ):
        doubts.insert(0, NO_PEAK)
        warnings.warn("; ".join(doubts), ConvergenceWarning, stacklevel=2)
        return fit
    if doubts:
        warnings.warn("; ".join(doubts), stacklevel=2)
    report({}, [fit])
    return fit


def _with_defaults(arguments: dict[str, Any]) -> dict[str, Any]:
    known = {name: each.default for name, each in inspect.signature(smooth).parameters.items()}
    if strays := [name for name in arguments if name not in known or name in _NOT_TAKEN]:
        raise InputError(f"estimate takes no argument {strays[0]!r}")
    left_out = (*_NOT_TAKEN, "workers", "executor")
    return {name: value for name, value in (known | arguments).items() if name not in left_out}


def _first_model(build: Any, keywords: dict[str, Any]) -> Model:
    if not callable(build):
        raise InputError("build must be a function from the parameters to a model")
    try:
        inspect.signature(build).bind(**keywords)
    except TypeError as error:
        raise InputError(f"the names in start do not suit build: {error}") from None
    if not isinstance(model := build(**keywords), Model):
        raise InputError(f"build must return a model, such as plq.StateSpace; got {model!r}")
    if not model.is_linear:
        raise InputError(
            "estimate needs a linear model, since a nonlinear one has no exact likelihood; compare "
            "the loglikelihood of smooth at several values, which is that of its linearisation"
        )
    if model.is_automatic:
        raise InputError("estimate needs every term written out, so build cannot return Auto()")
    return model


def _estimated(job: Job, build: Callable[..., Model], parameters: Parameters) -> Result:
    """Estimate on the working scale, and then solve as `smooth` would with that model."""
    given = job.settings
    if given.family in (POISSON, GEOGRAPHIC):
        raise InputError("estimate takes neither counts under 'poisson' nor a Track")
    job.series.check()
    (screened := job.screened()).check_transform()
    series = replace(screened.sound, values=given.mapping.working(screened.sound))
    settings = given.with_default_penalties()
    if given.is_local:
        settings = settings.with_sigma(local_sigma(series.timeline.times, series.values))
    result, has_searched = _climbed(series, settings, build, parameters)
    if has_searched:  # shifts and harmonics that were sought under the start may be wrong
        model = build(**parameters.keywords([each.value for each in result.parameters]))
        settings = settings.changed(
            model=with_open_effects(model.in_calendar(series.timeline), series)
        )
        result, _ = _climbed(series, settings, build, parameters)
    settings = result.settings
    if given.is_local:
        settings = settings.changed(sigma=None, is_local=True)
    [solved] = estimate_all([replace(job, settings=settings)], None, None)
    if not isinstance(solved, PLQError):
        solved.parameters = result.parameters
        if not result.is_peak:
            solved.outcome = replace(solved.outcome, status=STALLED)
    return solved


def _climbed(
    series: Series, given: Settings, build: Callable[..., Model], parameters: Parameters
) -> tuple[Likeliest, bool]:
    """Return the estimates, and whether the terms left anything for a search to find."""
    first, accounts, shifts = with_findings(series, given)

    def model_at(keywords: dict[str, Any]) -> Model:
        """Build a model, with the harmonics and the effects that were found for the given one."""
        if not (model := build(**keywords).in_calendar(series.timeline)).terms:
            return model
        matched, terms = with_open_effects(model, series), list(first.own_terms)
        assert matched is not None
        for i, before in enumerate(given.own_terms[: len(model.terms)]):
            left_out = {k for k, each in before.parameters().items() if each.value is None}
            found = {k: each.value for k, each in terms[i].parameters().items() if k in left_out}
            terms[i] = matched.terms[i].with_parameters({} if terms[i] is before else found)
        return structure_of(terms)

    return most_likely(series, first, shifts, model_at, parameters), any(accounts)
