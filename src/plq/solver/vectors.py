"""Vector operations that NumPy would do in several passes."""

from plq.arrays import Array
from plq.solver.compilation import kernel, larger, plus


@kernel
def move(position: Array, direction: Array, length: float) -> float:
    """Add length * direction to position, and return the largest change, or NaN."""
    largest = poison = 0.0
    for i in range(position.size):
        change = length * direction[i]
        position[i] += change
        largest = larger(largest, abs(change))
        poison = plus(poison, 0.0 * change)
    return largest + poison
