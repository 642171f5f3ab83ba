"""Vectors, sparse products and a sparse factorisation in long floating point numbers."""

import math

import numpy as np
from numba import njit
from scipy import sparse

from benchmarks.reliability.long_floats import from_float, get, put, reciprocal, storage, to_float

_ADD, _SUBTRACT, _MULTIPLY = range(3)
compiled = njit(cache=True, error_model="numpy")


@compiled
def _fill(out, values):
    for i in range(len(out)):
        put(out, i, from_float(get(out, i), values[i]))


@compiled
def _round(numbers, out):
    for i in range(len(out)):
        out[i] = to_float(get(numbers, i))
    return out


@compiled
def _combine(operation, left, right, out):
    for i in range(len(out)):
        x, y = get(left, min(i, len(left) - 1)), get(right, min(i, len(right) - 1))
        put(out, i, x * y if operation == _MULTIPLY else x + (y if operation == _ADD else -y))


@compiled
def _invert(numbers, out, steps):
    for i in range(len(out)):
        put(out, i, reciprocal(get(numbers, i), steps))


@compiled
def _product(starts, columns, entries, vector, out):
    for i in range(len(out)):
        total = from_float(get(out, i), 0.0)
        for at in range(starts[i], starts[i + 1]):
            entry = get(vector, columns[at])
            total = total + (get(entries, at) * entry if len(entries) else entry)
        put(out, i, total)


class Vector:
    """Its operators work entry by entry, and also take floats."""

    __array_ufunc__ = None

    def __init__(self, data):
        self.data = data

    @classmethod
    def of(cls, values, bits):
        return cls(np.empty(0, storage(bits))).like(values)

    def like(self, values):
        """Return floats in this vector's precision."""
        values = np.array(values, float, ndmin=1)
        out = np.empty(len(values), self.data.dtype)
        _fill(out, values)
        return Vector(out)

    def _with(self, operation, other):
        left, right = self.data, (other if type(other) is Vector else self.like(other)).data
        out = np.empty(len(left) if len(right) == 1 else len(right), left.dtype)
        _combine(operation, left, right, out)
        return Vector(out)

    def __add__(self, other):
        return self._with(_ADD, other)

    def __sub__(self, other):
        return self._with(_SUBTRACT, other)

    def __mul__(self, other):
        return self._with(_MULTIPLY, other)

    def __getitem__(self, index):
        return Vector(self.data[index] if type(index) is slice else self.data.take(index))

    def followed_by(self, *others):
        words = [vector.data.view(np.int64) for vector in (self, *others)]
        return Vector(np.concatenate(words).view(self.data.dtype))

    def rounded(self):
        return _round(self.data, np.empty(len(self.data)))

    @property
    def newton_steps(self):
        return math.ceil(math.log2(8 * (self.data.itemsize - 8) / 50))

    def inverse(self):
        out = np.empty_like(self.data)
        _invert(self.data, out, self.newton_steps)
        return Vector(out)

    def root(self):
        root = self.like(np.sqrt(self.rounded()))
        for _ in range(self.newton_steps):
            root = (root + self * root.inverse()) * 0.5
        return root

    def sum(self):
        size, out = len(self.data), np.empty(1, self.data.dtype)
        _product(np.array([0, size]), np.arange(size), out[:0], self.data, out)
        return Vector(out)

    def __float__(self):
        return self.rounded().item()


class Matrix:
    """A sparse matrix of floats, for products with vectors `like` a given one."""

    def __init__(self, matrix, like):
        matrix = sparse.csr_array(matrix)
        self._pattern = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        self._entries = like.like([] if (matrix.data == 1).all() else matrix.data).data

    def __matmul__(self, vector):
        out = np.empty(len(self._pattern[0]) - 1, vector.data.dtype)
        _product(*self._pattern, self._entries, vector.data, out)
        return Vector(out)


@compiled
def _filled(starts, columns):
    """Return the pattern of L by rows, from the paths up the elimination tree."""
    size = len(starts) - 1
    parent, mark, found, ends = np.full(size, -1), np.full(size, -1), [0][:0], [0]
    for i in range(size):
        mark[i] = i
        for j in columns[starts[i] : starts[i + 1]]:
            while mark[j] != i:
                found.append(j)
                mark[j], parent[j] = i, i if parent[j] < 0 else parent[j]
                j = parent[j]
        ends.append(len(found))
    return np.array(found), np.array(ends)


@compiled
def _factor(matrix, entries, by_row, by_column, lower, inverses, row, steps):
    """Compute L D Lᵀ row by row. `row` is scratch space that holds zeros."""
    (starts, columns), (first, rows), zero = by_row, by_column, from_float(get(row, 0), 0.0)
    ends = first.copy()
    for i in range(len(row)):
        for at in range(matrix[0][i], matrix[0][i + 1]):
            put(row, matrix[1][at], get(entries, at))
        for j in columns[starts[i] : starts[i + 1]]:
            entry = get(row, j)
            put(row, j, zero)
            put(lower, ends[j], entry * get(inverses, j))
            ends[j] += 1
            for at in range(first[j], ends[j]):
                put(row, rows[at], get(row, rows[at]) - get(lower, at) * entry)
        put(inverses, i, reciprocal(get(row, i), steps))
        put(row, i, zero)


@compiled
def _substitute(first, rows, lower, inverses, x):
    for j in range(len(x)):
        for at in range(first[j], first[j + 1]):
            put(x, rows[at], get(x, rows[at]) - get(lower, at) * get(x, j))
    for j in range(len(x) - 1, -1, -1):
        total = get(x, j) * get(inverses, j)
        for at in range(first[j], first[j + 1]):
            total = total - get(lower, at) * get(x, rows[at])
        put(x, j, total)


def _indices(matrix):
    matrix.sort_indices()
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)


class Factorisation:
    """L D Lᵀ in a given order, with no pivoting: there are digits to spare.

    Each of the symmetric matrix's entries is listed once, at (rows, columns) or its mirror image.
    """

    def __init__(self, rows, columns, order):
        self._order, self._places, size = order, np.argsort(order), len(order)
        rows, columns = self._places[rows], self._places[columns]
        where = np.maximum(rows, columns), np.minimum(rows, columns)
        matrix = sparse.csr_array((np.arange(len(rows)), where), shape=(size, size))
        self._matrix, self._sources = _indices(matrix), matrix.data
        found, ends = _filled(*self._matrix)
        lower = sparse.csr_array((np.ones(len(found), bool), found, ends), shape=(size, size))
        self._by_row, self._by_column = _indices(lower), _indices(lower.tocsc())

    def factor(self, entries):
        row = entries.like(np.zeros(len(self._order))).data
        self._factors = np.empty(len(self._by_row[1]), row.dtype), np.empty_like(row)
        patterns, listed = (self._by_row, self._by_column), entries[self._sources].data
        _factor(self._matrix, listed, *patterns, *self._factors, row, entries.newton_steps)

    def solve(self, vector):
        x = vector[self._order]
        _substitute(*self._by_column, *self._factors, x.data)
        return x[self._places]
