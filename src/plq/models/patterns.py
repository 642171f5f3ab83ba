"""The part of a signal that has coefficients in place of states."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from itertools import accumulate

import numpy as np

from plq.arrays import Array
from plq.models.waves import Waves


class Pattern(ABC):
    """A linear map from `size` coefficients, each standard normal a priori, to the signal.

    Coefficients have shape (size, cases), and values (channels, N, cases).
    """

    size: int

    @abstractmethod
    def values(self, coefficients: Array) -> Array:
        """Return the pattern at each time."""

    @abstractmethod
    def adjoint(self, values: Array) -> Array:
        """Apply the transpose of `values`."""


class Basis:
    """Like `Waves`, for a few columns that are held as they are."""

    def __init__(self, columns: Array) -> None:
        self._columns, self.size = np.ascontiguousarray(columns), columns.shape[1]

    def matrix(self, rows: slice = slice(None)) -> Array:
        return self._columns[rows]

    def values(self, coefficients: Array, order: int = 0) -> Array:
        """Like a shift of level, they add nothing to a derivative."""
        return self._columns @ (coefficients * (not order))

    def adjoint(self, values: Array) -> Array:
        return self._columns.T @ values


class Seasons(Pattern):
    """A model's fixed seasons and effects, by their positions. Each channel has its own."""

    def __init__(self, waves: Mapping[int, Waves | Basis], channels: int) -> None:
        self.waves, self._channels = waves, channels
        ends = list(accumulate(channels * each.size for each in waves.values()))
        self._runs = dict(zip(waves, map(slice, [0, *ends], ends), strict=False))
        self.size = ends[-1]

    def before(self, term: int) -> "Seasons":
        """Return the map from the same coefficients to the seasons before some term alone."""
        if max(self.waves) < term:
            return self
        return _SomeSeasons(self.waves, self._channels, term)

    def places(self, term: int, channel: int) -> slice:
        """Return where one channel's coefficients of a term lie."""
        return slice(self._runs[term].start + channel, self._runs[term].stop, self._channels)

    def term_values(self, term: int, coefficients: Array, order: int = 0) -> Array:
        """Return one term's share of the values, or a derivative of it by the phase."""
        waves = self.waves[term]
        values = waves.values(coefficients[self._runs[term]].reshape(waves.size, -1), order)
        return values.reshape(len(values), self._channels, -1).transpose(1, 0, 2)

    def values(self, coefficients: Array) -> Array:
        total, *others = (self.term_values(term, coefficients) for term in self.waves)
        for values in others:
            total += values
        return total

    def adjoint(self, values: Array) -> Array:
        _, length, cases = values.shape
        table = values.transpose(1, 0, 2).reshape(length, -1)
        return np.concatenate([w.adjoint(table).reshape(-1, cases) for w in self.waves.values()])

    def matrix(self, rows: slice = slice(None)) -> Array:
        """Return the map at a few times, with shape (channels, times, size)."""
        each = np.hstack([waves.matrix(rows) for waves in self.waves.values()])
        matrix = np.zeros((self._channels, len(each), self.size))
        for channel in range(self._channels):
            matrix[channel, :, channel :: self._channels] = each
        return matrix


class _SomeSeasons(Seasons):
    def __init__(self, waves: Mapping[int, Waves | Basis], channels: int, end: int) -> None:
        super().__init__(waves, channels)
        first_left_out = min(run.start for term, run in self._runs.items() if term >= end)
        self._counts = np.arange(self.size) < first_left_out

    def values(self, coefficients: Array) -> Array:
        return super().values(coefficients * self._counts[:, None])

    def adjoint(self, values: Array) -> Array:
        return super().adjoint(values) * self._counts[:, None]

    def matrix(self, rows: slice = slice(None)) -> Array:
        return super().matrix(rows) * self._counts


class Stacked(Pattern):
    """Two patterns on the same coefficients, with the channels of one after those of the other."""

    def __init__(self, first: Pattern, second: Pattern) -> None:
        self._first, self._second, self.size = first, second, first.size

    def values(self, coefficients: Array) -> Array:
        return np.concatenate([self._first.values(coefficients), self._second.values(coefficients)])

    def adjoint(self, values: Array) -> Array:
        first, second = np.split(values, 2)
        return self._first.adjoint(first) + self._second.adjoint(second)


class Tabulated(Pattern):
    """A pattern that is given as a matrix of shape (channels, N, size)."""

    def __init__(self, matrix: Array) -> None:
        self.matrix, self.size = matrix, matrix.shape[2]

    def values(self, coefficients: Array) -> Array:
        return self.matrix @ coefficients

    def adjoint(self, values: Array) -> Array:
        return self.matrix.reshape(-1, self.size).T @ values.reshape(-1, values.shape[2])
