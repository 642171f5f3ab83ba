"""Choosing the penalties of a restless series, by how well they predict readings that are hidden.

A Gaussian likelihood cannot tell an excursion from a run of outliers, nor judge heavy tails in the
process. Where the winner leaves such runs, a term that may leap is added, and the solver is tried.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plq.arrays import Mask, median, thinned
from plq.data.pilot import LONGEST_BURST
from plq.models.components import Component, structure_of
from plq.models.matern import Matern
from plq.observations.flags import OUTLIER_LEVEL
from plq.penalties import Penalty, huber, l1, l2
from plq.selection.candidate import Candidate
from plq.selection.matrices import SHIFT_VARIANCE
from plq.selection.trial import Trial, Tried
from plq.smoothing.settings import Settings

_FEWEST_READINGS = 40
_LEAST_GAIN = 1e-3
#: So many leaps are more than the two sides of one excursion.
_RIVALS = 3
#: Of neighbours in runs. An offset leaves nearly all alike, and a peak only those at its top.
_MOSTLY_ALIKE = 0.8
#: Bandwidths, in readings.
_NARROWEST, _WIDEST, _WIDER = 0.2, 20.0, 1.6


class _Family(NamedTuple):
    """The order of the term that may leap, and the penalties."""

    order: int
    measurement: Penalty
    process: Penalty


#: For a signal that is always on the move, and for one that is quiet but for a few excursions.
#: Those are taken to be smooth unless they plainly are not.
_DENSE = [_Family(1, huber(), huber()), _Family(2, huber(), huber())]
_SPARSE = [_Family(2, l2(), l1()), _Family(1, huber(), l1())]
#: In a quiet background, the later readings take less than this share from a prediction's error.
_QUIET = 0.25


def with_best_penalties(best: Candidate, given: Settings, plain: Settings) -> Settings:
    """Return `plain`, unless settings that follow excursions predict better."""
    scored = ~_offset_runs(best)
    if given.is_local or len(scored) < _FEWEST_READINGS:
        return plain
    is_restless, has_heavy_tails = _is_restless(best, scored), best.background.tails <= 4
    if not (is_restless or (has_heavy_tails and not best.is_coarse) or given.process):
        return plain
    is_quiet = _is_quiet(best)
    # A block may hide half of a rare excursion, which no settings can make up for.
    trial = Trial(best, scored, with_blocks=not is_quiet)
    first, second = _rivals(best, trial, given, plain, _SPARSE if is_quiet else _DENSE)
    is_better = second.beats(first, 2.0) if is_quiet else second.loss < first.loss
    rival = second if is_better else first
    if rival.loss == math.inf:  # free shifts let any term swing, where they lie among its leaps
        rival, _ = _rivals(best.but(shifts=best.shifts[:0]), trial, given, plain, _DENSE)
    # What several readings trace out is signal, unless following it predicts worse.
    margin = 0.0 if is_restless else 2.0
    return rival.settings if rival.beats(trial.tried(plain), margin) else plain


def _offset_runs(best: Candidate) -> Mask:
    """Find the outliers that differ from a neighbour by noise alone: a fault shifts a whole run."""
    hindsight, bad = best.hindsight, ~best.trusted
    limit = OUTLIER_LEVEL * math.sqrt(2 * median(hindsight.left_out_variance))
    alike = bad[1:] & bad[:-1] & (np.abs(np.diff(hindsight.left_out)) < limit)
    if alike.sum() < _MOSTLY_ALIKE * np.count_nonzero(bad[1:] & bad[:-1]):
        return np.zeros_like(bad)
    return np.append(alike, False) | np.insert(alike, 0, False)


def _is_restless(best: Candidate, scored: Mask) -> bool:
    """Say whether outliers follow one another on one side more often than chance allows."""
    sides = (np.sign(best.standardised) * ~best.trusted)[scored]
    pairs = np.count_nonzero(sides[1:] * sides[:-1] > 0)
    expected = (np.count_nonzero(sides > 0) ** 2 + np.count_nonzero(sides < 0) ** 2) / len(sides)
    return bool(pairs > expected + 3 * math.sqrt(expected + 1))


def _rivals(
    best: Candidate, trial: Trial, given: Settings, plain: Settings, families: list[_Family]
) -> Iterator[Tried]:
    assert plain.model is not None
    step, bad = best.readings.times.step, ~best.trusted
    length = max(4 * bad.sum() / max(np.count_nonzero(bad[1:] & ~bad[:-1]), 1), 4.0) * step
    sigma = np.array([[trial.noise]]) if given.sigma is None else given.sigma
    terms = plain.model.terms + (() if given.noise_terms else plain.noise_terms)
    slow = [t for t in terms if getattr(t, "length_scale", math.inf) > length]
    at = _outstanding_shifts(best)
    slow = [
        t.with_parameters({"at": at}) if t.is_stepped else t for t in slow if at or not t.is_stepped
    ]
    for family in families:
        penalties = {
            name: getattr(given, name) or getattr(family, name)
            for name in ("measurement", "process")
        }
        settings = replace(plain, sigma=sigma, is_local=False, reject=given.reject, **penalties)
        settings = replace(settings, noise=plain.noise if given.noise_terms else given.noise)
        leaping = Matern(family.order, length)
        yield _best_bandwidth(trial, settings, slow, leaping, step)


def _is_quiet(best: Candidate) -> bool:
    """Say whether the trusted readings are little more than light-tailed white noise."""
    before, around = (
        median(thinned(x)) for x in (best.hindsight.F, best.hindsight.left_out_variance)
    )
    is_white = before < (1 + _QUIET) * around
    return bool(is_white and best.background.tails > 4 and not best.is_coarse)


def _outstanding_shifts(best: Candidate) -> list[float]:
    """Return the times of the shifts that are larger than the other changes of running median."""
    from scipy.ndimage import median_filter

    readings, shifts, reach = best.readings, best.shifts, LONGEST_BURST + 1
    level = median_filter(readings.values - best.pattern, 2 * reach - 1, mode="mirror")
    level = np.pad(level, reach, mode="edge")
    changes = np.abs(level[2 * reach :] - level[: -2 * reach])
    near = np.clip(shifts[:, None] + np.arange(-2 * reach, 2 * reach), 0, len(changes) - 1)
    others = np.sort(np.delete(changes, near.ravel()))[-_RIVALS * reach :]
    sizes = np.minimum(SHIFT_VARIANCE * np.abs(best.hindsight.force[shifts]), changes[shifts])
    kept = shifts[sizes > (others[0] if others.size else 0.0)]
    return [*map(readings.timeline.instant, readings.times.times[kept])]


def _best_bandwidth(
    trial: Trial,
    family: Settings,
    slow: list[Component],
    leaping: Matern,
    step: float,
) -> Tried:
    """Widen or narrow the bandwidth for as long as the error falls."""
    assert family.sigma is not None
    one_step = np.linalg.norm(leaping.unit_factor(np.array([step]))[0, :, 0])
    amplitude = float(np.median(family.sigma) / one_step) / math.sqrt(2 * leaping.order - 1)

    def attempt(width: float) -> Tried:
        terms = [*slow, leaping.with_scale(amplitude / width**leaping.order)]
        settings = replace(
            family, model=structure_of(sorted(terms, key=lambda term: not term.size))
        )
        return trial.tried(settings)

    best = attempt(1.0)
    for factor in (_WIDER, 1 / _WIDER):
        bandwidth = factor
        while _NARROWEST <= bandwidth <= _WIDEST:
            if not (other := attempt(bandwidth)).loss < best.loss * (1 - _LEAST_GAIN):
                break
            best, bandwidth = other, bandwidth * factor
        if bandwidth != factor:
            break
    return best
