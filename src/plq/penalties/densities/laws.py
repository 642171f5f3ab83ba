"""The independent blocks of a penalty's distribution."""

from collections.abc import Sequence
from math import exp, lgamma, log, pi
from typing import Any, Protocol

import numpy as np

from plq.arrays import Array
from plq.errors import InputError
from plq.penalties.atoms import Atom, Interval, components_of
from plq.penalties.densities.parametric import block_slopes
from plq.penalties.densities.scalar import ScalarLaw, Side, outwards
from plq.penalties.densities.slopes import Slopes, add_slopes, interval_slopes


class RadialLaw:
    """The vector std z whose density is exp(-f(‖y‖₂)) / c. The methods describe z."""

    mean = 0.0

    def __init__(self, profile: Slopes, size: int) -> None:
        # The factor rⁿ⁻¹ moves the mass out to where f has risen by about n.
        self.size, self._side = size, Side(outwards(profile, 0.0, 1), 745.0 + 2 * size)
        cells = self._log_integrals(0)
        self._log_mass = float(np.logaddexp.reduce(cells))
        self._shares = np.exp(cells - self._log_mass)
        self.std = exp((self._log_moment(2) - log(size)) / 2)

    def logpdf(self, z: Array) -> Array:
        """Evaluate at points of shape (..., size)."""
        n = self.size
        log_sphere = log(2) + n / 2 * log(pi) - lgamma(n / 2)
        rise = self._side.rise(self.std * np.linalg.norm(z, axis=-1))
        return n * log(self.std) - log_sphere - self._log_mass - rise

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Draw points of shape (count, size): a cell, a radius in it, and a direction."""
        chosen = rng.choice(len(self._shares), count, p=self._shares)
        radius, pending = np.empty(count), np.arange(count)
        while pending.size:  # propose uniformly in the shell; at least 1/e of them are kept
            cell = self._side.cells.take(chosen[pending])
            outer = cell.start + cell.width
            volume = rng.uniform((cell.start / outer) ** self.size, 1.0)
            radius[pending] = outer * volume ** (1 / self.size)
            rise = cell.rise(radius[pending] - cell.start)
            pending = pending[rng.exponential(size=pending.size) < rise]
        direction = rng.standard_normal((count, self.size))
        return np.asarray(direction.T * (radius / self.std / np.linalg.norm(direction, axis=1))).T

    def moment(self, order: int, direction: Array) -> float:
        """Return the expectation of (direction · z) to a power."""
        if order % 2:
            return 0.0
        n = self.size
        on_sphere = lgamma(n / 2) + lgamma((order + 1) / 2) - lgamma((n + order) / 2) - lgamma(0.5)
        unit = exp(self._log_moment(order) + on_sphere - order * log(self.std))
        return float(np.linalg.norm(direction) ** order * unit)

    def _log_moment(self, order: int) -> float:
        return float(np.logaddexp.reduce(self._log_integrals(order))) - self._log_mass

    def _log_integrals(self, order: int) -> Array:
        degree = self.size - 1 + order
        radius, log_weights = self._side.quadrature(degree)
        return np.asarray(np.logaddexp.reduce(log_weights + degree * np.log(radius), axis=0))


Law = ScalarLaw | RadialLaw


class Normalisable(Protocol):
    """What a distribution needs of a `Penalty`."""

    dimension: int | None

    def laws(self, size: int) -> tuple[Law, ...]: ...


def is_separable(atoms: Sequence[Atom]) -> bool:
    """Tell whether each atom is piecewise linear-quadratic in one component."""
    return all(isinstance(a, Interval) or (len(a.components) == 1 and not a.cones) for a in atoms)


def scalar_laws(atoms: Sequence[Atom], size: int, name: str) -> tuple[Law, ...]:
    """Return the law of each component under separable atoms; an error refers to `name`."""
    slopes = (slopes_of([a for a in atoms if components_of([a]) == [i]]) for i in range(size))
    names = (f"component {i} of " * (size > 1) + name for i in range(size))
    return tuple(map(ScalarLaw, slopes, names))


def slopes_of(atoms: Sequence[Atom]) -> Slopes:
    """Differentiate a sum of atoms that read the same one component."""
    terms = [interval_slopes(a) if isinstance(a, Interval) else block_slopes(a) for a in atoms]
    return add_slopes(terms)


def draw(penalty: Normalisable, count: int, size: int, rng: np.random.Generator) -> Array:
    """Draw from exp(-penalty), as written, in shape (count, size)."""
    return np.hstack([law.mean + law.std * law.sample(count, rng) for law in penalty.laws(size)])


def as_generator(random_state: Any) -> np.random.Generator:
    """Return the generator that a seed, a generator or None stands for."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31, size=4)
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise InputError(
            "random_state must be None, a whole number of at least 0 or a NumPy generator, "
            f"got {random_state!r}"
        ) from None
