"""How a model's pattern enters the rows of its chain.

While the rows are set up they have columns for the pattern's values, after those for the states.
Whitening and restrictions then treat both alike, and the columns are split off at the end.
"""

import numpy as np

from plq.arrays import Array
from plq.models.patterns import Pattern


class PatternRows:
    """The map from a pattern's coefficients to the rows.

    `mixing` has shape (N or 1, rows, columns). It acts on each channel's value, and then, if it is
    twice as wide, on each channel's change since the time before.
    """

    def __init__(self, pattern: Pattern, mixing: Array, channels: int) -> None:
        self.size, self._pattern, self.mixing, self._channels = (
            pattern.size,
            pattern,
            mixing,
            channels,
        )
        self._has_changes = mixing.shape[2] > channels
        self._is_plain = np.array_equal(mixing, np.eye(channels)[None])

    def values(self, coefficients: Array) -> Array:
        return self.of_values(self._pattern.values(coefficients))

    def of_values(self, values: Array) -> Array:
        """Return the rows for some values of the pattern."""
        if self._is_plain:
            return values
        if self._has_changes:
            values = np.concatenate([values, np.diff(values, axis=1, prepend=values[:, :1])])
        return _mixed(self.mixing, values)

    def adjoint(self, values: Array) -> Array:
        if not self._is_plain:
            values = _mixed(self.mixing.transpose(0, 2, 1), values)
        if self._has_changes:
            values, changes = values[: self._channels], values[self._channels :, 1:]
            values[:, 1:] += changes
            values[:, :-1] -= changes
        return self._pattern.adjoint(values)


def _mixed(matrices: Array, values: Array) -> Array:
    return np.asarray(np.einsum("kij,jkl->ikl", matrices, values, order="C"))
