"""The zeros and ones of a chain's matrices, for which `unrolling` compiles a sweep."""

from functools import lru_cache

import numpy as np

from plq.arrays import Array
from plq.solver.chain.unrolling import Pattern

Sparsity = tuple[Pattern, Pattern, Pattern]  # of G, S and C


def dense(height: int, width: int) -> Pattern:
    """Return the pattern of a matrix of which only the shape is known."""
    return (height, width), (None,) * (height * width)


def patterns_of(G: Array, S: Array, C: Array) -> Sparsity:
    """Describe a chain's matrices for `unroll`."""
    first = _first_patterns(S.shape[1:], G[0].tobytes(), S[0].tobytes(), C[0].tobytes())
    if len(G) == len(S) == len(C) == 1:
        return first
    return _throughout(first[0], G), _throughout(first[1], S), _throughout(first[2], C)


@lru_cache(maxsize=256)
def _first_patterns(shape: tuple[int, int], G: bytes, S: bytes, C: bytes) -> Sparsity:
    """Find the zeros, and the ones on the diagonal of G and in C. Other ones are chance."""
    n = shape[1]
    return _pattern(G, n, n + 1), _pattern(S, n, 0), _pattern(C, n, 1)


def _pattern(data: bytes, width: int, ones_apart: int) -> Pattern:
    entries = np.frombuffer(data).tolist()
    return (len(entries) // width, width), tuple(
        abs(x) if x == 0 or (x == 1 and ones_apart and not i % ones_apart) else None
        for i, x in enumerate(entries)
    )


def _throughout(first: Pattern, matrices: Array) -> Pattern:
    table = matrices.reshape(len(matrices), -1)
    return first[0], tuple(
        None if known is None or np.count_nonzero(table[:, i] != known) else known
        for i, known in enumerate(first[1])
    )
