"""The factors of a posterior density that are not Gaussian.

Each is a function of how far some residuals have moved from the fit. `where` holds their positions
in the solver's flat vector, with a row for each component.
"""

from abc import ABC, abstractmethod

import numpy as np

from plq.arrays import Array, Indices
from plq.gaussian.curvature import LEAST_SHARE, TYPICAL
from plq.penalties import Interval, StudentT
from plq.penalties.atoms import Atom, components_of
from plq.penalties.balls import Ball, Ellipsoid
from plq.penalties.evaluation import evaluate, subgradient

#: A penalty with a bounded slope is linear out here, and a sentinel would round its changes away.
_FAR = 1e8
#: Gauss-Hermite quadrature with three points puts the outer ones at so many deviations.
_NODE = 3**0.5
_LEAST_REACH = 1e-3


class Mixture(ABC):
    """A factor that is Gaussian once a hidden variance is drawn for each residual."""

    where: Indices

    @abstractmethod
    def draw(self, moves: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw the variances. Return the Gaussian's weights, and its gradient at the fit."""


class Kink(Mixture):
    """A line plus an absolute value. Laplace's law is a Gaussian with an exponential variance."""

    def __init__(self, atom: Interval, where: Indices, residuals: Array) -> None:
        half = (atom.high - atom.low) / 2
        self.where, self._at_fit = where, half * (atom.b + atom.B * residuals)
        self._gain, self._tilt = half * atom.B, atom.B * (atom.high + atom.low) / 2

    def draw(self, moves: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        # The precision is inverse Gaussian. NumPy's `wald` loses its digits next to the kink.
        size = np.abs(self._at_fit + self._gain * moves)
        half = rng.standard_normal(size.shape) ** 2 / 2
        large = size + half + np.sqrt(half * (half + 2 * size))
        is_large = rng.random(size.shape) * (large + size) <= large
        variance = np.where(is_large, large, size * (size / large))
        return self._gain**2 / variance, self._tilt + self._gain * self._at_fit / variance


class Student(Mixture):
    """Student's t is a Gaussian whose precision has a gamma law."""

    def __init__(self, law: StudentT, where: Indices, residuals: Array) -> None:
        self.where, self._df, self._at_fit = where, law.df, residuals

    def draw(self, moves: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        squares = self._df + (self._at_fit + moves) ** 2
        weights = rng.chisquare(self._df + 1, moves.shape) / squares
        return weights, weights * self._at_fit


class Curved(ABC):
    """Any other factor. A parabola stands in for it, and the Markov chain corrects for the rest."""

    def __init__(self, where: Indices, reach: Array) -> None:
        self.where, self._least_weights = where, np.zeros(where.shape)
        self._least_reach = _LEAST_REACH * np.minimum(reach, 1.0)
        self.fit_parabola(np.zeros(where.shape), reach / _NODE)
        self.gradient = self.slopes(np.zeros(where.shape))
        self._least_weights = LEAST_SHARE * self.weights

    @abstractmethod
    def losses(self, moves: Array) -> Array:
        """Return minus the logarithm of the factor at each time, up to a constant."""

    @abstractmethod
    def slopes(self, moves: Array) -> Array:
        """Return the gradient of the losses."""

    def fit_parabola(self, mean: Array, deviation: Array) -> None:
        """Match the mean slope and curvature under a Gaussian. Only the speed depends on it."""
        reach = np.maximum(_NODE * deviation, self._least_reach)
        below, above = np.empty((2, *mean.shape))
        for i, unit in enumerate(np.eye(len(mean))[:, :, None]):
            below[i], above[i] = (self.slopes(mean + side * unit * reach)[i] for side in (-1, 1))
        self.weights = np.maximum((above - below) / (2 * reach), self._least_weights)
        self.gradient = (below + 4 * self.slopes(mean) + above) / 6 - self.weights * mean

    def excess(self, moves: Array) -> Array:
        """Return the losses less the parabola."""
        return np.asarray(
            self.losses(moves) - (moves * (self.gradient + self.weights * moves / 2)).sum(axis=0)
        )

    def excess_slopes(self, moves: Array) -> Array:
        return self.slopes(moves) - self.gradient - self.weights * moves


class Penalised(Curved):
    """One atom of a penalty, such as Huber's."""

    def __init__(self, atom: Atom, where: Indices, residuals: Array) -> None:
        self._atom, self._read = atom, components_of([atom])
        sizes = np.abs(residuals).max(axis=0)
        if _has_bounded_slope(atom):
            residuals = residuals * (_FAR / np.maximum(sizes, _FAR))
        self._at_fit = residuals
        super().__init__(where, np.abs(residuals) + TYPICAL)

    def _rows(self, moves: Array) -> Array:
        rows = np.zeros((moves.shape[1], self._read[-1] + 1))
        rows[:, self._read] = (self._at_fit + moves).T
        return rows

    def losses(self, moves: Array) -> Array:
        return evaluate([self._atom], self._rows(moves))

    def slopes(self, moves: Array) -> Array:
        return subgradient([self._atom], self._rows(moves)).T[self._read]


class Counts(Curved):
    """Poisson's likelihood, to the power 1 / sigma². A move is `scale` times that of a log rate."""

    def __init__(
        self, where: Indices, counts: Array, log_rate: Array, sigma: Array, scale: Array
    ) -> None:
        self._counts, self._rate, self._scale = counts / sigma**2, np.exp(log_rate), scale
        self._rate /= sigma**2
        super().__init__(where, np.minimum(np.abs(scale), TYPICAL))

    def losses(self, moves: Array) -> Array:
        rise = moves / self._scale
        return np.asarray(self._rate * np.expm1(rise) - self._counts * rise)[0]

    def slopes(self, moves: Array) -> Array:
        return np.asarray((self._rate * np.exp(moves / self._scale) - self._counts) / self._scale)


def _has_bounded_slope(atom: Atom) -> bool:
    if isinstance(atom, Interval):
        return atom.high - atom.low < np.inf
    return isinstance(atom.U, Ball | Ellipsoid)
