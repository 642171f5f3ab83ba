"""The states of a chain that has no inputs, and the rows that any states give."""

import numpy as np

from plq.arrays import Array
from plq.solver.chain.sweeps import Chain
from plq.solver.compilation import kernel, step


@step
def follow(G: Array, shifts: Array, x: Array) -> None:
    """Fill in x_{k+1} = G_k x_k + shift_k from x_0. A time axis has length 1 if nothing varies."""
    for k in range(x.shape[0] - 1):
        at, shift_at = min(k, G.shape[0] - 1), min(k, shifts.shape[0] - 1)
        for i in range(x.shape[1]):
            total = shifts[shift_at, i]
            for j in range(x.shape[1]):
                total += G[at, i, j] * x[k, j]
            x[k + 1, i] = total


@kernel
def roll_out(G: Array, shifts: Array, x: Array) -> None:
    follow(G, shifts, x)


def seen_by_rows(chain: Chain, x: Array) -> Array:
    """Return what some states add to the rows, with shape (m, N)."""
    with np.errstate(all="ignore"):  # unstable dynamics may overflow, which the solve notices
        seen = chain.C[0] @ x.T if len(chain.C) == 1 else np.einsum("kij,kj->ik", chain.C, x)
        return np.asarray(chain.scale * seen)
