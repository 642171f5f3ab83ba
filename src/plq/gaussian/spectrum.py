"""How a chain's variance is spread over frequencies."""

import numpy as np

from plq.arrays import Array


def power(G: Array, Q: Array, row: Array, cycles: Array) -> Array:
    """Return the spectral density of row·x at so many cycles a step. White noise has its variance.

    G and Q are those of one even step.
    """
    shift = np.exp(2j * np.pi * cycles)[:, None, None] * np.eye(len(G))
    response = np.linalg.solve(shift - G.T, np.broadcast_to(row, (len(cycles), len(G)))[:, :, None])
    return np.asarray(((response[:, :, 0] @ Q) * response[:, :, 0].conj()).sum(axis=1).real)
