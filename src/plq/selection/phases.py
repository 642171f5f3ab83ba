"""Sums of harmonics at the readings' phases, by one FFT on a grid of phases."""

from typing import Any

import numpy as np

from plq.arrays import Array

#: With so many cells to a harmonic's cycle, a line between two of them errs by half a percent.
_FINE, _FEWEST_CELLS = 32, 1024
#: In cells. Rounding alone moves even times less far from the grid.
_ON_GRID = 1e-6


class Phases:
    """Phases in cycles, of a period of about `steps` readings. Even times need no interpolation."""

    def __init__(self, phase: Array, steps: int, harmonics: int) -> None:
        self._size, self._harmonics = 2 * steps, harmonics
        self._turn = np.exp(2j * np.pi * phase[0] * np.arange(1, harmonics + 1))
        cycles = (phase - phase[0]) % 1.0
        place, self._share = cycles * self._size, None
        cell = place.round()
        if harmonics >= steps or np.abs(place - cell).max() > _ON_GRID:
            self._size = 2 ** int(np.ceil(np.log2(max(_FINE * harmonics, _FEWEST_CELLS))))
            cell, self._share = np.divmod(cycles * self._size, 1.0)
        self._cell = cell.astype(np.intp) % self._size

    def synthesise(self, coefficients: Array) -> Array:
        """Return the real part of the sum of the harmonics, at each phase."""
        spectrum = np.concatenate([[0], coefficients * self._turn * (self._size / 2)])
        table = np.fft.irfft(spectrum, self._size)
        values = table.take(self._cell)
        if self._share is not None:
            values += self._share * (np.append(table[1:], table[0]) - table).take(self._cell)
        return values

    def analyse(self, values: Array, first: int = 0) -> Any:
        """Apply the transpose of `synthesise`, to the values from the `first` on."""
        cell, values = self._cell[first:], values[first:]
        sums = np.bincount(cell, values, self._size)
        if self._share is not None:
            upper = np.bincount(cell, values * self._share[first:], self._size)
            sums += np.append(upper[-1], upper[:-1]) - upper
        return np.fft.rfft(sums)[1 : self._harmonics + 1] * self._turn.conj()
