"""What `smooth` returns."""

from collections.abc import Callable
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from plq.arrays import Array, as_positive
from plq.errors import InputError
from plq.models.system import block_diagonal, join
from plq.smoothing.estimate import Estimate
from plq.smoothing.series import Series
from plq.smoothing.settings import as_keywords
from plq.solver.outcome import Reported, combined


class Fit(Reported):
    """A smoothed series. Rows come in the order given, and what costs extra is computed on demand.

    Attributes
    ----------
    objective, gap, iterations, status, converged
        The solver's report. For independent columns: the sums, the most iterations, and the status
        of the first that did not converge.
    """

    def __init__(self, series: Series, estimates: list[Estimate]) -> None:
        self._series, self._estimates = series, estimates
        self._outcome = combined([estimate.outcome for estimate in estimates])

    def _table(self, value: Callable[[Estimate], Any]) -> Any:
        return join([value(estimate) for estimate in self._estimates], axis=1)

    @cached_property
    def signal(self) -> Any:
        """H x + d, in the shape and the container of y."""
        return self._series.restore(self._table(lambda e: e.signal).copy())

    @cached_property
    def states(self) -> Array:
        """The states, of shape (N, n). Those of independent columns stand side by side."""
        return np.array(self._series.timeline.unsort(self._table(lambda e: e.states)))

    @cached_property
    def residuals(self) -> Any:
        """The readings less the signal, like y."""
        return self._series.restore(self._series.values - self._table(lambda e: e.signal))

    @cached_property
    def outliers(self) -> Any:
        """A mask like y of the readings more than 3.5 noise deviations from the signal."""
        return self._series.restore(self._table(lambda e: e.outliers).copy())

    @cached_property
    def state_cov(self) -> Array:
        """The states' covariances, of shape (N, n, n); exact if every penalty is quadratic."""
        blocks = [estimate.state_cov for estimate in self._estimates]
        return np.array(self._series.timeline.unsort(block_diagonal(blocks)))

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """Return the lower and upper ends, like y, of a pointwise band for the signal."""
        lower, upper = self._band(level)
        return self._series.restore(lower), self._series.restore(upper)

    def _band(self, level: float) -> tuple[Array, Array]:
        if not as_positive(level, "level") < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}")
        signal, variance = self._table(lambda e: e.signal), self._table(lambda e: e.signal_variance)
        half = NormalDist().inv_cdf(0.5 + level / 2) * np.sqrt(variance)
        return signal - half, signal + half

    @property
    def settings(self) -> dict[str, Any]:
        """Keyword arguments with which ``plq.smooth(y, t=t, **fit.settings)`` repeats this fit."""
        return as_keywords([estimate.settings for estimate in self._estimates], self._series)

    def plot(self, ax: Any = None) -> Any:
        """Draw the readings, the signal, its band and the outliers, and return the axes."""
        from plq.smoothing.plotting import plot_fit

        return plot_fit(self, ax)
