"""Proposing a noise whose scale changes with time."""

import math
from collections.abc import Iterator

import numpy as np

from plq.arrays import Array
from plq.data.scale import SHORTEST_WINDOW
from plq.observations.flags import OUTLIER_LEVEL
from plq.selection import shifts, structures
from plq.selection.candidate import Candidate

#: Scales within this ratio of each other, end deciles aside, leave a fit within 10% of the best.
_LEAST_RATIO = 2.0


def with_local_scale(best: Candidate) -> Iterator[Candidate]:
    """Propose a local scale, if the errors' size seems to change."""
    if not best.may_vary_scale or len(best.inliers) < 4 * SHORTEST_WINDOW:
        return
    if not _seems_uneven(np.minimum(np.abs(best.standardised), OUTLIER_LEVEL)):
        return
    local = best.with_local_scale()
    low, high = np.sqrt(np.percentile(local.noise_shape, [5, 95]))
    if high < _LEAST_RATIO * low:
        return
    # What was taken for outliers and shifts may be the loud stretches' noise.
    local = local.but(inliers=np.abs(local.standardised) < OUTLIER_LEVEL)
    local = shifts.significant(local).fitted()
    yield min([local, *structures.other_kinds(local)]).settled(2)


def _seems_uneven(sizes: Array) -> bool:
    """Say whether Levene's statistic, on blocks of some length, repays half a scale's cost."""
    sizes, window = (sizes - sizes.mean()) / (sizes.std() or 1.0), SHORTEST_WINDOW
    while (blocks := len(sizes) // window) >= 2:
        sums = np.add.reduceat(sizes, np.arange(blocks) * len(sizes) // blocks)
        if sums @ sums * blocks / len(sizes) > blocks * math.log(window) / 2:
            return True
        window *= 3
    return False
