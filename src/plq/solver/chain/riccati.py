"""The sweeps of one chain, with their memory and the kernels that suit its matrices."""

from collections.abc import Callable
from functools import cache

import numpy as np

from plq.arrays import Array
from plq.solver.chain import sweeps
from plq.solver.chain.covariance import covariance_sweep
from plq.solver.chain.sweeps import Chain, Gains, Parts, Work
from plq.solver.chain.unrolling import Pattern, unroll
from plq.solver.compilation import kernel

Sweep = Callable[..., float]
Patterns = tuple[tuple[str, Pattern], ...]

# Unrolled code grows with the cube of the state size, and each new pattern costs a compile.
_LARGEST_UNROLLED = 8
_LENGTH_WORTH_A_COMPILE = 2000
# Squared, since pivots are: a direction seen 1e-12 as well as the others is rounding noise.
_DEPENDENT = 1e-24


def _pattern(matrices: Array, ones: Callable[[int, int], bool]) -> Pattern:
    """Find the entries that are always 0, or always 1 where `ones` allows it."""
    length, height, width = matrices.shape
    entries: list[float | None] = []
    for position, first in enumerate(matrices[0].ravel().tolist()):
        i, j = divmod(position, width)
        special = first == 0 or (first == 1 and ones(i, j))
        fixed = special and (length == 1 or bool((matrices[:, i, j] == first).all()))
        entries.append(abs(first) if fixed else None)
    return (height, width), tuple(entries)


def _patterns(chain: Chain, length: int) -> Patterns | None:
    """Describe the chain for `unroll`, or return None if the general kernels serve it better."""
    n = chain.G.shape[1]
    if max(n, chain.S.shape[1] / 2, chain.C.shape[1] / 2) > _LARGEST_UNROLLED:
        return None
    G = _pattern(chain.G, lambda i, j: i == j)
    is_trend = n <= 4 and all(G[1][i * n + j] == (i == j) for i in range(n) for j in range(i + 1))
    if length < _LENGTH_WORTH_A_COMPILE and not is_trend:
        return None
    return (
        ("G", G),
        ("S", _pattern(chain.S, lambda i, j: False)),
        ("S0", _pattern(chain.S0, lambda i, j: False)),
        ("C", _pattern(chain.C, lambda i, j: True)),
    )


@cache
def _compiled(sweep: Sweep, patterns: Patterns | None) -> Sweep:
    return kernel(sweep) if patterns is None else unroll(sweep, dict(patterns))


class Riccati:
    """Weighted least squares along a chain of `length` time steps. Vectors are flat."""

    def __init__(self, chain: Chain, length: int) -> None:
        n, p, p0, m = chain.G.shape[1], chain.S.shape[1], chain.S0.shape[1], chain.C.shape[1]
        self.length = length
        self._shapes = (m, length), (p, length - 1), (p0, 1)
        self.size = m * length + p * (length - 1) + p0
        self.gains = Gains(np.empty((length - 1, p, n + 1)), np.empty((1, p0, n + 1)))
        self._work = Work(*np.empty((2, n, n)), *np.empty((5, n)))
        self.use(chain)

    def use(self, chain: Chain) -> None:
        """Switch to other matrices of the same sizes."""
        self.chain, self._patterns = chain, _patterns(chain, self.length)

    def split(self, flat: Array) -> Parts:
        """Return views of the rows, the inputs and the start within a flat vector."""
        rows, inputs, start = self._shapes
        first, second = rows[0] * rows[1], self.size - start[0]
        return Parts(
            flat[:first].reshape(rows),
            flat[first:second].reshape(inputs),
            flat[second:].reshape(start),
        )

    def _run(self, sweep: Sweep, *arguments: Array | Parts) -> float:
        return _compiled(sweep, self._patterns)(self.chain, self.gains, *arguments, self._work)

    def backward(self, gradient: Array, out: Array, weights: Array | None = None) -> float:
        """Begin a step in `out` and return its decrement. Given weights, factor on the way."""
        slopes = self.split(gradient)
        if weights is None:
            return self._run(sweeps.backward_sweep, slopes, slopes, self.split(out))
        return self._run(sweeps.factor_sweep, self.split(weights), slopes, self.split(out))

    def forward(self, out: Array, states: Array, *, driven: bool = False) -> None:
        """Complete the step in `out`. If `driven`, `states` holds offsets to the dynamics."""
        self._run(sweeps.driven_sweep if driven else sweeps.forward_sweep, self.split(out), states)

    def variance(self, rows: Array) -> Array:
        """Return the variances of rows_k x_k under the factored weights, with shape (m, N)."""
        return self._covariances(rows, 1)[1]

    def state_cov(self) -> Array:
        """Return the covariance of each state under the factored weights."""
        return self._covariances(self.chain.C, self.length)[0]

    def _covariances(self, rows: Array, kept: int) -> tuple[Array, Array]:
        n, chain = self.chain.G.shape[1], self.chain._replace(C=np.ascontiguousarray(rows))
        state_cov, variance = np.empty((kept, n, n)), np.empty((rows.shape[1], self.length))
        sweep = _compiled(covariance_sweep, _patterns(chain, self.length))
        sweep(chain, self.gains, state_cov, variance, self._work)
        return state_cov, variance

    def log_determinant(self) -> float:
        """Return the log determinant of the factored Hessian in the inputs."""
        return -sum(float(np.log(gains[:, :, -1]).sum()) for gains in self.gains)

    def undetermined_start(self, optional: int) -> int | None:
        """Return the first input of the start that the factored cost does not determine.

        The last `optional` ones count as undetermined sooner, since dropping them costs nothing.
        """
        gains = self.gains.start[0]
        pivots = 1.0 / gains[:, -1]
        with np.errstate(over="ignore", invalid="ignore"):
            upper = np.triu(gains[:, :-1] @ self.chain.S0[0].T, 1)
            diagonal = pivots + pivots @ upper**2
        diagonal[len(pivots) - optional :] *= 1e9
        lost = (pivots < _DEPENDENT * diagonal) | (pivots < 1e40 * sweeps.TINY)
        return int(lost.argmax()) if lost.any() else None
