"""How uncertain the signal is at other times than the readings', and its derivatives at any."""

from collections.abc import Iterator

import numpy as np

from plq.arrays import Array, Indices
from plq.errors import InputError
from plq.models.components import Continuous
from plq.observations.scales import Weights
from plq.results import interpolation
from plq.results.interpolation import Places, bridge_at, carry_at
from plq.results.posterior import Posterior
from plq.results.terms import FittedTerm, term_signal, terms_of
from plq.smoothing.estimate import Estimate


def variance_at(estimate: Estimate, places: Places, with_noise: bool = False) -> Array:
    """Return the variance of `signal_at`, with a row for each place."""
    posterior, system = Posterior(estimate), estimate.system
    variance, moved = np.empty((len(places.rows), system.H.shape[1])), places.moved
    if not moved.all():
        variance[:] = posterior.signal_variance(with_noise)[places.rows]
    if moved.any() and not estimate.model.continuous_terms():
        noise = system.S[0].T @ posterior.input_cov @ system.S[0]
        counts, last = interpolation.steps_ahead(estimate, places), posterior.state_cov[-1]
        _, cov = interpolation.forecast(system, estimate.states[-1], counts, (last, noise))
        variance[moved] = np.einsum("ci,kij,cj->kc", system.H[0], cov, system.H[0])
    elif moved.any():
        others, weights = places.where(moved), {0: np.ones(moved.sum())}
        for j in range(variance.shape[1]):
            variance[moved, j] = _variance(estimate, posterior, others, j, weights, with_noise)
    return np.maximum(variance, 0.0) + _blur(estimate, places)


def of_derivatives(estimate: Estimate, places: Places | None, weights: Weights) -> Array:
    """Return the variance of a weighted sum of the signal's derivatives, of order 0 or more."""
    if not np.ptp(estimate.series.timeline.times):
        raise InputError("a band on a derivative needs rows at two times or more")
    posterior, (length, width) = Posterior(estimate), estimate.signal.shape
    places = places or Places(np.arange(length), *np.zeros((2, length)))
    own = ({order: weight[:, j] for order, weight in weights.items()} for j in range(width))
    columns = [_variance(estimate, posterior, places, *each) for each in enumerate(own)]
    blur = weights[0] ** 2 * _blur(estimate, places) if 0 in weights else 0.0
    return np.maximum(np.column_stack(columns), 0.0) + blur


def _blur(estimate: Estimate, places: Places) -> Array:
    return np.reshape(estimate.model.blur(*places.on(estimate.series.timeline)), (-1, 1))


def _shift_rate(estimate: Estimate, term: FittedTerm, column: int) -> float:
    """Return the variance in unit time of shifts that go on as the known ones did."""
    timeline = estimate.series.timeline
    if not (rows := term.component.known_shifts(timeline)).size:
        return 0.0
    sizes = np.diff(term_signal(estimate, term)[:, column])[rows - 1]
    # One shift is an event. Only the others show that they recur.
    return float(np.sort(sizes**2)[:-1].sum() / np.ptp(timeline.times))


def _variance(
    estimate: Estimate,
    posterior: Posterior,
    places: Places,
    column: int,
    weights: Weights,
    with_noise: bool = False,
) -> Array:
    """Add what the states and inputs leave open to what is open about them."""
    timeline, count = estimate.series.timeline, len(places.rows)
    terms = [term for term in terms_of(estimate, with_noise) if term.component.size]
    reach = max((_reach(term, max(weights)) for term in terms), default=0)
    # Each place bears on a path of a few steps. Readings at one time share one state.
    lasts = np.flatnonzero(np.diff(timeline.times, append=np.inf))
    here = lasts.searchsorted(places.rows)
    path = np.maximum(here - reach * (places.elapsed == 0), 0) + np.arange(2 * reach or 1)[:, None]
    rows, width = lasts[np.minimum(path, len(lasts) - 1)], estimate.signal.shape[1]
    on_state = np.zeros((*path.shape, estimate.states.shape[1]))
    on_input = np.zeros((*path.shape, len(posterior.input_cov)))
    own_states = on_state.reshape(*path.shape, width, on_state.shape[2] // width)[:, :, column]
    variance, level = np.zeros(count), weights.get(0, np.zeros(count))
    for term in terms:
        if not isinstance(component := term.component, Continuous):
            seen = level[:, None] * component.observation(timeline)[places.rows]
            own_states[here - path[0], np.arange(count), term.states] = seen
            continue
        inputs = estimate.system.input_places()[column][term.inputs]
        for order, weight in weights.items():
            for k, legs, share, at, exact in _pieces(estimate, term, places, order, lasts, path):
                share, inside = (weight[k] * share)[:, None], at.steps > 0
                own_states[legs, k, term.states] += share * carry_at(estimate, component, at, exact)
                bridge = share[inside] * bridge_at(estimate, component, at.where(inside), exact)
                on_input[legs[inside, None], k[inside, None], inputs] += bridge
        if component.scale and places.elapsed.any():
            unit = component.scale**2 * np.diagonal(posterior.input_cov)[inputs].mean()
            variance += unit * _unseen(component, places, weights, timeline.typical_step)
        beyond = np.abs(places.elapsed) * (places.steps == 0)
        variance += _shift_rate(estimate, term, column) * beyond * level**2
    variance += posterior.path_variance(rows, on_state, on_input)
    if seasons := interpolation.seasons_at(estimate, places, with_noise):
        times = np.unique(rows)
        rows = times.searchsorted(rows)
        for coefficients, states, pushes in posterior.chain.spread(times):
            change = np.zeros((count, coefficients.shape[1]))
            for order, weight in weights.items():
                fixed = interpolation.pattern_values(estimate, seasons, places, coefficients, order)
                change += weight[:, None] * fixed[column]
            for k, state, push in zip(rows, on_state, on_input, strict=True):
                used = push.any(axis=1)
                change += np.einsum("ki,ikl->kl", state, states[: state.shape[1], k])
                change[used] += np.einsum("ki,kil->kl", push[used], pushes[k[used]])
            variance += posterior.widening * np.einsum("kl,kl->k", change, change)
    return variance


def _reach(term: FittedTerm, order: int) -> int:
    """Count the steps on each side of a reading that `derivative` draws on."""
    if not isinstance(term.component, Continuous) or order < max(term.component.degrees, 1):
        return 0
    return 1 + int(max(order - term.component.highest_derivative(), 0))


def _pieces(
    estimate: Estimate, term: FittedTerm, places: Places, order: int, lasts: Indices, path: Indices
) -> Iterator[tuple[Indices, Indices, Array, Places, int]]:
    """Write `derivative` as a sum of the term's curve's derivatives.

    A piece has the places that it serves, the step of their path, its share, its time and order.
    """
    here, steps = lasts.searchsorted(places.rows), np.diff(estimate.series.timeline.times[lasts])
    reach = _reach(term, order)
    is_plain = (places.elapsed != 0) | (not reach)
    k = np.flatnonzero(is_plain)
    yield k, (here - path[0])[k], np.ones(len(k)), places.where(is_plain), order
    if not reach:
        return
    # No path has two steps on one tooth of this comb, so its quotient gives each step's share.
    comb = np.eye(len(path))[np.arange(len(steps)) % len(path)]
    for end in (0, 1):
        shares = interpolation.quotient(comb * (1 - end), comb * end, steps, reach - 1)
        legs, k = np.nonzero(~is_plain & (path < len(steps)))
        j = path[legs, k]
        at = Places(lasts[j], end * steps[j], steps[j])
        yield k, legs, shares[here[k], j % len(path)], at, order - reach + 1


def _unseen(component: Continuous, places: Places, weights: Weights, step: float) -> Array:
    """Return the variance, for unit inputs, that is left once the readings' states are known."""
    elapsed, inside = places.elapsed, places.steps > 0
    steps, level = places.steps[inside], np.empty(len(elapsed))
    level[inside] = component.bridge_spread(elapsed[inside], steps)
    level[~inside] = component.spread(elapsed[~inside], step)
    if not max(weights):
        return level * weights[0] ** 2
    if max(weights) > component.highest_derivative():
        raise InputError(
            f"{component!r} is too rough for a band on derivative {max(weights)} away from the "
            "readings; add rows of NaN at those times, or give it a higher order"
        )
    # Back in time the process is the same, with the signs of its odd derivatives changed.
    signed = {n: (weight * np.sign(elapsed) ** n)[:, None] for n, weight in weights.items()}
    row = np.sum([w * component.carry(np.zeros(1), n) for n, w in signed.items()], axis=0)
    if component.penalty is not None:  # it changes once a step, and these deviations at most add
        kinks = np.sqrt(np.ceil(np.abs(elapsed) / step) * ~inside) * np.abs(row[:, 1:]).sum(axis=1)
        return np.asarray((np.abs(weights.get(0, 0.0)) * np.sqrt(level) + kinks) ** 2)
    factor = component.unit_factor(np.abs(elapsed))
    gained = factor @ row[:, :, None]
    on_end = (
        component.transition(steps - elapsed[inside]) @ (factor.swapaxes(1, 2) @ gained)[inside]
    )
    told = np.linalg.solve(component.unit_factor(steps).swapaxes(1, 2), on_end)
    variance = (gained**2).sum(axis=(1, 2))
    variance[inside] -= (told**2).sum(axis=(1, 2))

    def roughness(spans: Array) -> Array:
        rows = [w * component.bridge(0 * spans, spans, n) for n, w in signed.items()]
        return np.asarray((np.sum(rows, axis=0) ** 2).sum(axis=1))

    # A term with no such derivative has a quotient over a typical step, which a long gap hides.
    hidden = roughness(np.array([step])) - inside * roughness(np.where(inside, places.steps, step))
    return np.asarray(np.maximum(variance, 0.0) + np.maximum(hidden, 0.0))
