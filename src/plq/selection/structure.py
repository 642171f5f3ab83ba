"""Choosing a model for a signal that stands apart from its noise: the order, and any shifts."""

from dataclasses import replace

import numpy as np

from plq.arrays import Indices, Mask, thinned
from plq.data.pilot import LONGEST_BURST, Pilot
from plq.data.series import Series
from plq.models.sparse import Steps
from plq.models.trend import Trend
from plq.penalties import Penalty, huber
from plq.selection import sampling, scales, shifts
from plq.selection.surrogate import Surrogate
from plq.smoothing.settings import Settings

_NOWHERE: Indices = np.empty(0, np.intp)
_BRIEF = 30
_SAMPLE = 40_000
# Leaving readings out is a noisy test. Where it cannot tell, a higher order is nearer the truth.
_HANDICAPS = {1: 4.0, 3: -4.0, 4: -4.0}
_KAPPAS = (1.345, 0.7, 2.5)


def best_trend(series: Series, settings: Settings, pilot: Pilot) -> Surrogate:
    """Return the fitted surrogate of the trend, with or without steps, that predicts best."""
    if len(series.values) > 2 * _SAMPLE and pilot.trusted.mean() > 0.1:
        return _from_sample(series, settings, pilot)
    distinct = np.count_nonzero(np.diff(series.timeline.times[pilot.trusted.all(axis=1)])) + 1
    first = Surrogate(series, replace(settings, model=Trend(2 if distinct > 4 else 1)), pilot)
    first.tune(scan=True)
    if distinct < 12:
        return first
    best, steps = _with_shifts(first, pilot, 2)
    scales.settle(best)
    best, order = _best_order(best, pilot, steps)
    if order != 2:
        scales.settle(best, rounds=2)
    if steps.size and order != 2 and not shifts.confirmed(best, 1, steps).size:
        best = _like(best, pilot, order, _NOWHERE)
        best.tune()
    return best


def _from_sample(series: Series, settings: Settings, pilot: Pilot) -> Surrogate:
    """Choose the order on part of a long series, and the rest on all of it."""
    rows = sampling.at_all_scales(len(series.values), _SAMPLE)
    part = sampling.rows_of(series, rows), sampling.settings_for(settings, rows)
    sample = best_trend(*part, pilot._replace(trusted=pilot.trusted[rows]))
    trend = sample.problem.model.terms[0]
    whole = Surrogate(series, replace(settings, model=trend), pilot)
    whole.point[0] = np.clip(sample.point[0], *whole.ranges[0])
    whole.fit(whole.point)
    best, _ = _with_shifts(whole, pilot, trend.order)
    scales.settle(best, rounds=2)
    return best


def _with_shifts(smooth: Surrogate, pilot: Pilot, order: int) -> tuple[Surrogate, Indices]:
    """Add the level shifts that last. A brief excursion and back is a burst of bad readings."""
    steps = shifts.candidates(smooth) if len(smooth.present) == 1 else _NOWHERE
    if not steps.size:
        return smooth, steps
    stepped = _like(smooth, pilot, order, steps)
    steps = shifts.search(stepped, 1, steps)
    sizes, trusted = stepped.inputs(1)[0, steps], stepped.trusted.copy()
    lasting = np.ones(steps.size, dtype=bool)
    apart = np.diff(steps) >= min(_BRIEF, smooth.problem.length / 20)
    for close in np.split(np.arange(steps.size), np.flatnonzero(apart) + 1):
        levels = np.abs(np.cumsum(sizes[close]))
        if close.size > 1 and levels[-1] < 0.4 * levels.max():
            lasting[close] = trusted[0, steps[close[0]] + 1 : steps[close[-1]] + 1] = False
    # Near an end, a shift cannot show that it lasts. It is whichever the series has more of.
    if _bursts(~pilot.trusted[:, 0] & smooth.present[0]) > np.count_nonzero(lasting):
        length = smooth.problem.length
        for i, step in enumerate(steps):
            if min(step + 1, length - step - 1) <= min(LONGEST_BURST, length / 20):
                beyond = slice(step + 1) if step < length / 2 else slice(step + 1, None)
                lasting[i] = trusted[0, beyond] = False
    best = stepped if lasting.any() else smooth
    if not lasting.all():
        stepped.allow_shifts(1, steps[lasting])
        best.trust(trusted)
        best.tune()
    return best, steps[lasting]


def _bursts(bad: Mask) -> int:
    """Count the runs of three or more bad readings."""
    edges = np.flatnonzero(np.diff(bad, prepend=False, append=False))
    return int(np.count_nonzero(edges[1::2] - edges[::2] >= 3))


def _best_order(cubic: Surrogate, pilot: Pilot, steps: Indices) -> tuple[Surrogate, int]:
    """Compare order 2 with its neighbours, and go on to order 4 if order 3 is better."""
    fits, scores = {2: cubic}, {2: _prediction_error(cubic)}
    for order in (3, 1, 4):
        if order == 4 and min(scores, key=scores.__getitem__) != 3:
            break
        fits[order] = _like(cubic, pilot, order, steps)
        fits[order].tune(scan=order == 1 and _leaves_structure(cubic))
        scores[order] = _prediction_error(fits[order]) + _HANDICAPS[order]
    order = min(scores, key=scores.__getitem__)
    return fits[order], order


def _leaves_structure(surrogate: Surrogate) -> bool:
    """Say whether neighbouring residuals are alike, which a rougher trend might explain."""
    residuals = surrogate.v[surrogate.trusted]
    return bool(residuals[1:] @ residuals[:-1] > 2 * np.sqrt(residuals.size))


def _like(other: Surrogate, pilot: Pilot, order: int, steps: Indices) -> Surrogate:
    """Return a surrogate of another order, which trusts the same readings and is about as stiff."""
    model = Trend(order) + Steps() if steps.size else Trend(order)
    surrogate = Surrogate(other.problem.series, replace(other.settings, model=model), pilot)
    surrogate.trust(other.trusted)
    (low, high), (other_low, other_high) = surrogate.ranges[0], other.ranges[0]
    share = (other.point[0] - other_low) / (other_high - other_low or 1.0)
    surrogate.point[0] = low + share * (high - low)
    if steps.size:
        scales.hold_steps_still(surrogate, 1)
        surrogate.allow_shifts(1, steps)
    return surrogate


def _prediction_error(surrogate: Surrogate) -> float:
    """Score leaving out each trusted reading in turn, in the units of a deviance."""
    left_out = surrogate.v / np.maximum(1.0 - surrogate.leverage(), 1e-12) * surrogate.noise_factor
    errors = left_out[surrogate.trusted]
    errors = np.minimum(np.abs(errors), 8 * np.abs(errors).mean())
    return surrogate.count * float(np.log(np.mean(errors**2) + 1e-12))


def roughness(surrogate: Surrogate) -> float:
    """Return the fit's degrees of freedom for each reading."""
    return float(surrogate.leverage()[surrogate.trusted].mean()) if surrogate.count else 0.0


def efficient_huber(surrogate: Surrogate, pilot: Pilot) -> tuple[Penalty, float]:
    """Return the Huber penalty that draws the most information from the trusted residuals.

    With it comes the factor on sigma at which a reading weighs as much as that information.
    """
    residuals = thinned(np.abs(surrogate.v[surrogate.trusted]), 4096)
    if (pilot.floor > 0.4 * pilot.sigma * surrogate.noise_factor).any():
        return huber(max(_KAPPAS)), 1.0  # only averaging recovers what a coarse grid rounds away
    if residuals.size < 200:
        return huber(), 1.0
    residuals /= np.sqrt(np.mean(residuals**2)) or 1.0  # a fit shrinks its own residuals
    kappas = np.array(_KAPPAS)[:, None]
    gain = np.clip((1.3 * kappas - residuals) / (0.6 * kappas), 0.0, 1.0).mean(axis=1)
    power = (np.minimum(residuals, kappas) ** 2).mean(axis=1) + 1e-12
    information = gain**2 / power
    information[0] *= 1.02  # so that chance alone does not oust the usual choice
    best = int(information.argmax())
    return huber(_KAPPAS[best]), float(np.clip(np.sqrt(power[best] / gain[best]), 0.6, 1.0))
