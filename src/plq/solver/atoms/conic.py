"""Atoms on a general set U = {u : a - Aᵀu in a cone}, which need small dense blocks.

With z = b + B r, the conditions are z - M u - A q = 0, Aᵀu + s = a, and a centred product of s and
q. Eliminating s and q leaves T Δu = B Δr + z - M u - A (target + H (Aᵀu + s - a)), with the
paper's T = M + A H Aᵀ. Arrays have one column for each residual vector.
"""

import numpy as np

from plq.arrays import Array, thinned
from plq.penalties import BlockAtom
from plq.penalties.conic import consecutive
from plq.solver import blocks
from plq.solver.atoms.base import ROUNDING, Atom, Errors, Lengths, Reach
from plq.solver.atoms.cones import Cone, OrthantCone, SecondOrder, inner
from plq.solver.atoms.vector import Sites

# On a curved boundary, s·q is a difference of terms of the loss's size, and rounds as they do. So
# beyond this many ordinary losses, a residual's share of the gap is measured relative to its loss.
_LARGE_LOSS = 10.0


class ConicBarrier(Atom):
    """One block of a penalty. A residual's importance is a factor on its b, B and M."""

    def __init__(self, block: BlockAtom, sites: Sites) -> None:
        self._block, self._sites = block, sites
        self._count = sites.components[0].stop - sites.components[0].start
        self._importance = np.broadcast_to(sites.importance, self._count)
        faces = block.a.size - sum(block.cones)
        cones: list[Cone] = [
            *([OrthantCone(faces)] if faces else []),
            *map(SecondOrder, block.cones),
        ]
        self._cones = list(zip(cones, consecutive(cone.size for cone in cones), strict=True))
        self.barriers = self._count * sum(cone.degree for cone in cones)
        self._width = float(np.abs(block.a).max(initial=0.0)) or 1.0

    def _arguments(self, length: float = 0.0) -> Array:
        return self._block.b[:, None] + self._block.B @ self._sites.moved(length)

    def _pull(self, u: Array) -> None:
        self._sites.add(self._sites.model.gradient, self._block.B.T @ u * self._sites.importance)

    def _force(self, z: Array) -> Array:
        return (z - self._block.M @ self._u) * self._sites.importance

    def _losses(self, z: Array) -> Array:
        """Return a rough size of each residual's loss."""
        size, curvature = np.abs(z).max(axis=0), self._block.M.max()
        slope = np.minimum(size / curvature, self._width) if curvature > 0 else self._width
        return size * slope * self._sites.importance

    def guess(self) -> None:
        self._sites.guess(self._block.B, self._arguments(), self._width)

    def sizes(self) -> Array:
        return thinned(self._losses(self._arguments()))

    def start(self, centre: float) -> Errors:
        z, a = self._arguments(), self._block.a
        self._first_centre = centre
        self._u = np.zeros_like(z)
        self._pivots: Array | None = None
        self._s, self._q = np.empty((2, a.size, self._count))
        product = centre + self._losses(z)
        for cone, rows in self._cones:
            self._s[rows] = cone.inside(a[rows], self._width / 4)[:, None]
            self._q[rows] = cone.inverse(self._s[rows]) * product
        return self._errors(z)

    def linearize(self) -> None:
        A, M, B = self._block.A, self._block.M, self._block.B
        extra = self._sites.backend.regularization(
            self._first_centre, self._sites.components[0].start
        )
        T = M[:, :, None] * self._importance + extra * np.eye(len(M))[:, :, None]
        self._excess = A.T @ self._u + self._s - self._block.a[:, None]
        self._target = np.zeros_like(self._s)
        self._push = self._force(self._arguments())
        for cone, rows in self._cones:
            cone.scale(self._s[rows], self._q[rows])
            T += cone.congruence(A[:, rows])
            self._push -= A[:, rows] @ cone.times(self._excess[rows])
        self._lower, pivots = blocks.factor_ldl(T)
        self._pivots = pivots
        root = blocks.solve_lower(self._lower, B[:, :, None] * self._importance)
        self._sites.add_curvature(np.einsum("iak,ibk->abk", root, root / pivots[:, None]))
        self._pull(self._u + self._solve_T(self._push.copy()))

    def _solve_T(self, vectors: Array) -> Array:
        vectors = blocks.solve_lower(self._lower, vectors)
        assert self._pivots is not None
        vectors /= self._pivots
        return blocks.solve_upper(self._lower, vectors)

    def reach(self) -> Reach:
        A, B, s, q, sites = self._block.A, self._block.B, self._s, self._q, self._sites
        self._du = self._solve_T(
            self._push + B @ sites.gather(sites.backend.step) * sites.importance
        )
        ds, dq = -(A.T @ self._du + self._excess), self._target - q
        primal = dual = 0.0
        for cone, rows in self._cones:
            dq[rows] -= cone.times(ds[rows])
            primal = max(primal, cone.inverse_limit(q[rows], dq[rows]))
            dual = max(dual, cone.inverse_limit(s[rows], ds[rows]))
        self._ds, self._dq = ds, dq
        return Reach(primal, dual, self._gap(s, dq), self._gap(q, ds), self._gap(ds, dq))

    def correct(self, centre: float, damping: float) -> None:
        centres = centre / self._counts_for
        for cone, rows in self._cones:
            self._target[rows] = cone.target(centres, damping * self._ds[rows], self._dq[rows])
        pull = self._block.A @ self._target
        self._push -= pull
        self._pull(-self._solve_T(pull))

    def advance(self, lengths: Lengths) -> Errors:
        self._u += lengths.dual * self._du
        self._s += lengths.dual * self._ds
        self._q += lengths.primal * self._dq
        return self._errors(self._arguments(lengths.primal))

    def _gap(self, left: Array, right: Array) -> float:
        return float(np.einsum("ik,ik,k->", left, right, self._counts_for))

    def _errors(self, z: Array) -> Errors:
        A, a, slack = self._block.A, self._block.a[:, None], len(z) * ROUNDING
        large = _LARGE_LOSS * max(self._first_centre, 1.0)
        self._counts_for = large / np.maximum(self._losses(z), large)
        terms = np.abs(z).max(axis=0) * self._importance + np.abs(self._q).max(axis=0, initial=0.0)
        unbalanced = self._force(z) - A @ self._q
        dual = np.abs(unbalanced).max(axis=0) - slack * terms
        if self._pivots is not None:
            # Rounding in q grows as the gap closes, but where T is large it adds little to the gap.
            half = blocks.solve_lower(self._lower, unbalanced)
            dual = np.minimum(dual, inner(half, half / self._pivots))
        inclusion = np.abs(A.T @ self._u + self._s - a) - slack * np.abs(self._u).max(axis=0)
        mismatch = max((dual * self._counts_for).max(), inclusion.max(initial=0.0) / self._width)
        return Errors(self._gap(self._s, self._q), float(mismatch))

    def add_gradient(self) -> None:
        self._pull(self._u)

    def loss(self) -> float:
        """Return the Lagrangian, which is within the gap of the value once the conditions hold."""
        value = inner(self._u, self._arguments() - 0.5 * self._block.M @ self._u)
        return float(value @ self._importance)
