"""Choosing the penalties of a restless series, by how well they predict readings that are hidden.

A Gaussian likelihood cannot tell an excursion from a run of outliers, nor judge heavy tails in the
process. Where the winner leaves such runs, a term that may leap is added, under robust penalties.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plq.arrays import Mask, median, thinned
from plq.data.pilot import FEW_SHIFTS
from plq.data.series import Series
from plq.gaussian.kalman import LANES
from plq.models.components import structure_of
from plq.models.matern import Matern
from plq.models.trend import Trend
from plq.observations.flags import OUTLIER_LEVEL
from plq.penalties import Penalty, huber, l1, l2
from plq.selection.candidate import Candidate
from plq.selection.holdout import Holdout, Misses
from plq.smoothing.settings import Settings

_FEWEST_READINGS = 40
#: Of neighbours in runs. An offset leaves nearly all alike, and a peak only those at its top.
_MOSTLY_ALIKE = 0.8
#: In readings, one for each lane.
_BANDWIDTHS = np.geomspace(0.25, 15.0, LANES)


class _Form(NamedTuple):
    """The order of the term that may leap, and the penalties."""

    order: int
    measurement: Penalty
    process: Penalty


#: For a signal that is always on the move, and for one that is quiet but for a few excursions.
_DENSE = [_Form(1, huber(), huber()), _Form(2, huber(), huber())]
_SPARSE = [_Form(2, l2(), l1()), _DENSE[0]]
#: In a quiet background, the later readings take less than this share from a prediction's error.
_QUIET = 0.25


def with_best_penalties(
    series: Series, best: Candidate, given: Settings, plain: Settings
) -> Settings:
    """Return `plain`, unless settings that follow excursions predict better."""
    # The user's terms keep the process penalty that they have without `Auto`.
    has_terms = any(term.size and not term.is_stepped for term in given.own_terms)
    if given.is_local or has_terms or len(best.inliers) < _FEWEST_READINGS:
        return plain
    if not ((is_restless := _is_restless(best)) or len(best.shifts) > FEW_SHIFTS or given.process):
        return plain
    is_quiet = _is_quiet(best)
    # A block may hide half of a rare excursion, which no settings can make up for.
    holdout = Holdout(series, best, with_blocks=not is_quiet)
    tried = [
        _tried(form, best, holdout, given, plain) for form in (_SPARSE if is_quiet else _DENSE)
    ]
    rival, errors = min(tried, key=lambda pair: pair[1].loss)
    # What several readings trace out is signal, unless following it predicts worse.
    return rival if errors.beat(holdout.errors(plain)[0], 0.0 if is_restless else 2.0) else plain


def _offset_runs(best: Candidate) -> Mask:
    """Find the outliers that differ from a neighbour by noise alone: a fault shifts a whole run."""
    smoothed, bad = best.disturbances, ~best.inliers
    limit = OUTLIER_LEVEL * math.sqrt(2 * median(smoothed.left_out_variance))
    alike = bad[1:] & bad[:-1] & (np.abs(np.diff(smoothed.left_out)) < limit)
    if alike.sum() < _MOSTLY_ALIKE * np.count_nonzero(bad[1:] & bad[:-1]):
        return np.zeros_like(bad)
    return np.append(alike, False) | np.insert(alike, 0, False)


def _is_restless(best: Candidate) -> bool:
    """Say whether outliers follow one another on one side more often than chance allows."""
    sides = np.sign(best.standardised) * ~(best.inliers | _offset_runs(best))
    pairs = np.count_nonzero(sides[1:] * sides[:-1] > 0)
    expected = (np.count_nonzero(sides > 0) ** 2 + np.count_nonzero(sides < 0) ** 2) / len(sides)
    return bool(pairs > expected + 3 * math.sqrt(expected + 1))


def _tried(
    form: _Form, best: Candidate, holdout: Holdout, given: Settings, plain: Settings
) -> tuple[Settings, Misses]:
    """Put a term that may leap in place of the quick ones, at the bandwidth that predicts best."""
    readings, bad = best.readings, ~best.inliers
    step, runs = readings.times.step, max(np.count_nonzero(bad[1:] & ~bad[:-1]), 1)
    leaping = Matern(form.order, (length := max(4 * bad.sum() / runs, 4.0) * step))
    sigma = np.array([[holdout.sigma]]) if given.sigma is None else given.sigma
    one_step = np.linalg.norm(leaping.over_step(step)[1][:, 0]) * math.sqrt(2 * form.order - 1)
    amplitude = float(np.median(sigma) / one_step)
    terms = plain.own_terms + (() if given.noise_terms else plain.noise_terms)
    terms = tuple(term for term in terms if getattr(term, "length_scale", math.inf) > length)
    if len(best.shifts) > FEW_SHIFTS and not given.own_terms:  # so many are how the series moves
        terms = tuple(term for term in terms if not term.is_stepped)
        terms = terms if any(term.degrees for term in terms) else (Trend(1, 0.0), *terms)
    settings = replace(
        plain.with_sigma(sigma), measurement=given.measurement or form.measurement,
        process=given.process or form.process, reject=given.reject,
        noise=plain.noise if given.noise_terms else given.noise,
    )  # fmt: skip

    def with_factor(factor: float) -> Settings:
        own = [*terms, leaping.with_scale(amplitude * factor)]
        return replace(settings, model=structure_of(sorted(own, key=lambda term: not term.size)))

    errors = holdout.errors(with_factor(1.0), factors := _BANDWIDTHS**-form.order)
    i = int(np.argmin([each.loss for each in errors]))
    return with_factor(float(factors[i])), errors[i]


def _is_quiet(best: Candidate) -> bool:
    """Say whether the inliers are little more than light-tailed white noise."""
    before, around = (
        median(thinned(x)) for x in (best.disturbances.F, best.disturbances.left_out_variance)
    )
    is_white = before < (1 + _QUIET) * around
    return bool(is_white and best.dof > 4 and not best.is_coarse)
