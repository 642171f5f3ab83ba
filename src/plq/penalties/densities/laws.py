"""The independent blocks of a penalty's distribution."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from plq.arrays import Array
from plq.errors import InputError
from plq.penalties.atoms import Atom, Interval, components_of
from plq.penalties.densities.parametric import block_slopes
from plq.penalties.densities.radial import RadialLaw
from plq.penalties.densities.scalar import ScalarLaw
from plq.penalties.densities.slopes import Slopes, add_slopes, interval_slopes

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
