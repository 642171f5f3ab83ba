"""What keeps the reference's u inside its intervals and balls: slacks s and multipliers q.

Each class gives its share of T, on the diagonal and negated at its `pairs` of rows. `follow` takes
a change of u and returns the inverse of the longest step; `aim` returns a push on the rows.
"""

import numpy as np
from scipy import sparse

from benchmarks.reliability.algebra import Matrix


def _owners(labels, count):
    """Return the matrix that adds up the entries under each label. Those under -1 are left out."""
    kept = np.flatnonzero(labels >= 0)
    return sparse.csr_array((np.ones(len(kept)), (labels[kept], kept)), shape=(count, len(labels)))


class Ends:
    """The finite ends of intervals, with s = sign (u - end)."""

    pairs, margin = np.empty((2, 0), int), 1e-6

    @staticmethod
    def occurs_in(rows):
        return np.isfinite(rows.low).any()

    def __init__(self, rows, like):
        low, high = (np.flatnonzero(np.isfinite(end)) for end in (rows.low, rows.high))
        self._row, self._end = np.r_[low, high], np.r_[rows.low[low], rows.high[high]]
        self._sign = like.like(np.repeat([1, -1], [len(low), len(high)]))
        self._to_rows, self.count = Matrix(_owners(self._row, len(rows.M)), like), len(self._row)

    def start(self, u, centre):
        self._s = (u[self._row] - self._end) * self._sign
        self._q = self._s.inverse() * centre

    def gap(self):
        return self._s.rounded() @ self._q.rounded()

    def linearize(self):
        self._inverse, self._pull = self._s.inverse(), self._q * -1
        self._ratio = self._q * self._inverse
        return self._to_rows @ self._ratio, self._s[:0]

    def follow(self, du):
        self._ds = du[self._row] * self._sign
        self._dq = self._pull - self._ratio * self._ds
        pairs = (self._ds, self._s), (self._dq, self._q)
        return max((-change.rounded() / value.rounded()).max() for change, value in pairs)

    def aim(self, centre, damping):
        push = self._inverse * (centre - damping * self._ds.rounded() * self._dq.rounded())
        self._pull = self._pull + push
        return self._to_rows @ (push * self._sign)

    def advance(self, length):
        self._s, self._q = self._s + self._ds * length, self._q + self._dq * length


class Balls:
    """Second-order cones of s = (radius, u) and q = (t, v), in Nesterov and Todd's scaling."""

    margin = 0.05

    @staticmethod
    def occurs_in(rows):
        return len(rows.radius) > 0

    @staticmethod
    def members(rows):
        return _owners(rows.ball, len(rows.radius))

    def __init__(self, rows, like):
        self._row, self.count = np.flatnonzero(rows.ball >= 0), len(rows.radius)
        self._ball, self._radius = rows.ball[self._row], like.like(rows.radius)
        members = _owners(self._ball, self.count)
        self._add_up = Matrix(members, like)
        self._to_rows = Matrix(_owners(self._row, len(rows.M)), like)
        self._pairs = sparse.tril(members.T @ members, -1).coords
        self.pairs = self._row[np.array(self._pairs)]

    def _dot(self, a, b):
        return self._add_up @ (a * b)

    def _form(self, a, b):
        return a[0] * b[0] - self._dot(a[1], b[1])

    def start(self, u, centre):
        self._s, self._q = (
            (self._radius, u[self._row]),
            (self._radius.inverse() * centre, u[self._row]),
        )

    def gap(self):
        return float((self._s[0] * self._q[0] + self._dot(self._s[1], self._q[1])).sum())

    def linearize(self):
        (radius, u), (t, v), ball = self._s, self._q, self._ball
        self._over_s, self._over_q = (self._form(a, a).inverse() for a in (self._s, self._q))
        a, b = self._over_s.root(), self._over_q.root()
        self._beta = beta = a * b.inverse()
        scale = (beta * ((radius * t + self._dot(u, v)) * a * b + 1).inverse()).root()
        self._w = (t * b + radius * a) * scale, (v * b[ball] - u * a[ball]) * scale[ball]
        self._pull, w = (t * -1, v * -1), self._w[1]
        return self._to_rows @ (beta[ball] + w * w), w[self._pairs[0]] * w[self._pairs[1]] * -1

    def follow(self, du):
        du, ball = du[self._row], self._ball
        along = self._dot(self._w[1], du)
        dv = self._pull[1] - self._w[1] * along[ball] - self._beta[ball] * du
        self._ds, self._dq = (self._radius * 0, du), (self._pull[0] - self._w[0] * along, dv)
        sides = (self._s, self._ds, self._over_s), (self._q, self._dq, self._over_q)
        return max(self._inverse_step(*side) for side in sides)

    def _inverse_step(self, point, change, over):
        slope, bend = self._form(point, change) * over, self._form(change, change) * over
        return (np.sqrt((slope * slope - bend).rounded().clip(0)) - slope.rounded()).max()

    def aim(self, centre, damping):
        share = self._over_s * centre
        push = self._s[1] * share[self._ball] * -1
        self._pull = self._pull[0] + self._radius * share, self._pull[1] + push
        return self._to_rows @ push

    def advance(self, length):
        self._s = self._radius, self._s[1] + self._ds[1] * length
        self._q = self._q[0] + self._dq[0] * length, self._q[1] + self._dq[1] * length
