"""Cholesky's method within a band, for rows that each reach only a few neighbouring unknowns."""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from plq.arrays import Array, Indices
from plq.solver.cholesky import SHIFTS
from plq.solver.compilation import kernel
from plq.solver.linear.design import Hessian

# The factor takes this many numbers for each unknown, and their square in time.
_WIDEST = 300


def narrow_order(A: Any) -> tuple[Indices, int] | None:
    """Return a place for each unknown under which AᵀA is a narrow band, and its width, if found.

    Besides the given order there is the ring folded flat, which suits a circular convolution.
    """
    given = np.arange(A.shape[1])
    starts = A.indptr[:-1][np.diff(A.indptr) > 0]
    if not starts.size:
        return given, 1

    def width(places: Indices) -> int:
        own = places.astype(A.indices.dtype)[A.indices]
        return int((np.maximum.reduceat(own, starts) - np.minimum.reduceat(own, starts)).max()) + 1

    best = min((given, np.minimum(2 * given, 2 * given[::-1] + 1)), key=width)
    return (best, width(best)) if width(best) <= _WIDEST else None


@kernel
def _band_gram(starts: Any, places: Any, values: Array, roots: Array, band: Array) -> None:
    """Add each row's weighted outer product to the band, whose entry [i, k] is (i + k, i)."""
    for row in range(starts.size - 1):
        weight, end = roots[row] * roots[row], starts[row + 1]
        for first in range(starts[row], end):
            place, value = places[first], weight * values[first]
            for second in range(first, end):
                band[place, places[second] - place] += value * values[second]


class Banded:
    """The normal equations of a sparse matrix, under a Hessian with no couplings."""

    def __init__(self, A: Any, places: Indices, width: int) -> None:
        self._places, self._order = places, np.argsort(places)
        self._A = A if (np.diff(places) > 0).all() else A[:, self._order]
        self._A.sum_duplicates()  # which also sorts each row
        self._band = np.empty((len(places), width))

    def factor(self, hessian: Hessian) -> bool:
        A, band = self._A, self._band
        for shift in SHIFTS:
            band.fill(0.0)
            _band_gram(A.indptr, A.indices, A.data, hessian.R, band)
            diagonal = band[:, 0] + hessian.P[self._order]
            diagonal[diagonal <= 0] = diagonal.max() or 1.0
            band[:, 0] = diagonal * (1.0 + shift)
            self._lower, failed = lapack.dpbtrf(band.T, lower=True, overwrite_ab=True)
            if not failed:
                break
        else:
            self._lower.fill(np.nan)
        return False

    def solve(self, vector: Array) -> Array:
        if len(self._lower) == 1:
            return (vector[self._order] / self._lower[0] ** 2)[self._places]
        return lapack.dpbtrs(self._lower, vector[self._order], lower=True)[0][self._places]
