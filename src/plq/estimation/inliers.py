"""Which readings the others predict well enough to estimate from."""

import math
from collections.abc import Callable

import numpy as np

from plq.arrays import Array, Mask, median, robust_scale, thinned
from plq.data.pilot import LONGEST_BURST, high_medians
from plq.estimation.likelihood import ModelLikelihood
from plq.observations.flags import OUTLIER_LEVEL

#: A share of the readings that, changing sides, does not call for new parameters.
SETTLED = 0.003
ROUNDS, _HUBER_ROUNDS = 8, 4
#: Sigma is at least this share of the error of a reading that is left out. With less a robust fit
#: would go through every reading, outliers too; with this much a clean fit hardly changes.
LEAST_WHITE = 0.3
_TYPICAL_CHANGE = 0.954  # the median between independent standard Gaussians
#: What Cauchy's law charges for a mild outlier, beyond a Gaussian's constant.
_OUTLIER_SIZE = 5.0
#: A median of so many scores outlasts two bursts, and is seldom twice too large by chance.
_NEIGHBOURS, _PLAINLY = 4 * LONGEST_BURST + 1, 2.0


def outlier_level(inliers: Mask) -> float:
    """Return the score from which a reading is cheaper to code as an outlier, if those are rare."""
    odds = len(inliers) / (np.count_nonzero(~inliers) + 1)
    return max(OUTLIER_LEVEL, math.sqrt(2 * math.log(odds) + _OUTLIER_SIZE))


def local_spread(scores: Array) -> Array:
    """Return the scores' spread, or their neighbours' where that is plainly wider.

    Their changes must be wider too, since a burst with one offset leaves those alone.
    """
    usual = max(robust_scale(thinned(scores, 4096)), 1.0)
    spread = np.full(len(scores), usual)
    if len(scores) < 2 * _NEIGHBOURS:
        return spread
    ratios = np.empty((2, len(scores)))
    ratios[0, 1:], ratios[0, 0] = np.abs(scores[1:] - scores[:-1]), abs(scores[1] - scores[0])
    ratios[0] /= max(median(thinned(ratios[0], 4096)), _TYPICAL_CHANGE)
    ratios[1] = np.abs(scores) / (0.6745 * usual)
    rows, medians = high_medians(ratios, _NEIGHBOURS, _PLAINLY)
    spread[rows] *= medians.min(axis=0)
    return spread


def judge(likelihood: ModelLikelihood, point: Array) -> float:
    """Keep the readings that the others predict well. Return the share that changed sides."""
    smoothed, before = likelihood.disturbances(point), likelihood.inliers.copy()
    scores, present = (
        smoothed.left_out / np.sqrt(smoothed.left_out_variance),
        ~np.isnan(likelihood.values),
    )
    for inliers, own, rows in zip(likelihood.inliers.T, scores.T, present.T, strict=True):
        if rows.any():
            inliers[rows] = np.abs(own[rows]) < outlier_level(inliers[rows]) * local_spread(
                own[rows]
            )
    return float(np.mean((before != likelihood.inliers)[present]))


def readmit_by_huber(
    likelihood: ModelLikelihood, point: Array, refit: Callable[[], Array] | None = None
) -> None:
    """Let a Huber fit judge the readings, since the model may explain what looks like a spike.

    `refit` gives a better point under each round's weights.
    """
    plausible, present = likelihood.inliers, ~np.isnan(likelihood.values)
    noise, smoothed = likelihood.model_at(point).noise, likelihood.disturbances(point)
    sigma = np.sqrt(
        np.maximum(noise, LEAST_WHITE**2 * np.median(smoothed.left_out_variance, axis=0))
    )
    sizes = np.where(plausible, 0.0, np.abs(smoothed.left_out)) / sigma
    likelihood.inliers = present
    for _ in range(_HUBER_ROUNDS):
        likelihood.stretch = np.maximum(sizes / 1.345, 1.0) * sigma**2 / noise
        point = refit() if refit else point
        sizes = np.abs(likelihood.disturbances(point).weighted) * likelihood.stretch * noise / sigma
    likelihood.inliers, likelihood.stretch = plausible | (present & (sizes < OUTLIER_LEVEL)), 1.0
