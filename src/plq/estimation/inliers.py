"""Which readings the others predict well enough to estimate from."""

import math

import numpy as np

from plq.arrays import Array, Mask, median, robust_scale, thinned
from plq.data.pilot import LONGEST_BURST, high_medians
from plq.observations.flags import OUTLIER_LEVEL

#: A share of the readings that, changing sides, does not call for new parameters.
SETTLED = 0.003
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
