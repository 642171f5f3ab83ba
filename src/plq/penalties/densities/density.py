"""A penalty's distribution, moved to a given mean and covariance."""

from math import comb, prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plq.arrays import Array, as_count, as_finite, as_floats
from plq.errors import InputError
from plq.penalties.densities.laws import Normalisable, as_generator
from plq.penalties.densities.scalar import ScalarLaw
from plq.penalties.values import show


class Density:
    """What `Penalty.density` returns: a distribution with SciPy's method names.

    With a scalar penalty and numbers for the mean and variance, points are numbers and the methods
    work elementwise. Otherwise points are vectors along the last axis.
    """

    def __init__(self, penalty: Normalisable, mean: ArrayLike, cov: ArrayLike) -> None:
        mean, cov = as_finite(mean, "mean"), as_finite(cov, "cov")
        size = _size(penalty, mean, cov)
        self._penalty, self._laws = penalty, penalty.laws(size)
        self._shape = () if size == 1 and mean.ndim == cov.ndim == 0 else (size,)
        self._mean = np.full(size, mean)
        self._cov = cov.copy() if cov.ndim == 2 else cov * np.eye(size)
        self._factor = _cholesky(self._cov)
        self._splits = np.cumsum([law.size for law in self._laws])[:-1]

    def logpdf(self, x: ArrayLike) -> Array:
        """Return the logarithm of the density, which is -inf outside the penalty's domain."""
        from scipy.linalg import solve_triangular

        x = as_floats(x, "x") if self._shape else as_floats(x, "x")[..., None]
        if x.shape[-1:] != self._mean.shape:
            raise InputError(f"x must have a last axis of length {self._mean.size}, got {x.shape}")
        rows = (x - self._mean).reshape(-1, self._mean.size)
        z = solve_triangular(self._factor, rows.T, lower=True, check_finite=False).T
        blocks = zip(self._laws, np.split(z, self._splits, axis=1), strict=True)
        value = sum(law.logpdf(block) for law, block in blocks)
        value = np.where(np.isinf(rows).any(axis=1), -np.inf, value)
        return np.reshape(value - np.log(self._factor.diagonal()).sum(), x.shape[:-1])[()]

    def pdf(self, x: ArrayLike) -> Array:
        """Return the density."""
        return np.exp(self.logpdf(x))

    def cdf(self, x: ArrayLike) -> Array:
        """Return the probability of a value below x, in one dimension."""
        return self._line().tail(self._whitened(x), -1)[()]

    def sf(self, x: ArrayLike) -> Array:
        """Return 1 - cdf(x), with full precision in the upper tail."""
        return self._line().tail(self._whitened(x), 1)[()]

    def ppf(self, q: ArrayLike) -> Array:
        """Invert `cdf`. The result is NaN unless 0 <= q <= 1."""
        return self._coloured(self._line().quantile(as_floats(q, "q"), -1))

    def isf(self, q: ArrayLike) -> Array:
        """Invert `sf`."""
        return self._coloured(self._line().quantile(as_floats(q, "q"), 1))

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Array:
        """Draw one point, or an array of `size` points, given a seed or a NumPy generator."""
        counts = () if size is None else size if isinstance(size, tuple | list) else (size,)
        shape = tuple(as_count(count, "size", least=0) for count in counts)
        rng = as_generator(random_state)
        z = np.hstack([law.sample(prod(shape), rng) for law in self._laws])
        return np.reshape(self._mean + z @ self._factor.T, shape + self._shape)[()]

    def mean(self) -> Array:
        """Return the mean."""
        return self._shaped(self._mean)

    def var(self) -> Array:
        """Return the variance of each component."""
        return self._shaped(self._cov.diagonal())

    def std(self) -> Array:
        """Return the standard deviation of each component."""
        return np.sqrt(self.var())

    def cov(self) -> Array:
        """Return the covariance matrix, or the variance where points are numbers."""
        return self._cov.reshape(self._shape * 2).copy()[()]

    def moment(self, order: int) -> Array:
        """Return the expectation of each component to a power, about zero."""
        order = as_count(order, "order", least=0)
        return self._shaped([self._moment(i, order) for i in range(self._mean.size)])

    def _moment(self, component: int, order: int) -> float:
        """Add one independent block after another, by the binomial theorem."""
        powers = range(order + 1)
        total = [float(self._mean[component]) ** k for k in powers]
        weights = np.split(self._factor[component], self._splits)
        for law, direction in zip(self._laws, weights, strict=True):
            own = [law.moment(k, direction) for k in powers]
            total = [sum(comb(k, j) * own[j] * total[k - j] for j in range(k + 1)) for k in powers]
        return total[-1]

    def _line(self) -> ScalarLaw:
        law = self._laws[0]
        if self._mean.size > 1 or not isinstance(law, ScalarLaw):
            raise InputError(
                f"cdf, sf, ppf and isf need one dimension, but this density has {self._mean.size}; "
                "estimate probabilities from rvs()"
            )
        return law

    def _whitened(self, x: ArrayLike) -> Array:
        return (as_floats(x, "x") - self._mean.item()) / float(self._factor.item())

    def _coloured(self, z: Array) -> Array:
        return float(self._mean.item()) + float(self._factor.item()) * z

    def _shaped(self, values: ArrayLike) -> Array:
        return np.array(values, dtype=np.float64).reshape(self._shape)[()]

    def __repr__(self) -> str:
        return f"({self._penalty!r}).density(mean={show(self.mean())}, cov={show(self.cov())})"


def _size(penalty: Normalisable, mean: Array, cov: Array) -> int:
    sizes = {*mean.shape, *cov.shape}
    if penalty.dimension is not None and penalty.dimension > 1:
        sizes.add(penalty.dimension)
    if mean.ndim > 1 or cov.ndim > 2 or len(sizes) > 1 or 0 in sizes:
        raise InputError(
            f"mean and cov must be numbers or have shapes (n,) and (n, n) for one n that suits "
            f"{penalty!r}, got {mean.shape} and {cov.shape}"
        )
    return sizes.pop() if sizes else 1


def _cholesky(cov: Array) -> Array:
    spread = np.sqrt(np.abs(cov.diagonal()))
    if (np.abs(cov - cov.T) > 1e-9 * np.outer(spread, spread)).any():
        raise InputError("cov must be symmetric")
    try:
        return np.asarray(np.linalg.cholesky(cov), dtype=np.float64)
    except np.linalg.LinAlgError:
        raise InputError("cov must be positive definite for there to be a density") from None
