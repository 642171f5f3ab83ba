"""From a Gaussian's scale to that of a penalty with a kink, whose likelihood is out of reach."""

import math

import numpy as np

from plq.arrays import Array, median, robust_scale, thinned
from plq.gaussian.curvature import typical_weight
from plq.penalties import Penalty

#: An input may move where its score exceeds this many times the usual.
_SPARSITY = 2.0
#: A share of its deviation in theory. Scores are smaller only where there is no noise.
_LEAST_SCORE = 0.3


def kink_of(penalty: Penalty) -> float:
    """Return half the jump in a scalar penalty's slope at zero."""
    at_zero, near = (float(typical_weight(penalty, 1, reach)[0, 0]) for reach in (1e-9, 0.3))
    return 1e-9 * at_zero if at_zero > 1e3 * near else 0.0


def usual_shift_score(score: Array, information: Array) -> float:
    """Return the spread of the scores for a shift, by theory or as it is, whichever is more."""
    expected = math.sqrt(max(median(thinned(information.ravel())), 1e-300))
    return max(expected, robust_scale(thinned(score.ravel(), 4096)))


def sparse_scale(penalty: Penalty, S: Array, score: Array, information: Array) -> float:
    """Return the scale at which noise alone seldom moves the inputs whose rows, at 1, are S.

    The scores and their variances are those for a shift of each state after each step.
    """
    scores, variances = (S @ score[:, :, None]), (S**2 @ information[:, :, None])
    if not (moving := np.broadcast_to(S.any(axis=2), scores.shape[:2])).any():
        return 1.0
    scores, variances = scores[moving], np.maximum(variances[moving], 1e-300)
    usual = max(np.abs(scores).mean(), _LEAST_SCORE * np.sqrt(variances).mean())
    return float(kink_of(penalty) / (_SPARSITY * usual))
