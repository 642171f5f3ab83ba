"""Atoms on a general set U = {u : a - Aᵀu in a cone}, which need small dense blocks.

With z = b + B r, the conditions are z - M u - A q = 0, Aᵀu + s = a, and a centred product of s and
q. Eliminating s and q leaves T Δu = B Δr + z - M u - A (target + H (Aᵀu + s - a)), with the
paper's T = M + A H Aᵀ. Arrays have one column for each residual vector.
"""

from itertools import accumulate

import numpy as np

from plq.arrays import Array, thinned
from plq.penalties import Block
from plq.solver import blocks
from plq.solver.atoms.base import ROUNDING, Atom, Errors, Lengths, Reach, wild_level
from plq.solver.atoms.cones import Cone, Orthant
from plq.solver.interfaces import Backend, Coupling, LocalModel


class Conic(Atom):
    """One block of a penalty. It adds to the model, which must have been cleared or written."""

    def __init__(
        self,
        block: Block,
        components: tuple[slice, ...],
        backend: Backend,
        model: LocalModel,
        importance: Array | None,
    ) -> None:
        self._importance = 1.0 if importance is None else importance  # a factor on b, B and M
        self._block, self._components = block, components
        self._backend, self._model = backend, model
        self._count = components[0].stop - components[0].start
        cones: list[Cone] = [Orthant(block.a.size)] if block.a.size else []
        ends = accumulate(cone.size for cone in cones)
        self._cones = [(c, slice(end - c.size, end)) for c, end in zip(cones, ends, strict=True)]
        self.barriers = self._count * sum(cone.degree for cone in cones)
        self._width = float(np.abs(block.a).max(initial=0.0)) or 1.0

    def _gather(self, flat: Array) -> Array:
        return np.array([flat[component] for component in self._components])

    def _scatter(self, flat: Array, values: Array) -> None:
        for component, row in zip(self._components, values, strict=True):
            flat[component] += row

    def _arguments(self, length: float = 0.0) -> Array:
        residual = self._gather(self._backend.residual)
        if length:
            residual += length * self._gather(self._backend.step)
        return (self._block.b[:, None] + self._block.B @ residual) * self._importance

    def _pull(self, u: Array) -> None:
        self._scatter(self._model.gradient, self._block.B.T @ u * self._importance)

    def _Mu(self) -> Array:
        return self._block.M @ self._u * self._importance

    def guess(self) -> None:
        B, z = self._block.B, self._arguments()
        size = np.abs(z).max(axis=0)
        wild = wild_level(thinned(size))
        weight = self._width * (wild / np.maximum(size, wild)) ** 2
        self._scatter(self._model.gradient, B.T @ z * weight)
        self._add_curvature((B.T @ B)[:, :, None] * (weight * self._importance))

    def _add_curvature(self, matrix: Array) -> None:
        if len(matrix) == 1:
            self._scatter(self._model.weights, matrix[0])
        else:
            self._model.couplings.append(Coupling(self._components, matrix))

    def sizes(self) -> Array:
        return np.abs(thinned(self._arguments())).max(axis=0) * self._width

    def start(self, centre: float) -> Errors:
        z, a = self._arguments(), self._block.a
        self._u = np.zeros_like(z)
        self._s, self._q = np.empty((2, a.size, self._count))
        product = centre + np.abs(z).max(axis=0) * self._width
        for cone, rows in self._cones:
            self._s[rows] = cone.inside(a[rows], self._width / 4)[:, None]
            self._q[rows] = cone.inverse(self._s[rows]) * product
        return self._errors(z)

    def linearize(self) -> None:
        A, M, B, z = self._block.A, self._block.M, self._block.B, self._arguments()
        T = M[:, :, None] * np.broadcast_to(self._importance, self._count)
        T += self._backend.regularization * np.eye(len(M))[:, :, None]
        self._excess = A.T @ self._u + self._s - self._block.a[:, None]
        self._target = np.zeros_like(self._s)
        force = z - self._Mu()
        for cone, rows in self._cones:
            cone.scale(self._s[rows], self._q[rows])
            T += cone.congruence(A[:, rows])
            force -= A[:, rows] @ cone.times(self._excess[rows])
        self._lower, self._pivots = blocks.factor_ldl(T)
        root = blocks.solve_lower(
            self._lower, B[:, :, None] * np.broadcast_to(self._importance, self._count)
        )
        self._add_curvature(np.einsum("iak,ibk->abk", root, root / self._pivots[:, None]))
        self._force = force
        self._pull(self._u + self._solve_T(force.copy()))

    def _solve_T(self, vectors: Array) -> Array:
        vectors = blocks.solve_lower(self._lower, vectors)
        vectors /= self._pivots
        return blocks.solve_upper(self._lower, vectors)

    def reach(self) -> Reach:
        A, B, s, q = self._block.A, self._block.B, self._s, self._q
        self._du = self._solve_T(
            self._force + B @ self._gather(self._backend.step) * self._importance
        )
        ds, dq = -(A.T @ self._du + self._excess), self._target - q
        primal = dual = 0.0
        for cone, rows in self._cones:
            dq[rows] -= cone.times(ds[rows])
            primal = max(primal, cone.inverse_limit(q[rows], dq[rows]))
            dual = max(dual, cone.inverse_limit(s[rows], ds[rows]))
        self._ds, self._dq = ds, dq
        return Reach(primal, dual, _dot(s, dq), _dot(q, ds), _dot(ds, dq))

    def correct(self, centre: float, damping: float) -> None:
        for cone, rows in self._cones:
            self._target[rows] = cone.target(centre, damping * self._ds[rows], self._dq[rows])
        pull = self._block.A @ self._target
        self._force -= pull
        self._pull(-self._solve_T(pull))

    def advance(self, lengths: Lengths) -> Errors:
        self._u += lengths.dual * self._du
        self._s += lengths.dual * self._ds
        self._q += lengths.primal * self._dq
        return self._errors(self._arguments(lengths.primal))

    def _errors(self, z: Array) -> Errors:
        A, M, a = self._block.A, self._block.M, self._block.a[:, None]
        terms = np.abs(z).max(axis=0) + np.abs(self._q).max(axis=0, initial=0.0)
        dual = np.abs(z - self._Mu() - A @ self._q) - len(M) * ROUNDING * terms
        inclusion = np.abs(A.T @ self._u + self._s - a) - len(M) * ROUNDING * np.abs(self._u).max(0)
        mismatch = max(dual.max(), inclusion.max(initial=0.0) / self._width)
        return Errors(_dot(self._s, self._q), float(mismatch))

    def add_gradient(self) -> None:
        self._pull(self._u)

    def loss(self) -> float:
        """Return the Lagrangian, which is within the gap of the value once the conditions hold."""
        return _dot(self._u, self._arguments() - 0.5 * self._Mu())


def _dot(left: Array, right: Array) -> float:
    return float(np.einsum("ik,ik->", left, right))
