"""The atom of the logistic loss: a barrier at each end of [0, 1], and an entropy between them.

With z = b + B r and the log odds w = log(u / (1 - u)), the conditions are

    z - M w + q_low - q_high = 0,    u q_low = aim,    (1 - u) q_high = aim.

They are those of `barrier.py` with M w for M u. The entropy alone would keep u inside, but plain
Newton steps overshoot wherever the loss is nearly a hinge. The barriers make it as safe as one.
Arrays of two rows hold the low end and then the high one.
"""

import numpy as np

from plq.arrays import Array
from plq.solver.atoms.base import Errors, Lengths, Reach
from plq.solver.atoms.scalar import ScalarAtom, Shape, Site

_SIDES = np.array([[1.0], [-1.0]])  # how each slack moves with u
# Of Newton's method for each w. What they leave is part of the next step's force.
_NEWTON_STEPS = 4


def _slacks(odds: Array) -> Array:
    """Return u and 1 - u, each to full relative accuracy."""
    return 1.0 / (1.0 + np.exp(-_SIDES * odds))


class EntropicBarrier(ScalarAtom):
    """M log(1 + exp(z / M)), with M > 0."""

    def __init__(self, shape: Shape, site: Site) -> None:
        super().__init__(shape, site, False)
        self.barriers = 2 * site.residual.size
        self._importance = site.importance if site.importance.size else 1.0
        self._M, self._B = shape.M * self._importance, shape.B * self._importance

    def _margins(self, residual: Array) -> Array:
        """Return z / M, the log odds at the optimum."""
        return (self.shape.b + self.shape.B * residual) / self.shape.M

    def _emit(self, weights: Array | float, gradient: Array) -> None:
        for values, own in ((self.site.weights, weights), (self.site.gradient, gradient)):
            values[:] = own if self.site.first else values + own

    def sizes_at(self, z: Array) -> Array:
        return self.weighted(np.logaddexp(0.0, np.abs(z) / self.shape.M)) * (self.shape.M / 2)

    def start(self, centre: float) -> Errors:
        """Start on the central path of each residual, where M w + 2 centre sinh(w) = z."""
        margins = self._margins(self.site.residual)
        z = self._M * margins
        beyond = np.sign(z) * np.minimum(np.abs(margins), np.arcsinh(np.abs(z) / (2 * centre)))
        self._settle(beyond, np.full((2, z.size), centre), z)
        return self._errors(margins)

    def _settle(self, odds: Array, products: Array, balance: Array) -> None:
        """Move w from a guess until M w - q_low + q_high is `balance`, keeping the products."""
        for _ in range(_NEWTON_STEPS):
            s = _slacks(odds)
            q = products / s
            excess = self._M * odds - q[0] + q[1] - balance
            odds = odds - np.clip(excess / (self._M + q[0] * s[1] + q[1] * s[0]), -2.0, 2.0)
        self._odds, self._s = odds, _slacks(odds)
        self._q = products / self._s

    def _errors(self, margins: Array) -> Errors:
        """Measure the mismatch by the Fenchel gap that the products s q leave unaccounted for.

        In units of z it would never vanish for a residual so far out that its u does not matter.
        """
        products = self._s * self._q
        logs = np.logaddexp(0.0, -_SIDES * margins) - np.logaddexp(0.0, -_SIDES * self._odds)
        unaccounted = self._M * (self._s * logs).sum(axis=0) - products.sum(axis=0)
        slope_error = self._M * np.abs(self._s[0] - _slacks(margins)[0])
        return Errors(float(products.sum()), float(np.maximum(unaccounted, slope_error).max()))

    def linearize(self) -> None:
        (s_low, s_high), (q_low, q_high) = self._s, self._q
        self._inverse = s_low * s_high / (self._M + q_low * s_high + q_high * s_low)
        self._force = self._M * (self._margins(self.site.residual) - self._odds)
        self._aims = np.zeros_like(self._s)
        self._emit(self._B**2 * self._inverse, self._B * (s_low + self._inverse * self._force))

    def _changes(self) -> tuple[Array, Array]:
        """Return the changes of the slacks and of the multipliers."""
        ds = _SIDES * (self._inverse * (self._force + self._B * self.site.step))
        return ds, (self._aims - self._q * ds) / self._s - self._q

    def reach(self) -> Reach:
        s, q, (ds, dq) = self._s, self._q, self._changes()
        sums = (float((a * b).sum()) for a, b in ((s, dq), (q, ds), (ds, dq)))
        return Reach(float((-dq / q).max(initial=0.0)), float((-ds / s).max(initial=0.0)), *sums)

    def correct(self, centre: float, damping: float) -> None:
        ds, dq = self._changes()
        self._aims = centre - damping * ds * dq
        push = (_SIDES * self._aims / self._s).sum(axis=0)
        self._force += push
        self.site.gradient[:] += self._B * self._inverse * push

    def advance(self, lengths: Lengths) -> Errors:
        """Follow the curve of the logarithm, which a straight step in u would leave."""
        ds, dq = self._changes()
        s, q = self._s + lengths.dual * ds, self._q + lengths.primal * dq
        straight = self._odds + lengths.dual * ds[0] / (self._s[0] * self._s[1])
        self._settle(np.log(s[0] / s[1]), s * q, self._M * straight - q[0] + q[1])
        return self._errors(self._margins(self.site.residual + lengths.primal * self.site.step))

    def add_gradient(self) -> None:
        self._emit(0.0, self._B * self._s[0])

    def loss(self) -> float:
        return float(np.sum(self._M * np.logaddexp(0.0, self._margins(self.site.residual))))
