"""From a penalty to the independent blocks of its distribution."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from plq.arrays import Array
from plq.errors import InputError
from plq.penalties.atoms import Atom, Block, Interval
from plq.penalties.catalogue import Named, huber, l1, l2
from plq.penalties.densities.parametric import block_slopes
from plq.penalties.densities.radial import RadialLaw
from plq.penalties.densities.scalar import ScalarLaw
from plq.penalties.densities.slopes import Slopes, add_slopes, interval_slopes
from plq.penalties.penalty import Composed, Penalty, Scaled, Sum, decompose
from plq.penalties.stacking import Stack

Law = ScalarLaw | RadialLaw


@lru_cache(maxsize=32)
def laws_of(penalty: Penalty, size: int) -> tuple[Law, ...]:
    """Split exp(-penalty), on vectors of a given length, into laws of consecutive components."""
    if penalty.dimension == 1 and size > 1:
        return laws_of(penalty, 1) * size
    atoms = decompose(penalty, size)
    if all(map(_is_scalar, atoms)):
        slopes = (_slopes([atom for atom in atoms if _component(atom) == i]) for i in range(size))
        names = (f"component {i} of " * (size > 1) + repr(penalty) for i in range(size))
        return tuple(map(ScalarLaw, slopes, names))
    if isinstance(penalty, Stack):
        return tuple(law for part in penalty.parts for law in laws_of(part, part.dimension or 1))
    profile = _radial_profile(penalty)
    if profile is None:
        raise InputError(
            f"cannot normalise {penalty!r}: a density is built from coercive scalar PLQ penalties, "
            "norm(2) and vector_huber(kappa), side by side in a stack(). Correlate the components "
            "through the covariance, not through M or compose()"
        )
    line = laws_of(profile, 1)
    return line if size == 1 else (RadialLaw(_slopes(decompose(profile, 1)), size),)


def standardized(penalty: Penalty) -> Penalty:
    """Return ρ(mean + std y), with the mean and deviation of each component under exp(-ρ)."""
    if penalty.dimension is None:
        raise InputError(
            f"the variance under {penalty!r} depends on the length of y; "
            "fix the length with compose(np.eye(n))"
        )
    mean, std = _location_and_scale(laws_of(penalty, penalty.dimension))
    if penalty.dimension == 1:
        return penalty.compose(std[0], mean[0])
    if isinstance(penalty, Stack):
        return Stack(*map(standardized, penalty.parts))
    return penalty.compose(np.diag(std), mean)


def draw(penalty: Penalty, count: int, size: int, rng: np.random.Generator) -> Array:
    """Draw from exp(-penalty), as written, in shape (count, size)."""
    laws = laws_of(penalty, size)
    return np.hstack([law.mean + law.std * law.sample(count, rng) for law in laws])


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


def _location_and_scale(laws: Sequence[Law]) -> Array:
    return np.array([(law.mean, law.std) for law in laws for _ in range(law.size)]).T


def _is_scalar(atom: Atom) -> bool:
    if isinstance(atom, Block):
        return len(atom.components) == 1 and not atom.cones
    return isinstance(atom, Interval)


def _component(atom: Atom) -> int:
    return atom.component if isinstance(atom, Interval) else atom.components[0]


def _slopes(atoms: Sequence[Atom]) -> Slopes:
    terms = [interval_slopes(a) if isinstance(a, Interval) else block_slopes(a) for a in atoms]
    return add_slopes(terms)


def _radial_profile(penalty: Penalty) -> Penalty | None:
    """Return the scalar f for which the penalty is f(‖y‖₂), if its construction shows one."""
    if isinstance(penalty, Sum):
        terms = [term for term in map(_radial_profile, penalty.terms) if term is not None]
        return Sum(*terms) if len(terms) == len(penalty.terms) else None
    if not isinstance(penalty, Scaled | Composed):
        return _named_profile(penalty)
    inner = _radial_profile(penalty.inner)
    if inner is None:
        return None
    if isinstance(penalty, Scaled):
        return penalty.factor * inner
    A = np.atleast_2d(penalty.matrix)
    is_uniform = np.array_equal(A, A[0, 0] * np.eye(len(A))) and not penalty.offset.any()
    return inner.compose(A[0, 0]) if is_uniform else None


def _named_profile(penalty: Penalty) -> Penalty | None:
    if isinstance(penalty, Named) and penalty.name == "vector_huber":
        return huber(dict(penalty.parameters)["kappa"])
    if isinstance(penalty, Named) and (penalty.name, penalty.parameters) == ("norm", (("p", 2),)):
        return l1()
    return penalty if penalty == l2() else None
