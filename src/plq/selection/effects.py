"""Fitting the effects of covariates and of the calendar to a candidate.

Their few columns get exact generalised least squares. Each group of coefficients has a prior
variance, which MacKay's iteration finds. A group that nobody asked for, such as a bend or the day
after a holiday, must also earn its place by its evidence.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from plq.arrays import Array, Indices, Mask
from plq.data.calendars import DAY_OF_MONTH, HOLIDAYS
from plq.data.covariates import NEIGHBOURS, column_of, is_present, standing_out
from plq.data.durations import DAY, MONTH
from plq.data.timeline import kind_of_times
from plq.errors import InputError
from plq.models.effects import Effect
from plq.observations.flags import OUTLIER_LEVEL
from plq.selection import priors
from plq.selection.candidate import Candidate
from plq.selection.readings import Readings

#: Knots stand at these quantiles. The ends are inside the range, so that no far value sets a bend.
_KNOTS = np.linspace(0.02, 0.98, 8)
#: As a share of their range. Closer knots add no shape, and make the basis singular.
_CLOSEST = 0.02
#: In steps to each side. Between them they can weigh each two octaves of a covariate by itself.
_WINDOWS, _FEWEST_WINDOWS = (2.5, 8.5, 32.5), 20
#: A mean over this one has a quarter of the deviation of white noise, and may bend too.
_BENT_WINDOW = _WINDOWS[1]
#: Degrees of freedom of Student's law for the holidays' own effects: one may be unlike the rest.
_TAILS = 3.0
_MOST_LEVELS, _ITERATIONS = 60, 12


@dataclass(frozen=True, eq=False)
class Effects:
    """Terms at amplitudes of 1, and their columns at the readings, side by side.

    Attributes
    ----------
    groups : ndarray
        For each column, its place among all the terms' amplitudes.
    entry_costs : ndarray
        For each group, what it costs to have it at all. One that costs nothing is never dropped.
    variances : ndarray
        The prior variance of each group, which is 0 if it is dropped.
    widths : ndarray
        For each column, a factor on its group's variance.
    """

    terms: tuple[Effect, ...]
    X: Array
    groups: Indices
    entry_costs: Array
    variances: Array
    widths: Any = 1.0

    @classmethod
    def of(cls, terms: Sequence[Effect], best: Candidate, entry_cost: float = 0.0) -> "Effects":
        timeline, rows = best.readings.timeline, best.readings.rows
        shaped = tuple(own for term in terms for own in _shapes(term, best.readings))
        columns, groups = [], []
        costs: list[float] = []
        for term in shaped:
            columns.append(term.columns(timeline)[rows] * (term.deviations > 0))
            count = len(term.amplitude)
            places = np.minimum(np.arange(columns[-1].shape[1]), count - 1)
            is_pooled = term.of == HOLIDAYS  # their own effects have one variance
            groups.append(len(costs) + (places * (places == count - 1) if is_pooled else places))
            costs += [entry_cost + priors.TERM_COST * term.is_extra] * count
            costs[-1] += priors.TERM_COST * bool(term.knots)
        X, places = np.hstack(columns), np.concatenate(groups)
        return cls(shaped, X, places, np.array(costs), np.zeros(len(costs)))

    @property
    def are_ripe(self) -> Mask:
        """Which groups are worth a try: the bends of a mean are, once any mean has been of use."""
        owners = [term for term in self.terms for _ in term.amplitude]
        is_mean = np.array([term.window > 0 for term in owners])
        is_bend = np.array([a is b for a, b in zip([None, *owners], owners, strict=False)])
        return np.asarray(~(is_mean & is_bend) | self.variances[is_mean].any())

    @property
    def are_own(self) -> Mask:
        """Which columns are those of single holidays."""
        return np.concatenate(
            [(np.arange(len(t.deviations))[::-1] > 0) & (t.of == HOLIDAYS) for t in self.terms]
        )

    def joined(self, other: "Effects") -> "Effects":
        return Effects(
            self.terms + other.terms,
            np.hstack([self.X, other.X]),
            np.append(self.groups, other.groups + len(self.variances)),
            np.append(self.entry_costs, other.entry_costs),
            np.append(self.variances, other.variances),
        )

    def chosen(self, unit: float) -> list[Effect]:
        """Return the terms with their amplitudes, for readings in these units."""
        terms, deviations = (
            [],
            iter((unit * np.sqrt(self.variances[self.groups] * self.widths)).tolist()),
        )
        for term in self.terms:
            own = [next(deviations) for _ in term.deviations][: len(term.amplitude)]
            if term.knots and not own[-1]:
                term, own = replace(term, knots=None, amplitude=None), own[:1]
            if any(own) or not (term.is_extra or term.of == DAY_OF_MONTH):
                terms.append(replace(term, amplitude=own))
        return terms


def _shapes(term: Effect, readings: Readings) -> Iterator[Effect]:
    """Give an open term its levels or knots, a number its means, and holidays their neighbours."""
    if not term.is_open():
        yield term
        return
    values, times = column_of(readings.timeline, term.of), readings.times
    if values.dtype != object:
        own = values[readings.rows]
        curve = _curve(term.of, own[is_present(own)])
        windows = _WINDOWS * bool(curve.knots)
        if term.of == NEIGHBOURS:  # it was fitted as a line
            curve = replace(curve, amplitude=[1.0], knots=None)
        yield curve
        for steps in windows:
            if _FEWEST_WINDOWS * 2 * steps * times.step < times.span:
                shape = curve if steps == _BENT_WINDOW else Effect(term.of, [1.0])
                yield replace(shape, window=steps * times.step, deviation=0.0)
        return
    kinds, counts = np.unique(values[is_present(values)].astype(str), return_counts=True)
    if term.of == HOLIDAYS:
        for lag in (0, -1, 1)[: 1 + 2 * bool(kinds.size)]:
            yield Effect(HOLIDAYS, [1.0] * (len(kinds) + 1), kinds, lag=lag)
    elif len(kinds) > _MOST_LEVELS:
        raise InputError(
            f"regressor {term.of!r} has {len(kinds)} different texts, and at most {_MOST_LEVELS} "
            "can be categories; give it as numbers, or leave it out"
        )
    else:  # the commonest is what the others are compared with
        others = np.delete(kinds, counts.argmax()) if kinds.size else kinds
        yield Effect(term.of, [*[1.0] * len(others), 0.0], others)


def _curve(name: str, values: Array) -> Effect:
    if not values.size or not np.ptp(values):
        return Effect(name, [1.0], centre=float(values[0]) if values.size else 0.0, deviation=0.0)
    knots = np.quantile(values, _KNOTS, method="nearest")
    knots = knots[np.diff(knots, prepend=-np.inf) > _CLOSEST * np.ptp(knots)]
    is_switch = np.isin(values, (0, 1)).all()  # whose effect is what it adds when it is on
    centre, deviation = 0.0 if is_switch else float(values.mean()), float(values.std())
    if len(knots) > 2:
        return Effect(name, [1.0, 1.0], None, knots, centre, deviation)
    return Effect(name, [1.0], None, None, centre, deviation)


def with_effects(best: Candidate, terms: Sequence[Effect], entry_cost: float = 0.0) -> Candidate:
    """Add some effects. What stood out when they were in force may be theirs, and counts again."""
    if not terms:
        return best
    cache, key = best.readings.times.cache, (tuple(terms), entry_cost)
    if key not in cache:
        cache[key] = (
            (own := Effects.of(terms, best, entry_cost)),
            standing_out(own.X),
        )
    new, in_force = cache[key]
    effects = new if best.effects is None else best.effects.joined(new)
    best = best.but(effects=effects, inliers=best.inliers | in_force)
    return refitted(best, is_afresh=bool(entry_cost))


def refitted(best: Candidate, is_afresh: bool = False) -> Candidate:
    """Estimate the effects under the candidate's other terms; afresh, the dropped groups too."""
    if (effects := best.effects) is None:
        return best
    is_open = (effects.variances > 0) | (effects.entry_costs == 0) | is_afresh & effects.are_ripe
    used = is_open[effects.groups] & effects.X[best.inliers].any(axis=0)
    X, groups, seasons = effects.X[:, used], effects.groups[used], best.pattern - best.explained
    products = best.products(np.column_stack([X, best.readings.values - seasons])) / best.excess
    A, b = products[:-1, :-1], products[:-1, -1]
    variances = _likely_variances(A, b, groups, effects.entry_costs, is_afresh)
    widths, is_own = np.ones(len(used)), effects.are_own[used]
    mean, relative = _posterior(A, b, variances[groups])
    for _ in range(_ITERATIONS // 3 * bool(is_own.any())):
        squares = (
            mean**2 / np.maximum(variances[groups], 1e-300) + relative.diagonal() * widths[used]
        )
        widths[used] = np.where(is_own, np.maximum((_TAILS + squares) / (_TAILS + 1), 1.0), 1.0)
        mean, relative = _posterior(A, b, variances[groups] * widths[used])
    evidence = float(b @ mean + np.linalg.slogdet(relative)[1]) / 2
    evidence -= _TAILS / 2 * float(np.sum(np.log(widths) + 1 / widths - 1))
    cost = mean @ (2 * b - A @ mean) - 2 * evidence + effects.entry_costs[variances > 0].sum()
    effects, explained = replace(effects, variances=variances, widths=widths), X @ mean
    return best.but(
        effects=effects, explained=explained, pattern=seasons + explained, effects_cost=float(cost)
    )


def _posterior(A: Array, b: Array, variances: Array) -> tuple[Array, Any]:
    """Return the mean, and the covariance over the prior's deviations."""
    root = np.sqrt(variances)
    relative = np.linalg.inv(root[:, None] * A * root + np.eye(len(b)))
    return root * (relative @ (root * b)), relative


def _likely_variances(A: Array, b: Array, groups: Indices, costs: Array, may_drop: bool) -> Array:
    """A group that was asked for keeps at least its own sampling variance, so it has an error."""
    count, information = len(costs), np.maximum(np.diagonal(A), 1e-300)
    members = np.bincount(groups, minlength=count)
    variances = np.zeros(count)
    np.maximum.at(variances, groups, (b * b / information + 100) / information)
    for i in range(_ITERATIONS if may_drop else _ITERATIONS // 3):
        mean, relative = _posterior(A, b, variances[groups])
        told = np.maximum(np.bincount(groups, 1 - relative.diagonal(), count), 1e-9)
        squares = np.bincount(groups, mean**2, count)
        least = variances * (members - told) / np.maximum(members, 1) * (costs == 0)
        if i in (_ITERATIONS // 2, _ITERATIONS - 2):
            for group in np.flatnonzero((costs > 0) & (variances > 0)):
                is_weak = (
                    _evidence(mean, relative, variances[group], groups == group) < costs[group] / 2
                )
                squares[group] *= not is_weak
        variances = np.minimum(np.maximum(squares, least) / told, 1e3 * variances)
    return variances


def _evidence(mean: Array, relative: Array, variance: float, own: Mask) -> float:
    """Return the log of Bayes' factor for some coefficients, by Savage and Dickey's ratio."""
    block, scaled = relative[np.ix_(own, own)], mean[own] / math.sqrt(variance)
    return float(scaled @ np.linalg.solve(block, scaled) + np.linalg.slogdet(block)[1]) / 2


def reconsidered(best: Candidate) -> Iterator[Candidate]:
    """Propose the bends and the days around holidays anew."""
    if best.effects is not None:
        # A rare day of whose readings half were set aside could never show its effect.
        X = best.effects.X != 0
        is_rare = 2 * X[~best.inliers].sum(axis=0) >= np.maximum(X.sum(axis=0), 1)
        rival = refitted(best.but(inliers=best.inliers | X[:, is_rare].any(axis=1)), is_afresh=True)
        is_same = np.array_equal(rival.effects.variances > 0, best.effects.variances > 0)
        yield rival if is_same and not is_rare.any() else refitted(rival.settled(1), is_afresh=True)


def days_of_month(best: Candidate) -> Iterator[Candidate]:
    """Propose effects of the days of the month on which the innovations stand out."""
    readings, timeline = best.readings, best.readings.timeline
    has_dates = timeline.given is not None and kind_of_times(timeline.given) == "dates"
    if not has_dates or readings.times.step > 1.5 * DAY or readings.times.span < 4 * MONTH:
        return
    terms: Any = best.effects.terms if best.effects else ()
    if any(term.of == DAY_OF_MONTH for term in terms):
        return
    days = column_of(timeline, DAY_OF_MONTH)[readings.rows]
    firsts = np.flatnonzero(np.append(True, days[1:] != days[:-1]))  # text is slow to sort
    kinds, places = np.unique(days[firsts].astype(str), return_inverse=True)
    places = places.repeat(np.diff(firsts, append=len(days)))
    innovations = (best.innovations - best.innovations.mean()) / (best.innovations.std() or 1.0)
    scores = np.bincount(places, innovations) / np.sqrt(np.bincount(places))
    if (levels := kinds[np.abs(scores) > OUTLIER_LEVEL]).size:
        term = Effect(DAY_OF_MONTH, [*[1.0] * len(levels), 0.0], levels)
        rival = with_effects(best, [term], priors.TERM_COST + 2 * math.log(len(kinds)))
        yield refitted(rival.settled(2))
