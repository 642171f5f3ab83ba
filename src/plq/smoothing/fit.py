"""What `smooth` returns."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from plq.arrays import Array, Indices, as_count, as_positive
from plq.errors import InputError, PLQError
from plq.models.system import block_diagonal, join
from plq.smoothing import interpolation, summary
from plq.smoothing.estimate import Estimate
from plq.smoothing.jumps import find_jumps
from plq.smoothing.posterior import Posterior
from plq.smoothing.series import Series
from plq.smoothing.settings import as_keywords
from plq.smoothing.terms import term_signal, terms_of
from plq.solver.outcome import FAILED, Reported, combined


class Fit(Reported):
    """A smoothed series. Rows come in the order given, and what costs extra is computed on demand.

    Attributes
    ----------
    objective, gap, iterations, status, converged
        The solver's report. For independent columns: the sums, the most iterations, and the status
        of the first that did not converge.
    errors : dict
        The `PLQError` of each independent column that could not be fitted, by its position. Its
        results are NaN, and the status is "failed".
    """

    def __init__(self, series: Series, results: Sequence[Estimate | PLQError]) -> None:
        self._series = series
        self.errors = {i: error for i, error in enumerate(results) if isinstance(error, PLQError)}
        solved = [result for result in results if isinstance(result, Estimate)]
        if not solved:
            raise self.errors[0]
        # Another column stands in for a failed one, so that every result has its shape.
        self._estimates = [r if isinstance(r, Estimate) else solved[0] for r in results]
        self._outcome = combined([estimate.outcome for estimate in solved])
        if self.errors:
            self._outcome = replace(self._outcome, status=FAILED)

    def _blanked(self, blocks: list[Any]) -> list[Any]:
        for i in self.errors:
            blocks[i] = np.full_like(blocks[i], False if blocks[i].dtype == bool else np.nan)
        return blocks

    def _table(self, value: Callable[[Estimate], Any]) -> Any:
        return join(self._blanked([value(estimate) for estimate in self._estimates]), axis=1)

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
    def _jumps_by_column(self) -> list[Indices]:
        """Each column's jumps, as positions in the order of time."""
        found = [find_jumps(e, j) for e in self._estimates for j in range(e.signal.shape[1])]
        return [jumps[:0] if j in self.errors else jumps for j, jumps in enumerate(found)]

    @cached_property
    def jumps(self) -> Indices:
        """The positions of the first rows at a new level, in any column, in increasing order.

        They are the shifts of `Steps`, and those of the level under a process penalty that is not
        quadratic, that stand out from the noise.
        """
        return np.unique(self._series.timeline.row(np.concatenate(self._jumps_by_column)))

    @cached_property
    def components(self) -> dict[str, Any]:
        """Each term's share of the signal, like y. A `StateSpace` has no terms.

        The keys are "trend", "steps", "kinks", "seasonal" and "regressors"; a second term of one
        kind gets "_2". A column whose model lacks a term has zeros there.
        """
        columns = [{t.name: term_signal(e, t) for t in terms_of(e)} for e in self._estimates]
        tables = {}
        for name in dict.fromkeys(name for column in columns if all(columns) for name in column):
            blocks = [
                column[name] if name in column else np.zeros_like(estimate.signal)
                for column, estimate in zip(columns, self._estimates, strict=True)
            ]
            tables[name] = self._series.restore(join(self._blanked(blocks), axis=1))
        return tables

    def derivative(self, order: int = 1) -> Any:
        """Return a derivative of the signal at each reading, like y.

        Parameters
        ----------
        order : int
            It may exceed the order of a `Trend`. Time is in the units of t, or seconds for dates.
            The shifts of `Steps` do not count.
        """
        order = as_count(order, "order", least=0)
        return self._series.restore(self._table(lambda e: interpolation.derivative(e, order)))

    def at(self, times: Any) -> Any:
        """Return the signal at any times, between the readings or beyond them.

        Parameters
        ----------
        times : one time or array_like, shape (M,)
            Of the same kind as t, in any order. `Regressors` allow only the times of the readings,
            and a constant `StateSpace` those and whole steps past the last.

        Returns
        -------
        Like y, with a row for each time; pandas is indexed by them. One time gives one row.
        """
        places = interpolation.Places.of(self._series.timeline, times)
        signal = self._table(lambda e: interpolation.signal_at(e, places))
        return self._series.restore_at(self._within_bounds(signal, False), times)

    @cached_property
    def state_cov(self) -> Array:
        """The states' covariances, of shape (N, n, n); exact if every penalty is quadratic."""
        blocks = [Posterior(estimate).state_cov for estimate in self._estimates]
        return np.array(self._series.timeline.unsort(block_diagonal(self._blanked(blocks))))

    def interval(self, level: float = 0.95, times: Any = None) -> tuple[Any, Any]:
        """Return a pointwise band for the signal, exact if every penalty is quadratic.

        Parameters
        ----------
        level : float
            The share of times at which it should hold the true signal. Readings scatter further.
        times : one time or array_like, optional
            As for `at`. By default those of the readings.

        Returns
        -------
        lower, upper
            Like y, or like the result of `at`.
        """
        series = self._series
        if times is None:
            lower, upper = self._band(level)
            return series.restore(lower), series.restore(upper)
        score, places = normal_score(level), interpolation.Places.of(series.timeline, times)
        signal = self._table(lambda e: interpolation.signal_at(e, places))
        half = score * np.sqrt(self._table(lambda e: interpolation.variance_at(e, places)))
        lower, upper = (self._within_bounds(signal + side * half, False) for side in (-1, 1))
        return series.restore_at(lower, times), series.restore_at(upper, times)

    @cached_property
    def _deviation(self) -> Array:
        return np.asarray(np.sqrt(self._table(lambda e: Posterior(e).signal_variance())))

    def _band(self, level: float) -> tuple[Array, Array]:
        signal, half = self._table(lambda e: e.signal), normal_score(level) * self._deviation
        return self._within_bounds(signal - half, True), self._within_bounds(signal + half, True)

    def _within_bounds(self, table: Array, at_readings: bool) -> Array:
        edges = np.cumsum([estimate.series.values.shape[1] for estimate in self._estimates])[:-1]
        pairs = zip(self._estimates, np.hsplit(table, edges), strict=True)
        return join([e.settings.restrictions.clip(part, at_readings) for e, part in pairs], axis=1)

    @property
    def settings(self) -> dict[str, Any]:
        """Keyword arguments with which ``plq.smooth(y, t=t, **fit.settings)`` repeats this fit."""
        return as_keywords([estimate.settings for estimate in self._estimates], self._series)

    def to_frame(self) -> Any:
        """Return a pandas DataFrame, or a polars one if y was polars, with the rows of y.

        It holds the time, and for each column NAME of y: NAME, NAME_smooth, NAME_lower and
        NAME_upper (the 95% band) and NAME_outlier. Unnamed columns are "y", or "y0", "y1", ...
        """
        return summary.as_frame(self)

    def plot(self, ax: Any = None) -> Any:
        """Draw the readings, the signal, its band, the outliers and jumps; return the axes."""
        from plq.smoothing.plotting import plot_fit

        return plot_fit(self, ax)

    def __repr__(self) -> str:
        return summary.describe(self)


def normal_score(level: float) -> float:
    """Return how many standard deviations a band of that level reaches to each side."""
    if not as_positive(level, "level") < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}")
    return -NormalDist().inv_cdf((1 - level) / 2)
