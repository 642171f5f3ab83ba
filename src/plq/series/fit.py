"""What `smooth` returns."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from plq.arrays import Array, Indices, as_count
from plq.data.cached import cached_property
from plq.data.series import Series
from plq.errors import InputError, PLQError
from plq.models.system import block_diagonal
from plq.observations.flags import as_words
from plq.report import summary
from plq.report.doubts import far_forecast
from plq.report.phrases import sentence
from plq.results.coefficients import coefficients_frame
from plq.results.columns import Columns
from plq.results.frame import as_frame, events_frame
from plq.results.innovations import innovations
from plq.results.interpolation import Places
from plq.results.likelihood import loglikelihood
from plq.results.posterior import Posterior
from plq.results.readout import Readout
from plq.results.timescale import timescale_of
from plq.smoothing.arguments import as_keywords
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job
from plq.solver.outcome import Reported

if TYPE_CHECKING:
    from plq.results.draws.sampling import Draws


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

    def __init__(
        self, series: Series, jobs: Sequence[Job], results: Sequence[Estimate | PLQError | None]
    ) -> None:
        self._series, self._columns = series, Columns(series, jobs, results)
        self._table, self.errors = self._columns.table, self._columns.errors
        super().__init__(self._columns.outcome)

    @cached_property
    def signal(self) -> Any:
        """H x + d, in the shape and the container of y."""
        return self._series.restore(self._columns.signal.copy())

    @cached_property
    def states(self) -> Array:
        """The states, of shape (N, n), with independent columns side by side.

        A `Seasonal` with an `amplitude` has none; its pattern is in `components`. The states of any
        noise terms follow those of their column's model.
        """
        return np.array(self._series.timeline.unsort(self._table(lambda r: r.estimate.states)))

    @cached_property
    def residuals(self) -> Any:
        """The readings less the signal, like y. Those of angles go the short way round."""
        return self._described(self._table(Readout.residuals))

    @cached_property
    def flags(self) -> Any:
        """A word for each reading, like y.

        `cleaned` leaves those that are "good", "suspect" or "kept". It replaces "outlier", "fault",
        "invalid" and "dropped", and fills "missing". A column that failed is all "missing".
        """
        return self._described(as_words(self._columns.flags), None)

    @cached_property
    def outliers(self) -> Any:
        """A mask like y of the readings whose flag is outlier, fault, invalid or dropped."""
        return self._described(self._columns.outliers.copy(), None)

    @cached_property
    def cleaned(self) -> Any:
        """y, with each outlier and missing reading replaced by what would have been read.

        That is the signal and any noise terms, within the bounds. The other readings are as they
        were, but for the corrections in `decisions`, and a gap longer than `max_gap` is NaN.
        """
        values = self._columns.series.values
        is_bad = self._columns.outliers | np.isnan(values)
        return self._series.restore(np.where(is_bad, self._table(Readout.expected), values))

    @cached_property
    def jumps(self) -> Indices:
        """The positions of the first rows at a new level, in any column, in increasing order.

        They are the shifts of `Steps`, and those of the level under a process penalty that is not
        quadratic, that stand out from the noise.
        """
        return np.unique(self._series.timeline.row(np.concatenate(self._columns.jumps)))

    @cached_property
    def events(self) -> Any:
        """A data frame of the outliers, the jumps, and the runs of faults and of other flags.

        It has the time, column, event, reading, smooth and size; and, if there is a run, its last
        time and number of readings as until and count.
        """
        return events_frame(self._columns)

    @cached_property
    def coefficients(self) -> Any:
        """A pandas DataFrame by name, with the `estimate` and the `standard_error` of each effect.

        It has the parameters of `estimate`, covariates, holidays, days of the month and the steps
        that you gave. An effect that bends has its mean slope. They count on the working scale,
        which for counts is the log.
        """
        return coefficients_frame(self._columns)

    @cached_property
    def components(self) -> dict[str, Any]:
        """Each term's share of the signal, like y. A `StateSpace` has no terms.

        The keys are "trend", "matern", "steps", "kinks", "seasonal" and "regressors"; a second term
        of one kind gets "_2". An effect has the name of its covariate. A column whose model lacks a
        term has zeros there. Under a transform each is what the term adds, in y's units, to the one
        with the level and those before it.
        """
        shares = {readout: readout.components() for readout in self._columns.readouts}
        names = dict.fromkeys(name for own in shares.values() for name in own)

        def share(name: str) -> Any:
            return self._table(lambda r: shares[r][name] if name in shares[r] else r.zeros())

        return {name: self._described(share(name)) for name in names if all(shares.values())}

    def derivative(self, order: int = 1) -> Any:
        """Return a derivative of the signal at each reading, like y.

        Parameters
        ----------
        order : int
            It may exceed the order of a `Trend` or a `Matern`. Time is in the units of t, or
            seconds for dates. The shifts of `Steps`, `Regressors` and the effects of covariates do
            not count. `interval` gives its band.
        """
        order = as_count(order, "order", least=0)
        table = self._table(lambda r: r.derivative(order))
        return self._described(table, order) if order else self._series.restore(table)

    def _described(self, table: Any, order: int | None = 0) -> Any:
        return self._series.described(self._series.restore(table), order)

    @cached_property
    def speed(self) -> Any:
        """A `Track`'s metres per unit of t, or per second for dates; like one column of y."""
        return self._like_a_column(only_readout(self).motion()[0], "speed")

    @cached_property
    def course(self) -> Any:
        """A `Track`'s direction of travel in degrees clockwise from north; NaN at a standstill."""
        return self._like_a_column(only_readout(self).motion()[1], "course")

    def _like_a_column(self, values: Array, name: str) -> Any:
        container = replace(self._series.container, is_column=True, names=(name,))
        return replace(self._series, container=container).restore(values[:, None])

    def at(self, times: Any, regressors: Any = None) -> Any:
        """Return the signal at any times, between the readings or beyond them.

        Parameters
        ----------
        times : one time or array_like, shape (M,)
            Of the same kind as t, in any order. `Regressors` allow only the times of the readings,
            and a constant `StateSpace` those and whole steps past the last.
        regressors : optional
            Their values at those times, if the fit has any whose index does not reach there.

        Returns
        -------
        Like y, with a row for each time; pandas is indexed by them. One time gives one row.

        Warns
        -----
        UserWarning
            If a time lies further out than half the time that the readings cover, unless the model
            was given in full.
        """
        signal = quiet_at(self, times, regressors=regressors)
        self._warn_if_far(times)
        return signal

    def _warn_if_far(self, times: Any) -> None:
        given = [(readout, readout.given.model) for readout in self._columns.readouts]
        chosen = [readout for readout, model in given if model is None or model.is_open()]
        if not chosen or not (places := Places.of(self._series.timeline, times)).elapsed.any():
            return
        positions = self._series.timeline.times[places.rows] + places.elapsed
        for readout in chosen:
            if doubt := far_forecast(readout, positions):
                warnings.warn(sentence(doubt), UserWarning, stacklevel=3)
                return

    @cached_property
    def state_cov(self) -> Array:
        """The states' covariances, of shape (N, n, n); exact if every penalty is quadratic."""
        blocks = self._columns.padded([Posterior(e).state_cov for e in self._columns.solved])
        return np.array(self._series.timeline.unsort(block_diagonal(blocks)))

    def interval(
        self,
        level: float = 0.95,
        times: Any = None,
        kind: str = "signal",
        regressors: Any = None,
        derivative: int = 0,
    ) -> tuple[Any, Any]:
        """Return a pointwise band, which is exact if every penalty is quadratic.

        Parameters
        ----------
        level : float
            The share of times at which it should hold the true signal, or a new reading.
        times : one time or array_like, optional
            As for `at`. By default those of the readings.
        kind : "signal" or "reading"
            The band for a new reading adds the noise, with tails as heavy as the residuals'.
        regressors : optional
            As for `at`.
        derivative : int
            Above 0, the band is for that `derivative` of the signal, and bounds do not clip it.
            Where a term is too rough to have one, it is for the same quotient of differences.

        Returns
        -------
        lower, upper
            Like y, or like the result of `at`.
        """
        band = quiet_interval(self, level, times, kind, regressors, derivative)
        if times is not None:
            self._warn_if_far(times)
        return band

    def sample(self, size: int, random_state: Any = None) -> Draws:
        """Draw whole signals from the density proportional to exp(-objective).

        Parameters
        ----------
        size : int
        random_state : int or numpy.random.Generator, optional

        Returns
        -------
        ndarray, shape (size, *y.shape)
            Its `effective_size` is the number of independent draws that they are worth. A
            `ConvergenceWarning` says when that is poor.
        """
        from plq.results.draws.sampling import sample

        return sample(self._columns, size, random_state)

    @cached_property
    def loglikelihood(self) -> float:
        """The Gaussian log likelihood of the readings used; restricted where the start is diffuse.

        A penalty that is not quadratic counts as `l2`, and bounds and constraints do not count.
        """
        return loglikelihood(self._columns)

    @cached_property
    def innovations(self) -> Any:
        """Each reading's error of prediction from the earlier ones, in its own deviation; like y.

        Under the right model they are independent and standard normal. They are NaN for missing
        readings and while the start is diffuse. An outlier has one, but predicts nothing.
        """
        if only_readout(self).estimate.model.is_on_globe:
            raise InputError("a Track has no innovations, since it is fitted to points in space")
        return self._series.restore(self._table(lambda readout: innovations(readout.estimate)))

    @cached_property
    def timescale(self) -> Any:
        """The period that the signal keeps at half its amplitude, in t's units or in seconds.

        Steps and seasons do not count. It is two steps if even that period is kept, infinity if
        none is, and NaN if no term says. Several independent columns give an array.
        """
        found = [timescale_of(e) if e else np.nan for e in self._columns.estimates]
        return found[0] if len(found) == 1 else np.array(found)

    @property
    def settings(self) -> dict[str, Any]:
        """Keyword arguments with which ``plq.smooth(y, t=t, **fit.settings)`` repeats this fit.

        For a column that failed they are those that were given, with None where nothing was.
        """
        together = {"together": True} if self._columns.is_together else {}
        return as_keywords(self._columns.settings, self._series) | together

    def to_frame(self) -> Any:
        """Return a pandas DataFrame, or a polars one if y was polars, with the rows of y.

        It holds the time, and for each column NAME of y: NAME, NAME_smooth, NAME_lower and
        NAME_upper (the 95% band) and NAME_outlier. Unnamed columns are "y", or "y0", "y1", ...
        """
        return as_frame(self._columns)

    def plot(self, ax: Any = None) -> Any:
        """Draw the readings, the signal, its band, the outliers and jumps; return the axes.

        A `Track` gives a map of its path, unless `ax` holds an axes for each coordinate.
        """
        from plq.report.plotting import plot_fit

        return plot_fit(self._columns, ax)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write one page on which to explore the fit. It opens in a browser, with no network.

        It has a chart that zooms down to single readings, a list of events and the summary.
        """
        from plq.report.page.document import save_page
        from plq.report.page.views import views_of

        save_page(views_of(self._columns), path)

    def __repr__(self) -> str:
        return summary.as_text(summary.describe(self._columns))

    def _repr_html_(self) -> str:
        return summary.as_html(summary.describe(self._columns))


def columns_of(fit: Fit) -> Columns:
    """Return the numbers behind a fit."""
    return fit._columns


def only_readout(fit: Fit) -> Readout:
    """Return the readout of a fit to one column."""
    return fit._columns.readouts[0]


def quiet_at(
    fit: Fit,
    times: Any,
    value: Callable[[Readout, Places], Array] = Readout.signal,
    regressors: Any = None,
) -> Any:
    """Like `Fit.at`, for callers that report a far forecast in their own way, or not at all."""
    places = fit._columns.places(times, regressors)
    return fit._series.restore_at(fit._table(lambda readout: value(readout, places)), times)


def quiet_interval(
    fit: Fit,
    level: float = 0.95,
    times: Any = None,
    kind: str = "signal",
    regressors: Any = None,
    derivative: int = 0,
) -> tuple[Any, Any]:
    """Like `Fit.interval`, without the warning of a far forecast."""
    series = fit._series
    if times is None and regressors is not None:
        raise InputError("regressors belong to some times; give times too")
    places = None if times is None else fit._columns.places(times, regressors)
    band = fit._columns.band(level, kind, places, derivative)
    ends = (series.restore(x) if times is None else series.restore_at(x, times) for x in band)
    lower, upper = (series.described(end, derivative) if derivative else end for end in ends)
    return lower, upper
