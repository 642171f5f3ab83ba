"""What the atoms on whole vectors share, and the one of them that needs no barrier."""

from typing import NamedTuple

import numpy as np

from plq.arrays import Array, thinned
from plq.penalties import BlockAtom
from plq.solver.atoms.base import ROUNDING, Atom, Errors, Lengths, SecantFloor, wild_level
from plq.solver.atoms.cones import inner
from plq.solver.interfaces import Backend, Coupling, LocalModel


class Sites(NamedTuple):
    """Where a vector atom's residuals lie. It adds to a model that has been cleared or written."""

    components: tuple[slice, ...]
    backend: Backend
    model: LocalModel
    importance: Array | float

    def gather(self, flat: Array) -> Array:
        return np.array([flat[component] for component in self.components])

    def add(self, flat: Array, values: Array) -> None:
        for component, row in zip(self.components, values, strict=True):
            flat[component] += row

    def add_curvature(self, matrix: Array) -> None:
        if len(matrix) == 1:
            self.add(self.model.weights, matrix[0])
        else:
            self.model.couplings.append(Coupling(self.components, matrix))

    def moved(self, length: float) -> Array:
        """Return the residuals, one column for each vector, some way along the step."""
        residual = self.gather(self.backend.residual)
        return residual + length * self.gather(self.backend.step) if length else residual

    def guess(self, B: Array, z: Array, weight: float) -> None:
        """Add least squares in z = b + B r to the model."""
        size = np.abs(z).max(axis=0)
        wild = wild_level(thinned(size))
        weights = weight * self.importance * (wild / np.maximum(size, wild)) ** 2
        self.add(self.model.gradient, B.T @ z * weights)
        curvature = B.T @ B
        if np.count_nonzero(curvature) == np.count_nonzero(curvature.diagonal()):
            self.add(self.model.weights, curvature.diagonal()[:, None] * weights)
        else:
            self.add_curvature(curvature[:, :, None] * weights)


class BallShape(NamedTuple):
    """The function sup {u·(b + B r) - |u|²/2 : |u| ≤ radius}."""

    radius: float
    b: Array
    B: Array

    @classmethod
    def of(cls, block: BlockAtom) -> "BallShape | None":
        """Recognise an ellipsoid about the origin, of the shape that M gives it."""
        axes, (radius, *offsets) = block.A[:, 1:], block.a if block.a.size else [0.0]
        if block.cones != (len(block.M) + 1,) or block.A.shape[1] != block.cones[0]:
            return None
        shape = axes @ axes.T
        factor = np.trace(block.M) / np.trace(shape)
        is_round = factor > 0 and np.allclose(block.M, factor * shape, 1e-12, 1e-12 * block.M.max())
        if not is_round or block.A[:, 0].any() or any(offsets):
            return None
        whiten = np.linalg.inv(axes * factor**0.5)
        return cls(radius * factor**0.5, whiten @ block.b, whiten @ block.B)


class ClippedBall(Atom):
    """The Huber penalty of a vector's length, by the Newton steps of `Clipped`."""

    def __init__(self, ball: BallShape, sites: Sites) -> None:
        self._ball, self._sites, self._floor = ball, sites, SecantFloor()
        self._estimate = np.zeros_like(self._arguments())

    def _arguments(self, length: float = 0.0) -> Array:
        return self._ball.b[:, None] + self._ball.B @ self._sites.moved(length)

    def _shrinkage(self, z: Array) -> Array:
        """Return the factor that takes each column into the ball."""
        return self._ball.radius / np.maximum(np.sqrt(inner(z, z)), self._ball.radius)

    def guess(self) -> None:
        self._sites.guess(self._ball.B, self._arguments(), 1.0)

    def sizes(self) -> Array:
        z = thinned(self._arguments())
        return inner(z, z) * self._shrinkage(z)

    def start(self, centre: float) -> Errors:
        return Errors(0.0, np.inf)

    def add_gradient(self) -> None:
        z, sites = self._arguments(), self._sites
        self._share = self._shrinkage(z)
        self._u = z * self._share
        sites.add(sites.model.gradient, self._ball.B.T @ self._u * sites.importance)

    def linearize(self) -> None:
        """Outside the ball, remove the curvature along u as far as the last step confirmed it."""
        self.add_gradient()
        B, sites = self._ball.B, self._sites
        self._along = self._estimate * ((self._share < 1) * (1 - self._floor.value) / 2)
        self._along /= self._ball.radius**2
        outer = (B.T @ self._along)[:, None] * (B.T @ self._u)
        curvature = (B.T @ B)[:, :, None] - outer - outer.transpose(1, 0, 2)
        sites.add_curvature(curvature * (self._share * sites.importance))

    def advance(self, lengths: Lengths) -> Errors:
        u, along = self._u, self._along
        change = self._ball.B @ self._sites.gather(self._sites.backend.step)
        predicted = u + self._share * (change - along * inner(u, change) - u * inner(along, change))
        self._estimate = predicted * self._shrinkage(predicted)
        self._floor.lower()
        z = self._arguments(1.0)
        mismatch = np.abs(z * self._shrinkage(z) - predicted).max()
        return Errors(0.0, max(float(mismatch) - ROUNDING * self._ball.radius, 0.0))

    def loss(self) -> float:
        z = self._arguments()
        u = z * self._shrinkage(z)
        return float(np.sum(inner(u, z - u / 2) * self._sites.importance))
