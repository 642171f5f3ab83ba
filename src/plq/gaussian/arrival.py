"""The arrival cost: all that the readings before a window say about its first state.

It is de Jong's augmented filter in square-root form. Neither G, Q nor a covariance is inverted.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf

from plq.arrays import Array, Mask
from plq.gaussian.whitening import without_noise
from plq.solver.compilation import kernel

# Singular values of the information on z, whose columns are first scaled to unit length.
_WELL_DETERMINED, _UNDETERMINED = 1e-3, 1e-8
# Where there is no information at all, as when two seasons share a harmonic, a chain gets this
# much. Less would leave variances so large that a band lost its digits.
_ROUNDING, _VAGUE = 1e-14, 3e-5
_CANCELLED = 1e-12


class Arrival(NamedTuple):
    """x = loadingsᵀ (z, 1) + factorᵀ a, at a cost of (|a|² + |information (z, 1)|²) / 2.

    z is what remains of a diffuse start. Solving for it from the fewest possible readings would
    lose every digit under a slow season, so it is kept apart until it is well determined.

    A pattern's coefficients b stay apart for good. Then (b, 1) takes the place of the 1 above, and
    the cost has a further |pattern (b, 1)|² / 2.
    """

    loadings: Array  # (r + 1, n): a row for each component of z, then the mean
    factor: Array  # (any, n)
    information: Array  # (any, r + 1)
    pattern: Array | None = None  # upper triangular

    @classmethod
    def of(cls, mean: Array, factor: Array, free: Array) -> "Arrival":
        """Return a start that costs nothing along the rows of `free`."""
        return cls(np.vstack([free, mean]), factor, np.zeros((0, len(free) + 1)))

    def with_pattern(self, size: int) -> "Arrival":
        """Add so many standard normal coefficients to a new start."""
        loadings = np.insert(self.loadings, [-1] * size, 0.0, axis=0)
        pattern = np.diag(np.append(np.ones(size), 0.0))
        return Arrival(loadings, self.factor, np.zeros((0, len(loadings))), pattern)

    @property
    def mean(self) -> Array:
        return self.loadings[-1]

    @property
    def free(self) -> Array:
        return self.loadings[: -1 if self.pattern is None else -len(self.pattern)]

    def observed(self, row: Array, target: float, *, exact: bool = False) -> "Arrival":
        """Add the cost (row·x - target)² / 2. If `exact`, the row's size stands for infinity.

        With a pattern, the row goes on with entries that act on (b, 1).
        """
        free, size = len(self.free), self.loadings.shape[1]
        row, direct = row[:size], row[size:]
        miss, reach = self.loadings @ row, self.factor @ row
        if free:  # what a cancellation leaves would pass for a sight of z
            miss[:free] = without_noise(self.free, row)
        if direct.size:
            miss[free:] += direct
        miss[-1] -= target
        variance = 1.0 + reach @ reach
        if exact and variance < 2.0 and miss[:free].any():
            return self._eliminated(miss)
        gain = reach @ self.factor / variance
        # Joseph's form: a reading after a long gap cancels nearly all of the factor.
        factor = np.concatenate([self.factor - reach[:, None] * gain, gain[None]])
        loadings, information = self.loadings - miss[:, None] * gain, self.information
        if self.pattern is not None and not (free or len(information)):
            pattern = _with_rows(self.pattern, miss[None] / np.sqrt(variance))
            return Arrival(loadings, factor, information, pattern)
        if free or direct.size:
            information = _triangle(np.vstack([information, miss / np.sqrt(variance)]))
        return Arrival(loadings, factor, information, self.pattern)._sorted()

    def _eliminated(self, equation: Array) -> "Arrival":
        """Solve equation·(z, 1) = 0 for one component of z."""
        j = int(np.abs(equation[: len(self.free)]).argmax())
        change = np.delete(np.eye(len(equation)), j, axis=0)
        change[:, j] = -np.delete(equation, j) / equation[j]
        loadings, information = change @ self.loadings, self.information @ change.T
        return self._replace(loadings=loadings, information=information)._sorted()

    def _sorted(self) -> "Arrival":
        """Move the information that is on a pattern alone into its triangle."""
        if self.pattern is None:
            return self
        free, rows = len(self.free), self.information
        if 0 < free < len(rows):
            rows = np.asarray(np.linalg.qr(rows, mode="r"))
        is_on_z = rows[:, :free].any(axis=1)
        pattern = _with_rows(self.pattern, rows[~is_on_z, free:])
        return self._replace(information=rows[is_on_z], pattern=pattern)

    def moved(self, G: Array, shift: Array, noise: Array) -> "Arrival":
        """Return the cost of G x + shift + noiseᵀ w, where w costs |w|² / 2."""
        loadings = self.loadings @ G.T
        loadings[-1] += shift
        if len(self.free):  # a quarter turn has a cosine of 6e-17
            is_rounding = np.diag(np.abs(np.diagonal(G)) < _CANCELLED)
            loadings[: len(self.free)] = without_noise(self.free, np.where(is_rounding, 0.0, G).T)
        factor = _triangle(np.concatenate([self.factor @ G.T, noise]))
        return Arrival(loadings, factor, self.information, self.pattern)

    def settled(self) -> "Arrival":
        """Move what has been seen of z into the factor, once that is safe."""
        if len(self.free) and (seen := self._seen()).any():
            arrival, least = self._absorbed(seen)
            return arrival if least > _WELL_DETERMINED else self
        return self

    def explicit(self) -> "Arrival":
        """Return the same cost with no information on z, which is the form that a chain takes."""
        return self._absorbed(seen)[0] if len(self.free) and (seen := self._seen()).any() else self

    def _seen(self) -> Mask:
        return np.asarray(self.information[:, : len(self.free)].any(axis=0))

    def _absorbed(self, seen: Mask) -> tuple["Arrival", float]:
        count = int(seen.sum())
        rows = np.vstack([self.information, np.zeros((count, len(self.loadings)))])
        on_z, rest = rows[:, : len(seen)][:, seen], rows[:, len(seen) :]
        lengths = np.linalg.norm(on_z, axis=0)
        left, values, right = np.linalg.svd(on_z / lengths, full_matrices=False)
        usable = np.where(values > _ROUNDING, np.maximum(values, _UNDETERMINED), _VAGUE)
        spread = (right / lengths) @ self.free[seen] / usable[:, None]
        explained = rest.T @ left * (values > _UNDETERMINED)
        means = self.loadings[len(seen) :] - explained @ spread
        loadings, factor = np.vstack([self.free[~seen], means]), np.vstack([spread, self.factor])
        pattern = self.pattern
        if pattern is not None:
            pattern = _with_rows(pattern, rest - left @ explained.T)
        return Arrival(loadings, factor, np.zeros((0, len(loadings))), pattern), float(values.min())


def _with_rows(triangle: Array, rows: Array) -> Array:
    """Return the triangle whose Gram matrix is greater by that of some rows, in O(size²) each."""
    columns = np.array(triangle.T, order="C")
    for row in rows:
        _rotate_in(columns, np.array([row, row]))
    return columns.T


@kernel
def _rotate_in(columns: Array, turns: Array) -> None:
    """The row in `turns` gives way, entry by entry, to the cosines and sines that remove it."""
    for j in range(len(columns)):
        entry = turns[0, j]
        for i in range(j):
            upper = columns[j, i]
            columns[j, i] = turns[0, i] * upper + turns[1, i] * entry
            entry = turns[0, i] * entry - turns[1, i] * upper
        length = math.hypot(columns[j, j], entry)
        turns[0, j], turns[1, j] = (
            (columns[j, j] / length, entry / length) if length else (1.0, 0.0)
        )
        columns[j, j] = length


def _triangle(rows: Array) -> Array:
    """Return no more rows than columns, with the same Gram matrix."""
    height, width = rows.shape
    if height <= width or not width:
        return rows[:width]
    # Householder's method spares the small rows if the large ones come first.
    packed, places = dgeqrf(rows[(-np.abs(rows).max(axis=1)).argsort()])[0], np.arange(width)
    return np.ascontiguousarray(np.where(places[:, None] > places, 0.0, packed[:width]))
