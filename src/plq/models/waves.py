"""A sum of harmonics at many phases, in time that does not grow with their number.

An FFT gives the sum on a grid over one cycle. Phases on that grid read their value from it, and any
others take a weighted mean of the nearest cells: the non-uniform FFT.
"""

from functools import cache, cached_property
from typing import Any

import numpy as np

from plq.arrays import Array, Mask
from plq.solver.chain.rows import gather_lanes
from plq.solver.compilation import kernel

#: The cells that the window exp(sharpness (√(1 - z²) - 1)) spans, and the fewest in a wave: for
#: about 13 digits, and for the 3 that will do while a model is chosen.
EXACT, ROUGH = (10, 16), (3, 8)
# In cycles of the highest harmonic: how far rounding may leave a phase from its cell.
_ON_GRID = 1e-10


class Waves:
    """The map from coefficients, the cosines' and then the sines', to values at some phases.

    Each coefficient counts in its harmonic's amplitude, and a harmonic whose amplitude is 0 has
    none. Arrays of coefficients and of values have a column for each case.
    The values are 0 wherever `counts` is false.
    """

    def __init__(
        self,
        phase: Array,
        amplitude: Array,
        steps_in_a_cycle: float,
        counts: Mask | None = None,
        precision: tuple[int, int] = EXACT,
    ) -> None:
        self.phase, self.harmonics = phase, np.flatnonzero(amplitude) + 1
        self.amplitude, self.size = amplitude[self.harmonics - 1], 2 * len(self.harmonics)
        self._steps, (self._width, self._cells_in_a_wave) = steps_in_a_cycle, precision
        self.length = len(phase)
        self._counts = np.ones((len(phase), 1), bool) if counts is None else counts[:, None]

    def matrix(self, rows: slice = slice(None)) -> Array:
        """Return the map itself, with a row for each of some phases."""
        angle = 2 * np.pi * (self.phase[rows, None] * self.harmonics % 1.0)
        waves = np.hstack([self.amplitude * np.cos(angle), self.amplitude * np.sin(angle)])
        return np.asarray(waves * self._counts[rows])

    def values(self, coefficients: Array, order: int = 0) -> Array:
        """Return the sum at each phase, or a derivative of it by the phase."""
        return np.asarray(self._grid[1] @ self.table(coefficients, order))

    def adjoint(self, values: Array) -> Array:
        """Apply the transpose of `values`."""
        return self.table_adjoint(self._grid[2] @ values)

    def table(self, coefficients: Array, order: int = 0) -> Array:
        """Return the grid over one cycle, from which the values are read."""
        cells, _, _, factor = self._grid
        if not coefficients.any():  # as in most blocks of a triangular matrix
            return np.zeros((cells, coefficients.shape[1]))
        if order:
            factor = factor * (2j * np.pi * self.harmonics[:, None]) ** order
        half = len(self.harmonics)
        spectrum = np.zeros((cells // 2 + 1, coefficients.shape[1]), complex)
        spectrum[self.harmonics] = (coefficients[:half] - 1j * coefficients[half:]) * (factor / 2)
        return np.fft.irfft(spectrum, cells, axis=0, norm="forward")

    def table_adjoint(self, table: Array) -> Array:
        sums = np.fft.rfft(table, axis=0)[self.harmonics].conj() * self._grid[3]
        return np.concatenate([sums.real, sums.imag])

    def exchange(self, table: Array, times: slice, values: Array, reads: bool) -> None:
        """Add what the table gives to the values at some times, or else apply the transpose.

        Both have the shape (channels, any, LANES).
        """
        if values.shape[1] < self.length:
            cells, weights = self._taps
            return _exchange(table, cells[times], weights[times], values, reads)
        _, reader, writer, _ = self._grid
        for grid, own in zip(table, values, strict=True):  # a short series needs no compile
            target = own if reads else grid
            target += reader @ grid if reads else writer @ own

    @cached_property
    def _taps(self) -> tuple[Any, Array]:
        """The cells that each phase reads, and their weights."""
        reader = self._grid[1]
        return reader.indices.reshape(self.length, -1), reader.data.reshape(self.length, -1, 1)

    @cached_property
    def _grid(self) -> tuple[int, Any, Any, Any]:
        """The number of cells, the sparse maps from and to them, and each harmonic's factor."""
        from scipy.sparse import csr_array

        cells, first, weights, factor = self._on_cells() or self._between_cells()
        weights, width = weights * self._counts, weights.shape[1]
        columns = (first[:, None] + np.arange(width, dtype=np.int32)) % cells
        starts = np.arange(len(first) + 1) * width
        reader = csr_array((weights.ravel(), columns.ravel(), starts), shape=(len(first), cells))
        return cells, reader, reader.T, (self.amplitude * factor)[:, None]

    def _on_cells(self) -> tuple[int, Any, Array, Any] | None:
        """Use the grid of the time steps, if the phases lie on it and it is not too fine."""
        highest = int(self.harmonics[-1])
        if self._steps > max(len(self.phase), self._cells_in_a_wave * highest):
            return None
        steps = max(round(self._steps), 1)
        cells = steps * (2 * highest // steps + 1)
        places = (self.phase - self.phase[0]) * cells
        nearest = np.rint(places)
        if np.abs(places - nearest).max() * highest > _ON_GRID * cells:
            return None
        shift = np.exp(2j * np.pi * (self.harmonics * self.phase[0] % 1.0))
        return cells, nearest.astype(np.int32), np.ones((len(places), 1)), shift

    def _between_cells(self) -> tuple[int, Any, Array, Any]:
        from scipy.fft import next_fast_len

        cells = next_fast_len(self._cells_in_a_wave * int(self.harmonics[-1]), real=True)
        places, half = self.phase * cells, self._width / 2
        first = np.ceil(places - half)
        sharpness = 0.97 * np.pi * self._width * (1 - 1 / self._cells_in_a_wave)
        weights = _window(((first - places)[:, None] + np.arange(self._width)) / half, sharpness)
        nodes, shares = _quadrature(sharpness)
        waves = np.cos(2 * np.pi * half / cells * self.harmonics[:, None] * nodes)
        return cells, first.astype(np.int32), weights, 1 / (half * waves @ shares)


@kernel
def _exchange(table: Array, cells: Any, weights: Array, values: Array, reads: bool) -> None:
    for i in range(len(table)):
        for k in range(len(cells)):
            for j in range(cells.shape[1]):
                cell = np.intp(cells[k, j])
                if reads:
                    gather_lanes(values, i, k, 1.0, 1.0, weights, k, j, table[i:, cell:], 1)
                else:
                    gather_lanes(table, i, cell, 1.0, 1.0, weights, k, j, values[i:, k:], 1)


def _window(z: Array, sharpness: float) -> Array:
    return np.asarray(np.exp(sharpness * (np.sqrt(np.maximum(1 - z * z, 0.0)) - 1)))


@cache
def _quadrature(sharpness: float) -> tuple[Array, Array]:
    """Return nodes and weights that integrate against the window."""
    nodes, weights = np.polynomial.legendre.leggauss(4 * EXACT[0])
    return nodes, weights * _window(nodes, sharpness)
