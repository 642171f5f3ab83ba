"""A fit taken apart into the terms of its model."""

from typing import NamedTuple

import numpy as np

from plq.arrays import Array
from plq.models.components import Component, names_of, runs
from plq.models.patterns import Seasons
from plq.smoothing.estimate import Estimate


class FittedTerm(NamedTuple):
    """One component, and where its states and inputs lie among those of one column."""

    name: str
    component: Component
    states: slice
    inputs: slice
    position: int


def terms_of(estimate: Estimate, with_noise: bool = False) -> list[FittedTerm]:
    """Return the model's terms, and then the noise's if asked. A `StateSpace` has none."""
    own, every = estimate.model.terms, estimate.system.inputs
    terms = own + estimate.settings.noise_terms if with_noise else own
    sizes = [run.size for run in every[: len(own)]] + [run.size for run in every if run.is_noise]
    states = runs([term.size for term in terms])
    inputs = runs(sizes[: len(terms)])
    return list(map(FittedTerm, names_of(terms), terms, states, inputs, range(len(terms))))


def by_column(estimate: Estimate, table: Array) -> Array:
    """Give states, in which tied columns stand side by side, an axis for the columns."""
    width = estimate.series.values.shape[1]
    return table.reshape(len(table), width, table.shape[1] // width)


def term_signal(estimate: Estimate, term: FittedTerm) -> Array:
    """Return one term's share of the signal, of shape (N, m)."""
    if not term.component.size:
        return fixed_signal(estimate, term)
    rows = term.component.observation(estimate.series.timeline)
    states = by_column(estimate, estimate.states)[:, :, term.states]
    return np.asarray(np.einsum("kcs,ks->kc", states, rows))


def fixed_signal(estimate: Estimate, term: FittedTerm, order: int = 0) -> Array:
    """Return a derivative of the share of a term that has no states, of shape (N, m)."""
    seasons, coefficients = estimate.system.pattern, estimate.system.coefficients
    if not isinstance(seasons, Seasons) or term.position not in seasons.waves:
        return np.zeros_like(estimate.series.values)
    assert coefficients is not None
    values = seasons.term_values(term.position, coefficients[:, None], order)[:, :, 0].T
    return values * term.component.phase_rate(estimate.series.timeline)[:, None] ** order
