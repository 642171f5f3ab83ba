"""The sweeps of one chain, with their memory and the kernels that suit its matrices."""

import math
from collections.abc import Callable
from functools import cache
from itertools import accumulate

import numpy as np

from plq.arrays import Array, Indices, Mask
from plq.solver.chain import sweeps
from plq.solver.chain.covariance import covariance_sweep
from plq.solver.chain.rows import BLOCK
from plq.solver.chain.skipping import merging_sweep
from plq.solver.chain.sparsity import dense, patterns_of
from plq.solver.chain.sweeps import Chain, Gains, Parts, SweepWork
from plq.solver.chain.unrolling import Pattern, unroll
from plq.solver.compilation import kernel

Sweep = Callable[..., float]
Patterns = tuple[tuple[str, Pattern], ...]

#: Unrolled code grows with the cube of the states. This many cover the usual automatic models.
MOST_STATES = 10
# Each new pattern costs a compile.
_LENGTH_WORTH_A_COMPILE, _LENGTH_FOR_A_TREND = 2000, 200
# Squared, since pivots are: a direction seen 1e-12 as well as the others is rounding noise.
_DEPENDENT = 1e-24


def _patterns(chain: Chain, length: int) -> Patterns | None:
    """Describe the chain for `unroll`, or return None if the general kernels serve it better."""
    n = chain.G.shape[1]
    if not n or max(n, chain.S.shape[1] / 2, chain.C.shape[1] / 2) > MOST_STATES:
        return None
    G, S, C = patterns_of(chain.G, chain.S, chain.C)
    is_trend = n <= 4 and all(G[1][i * n + j] == (i == j) for i in range(n) for j in range(i + 1))
    # Components on one channel have few patterns, which compile sooner than the general kernels.
    has_few = chain.C.shape[1] == 1 and None not in C[1]
    if not has_few and length < (_LENGTH_FOR_A_TREND if is_trend else _LENGTH_WORTH_A_COMPILE):
        return None
    S0 = dense(*chain.S0.shape[1:])  # used once a sweep, so its zeros save nothing
    return ("G", G), ("S", S), ("S0", S0), ("C", C)


def can_run_in_lanes(chain: Chain) -> bool:
    """Say whether the model is small enough to be unrolled, as lanes need."""
    return _patterns(chain, _LENGTH_WORTH_A_COMPILE) is not None


@cache
def _compiled(sweep: Sweep, patterns: Patterns | None, lanes: int = 1) -> Sweep:
    return kernel(sweep) if patterns is None else unroll(sweep, dict(patterns), lanes)


def _padded(size: int) -> int:
    return -(-size // BLOCK) * BLOCK


def in_one_block(*shapes: tuple[int, ...]) -> list[Array]:
    """Allocate arrays together, each at the start of a cache line.

    The allocator keeps one large block for the next call, and gives it huge pages. Several smaller
    ones go back to the system, and faulting them in again takes as long as a Gaussian solve.
    """
    starts = [0, *accumulate(_padded(math.prod(shape)) for shape in shapes)]
    block = np.empty(starts[-1] + BLOCK)
    block = block[-block.ctypes.data // 8 % BLOCK :]
    return [
        block[at : at + math.prod(shape)].reshape(shape)
        for at, shape in zip(starts, shapes, strict=False)
    ]


class Riccati:
    """Weighted least squares along a chain of `length` time steps. Vectors are flat.

    If the chain's `scale` has a third axis, that many chains run in SIMD lanes. They share their
    matrices, and every other array has that axis last. `spare` holds three flat vectors, and
    `spare_states` one array of states, for the caller's use.
    """

    def __init__(self, chain: Chain, length: int, *, unrolls: bool = True) -> None:
        n, p, p0, m = chain.G.shape[1], chain.S.shape[1], chain.S0.shape[1], chain.C.shape[1]
        self.length, lanes = length, chain.scale.shape[2:]
        self._lanes, self._unrolls = math.prod(lanes), unrolls
        self._shapes = (m, length, *lanes), (p, length - 1, *lanes), (p0, 1, *lanes)
        self._ends = list(accumulate(map(math.prod, self._shapes)))
        self.size = self._ends[-1]
        gains = (length - 1, p, n + 1, *lanes), (1, p0, n + 1, *lanes)
        spare = (3, self.size), (length, n, *lanes)
        *arrays, work, self.spare, self.spare_states = in_one_block(
            *gains, (3 * n + 5, _padded(n)), *spare
        )
        work.fill(0.0)
        self.gains, self._work = (
            Gains(*arrays),
            SweepWork(*work[:-5].reshape(3, n, _padded(n)), *work[-5:]),
        )
        self.use(chain)

    def share(self, other: "Riccati") -> None:
        """Work in the memory of another of the same sizes, which saves faulting in its own."""
        self.gains, self._work = other.gains, other._work
        self.spare, self.spare_states = other.spare, other.spare_states

    def use(self, chain: Chain) -> None:
        """Switch to other matrices of the same sizes."""
        self.chain, self._patterns = chain, self.patterns_of(chain)

    def patterns_of(self, chain: Chain) -> Patterns | None:
        """Describe a chain of this length for `unroll`, unless the general kernels serve it."""
        length = self.length if self._lanes == 1 else _LENGTH_WORTH_A_COMPILE
        return _patterns(chain, length) if self._unrolls else None

    def split(self, flat: Array) -> Parts:
        """Return views of the rows, the inputs and the start within a flat vector."""
        (rows, inputs, start), (first, second, end) = self._shapes, self._ends
        return Parts(
            flat[:first].reshape(rows),
            flat[first:second].reshape(inputs),
            flat[second:end].reshape(start),
        )

    def _run(self, sweep: Sweep, *arguments: Array | Indices | Parts) -> float:
        return _compiled(sweep, self._patterns, self._lanes)(
            self.chain, self.gains, *arguments, self._work
        )

    def backward(self, gradient: Array, out: Array, weights: Array | None = None) -> float:
        """Begin a step in `out` and return its decrement. Given weights, factor on the way."""
        slopes = self.split(gradient)
        if weights is None:
            return self._run(sweeps.backward_sweep, slopes, slopes, self.split(out))
        return self._run(sweeps.factor_sweep, self.split(weights), slopes, self.split(out))

    def forward(self, out: Array, states: Array, *, driven: bool = False) -> None:
        """Complete the step in `out`. If `driven`, `states` holds offsets to the dynamics."""
        self._run(sweeps.driven_sweep if driven else sweeps.forward_sweep, self.split(out), states)

    def merged(self, kept: Mask, weights: Array) -> Array:
        """Return the transition and the covariance from each kept step to the next.

        The first and the last step must be kept. `weights` are those of the inputs.
        """
        n, visits = self.chain.G.shape[1], kept[:-1, None]
        places = np.cumsum(visits, axis=0, dtype=np.intp) - 1
        out = np.empty((places[-1, 0] + 1, 2, n, n))
        self._run(merging_sweep, weights, visits.astype(float), places, out)
        self._work.U[:] = 0.0  # the other sweeps rely on the zeros outside its triangle
        return out

    def variance(self, rows: Array) -> Array:
        """Return the variances of rows_k x_k under the factored weights, with shape (m, N)."""
        return self._covariances(rows, 1)[1]

    def state_cov(self) -> Array:
        """Return the covariance of each state under the factored weights."""
        return self._covariances(self.chain.C, self.length)[0]

    def _covariances(self, rows: Array, kept: int) -> tuple[Array, Array]:
        n, chain = self.chain.G.shape[1], self.chain._replace(C=np.ascontiguousarray(rows))
        state_cov, variance = np.empty((kept, n, n)), np.empty((rows.shape[1], self.length))
        sweep = _compiled(covariance_sweep, self.patterns_of(chain))
        sweep(chain, self.gains, state_cov, variance, self._work)
        return state_cov, variance

    def log_determinant(self) -> float:
        """Return the log determinant of the factored Hessian in the inputs."""
        return -sum(float(np.log(gains[:, :, -1]).sum()) for gains in self.gains)

    def undetermined_start(self, optional: int) -> int | None:
        """Return the first input of the start that the factored cost does not determine.

        The last `optional` ones count as undetermined sooner, since dropping them costs nothing.
        """
        inputs, width = self.gains.start.shape[1:3]
        gains = self.gains.start.reshape(inputs, width, self._lanes).transpose(2, 0, 1)
        pivots = 1.0 / gains[:, :, -1]
        with np.errstate(over="ignore", invalid="ignore"):
            upper = (gains[:, :, :-1] @ self.chain.S0[0].T) * _above_diagonal(inputs)
            diagonal = pivots + (pivots[:, None] @ upper**2)[:, 0]
        diagonal[:, inputs - optional :] *= 1e9
        lost = ((pivots < _DEPENDENT * diagonal) | (pivots < 1e40 * sweeps.TINY)).any(axis=0)
        return int(lost.argmax()) if lost.any() else None


@cache
def _above_diagonal(size: int) -> Array:
    return np.triu(np.ones((size, size)), 1)
