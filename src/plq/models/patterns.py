"""The part of a signal that has coefficients in place of states."""

from collections.abc import Mapping
from itertools import accumulate

import numpy as np

from plq.arrays import Array
from plq.models.waves import Waves
from plq.solver.chain.border_map import Border

#: A linear map from coefficients, each standard normal a priori, to the signal's channels.
Pattern = Border


class Basis:
    """Like `Waves`, for a few columns that are held as they are."""

    def __init__(self, columns: Array) -> None:
        self._columns, (self.length, self.size) = np.ascontiguousarray(columns), columns.shape

    def matrix(self, rows: slice = slice(None)) -> Array:
        return self._columns[rows]

    def values(self, coefficients: Array, order: int = 0) -> Array:
        """Like a shift of level, they add nothing to a derivative."""
        return self._columns @ (coefficients * (not order))

    def table(self, coefficients: Array) -> Array:
        return coefficients

    table_adjoint = table

    def exchange(self, table: Array, times: slice, values: Array, reads: bool) -> None:
        if reads:
            values += self._columns[times] @ table
        else:
            table += self._columns[times].T @ values


class Seasons(Pattern):
    """A model's fixed seasons and effects, by their positions. Each channel has its own."""

    def __init__(self, waves: Mapping[int, Waves | Basis], channels: int) -> None:
        self.waves, self._channels = waves, channels
        ends = list(accumulate(channels * each.size for each in waves.values()))
        self._runs = dict(zip(waves, map(slice, [0, *ends], ends), strict=False))
        self.size, self.shape = ends[-1], (channels, next(iter(waves.values())).length)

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

    def tables(self, coefficients: Array) -> list[Array]:
        each = (
            waves.table(coefficients[self._runs[term]].reshape(waves.size, -1))
            for term, waves in self.waves.items()
        )
        return [
            np.ascontiguousarray(t.reshape(len(t), self._channels, -1).swapaxes(0, 1)) for t in each
        ]

    def tables_adjoint(self, tables: list[Array]) -> Array:
        flat = (table.swapaxes(0, 1).reshape(table.shape[1], -1) for table in tables)
        each = (w.table_adjoint(table) for w, table in zip(self.waves.values(), flat, strict=True))
        return np.concatenate(list(each)).reshape(self.size, -1)

    def exchange(self, tables: list[Array], times: slice, values: Array, reads: bool) -> None:
        for waves, table in zip(self.waves.values(), tables, strict=True):
            waves.exchange(table, times, values, reads)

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

    def tables(self, coefficients: Array) -> list[Array]:
        return super().tables(coefficients * self._counts[:, None])

    def tables_adjoint(self, tables: list[Array]) -> Array:
        return super().tables_adjoint(tables) * self._counts[:, None]

    def matrix(self, rows: slice = slice(None)) -> Array:
        return super().matrix(rows) * self._counts


class Stacked(Pattern):
    """Two patterns on the same coefficients, with the channels of one after those of the other."""

    def __init__(self, first: Pattern, second: Pattern) -> None:
        self._first, self._second, self.size = first, second, first.size
        self.shape = 2 * first.shape[0], first.shape[1]

    def tables(self, coefficients: Array) -> list[Array]:
        return self._first.tables(coefficients) + self._second.tables(coefficients)

    def tables_adjoint(self, tables: list[Array]) -> Array:
        first, second = tables[: len(tables) // 2], tables[len(tables) // 2 :]
        return self._first.tables_adjoint(first) + self._second.tables_adjoint(second)

    def exchange(self, tables: list[Array], times: slice, values: Array, reads: bool) -> None:
        half, (first, second) = len(tables) // 2, np.split(values, 2)
        self._first.exchange(tables[:half], times, first, reads)
        self._second.exchange(tables[half:], times, second, reads)


class Tabulated(Pattern):
    """A pattern that is given as a matrix of shape (channels, N, size)."""

    def __init__(self, matrix: Array) -> None:
        self.matrix, self.shape, self.size = matrix, matrix.shape[:2], matrix.shape[2]

    def exchange(self, tables: list[Array], times: slice, values: Array, reads: bool) -> None:
        if reads:
            values += self.matrix[:, times] @ tables[0]
        else:
            flat = self.matrix[:, times].reshape(-1, self.size)
            tables[0] += flat.T @ values.reshape(-1, values.shape[2])
