"""A convex problem, written out row by row from the penalties' definitions."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

# Each part (low, high, M, b, B) is the largest u (b + B r) - M u²/2 for u from low to high.
PENALTIES = {
    "l2": [(-math.inf, math.inf, 1, 0, 1)],
    "l1": [(-1, 1, 0, 0, 1)],
    "huber": [(-1.345, 1.345, 1, 0, 1)],
    "huber:0.01": [(-0.01, 0.01, 1, 0, 1)],
    "huber:100": [(-100, 100, 1, 0, 1)],
    "vapnik:0.5": [(0, 1, 0, -0.5, 1), (0, 1, 0, -0.5, -1)],
    "quantile:0.8": [(-0.2, 0.8, 0, 0, 1)],
    "quantile_huber:0.3,0.5": [(-0.7, 0.3, 0.5, 0, 1)],
    "elastic_net:0.5": [(-math.inf, math.inf, 1, 0, 1), (-0.5, 0.5, 0, 0, 1)],
    "soft_insensitive:0.3,1": [(0, 1, 1, -0.3, 1), (0, 1, 1, -0.3, -1)],
}
OTHERS = {
    "hinge": [(0, 1, 0, 0, 1)],
    "zero": [(-math.inf, math.inf, 0, 0, 1)],
    "at most zero": [(0, math.inf, 0, 0, 1)],
}
# The radius of the ball that holds a vector u, and M.
BALLS = {"norm:2": (1, 0), "vector_huber:2": (2, 1)}
VECTOR_PENALTIES = [*BALLS, "norm:inf"]


class Rows(NamedTuple):
    """The sum over rows of the largest u z - M u²/2, where z = J x - offset + b.

    Each u lies between low and high, or with the others of its `ball` within that one's radius.
    """

    J: sparse.csr_array
    offset: np.ndarray
    low: np.ndarray
    high: np.ndarray
    M: np.ndarray
    b: np.ndarray
    ball: np.ndarray  # -1 for none
    radius: np.ndarray  # one for each ball


class Program:
    """Unknowns and terms. A matrix acts on the unknowns that there were at its making."""

    def __init__(self):
        self.size, self._blocks, self._radii = 0, [], []

    def unknowns(self, count):
        """Return the matrix that picks out some new unknowns."""
        self.size += count
        return sparse.eye_array(count, self.size, k=self.size - count, format="csr")

    def widened(self, J):
        J = sparse.csr_array(J)
        return sparse.csr_array((J.data, J.indices, J.indptr), shape=(J.shape[0], self.size))

    def total(self, *matrices):
        return sum(map(self.widened, matrices[1:]), self.widened(matrices[0]))

    def add(self, name, J, offset=0.0, vector=None):
        """Penalise J x - offset. For a vector penalty, `vector` labels the rows that form one."""
        if name not in VECTOR_PENALTIES:
            return self.add_parts((PENALTIES | OTHERS)[name], J, offset)
        labels, vector = np.unique(vector, return_inverse=True)
        if name in BALLS:
            radius, M = BALLS[name]
            self._append(J, offset, -math.inf, math.inf, M, 0, len(self._radii) + vector)
            return self._radii.extend([radius] * len(labels))
        largest = self.unknowns(len(labels))
        self.add("l1", largest)
        for sign in (1, -1):
            self.add("at most zero", self.total(sign * J, -largest[vector]), sign * offset)

    def add_parts(self, parts, J, offset):
        for low, high, M, b, B in parts:
            self._append(B * J, B * offset, low, high, M, b, -1)

    def _append(self, J, *columns):
        self._blocks.append((J, *(np.broadcast_to(column, J.shape[0]) for column in columns)))

    def rows(self):
        matrices, *columns = zip(*self._blocks, strict=True)
        J = sparse.vstack([*map(self.widened, matrices)], format="csr")
        J.eliminate_zeros()
        return Rows(J, *map(np.concatenate, columns), np.array(self._radii, float))
