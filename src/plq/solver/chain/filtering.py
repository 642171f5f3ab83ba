"""Kalman sweeps over one channel, for choosing a model: they give innovations, not a solution.

Steps of one length are of one kind and share their matrices, so a change of parameters costs a few
small matrices. The first reading's kind has G = 0 and the start's covariance as its Q. The sweeps
are only ever unrolled, and in lanes each lane has parameters of its own.
"""

from typing import Any, NamedTuple

from plq.arrays import Array, Indices
from plq.solver.chain.unrolling import ascending, descending, known_to_be


class Filter(NamedTuple):
    """A model and its readings."""

    shape: Array  # (1, n + 1, n): 0 where G and Q always are, 1 where G is, and then the row h
    G: Array  # (kinds, n, n)
    Q: Array  # (kinds, n, n)
    noise: Array  # (1, 1): the variance of the white noise
    kinds: Indices  # (N, 1): of the step that leads to each reading
    readings: Array  # (N, 1, 3): the value, 1 if it is used and else 0, and a factor on the noise


class Work(NamedTuple):
    """Scratch space, which lives in registers."""

    vector: Array
    matrix: Array


def _transition(model: Filter, k: Any) -> list[list[Any]]:
    n, kind = model.shape.shape[2], model.kinds[k, 0]
    return [
        [_entry(model.shape[0, i, j], model.G, (kind, i, j)) for j in range(n)] for i in range(n)
    ]


def _entry(shape: Any, matrices: Array, index: tuple[Any, int, int]) -> Any:
    return shape if known_to_be(shape, 0) or known_to_be(shape, 1) else matrices[index]


def _dot(left: Any, right: Any) -> Any:
    return sum(a * b for a, b in zip(left, right, strict=True))


def _load(work: Work, n: int) -> tuple[list[Any], list[list[Any]]]:
    matrix = [[work.matrix[max(i, j), min(i, j)] for j in range(n)] for i in range(n)]
    return [work.vector[i] for i in range(n)], matrix


def _clear(work: Work, n: int) -> None:
    for i in range(n):
        work.vector[i] = 0.0
        for j in range(i + 1):
            work.matrix[i, j] = 0.0


def _transform(work: Work, A: list[list[Any]]) -> None:
    """Replace the vector x by A x, and the symmetric matrix P by A P Aᵀ."""
    x, P = _load(work, len(A))
    for i, row in enumerate(A):
        work.vector[i], product = _dot(row, x), [_dot(row, column) for column in P]
        for j in range(i + 1):
            work.matrix[i, j] = _dot(product, A[j])


def _input_variance(model: Filter, stretch: Array | None, k: Any, i: int, j: int) -> Any:
    kind, n = model.kinds[k, 0], model.shape.shape[2]
    if stretch is None:
        return model.Q[kind, i, j]
    inputs = (p for p in range(n) if not known_to_be(model.shape[0, p, i], 0))
    return sum(stretch[k, p] * model.Q[kind, p, i] * model.Q[kind, p, j] for p in inputs)


def _forward(
    model: Filter, stretch: Array | None, v: Array, F: Array, reach: Array | None, work: Work
) -> float:
    n = model.shape.shape[2]
    _clear(work, n)
    for k in ascending(model.kinds.shape[0]):
        _transform(work, _transition(model, k))
        for i in range(n):
            for j in range(i + 1):
                if not known_to_be(model.shape[0, i, j], 0):
                    work.matrix[i, j] += _input_variance(model, stretch, k, i, j)
        (x, P), h = _load(work, n), [model.shape[0, n, i] for i in range(n)]
        m = [_dot(row, h) for row in P]
        v[k, 0] = miss = model.readings[k, 0, 0] - _dot(h, x)
        factor = model.readings[k, 0, 2] * (1.0 if stretch is None else stretch[k, n])
        F[k, 0] = variance = _dot(h, m) + model.noise[0, 0] * factor
        precision = model.readings[k, 0, 1] * (1.0 / variance)
        for i in range(n):
            gain = m[i] * precision
            work.vector[i] = x[i] + gain * miss
            for j in range(i + 1):
                work.matrix[i, j] = P[i][j] - gain * m[j]
            if reach is not None:
                reach[k, i] = m[i]
    return 0.0


def innovation_sweep(model: Filter, v: Array, F: Array, work: Work) -> float:
    """Write each reading's error of prediction v, and its variance F, both of shape (N, 1)."""
    return _forward(model, None, v, F, None, work)


def gain_sweep(model: Filter, v: Array, F: Array, reach: Array, work: Work) -> float:
    """Also write P h, of shape (N, n), for `disturbance_sweep`."""
    return _forward(model, None, v, F, reach, work)


def stretched_sweep(
    model: Filter, stretch: Array, v: Array, F: Array, reach: Array, work: Work
) -> float:
    """Like `gain_sweep`, for a model that has Sᵀ in place of Q.

    `stretch`, of shape (N, n + 1), has the variance of each input and then a factor on the noise's.
    """
    return _forward(model, stretch, v, F, reach, work)


def input_sweep(model: Filter, v: Array, F: Array, reach: Array, out: Array, work: Work) -> float:
    """After that, write each input's score, and then each reading's error in the smoother."""
    n = model.shape.shape[2]
    _clear(work, n)
    for k in descending(model.kinds.shape[0]):
        r, kind = _load(work, n)[0], model.kinds[k, 0]
        out[k, n] = miss = v[k, 0] - _dot([reach[k, i] for i in range(n)], r)
        u = miss * (model.readings[k, 0, 1] * (1.0 / F[k, 0]))
        r = [r[i] + model.shape[0, n, i] * u for i in range(n)]
        for i, column in enumerate(zip(*_transition(model, k), strict=True)):
            moved = (j for j in range(n) if not known_to_be(model.shape[0, i, j], 0))
            out[k, i] = sum(model.Q[kind, i, j] * r[j] for j in moved)
            work.vector[i] = _dot(column, r)
    return 0.0


def disturbance_sweep(
    model: Filter, v: Array, F: Array, reach: Array, out: Array, work: Work
) -> float:
    """Run the smoother's recursion for r and N, the gradient and curvature in the state.

    The columns of `out` are what the later readings add to the prediction and take from its
    variance, one to spare, and then the first entries of r and N, which test for a shift of
    the first state.
    """
    n = model.shape.shape[2]
    _clear(work, n)
    for k in descending(model.kinds.shape[0]):
        (r, N), h = _load(work, n), [model.shape[0, n, i] for i in range(n)]
        m, precision = [reach[k, i] for i in range(n)], model.readings[k, 0, 1] * (1.0 / F[k, 0])
        pull = [_dot(row, m) for row in N]
        out[k, 0], out[k, 1] = later, taken = _dot(m, r), _dot(m, pull)
        u, D = (v[k, 0] - later) * precision, (1.0 + taken * precision) * precision
        for i in range(n):
            work.vector[i] = r[i] + h[i] * u
            for j in range(i + 1):
                cross = (h[i] * pull[j] + pull[i] * h[j]) * precision
                work.matrix[i, j] = N[i][j] - cross + D * h[i] * h[j]
        out[k, 3], out[k, 4] = work.vector[0], work.matrix[0, 0]
        _transform(work, [list(column) for column in zip(*_transition(model, k), strict=True)])
    return 0.0
