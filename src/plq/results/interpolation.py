"""A fit at times other than those of its readings, and its derivatives."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from plq.arrays import Array, Indices, Mask, first_row
from plq.data.covariates import Covariates, at_times
from plq.data.timeline import Timeline, as_times
from plq.errors import InputError
from plq.models.components import Continuous, Structure
from plq.models.patterns import Seasons
from plq.models.system import System
from plq.results.terms import FittedTerm, by_column, fixed_signal, terms_of
from plq.smoothing.estimate import Estimate


class Places(NamedTuple):
    """Times, each counted from the last reading that is not after it, or else from the first."""

    rows: Indices  # in the order of time
    elapsed: Array
    steps: Array  # from that reading to the next; 0 at a reading and beyond the ends
    covariates: Covariates | None = None  # at these times, if they are not those of the readings

    @classmethod
    def of(cls, timeline: Timeline, times: Any) -> "Places":
        """Locate a user's times."""
        positions, own = np.atleast_1d(timeline.position(times)), timeline.times
        if positions.ndim > 1:
            raise InputError(f"times must be one time or a 1-D array, got shape {positions.shape}")
        if np.array_equal(positions, timeline.unsort(own)):  # tells repeated times apart
            return cls(timeline.unsort(np.arange(len(own))), *np.zeros((2, len(own))))
        positions = _snapped(positions, own)
        rows = np.maximum(np.searchsorted(own, positions, side="right") - 1, 0)
        elapsed, steps = positions - own[rows], np.diff(own, append=own[-1])[rows]
        return cls(rows, elapsed, np.where(elapsed > 0, steps, 0.0))

    @classmethod
    def known(cls, timeline: Timeline, times: Any, regressors: Any) -> "Places":
        """Like `of`, with the covariates there."""
        places, own = cls.of(timeline, times), timeline.covariates
        if regressors is not None and not (own and own.columns):
            raise InputError("regressors are of no use here, since the fit has none")
        if not (own and own.columns) or (regressors is None and not places.elapsed.any()):
            return places
        given = np.atleast_1d(as_times(times, "times", timeline.zone))
        return places._replace(
            covariates=at_times(own, Timeline(len(given), given, zone=timeline.zone), regressors)
        )

    @property
    def moved(self) -> Mask:
        """Which of them differ from a reading, in their time or their covariates."""
        return (self.elapsed != 0) | (self.covariates is not None)

    def where(self, chosen: Mask) -> "Places":
        covariates = self.covariates and self.covariates.taken(chosen)
        return Places(self.rows[chosen], self.elapsed[chosen], self.steps[chosen], covariates)

    def on(self, timeline: Timeline) -> tuple[Timeline, Array]:
        """Return the timeline with the covariates of these places, and their positions."""
        positions = timeline.times[self.rows] + self.elapsed
        if (own := timeline.covariates) is None:
            return timeline, positions
        covariates = self.covariates or own.taken(self.rows, self.elapsed == 0)
        return replace(timeline, covariates=replace(covariates, at_readings=own.columns)), positions


def _snapped(positions: Array, own: Array) -> Array:
    """Move times that miss a reading's by rounding alone onto it."""
    after = np.minimum(np.searchsorted(own, positions), len(own) - 1)
    low, high = own[np.maximum(after - 1, 0)], own[after]
    nearest = np.where(positions - low < high - positions, low, high)
    return np.where(np.abs(positions - nearest) <= _rounding(own), nearest, positions)


def _rounding(times: Array) -> float:
    return 2 * float(np.spacing(max(abs(times[0]), abs(times[-1]))))


def _continuous_terms(
    estimate: Estimate, with_noise: bool = False
) -> list[tuple[FittedTerm, Continuous]]:
    """Return the model's terms that are defined at any time."""
    terms = terms_of(estimate, with_noise)
    return [(term, term.component) for term in terms if isinstance(term.component, Continuous)]


def _inputs(estimate: Estimate) -> Array:
    """Return w, of shape (N - 1, columns, inputs)."""
    parts = [part for part in estimate.problem().parts if part.argument == "process"]
    inputs = np.vstack([part.view(estimate.residual) for part in parts]).T
    return inputs[:, estimate.system.input_places()]


def carry_at(estimate: Estimate, component: Continuous, places: Places, order: int = 0) -> Array:
    return component.carry_from(estimate.series.timeline, places.rows, places.elapsed, order)


def bridge_at(estimate: Estimate, component: Continuous, places: Places, order: int = 0) -> Array:
    timeline = estimate.series.timeline
    return (component.scale or 0.0) * component.bridge_from(timeline, *places[:3], order)


def seasons_at(estimate: Estimate, places: Places, with_noise: bool) -> Seasons | None:
    """Return the terms that have no states, at some places."""
    model, series = estimate.settings.whole_model, estimate.series
    if estimate.system.pattern is None or not isinstance(model, Structure):
        return None
    timeline, positions = places.on(series.timeline)
    seasons = model.seasons(timeline, series.values.shape[1], positions)
    return seasons if with_noise or not seasons else seasons.before(len(estimate.model.terms))


def pattern_values(
    estimate: Estimate, seasons: Seasons, places: Places, coefficients: Array, order: int
) -> Array:
    """Return a derivative of `seasons.values`, which are those of `seasons_at` the places."""
    if not order:
        return seasons.values(coefficients)
    total = np.zeros((estimate.signal.shape[1], len(places.rows), coefficients.shape[1]))
    for i, term in enumerate(estimate.model.terms):
        if i in seasons.waves:
            rate = term.phase_rate(*places.on(estimate.series.timeline))
            total += seasons.term_values(i, coefficients, order) * rate[:, None] ** order
    return total


def _dot(table: Array, rows: Array) -> Array:
    return np.asarray(np.einsum("kcs,ks->kc", table, rows))


def along_terms(
    estimate: Estimate,
    places: Places,
    order: int,
    with_noise: bool = False,
    only: int | None = None,
) -> Array:
    """Return a derivative of the sum of the continuous terms that have states."""
    states, inside = by_column(estimate, estimate.states[places.rows]), places.steps > 0
    terms, total = _continuous_terms(estimate, with_noise), np.zeros(states.shape[:2])
    terms = [pair for pair in terms if only in (None, pair[0].position)]
    for term, component in terms:
        total += _dot(states[:, :, term.states], carry_at(estimate, component, places, order))
    if inside.any():
        within = places.where(inside)
        inputs = _inputs(estimate)[within.rows]
        for term, component in terms:
            bridge = bridge_at(estimate, component, within, order)
            total[inside] += _dot(inputs[:, :, term.inputs], bridge)
    return total


def term_at(estimate: Estimate, term: FittedTerm, places: Places) -> Array:
    """Return one term's share of the signal, with a row for each place."""
    seasons, coefficients = seasons_at(estimate, places, False), estimate.system.coefficients
    if seasons and coefficients is not None and term.position in seasons.waves:
        return np.asarray(seasons.term_values(term.position, coefficients[:, None], 0)[:, :, 0].T)
    return along_terms(estimate, places, 0, only=term.position)


def signal_at(estimate: Estimate, places: Places, with_noise: bool = False) -> Array:
    """Return the signal, or it and the noise terms, with a row for each place."""
    signal = (estimate.expected if with_noise else estimate.signal)[places.rows]
    moved = places.moved
    if not moved.any():
        return signal
    if not estimate.model.continuous_terms():
        states, _ = forecast(estimate.system, estimate.states[-1], steps_ahead(estimate, places))
        signal[moved] = estimate.system.signal(states)
        return signal
    return _curve(estimate, places, 0, with_noise)


def _curve(estimate: Estimate, places: Places, order: int, with_noise: bool = False) -> Array:
    total = along_terms(estimate, places, order, with_noise)
    seasons, coefficients = seasons_at(estimate, places, with_noise), estimate.system.coefficients
    if seasons and coefficients is not None:
        total += pattern_values(estimate, seasons, places, coefficients[:, None], order)[:, :, 0].T
    return total


def steps_ahead(estimate: Estimate, places: Places) -> Indices:
    """Count the steps from the last reading to each place that is not a reading's, or raise."""
    timeline, moved = estimate.series.timeline, places.elapsed != 0
    counts = places.elapsed / timeline.typical_step
    slack = 1e-6 + _rounding(timeline.times) / timeline.typical_step * (1 + np.abs(counts))
    is_whole = np.abs(counts - np.rint(counts)) <= np.minimum(slack, 0.01)
    allowed = is_whole & (counts > 0) & (counts < 2.0**53) & (places.steps == 0)
    remedy = "a StateSpace also reaches whole steps past the last reading, but nothing else"
    if (reason := estimate.model.why_no_forecast(timeline)) is not None:
        allowed[:], remedy = False, reason
    if (refused := moved & ~allowed).any():
        row = first_row(refused)
        raise InputError(f"times has one in row {row} that is not the time of a reading; {remedy}")
    return np.asarray(np.rint(counts[moved]), dtype=np.intp)


def forecast(
    system: System, state: Array, counts: Indices, covs: tuple[Array, Array] | None = None
) -> tuple[Array, Array]:
    """Advance a state by each count of steps, by doubling; and its covariance, if given with Q."""
    G, c, states = system.G[0], system.c[0], np.tile(state, (len(counts), 1))
    start, Q = covs or (0 * G, 0 * G)
    cov = np.tile(start, (len(counts) if covs else 0, 1, 1))
    for bit in range(int(counts.max()).bit_length()):
        taken = (counts >> bit) & 1 == 1
        states[taken] = states[taken] @ G.T + c
        if covs:
            cov[taken] = G @ cov[taken] @ G.T + Q
        G, c, Q = G @ G, G @ c + c, G @ Q @ G.T + Q
    return states, cov


def derivative(estimate: Estimate, order: int, places: Places | None = None) -> Array:
    """Return a derivative of the signal at each reading, or at other places."""
    if not (terms := _continuous_terms(estimate)):
        raise InputError(
            "derivative needs a model with a Trend, Matern, Steps, Kinks or Seasonal; for a "
            "StateSpace or Regressors, read it from fit.states or take differences of fit.signal"
        )
    if not order:
        return estimate.signal.copy() if places is None else signal_at(estimate, places)
    if places is not None:
        at_readings, between = derivative(estimate, order), _curve(estimate, places, order)
        return np.where(places.elapsed[:, None] == 0, at_readings[places.rows], between)
    states, total = by_column(estimate, estimate.states), np.zeros_like(estimate.signal)
    for term, component in terms:
        if not component.size:
            total += fixed_signal(estimate, term, order)
        elif order < component.degrees:
            total += states[:, :, term.states.start + order]
        else:
            total += _spline_derivative(estimate, term, component, order)
    return total


def _spline_derivative(
    estimate: Estimate, term: FittedTerm, component: Continuous, order: int
) -> Array:
    """Average a derivative over the two sides of each reading, in proportion to their steps."""
    steps = np.diff(estimate.series.timeline.times)
    rows, states = np.flatnonzero(steps), by_column(estimate, estimate.states)[:, :, term.states]
    if not rows.size:
        first = Places(np.zeros(1, np.intp), *np.zeros((2, 1)))
        return _dot(states, carry_at(estimate, component, first, order))
    distinct, steps = np.concatenate([[0], np.cumsum(steps > 0)]), steps[rows]
    exact = int(min(order, component.highest_derivative()))
    states, inputs = states[rows], _inputs(estimate)[rows, :, term.inputs]
    starts, ends = (
        _dot(states, carry_at(estimate, component, places, exact))
        + _dot(inputs, bridge_at(estimate, component, places, exact))
        for places in (Places(rows, 0 * steps, steps), Places(rows, steps, steps))
    )
    return np.asarray(quotient(starts, ends, steps, order - exact)[distinct])


def quotient(starts: Array, ends: Array, steps: Array, differences: int) -> Array:
    """Average the values at the steps' ends to each time, and take so many central differences."""
    values = _both_sides(starts, ends, steps)
    for _ in range(differences):
        slopes = np.diff(values, axis=0) / steps[:, None]
        values = _both_sides(slopes, slopes, steps)
    return values


def _both_sides(starts: Array, ends: Array, steps: Array) -> Array:
    total = np.zeros((len(steps) + 1, starts.shape[1]))
    total[:-1] = starts * steps[:, None]
    total[1:] += ends * steps[:, None]
    return np.asarray(total / np.convolve(steps, [1.0, 1.0])[:, None])
