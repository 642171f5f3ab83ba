"""The states of a chain that has no inputs."""

from plq.arrays import Array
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
