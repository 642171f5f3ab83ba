"""The matrices that any model comes down to, once the times are known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from plq.arrays import Array, Indices, Mask, plain
from plq.models.patterns import Pattern
from plq.penalties import Penalty


class Inputs(NamedTuple):
    """A run of components of w, with a penalty of their own or else the process penalty."""

    size: int
    penalty: Penalty | None = None
    is_noise: bool = False


class SignalPart(NamedTuple):
    """The signal's own states, and its H, d and pattern, where those of a system include noise."""

    states: Mask
    H: Array
    d: Array
    pattern: Pattern | None  # on the same coefficients


@dataclass(frozen=True, eq=False)
class System:
    """x_0 = mean + S0ᵀ w_start, x_{k+1} = G_k x_k + c_k + S_kᵀ w_k, signal_k = H_k x_k + d_k.

    Time runs along axis 0, in sorted order, and that axis has length 1 where nothing varies. S and
    S0 have a row for each input, so they are the transposes of the factors that users give.
    """

    G: Array
    S: Array
    c: Array
    H: Array
    d: Array
    mean: Array
    S0: Array
    inputs: tuple[Inputs, ...]
    #: The first so many rows of S0 are under the prior. The others are free.
    penalised: int = 0
    #: The last so many rows of S0 may be dropped, should they repeat what the others do.
    optional: int = 0
    #: A further part of the signal, which has no states, and its coefficients once they are solved.
    pattern: Pattern | None = None
    coefficients: Array | None = None
    #: With noise terms, H, d and the pattern give what is read, and this gives the signal.
    signal_part: SignalPart | None = None
    #: The last so many of the penalised rows of S0 are the noise terms', and so Gaussian.
    noise_starts: int = 0

    def without_noise(self) -> "System":
        """Return the same chain, read out without its noise terms."""
        if (part := self.signal_part) is None:
            return self
        return replace(self, H=part.H, d=part.d, pattern=part.pattern, signal_part=None)

    def input_places(self) -> Indices:
        """Return where each channel's inputs lie in w, for a sum of components."""
        signal = sum(run.size for run in self.inputs if not run.is_noise)
        channels, halves = self.H.shape[1], np.split(np.arange(self.S.shape[1]), [signal])
        return np.hstack([half.reshape(channels, len(half) // channels) for half in halves])

    def signal(self, states: Array) -> Array:
        """Return H x + d, and the pattern if it is solved."""
        signal = self.state_signal(states)
        if self.pattern is not None and self.coefficients is not None:
            signal += self.pattern.values(self.coefficients[:, None])[:, :, 0].T
        return signal

    def with_pattern_columns(self, rows: Array) -> Array:
        """Return rows that give the signal, with columns for the values of any pattern."""
        return rows if self.pattern is None else join([rows, np.eye(rows.shape[1])[None]], axis=2)

    def state_signal(self, states: Array) -> Array:
        """Return H x + d."""
        if len(self.H) > 1:
            return np.einsum("kij,kj->ki", self.H, states) + self.d
        if self._signal_state is not None:  # as for a trend
            return states[:, self._signal_state, None] + plain(self.d)
        signal: Array = states @ self.H[0].T
        signal += self.d
        return signal

    @cached_property
    def _signal_state(self) -> int | None:
        """The state that is the whole signal, if one is."""
        seen = np.flatnonzero(self.H)
        return int(seen[0]) if self.H.shape[1] == 1 and self.H.flat[seen].tolist() == [1] else None


def block_diagonal(blocks: Sequence[Array]) -> Array:
    """Join stacks of matrices, each of one common length or of length 1, along the diagonal."""
    if len(blocks) == 1:
        return blocks[0]
    lengths, heights, widths = zip(*(block.shape for block in blocks), strict=True)
    joined = np.zeros((max(lengths), sum(heights), sum(widths)))
    row = column = 0
    for block, height, width in zip(blocks, heights, widths, strict=True):
        joined[:, row : row + height, column : column + width] = block
        row, column = row + height, column + width
    return joined


def join(blocks: Sequence[Array], axis: int) -> Array:
    """Concatenate arrays whose axis 0 has one common length, or length 1."""
    if len(blocks) == 1:
        return blocks[0]
    length = max(map(len, blocks))
    full = [b if len(b) == length else np.broadcast_to(b, (length, *b.shape[1:])) for b in blocks]
    return np.concatenate(full, axis=axis)
