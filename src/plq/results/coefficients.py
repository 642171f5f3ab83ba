"""The named coefficients of a fit, with their standard errors."""

import math
from typing import Any

import numpy as np

from plq.models.effects import Effect
from plq.models.patterns import Seasons
from plq.models.regressors import Regressors
from plq.results.columns import Columns
from plq.results.posterior import Posterior
from plq.results.readout import Readout
from plq.results.terms import term_signal, terms_of
from plq.smoothing.by_column import column_names

Coefficients = dict[str, tuple[float, float]]


def coefficients_frame(columns: Columns) -> Any:
    """Return a pandas DataFrame by name; for several columns of y, by column and name."""
    import pandas as pd

    names = column_names(columns.series)
    rows: dict[tuple[Any, str], tuple[float, float]] = {}
    places = (i for i, estimate in enumerate(columns.estimates) if estimate)
    for place, readout in zip(places, columns.readouts, strict=True):
        for j in range(readout.series.values.shape[1]):
            own = {each.name: (each.value, each.error) for each in readout.estimate.parameters}
            found = (own if j == 0 else {}) | coefficients_of(readout, j)
            rows |= {(names[place + j], name): pair for name, pair in found.items()}
    index = pd.MultiIndex.from_tuples(rows, names=["column", "name"])
    frame = pd.DataFrame(list(rows.values()), index, ["estimate", "standard_error"], float)
    is_one_model = len(columns.estimates) == 1 and not columns.solved[0].model.terms
    return frame.droplevel(0) if len(names) == 1 or is_one_model else frame


def coefficients_of(readout: Readout, column: int = 0) -> Coefficients:
    """Return the estimates and errors on the working scale, for one of a readout's columns."""
    estimate, timeline = readout.estimate, readout.series.timeline
    terms = terms_of(estimate)
    found: Coefficients = {}
    given = {time for term in readout.given.own_terms for time in getattr(term, "at", None) or ()}
    if not given and not any(isinstance(t.component, Effect | Regressors) for t in terms):
        return {}
    posterior, states = Posterior(estimate), np.arange(estimate.states.shape[1])
    if effects := [term for term in terms if isinstance(term.component, Effect)]:
        found |= _of_effects(readout, posterior, {t.position: t.component for t in effects}, column)
    for term in terms:
        if isinstance(component := term.component, Regressors):  # as they stand at the end
            own = states.reshape(readout.series.values.shape[1], -1)[column, term.states]
            errors = np.sqrt(posterior.state_cov[-1, own, own])
            pairs = zip(estimate.states[-1, own].tolist(), errors.tolist(), strict=True)
            found |= dict(zip(component.names(term.name), pairs, strict=True))
        for time in sorted(given.intersection(getattr(component, "at", None) or ())):
            name = f"step at {timeline.spelled(time)}"
            step = component.with_parameters({"at": [time]})
            found[name] = 0.0, math.inf
            for row in step.known_shifts(timeline):
                on_input = np.zeros((1, len(posterior.input_cov)))
                place = estimate.system.input_places()[column, term.inputs]
                on_input[0, place] = (step.scale or 0.0) * step.factor_on(timeline)[row - 1, 0]
                variance = posterior.step_variance(
                    np.array([row - 1]), np.zeros((1, len(states))), on_input
                )[0]
                for _, _, inputs in posterior.chain.spread():
                    variance += posterior.widening * np.sum((on_input @ inputs[row - 1]) ** 2)
                size = np.diff(term_signal(estimate, term)[row - 1 : row + 1, column])[0]
                found[name] = float(size), math.sqrt(variance)
    return found


def _of_effects(
    readout: Readout, posterior: Posterior, effects: dict[int, Any], column: int
) -> Coefficients:
    """An error is what the readings alone leave: the prior's share of the precision comes off."""
    system, found = readout.estimate.system, {}
    roots = [response.coefficients.copy() for response in posterior.chain.spread()]
    for position, effect in effects.items():
        for name, row in effect.contrasts().items():
            found[name] = 0.0, math.inf
            if row.any():
                assert isinstance(system.pattern, Seasons) and system.coefficients is not None
                own = system.pattern.places(position, column)
                variance = float(sum(np.sum((row @ root[own]) ** 2) for root in roots))
                precision = 1 / variance - 1 / float(row @ row)
                error = (
                    math.sqrt(posterior.widening / precision)
                    if precision * variance > 1e-6
                    else math.inf
                )
                found[name] = float(row @ system.coefficients[own]), error
    return found
