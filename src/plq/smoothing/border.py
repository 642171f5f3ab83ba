"""How a model's pattern enters the rows of its chain.

While the rows are set up they have columns for the pattern's values, after those for the states.
Whitening and restrictions then treat both alike, and the columns are split off at the end.
"""

import numpy as np

from plq.arrays import Array
from plq.models.patterns import Pattern, Stacked
from plq.models.system import System


class PatternRows(Pattern):
    """The map from a pattern's coefficients to the rows.

    `mixing` has shape (N or 1, rows, columns). It acts on each channel's value, and then, if it is
    twice as wide, on each channel's change since the time before.
    """

    def __init__(self, pattern: Pattern, mixing: Array, channels: int) -> None:
        self.size, self._pattern = pattern.size, pattern
        self.mixing, self._channels = mixing, channels
        self._has_changes = mixing.shape[2] > channels
        self._is_plain = np.array_equal(mixing, np.eye(channels)[None])
        self.shape = mixing.shape[1], pattern.shape[1]

    def of_values(self, values: Array, times: slice = slice(None)) -> Array:
        """Return the rows for some values of the pattern."""
        if self._is_plain:
            return values
        if self._has_changes:
            values = np.concatenate([values, np.diff(values, axis=1, prepend=values[:, :1])])
        return _mixed(self.mixing, values, times)

    def tables(self, coefficients: Array) -> list[Array]:
        return self._pattern.tables(coefficients)

    def tables_adjoint(self, tables: list[Array]) -> Array:
        return self._pattern.tables_adjoint(tables)

    def exchange(self, tables: list[Array], times: slice, values: Array, reads: bool) -> None:
        """There is no change at a piece's first time, which the piece before it covers."""
        if self._is_plain:
            self._pattern.exchange(tables, times, values, reads)
        elif reads:
            own = np.zeros((self._channels, *values.shape[1:]))
            self._pattern.exchange(tables, times, own, True)
            values += self.of_values(own, times)
        else:
            values = _mixed(self.mixing.transpose(0, 2, 1), values, times)
            if self._has_changes:
                values, changes = values[: self._channels], values[self._channels :, 1:]
                values[:, 1:] += changes
                values[:, :-1] -= changes
            self._pattern.exchange(tables, times, values, False)

    def is_same(self, other: Pattern) -> bool:
        return other is self or (self._is_plain and other is self._pattern)


def pattern_rows(system: System, mixing: Array, first_limit: int) -> PatternRows:
    """Return the map to the rows. The limits do not see the seasons that are noise."""
    whole, signal, channels = system.pattern, system.without_noise().pattern, system.H.shape[1]
    assert whole is not None and signal is not None
    if not mixing[:, :, channels:].any():  # no row needs the changes
        mixing = mixing[:, :, :channels]
    if signal is whole:
        return PatternRows(whole, mixing, channels)
    is_limit = (np.arange(mixing.shape[1]) >= first_limit)[:, None]
    blocks = np.split(mixing, mixing.shape[2] // channels, axis=2)
    wider = [block * rows for block in blocks for rows in (~is_limit, is_limit)]
    return PatternRows(Stacked(whole, signal), np.concatenate(wider, axis=2), 2 * channels)


def _mixed(matrices: Array, values: Array, times: slice) -> Array:
    if len(matrices) == 1:  # einsum is slow on so few rows and lanes
        return np.dot(matrices[0], values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
    return np.asarray(np.einsum("kij,jkl->ikl", matrices[times], values, order="C"))
