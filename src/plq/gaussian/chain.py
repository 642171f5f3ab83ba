"""A chain under given weights, read as a Gaussian: each weight is a residual's precision."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from plq.arrays import Array, Indices
from plq.solver.chain.backend import ChainBackend
from plq.solver.chain.border import Border, BorderedBackend, Response
from plq.solver.interfaces import Coupling, LocalModel


class GaussianChain:
    """Holds a back end's factorisation, and is valid until that is used for another.

    With a border, a covariance is the chain's for known coefficients, plus what `spread` yields.
    """

    def __init__(
        self,
        backend: ChainBackend,
        weights: Array,
        gradient: Array | None = None,
        couplings: Sequence[Coupling] = (),
    ) -> None:
        """Factor. Given a gradient, also leave the step to the mean in the back end."""
        self._riccati = backend.riccati
        backend.factor(LocalModel(weights, weights, list(couplings)))
        self._bordered = backend if isinstance(backend, BorderedBackend) else None
        if self._bordered is not None:
            self._bordered.exact_schur()
        elif gradient is None:
            backend.decrement(np.zeros_like(weights))
        if gradient is not None:
            backend.solve(gradient)

    def log_determinant(self) -> float:
        """Return that of the inputs' precision, which with the misfit makes up the likelihood."""
        border = self._bordered.exact_schur().log_determinant() if self._bordered else 0.0
        return self._riccati.log_determinant() + border

    def _padded(self, rows: Array) -> Array:
        extra = self._riccati.chain.G.shape[1] - rows.shape[2]
        return np.pad(rows, ((0, 0), (0, 0), (0, extra))) if extra else rows

    def spread(self, times: Indices | None = None) -> Iterator[Response]:
        """Yield independent changes of any border and of the states, at all or at sorted times."""
        if self._bordered is not None:
            times = np.arange(self._riccati.length) if times is None else times
            yield from self._bordered.spread(np.eye(self._riccati.chain.G.shape[1])[None], times)

    def variance(self, rows: Array, direct: Border | None = None) -> Array:
        """Return the variances of rows_k x_k + direct, of shape (m, N). Rows may stop short."""
        rows = self._padded(rows)
        variance = np.maximum(self._riccati.variance(rows), 0.0)
        for share in self._bordered.variances(rows, direct) if self._bordered else ():
            variance += share
        return variance

    def residual_variance(self, count: int) -> Array:
        """Return the variances of the fitted values in the first rows. Whitened, it is leverage."""
        chain = self._riccati.chain
        variance = self.variance(chain.C, self._bordered.border if self._bordered else None)
        return variance[:count] * chain.scale[:count] ** 2

    @cached_property
    def _own_cov(self) -> Array:
        return self._riccati.state_cov()

    @cached_property
    def state_cov(self) -> Array:
        cov = self._own_cov
        for _, states, _ in self.spread():
            cov = cov + states.transpose(1, 0, 2) @ states.transpose(1, 2, 0)
        return cov

    def state_variance(self, rows: Indices, on_state: Array) -> Array:
        """Return the variance of on_state·x_k for each k in `rows`, given any border."""
        cov = self._own_cov[rows, : on_state.shape[1], : on_state.shape[1]]
        return np.asarray(np.einsum("ki,kij,kj->k", on_state, cov, on_state))
