"""Whether a series is plainly never negative."""

import numpy as np

from plq.arrays import Array
from plq.selection.candidate import Candidate

#: Where so many negative readings were to be expected, chance gives none once in 150 series.
_EXPECTED = 5.0


def is_never_negative(best: Candidate, values: Array) -> bool:
    """Say whether no reading is below zero, although the model expects some to be."""
    from scipy.special import stdtr

    if values.min() < 0 or best.readings.is_log:
        return False
    v, F = best.hindsight.v[best.trusted][1:], best.hindsight.F[best.trusted][1:]
    predicted = values[best.trusted][1:] / best.readings.unit - v
    # The errors' whole size counts here: a series that leaps would sometimes leap below zero.
    spread = np.sqrt(F * max(float(np.mean(v**2 / F)), 1.0)) if v.size else F
    return bool(stdtr(min(best.background.tails, 1e6), -predicted / spread).sum() > _EXPECTED)
