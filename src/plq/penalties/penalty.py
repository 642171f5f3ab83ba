"""The Penalty class, and the nodes that its operators build.

A penalty is an expression tree. Each node lists its pieces for a vector of a given length, so
that a penalty need not know that length until it is used.
"""

from __future__ import annotations

from functools import cached_property, lru_cache
from itertools import accumulate
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from plq.arrays import Array, Mask, as_count, as_finite, as_floats, as_positive
from plq.errors import InputError
from plq.penalties.atoms import Atom, BlockAtom, moved, split
from plq.penalties.densities.density import Density
from plq.penalties.densities.laws import Law, RadialLaw, is_separable, scalar_laws, slopes_of
from plq.penalties.evaluation import evaluate, subgradient
from plq.penalties.pieces import Piece, checked_piece, join
from plq.penalties.proximal import prox
from plq.penalties.questions import is_coercive, is_finite
from plq.penalties.sets import DualSet
from plq.penalties.values import Value, freeze, read_only, show


class Penalty(Value):
    """The penalty ρ(y) = sup over u in U of u·(b + B y) - uᵀMu/2.

    Penalties are immutable, and equal when they are built in the same way from equal values.
    ``p + q``, ``c * p`` for c >= 0, and ``p.compose(A, b)`` are penalties too.

    Parameters
    ----------
    U : set from plq.sets
        A set of vectors of length m. It must hold no whole line along which M is zero.
    M : float or array_like, shape (m, m)
        Symmetric and positive semidefinite. A number is that multiple of the identity.
    b : float or array_like, shape (m,)
    B : float or array_like, shape (m, n) or (m,)
        Injective. A number is that multiple of the identity, and a vector is one column.

    Attributes
    ----------
    dimension : int or None
        1 for a scalar penalty, which applies to every component of a vector; n for a penalty
        on vectors of length n; None for a penalty on whole vectors of any length.

    Examples
    --------
    >>> from plq.sets import Box
    >>> Penalty(Box(-1, 2), M=1, b=0, B=1)([-3, 1, 3]).tolist()
    [2.5, 0.5, 4.0]
    """

    dimension: int | None
    _piece: Piece
    __array_ufunc__ = None  # makes NumPy leave `np.float64(2) * p` to __rmul__

    def __init__(self, U: DualSet, M: ArrayLike, b: ArrayLike, B: ArrayLike) -> None:
        piece = checked_piece(U, M, b, B)
        freeze(self, *piece[1:], _piece=piece, dimension=len(piece.components))

    def _pieces(self, dimension: int) -> list[Piece]:
        """List the terms of this node, for a length that agrees with its own dimension."""
        return [self._piece]

    def _radial_profile(self) -> Penalty | None:
        """Return the scalar f for which this node is f(‖y‖₂), if its construction shows one."""
        return None

    @cached_property
    def _dual_form(self) -> Piece:
        if self.dimension is None:
            raise InputError(f"{self!r} takes vectors of any length, so it has no one U, M, b, B")
        return join(self._pieces(self.dimension), self.dimension)

    @property
    def U(self) -> DualSet:
        """The set over which u ranges."""
        return self._dual_form.U

    @property
    def M(self) -> Array:
        """The matrix of the quadratic term in u, shape (m, m)."""
        return self._dual_form.M

    @property
    def b(self) -> Array:
        """The offset in b + B y, shape (m,)."""
        return self._dual_form.b

    @property
    def B(self) -> Array:
        """The matrix in b + B y, shape (m, dimension)."""
        return self._dual_form.B

    def __call__(self, y: ArrayLike) -> Array:
        """Evaluate a scalar penalty elementwise, or a vector penalty along the last axis.

        The value is +inf outside the penalty's domain, and NaN where y is NaN or masked.
        """
        y, rows = self._as_rows(y)
        values = evaluate(_atoms(self, rows.shape[1]), rows)
        return values.reshape(y.shape if self.dimension == 1 else y.shape[:-1])[()]

    def subgradient(self, y: ArrayLike) -> Array:
        """Return a subgradient at y, in the shape of y; it is NaN outside the domain."""
        y, rows = self._as_rows(y)
        return subgradient(_atoms(self, rows.shape[1]), rows).reshape(y.shape)[()]

    def prox(self, y: ArrayLike, step: float = 1.0) -> Array:
        """Return the x that minimises step p(x) + |x - y|²/2, in the shape of y.

        Parameters
        ----------
        y : array_like
            Points, as in a call of the penalty. NaN gives NaN.
        step : float
            Above 0.
        """
        y, rows = self._as_rows(y)
        if np.isinf(rows).any():
            raise InputError("y must not be infinite; write a missing point as NaN")
        x = prox(_atoms(self, rows.shape[1]), rows, as_positive(step, "step"))
        return x.reshape(y.shape)[()]

    def in_domain(self, y: ArrayLike) -> Mask:
        """Tell where the penalty is finite, in the shape of ``p(y)``."""
        return np.isfinite(self(y))

    def is_finite(self) -> bool:
        """Tell whether the penalty is finite everywhere, and so states no constraint."""
        return is_finite(_atoms(self, self.dimension or 2))

    def is_coercive(self, dimension: int | None = None) -> bool:
        """Tell whether the penalty grows without bound in every direction, as a density needs.

        Parameters
        ----------
        dimension : int, optional
            The length of y, for a penalty on vectors of any length; 2 by default. It matters
            only where a norm is added to a term that can be negative.
        """
        n = (self.dimension or 2) if dimension is None else as_count(dimension, "dimension")
        return is_coercive(_atoms(self, n), n)

    def _as_rows(self, y: ArrayLike) -> tuple[Array, Array]:
        """Return y as an array, and as a matrix with one row for each point."""
        y = as_floats(y, "y")
        if self.dimension == 1:
            return y, y.reshape(-1, 1)
        if y.ndim == 0 or y.shape[-1] == 0:
            got = "empty" if y.ndim else "a number"
            raise InputError(f"y must be a vector, not {got}, for the vector penalty {self!r}")
        return y, y.reshape(-1, y.shape[-1])

    def compose(self, A: ArrayLike, b: ArrayLike = 0.0) -> Penalty:
        """Return the penalty y ↦ p(A y + b), where a scalar p is summed over the rows of A.

        Parameters
        ----------
        A : float or array_like, shape (k, n) or (n,)
            A number is that multiple of the identity, and a vector is one row. A need not be
            injective: ``l1().compose([1, -1])`` is abs(y[0] - y[1]).
        b : float or array_like, shape (k,)
        """
        return Composed(self, A, b)

    def standardized(self) -> Penalty:
        """Return ρ(c₂ y + μ), for which exp(-ρ) has mean 0 and variance 1 in each component.

        Under it a model's Q and R are true covariances. μ is 0 for a symmetric penalty.
        """
        if self.dimension is None:
            raise InputError(
                f"the variance under {self!r} depends on the length of y; "
                "fix the length with compose(np.eye(n))"
            )
        laws = self.laws(self.dimension)
        mean, std = np.array([(law.mean, law.std) for law in laws for _ in range(law.size)]).T
        if self.dimension == 1:
            return self.compose(std[0], mean[0])
        if isinstance(self, Stack):
            return Stack(*(part.standardized() for part in self.parts))
        return self.compose(np.diag(std), mean)

    def laws(self, size: int) -> tuple[Law, ...]:
        """Split exp(-ρ), on vectors of a given length, into laws of consecutive components."""
        return _laws(self, size)

    def density(self, mean: ArrayLike = 0.0, cov: ArrayLike = 1.0) -> Density:
        """Return the distribution of mean + L z, where z has the density exp(-standardized) / c₁.

        Parameters
        ----------
        mean : float or array_like, shape (n,)
        cov : float or array_like, shape (n, n) or (n,)
            L Lᵀ, with L lower triangular. A number or a vector gives the variances.

        Returns
        -------
        Density
            With SciPy's method names. The penalty must be coercive.
        """
        return Density(self, mean, cov)

    def __add__(self, other: Penalty | int) -> Penalty:
        if isinstance(other, Penalty):
            return Sum(*_terms(self), *_terms(other))
        if isinstance(other, int) and other == 0:  # where sum() starts
            return self
        return NotImplemented

    def __mul__(self, factor: float) -> Penalty:
        number: object = factor
        return Scaled(float(factor), self) if isinstance(number, Real) else NotImplemented

    __radd__ = __add__
    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"Penalty({self.U!r}, M={show(self.M)}, b={show(self.b)}, B={show(self.B)})"


class Sum(Penalty):
    """A sum of penalties. Beside a vector penalty, a scalar one applies to every component."""

    terms: tuple[Penalty, ...]

    def __init__(self, *terms: Penalty) -> None:
        dimensions = {term.dimension for term in terms}
        fixed = sorted(d for d in dimensions if d is not None and d > 1)
        if len(fixed) > 1:
            raise InputError(
                f"cannot add penalties on vectors of lengths {fixed[0]} and {fixed[1]}; "
                "stack() puts penalties side by side"
            )
        dimension = fixed[0] if fixed else None if None in dimensions else 1
        freeze(self, *terms, terms=terms, dimension=dimension)

    def _pieces(self, dimension: int) -> list[Piece]:
        return [piece for term in self.terms for piece in _pieces_of(term, dimension)]

    def _radial_profile(self) -> Penalty | None:
        profiles = [f for term in self.terms if (f := term._radial_profile()) is not None]
        return Sum(*profiles) if len(profiles) == len(self.terms) else None

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))


class Scaled(Penalty):
    """A non-negative multiple of a penalty. Zero times any penalty is zero everywhere."""

    factor: float
    inner: Penalty

    def __init__(self, factor: float, inner: Penalty) -> None:
        if not 0 <= factor < np.inf:
            raise InputError(f"a penalty's factor must be finite and at least 0, got {factor}")
        freeze(self, factor, inner, factor=factor, inner=inner, dimension=inner.dimension)

    def _pieces(self, dimension: int) -> list[Piece]:
        return [piece.scaled(self.factor) for piece in _pieces_of(self.inner, dimension)]

    def _radial_profile(self) -> Penalty | None:
        profile = self.inner._radial_profile()
        return None if profile is None else self.factor * profile

    def __repr__(self) -> str:
        return f"{self.factor!r} * {_operand(self.inner)}"


class Composed(Penalty):
    """A penalty of an affine function of y."""

    inner: Penalty
    matrix: Array
    offset: Array

    def __init__(self, inner: Penalty, A: ArrayLike, b: ArrayLike) -> None:
        A, b = _affine_map(as_finite(A, "A"), as_finite(b, "b"))
        if A.ndim and inner.dimension not in (1, None, len(A)):
            raise InputError(
                f"A y + b has length {len(A)}, but {inner!r} takes vectors of "
                f"length {inner.dimension}"
            )
        dimension = A.shape[1] if A.ndim else inner.dimension
        freeze(self, inner, A, b, inner=inner, matrix=A, offset=b, dimension=dimension)

    def _pieces(self, dimension: int) -> list[Piece]:
        A = self.matrix if self.matrix.ndim else self.matrix * np.eye(dimension)
        b = np.full(len(A), self.offset)
        return [piece.composed(A, b) for piece in _pieces_of(self.inner, len(A))]

    def _radial_profile(self) -> Penalty | None:
        profile, A = self.inner._radial_profile(), np.atleast_2d(self.matrix)
        is_uniform = np.array_equal(A, A[0, 0] * np.eye(len(A))) and not self.offset.any()
        return profile.compose(A[0, 0]) if profile is not None and is_uniform else None

    def __repr__(self) -> str:
        return f"{_operand(self.inner)}.compose({show(self.matrix)}, {show(self.offset)})"


class Stack(Penalty):
    """A sum of penalties on consecutive slices of a vector."""

    parts: tuple[Penalty, ...]
    starts: tuple[int, ...]

    def __init__(self, *parts: Penalty) -> None:
        starts = tuple(accumulate(map(_length, parts), initial=0))
        freeze(self, *parts, parts=parts, starts=starts[:-1], dimension=starts[-1])

    def _pieces(self, dimension: int) -> list[Piece]:
        return [
            piece.shifted(start)
            for part, start in zip(self.parts, self.starts, strict=True)
            for piece in _pieces_of(part, _length(part))
        ]

    def __repr__(self) -> str:
        return f"stack({', '.join(map(repr, self.parts))})"


def _pieces_of(penalty: Penalty, dimension: int) -> list[Piece]:
    """List the terms of a penalty on a vector of the given length."""
    if penalty.dimension == 1:
        pieces = penalty._pieces(1)
        return [piece.shifted(i) for i in range(dimension) for piece in pieces]
    if penalty.dimension not in (None, dimension):
        raise InputError(
            f"{penalty!r} takes vectors of length {penalty.dimension}, "
            f"but is applied to one of length {dimension}"
        )
    return penalty._pieces(dimension)


@lru_cache(maxsize=256)
def decompose(penalty: Penalty, dimension: int) -> tuple[Atom, ...]:
    """Write a penalty on a vector of length `dimension` as a sum of independent atoms.

    A scalar penalty is repeated on every component, one component after another.
    """
    atoms = _atoms(penalty, dimension)
    if any(isinstance(atom, BlockAtom) and atom.matrices for atom in atoms):
        raise InputError(
            f"the solver cannot take the positive semidefinite cone in {penalty!r}. Use boxes, "
            "polyhedra, balls, orthants or Lorentz cones, or use its prox() in your own method"
        )
    return atoms


@lru_cache(maxsize=256)
def _atoms(penalty: Penalty, dimension: int) -> tuple[Atom, ...]:
    """List the atoms, including those that no solver can take."""
    if penalty.dimension == 1 and dimension != 1:
        atoms = _atoms(penalty, 1)
        return tuple(moved(atom, i) for i in range(dimension) for atom in atoms)
    return tuple(atom for piece in _pieces_of(penalty, dimension) for atom in split(piece))


@lru_cache(maxsize=32)
def _laws(penalty: Penalty, size: int) -> tuple[Law, ...]:
    if penalty.dimension == 1 and size > 1:
        return penalty.laws(1) * size
    if is_separable(atoms := decompose(penalty, size)):
        return scalar_laws(atoms, size, repr(penalty))
    if isinstance(penalty, Stack):
        return tuple(law for part in penalty.parts for law in part.laws(_length(part)))
    if (profile := penalty._radial_profile()) is None:
        raise InputError(
            f"cannot normalise {penalty!r}: a density is built from coercive scalar PLQ penalties, "
            "norm(2) and vector_huber(kappa), side by side in a stack(). Correlate the components "
            "through the covariance, not through M or compose()"
        )
    line = profile.laws(1)  # raises unless the profile is coercive
    return line if size == 1 else (RadialLaw(slopes_of(decompose(profile, 1)), size),)


def _affine_map(A: Array, b: Array) -> tuple[Array, Array]:
    """Return A as a matrix, or as a number if neither A nor b fixes a length."""
    if A.ndim == 0 and b.ndim == 1:
        A = A * np.eye(b.size)
    elif A.ndim == 1:
        A = A[None, :]
    if A.ndim > 2 or A.size == 0:
        raise InputError(f"A must be a number or a non-empty matrix, got shape {A.shape}")
    if b.shape not in ((), A.shape[:1]):
        raise InputError(
            f"b must be a number or have one entry for each row of A, "
            f"got shape {b.shape} for A of shape {A.shape}"
        )
    return read_only(A), read_only(np.full(A.shape[:1], b))


def _terms(penalty: Penalty) -> tuple[Penalty, ...]:
    return penalty.terms if isinstance(penalty, Sum) else (penalty,)


def _operand(penalty: Penalty) -> str:
    return f"({penalty!r})" if isinstance(penalty, Sum | Scaled) else repr(penalty)


def _length(part: Penalty) -> int:
    if part.dimension is None:
        raise InputError(
            f"cannot stack {part!r}, which takes vectors of any length; "
            "fix the length with compose(np.eye(n))"
        )
    return part.dimension
