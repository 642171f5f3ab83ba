"""What a few products tell of an operator's entries.

Interior point weights span twenty orders of magnitude, and under a loss with corners no diagonal
preconditions them. A short filter or a difference, though, gives its entries away: probed with a
comb whose teeth are further apart than it reaches, each row sees one tooth.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from plq.arrays import Array
from plq.solver.linear.banded import narrow_order

# The least distances between teeth to try. Primes seldom divide the width of an image.
_SPACINGS = (3, 7, 13, 31, 61, 101, 151)
# Shares of a row's norm: an entry that is left out, and an error that shows two teeth in one row.
_NEGLIGIBLE, _CLASH = 1e-9, 1e-6
# The share of the largest row's norm that an FFT's rounding leaves in every row.
_NOISE = 1e-14
# Rows this short, such as an image's differences, factor with little fill even outside a band.
_SHORT_ROW = 3
_ROW_PROBES = 4


def local_entries(forward: Callable[[Array], Array], size: int) -> Any:
    """Return the operator as a sparse matrix, if it has one that is cheap to factor, else None."""
    rng = np.random.default_rng(0)
    norms = np.mean([forward(rng.standard_normal(size)) ** 2 for _ in range(_ROW_PROBES)], 0) ** 0.5
    for spacing in _SPACINGS:
        matrix = _combed(forward, size, spacing, norms, rng)
        if matrix is not None:
            is_cheap = matrix.nnz <= _SHORT_ROW * len(norms) or narrow_order(matrix) is not None
            return matrix if is_cheap else None
    return None


def _combs(size: int, spacing: int) -> list[NDArray[np.int32]]:
    """Divide the unknowns into sets that keep their distance, even across the ends."""
    edges = np.linspace(0, size, max(size // spacing, 1) + 1).astype(np.int32)
    starts, lengths = edges[:-1], np.diff(edges)
    return [starts[lengths > shift] + shift for shift in range(lengths.max())]


def _combed(
    forward: Callable[[Array], Array], size: int, spacing: int, norms: Array, rng: Any
) -> Any:
    """Read the entries with combs of one spacing, or return None if some row sees two teeth."""

    def response(teeth: NDArray[np.int32], heights: Array | float) -> Array:
        x = np.zeros(size)
        x[teeth] = heights
        return forward(x)

    noise, found = _NOISE * norms.max(), []
    for teeth in _combs(size, spacing):
        values = response(teeth, 1.0)
        rows = np.flatnonzero(np.abs(values) > _NEGLIGIBLE * norms + noise).astype(np.int32)
        # With each tooth as high as its number, a row tells which one it sees.
        numbers = response(teeth, np.arange(len(teeth), dtype=float))[rows] / values[rows]
        seen = np.clip(np.rint(numbers), 0, len(teeth) - 1).astype(np.intp)
        heights = rng.standard_normal(len(teeth))
        error = response(teeth, heights)
        error[rows] -= values[rows] * heights[seen]
        if not (np.abs(error) <= _CLASH * norms + 10 * noise).all():
            return None
        found.append((values[rows], rows, teeth[seen]))
    values, rows, columns = map(np.concatenate, zip(*found, strict=True))
    found.clear()
    return sparse.csr_array((values, (rows, columns)), shape=(len(norms), size))
