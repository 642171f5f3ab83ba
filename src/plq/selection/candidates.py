"""The table from which settings are chosen: one criterion scores every candidate."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from plq.arrays import Array
from plq.smoothing.settings import Settings


class Candidate(NamedTuple):
    """Settings with nothing left open, and their loss on each reading that the criterion uses."""

    settings: Settings
    losses: Array


def best_of(candidates: Iterable[Candidate], is_eligible: Callable[[Candidate], bool]) -> Candidate:
    """Return the winner. A later candidate must beat an earlier one by a standard error."""
    best, *rivals = candidates
    for rival in filter(is_eligible, rivals):
        gain = best.losses - rival.losses
        if np.isfinite(gain).all() and gain.mean() > gain.std() / np.sqrt(gain.size):
            best = rival
    return best
