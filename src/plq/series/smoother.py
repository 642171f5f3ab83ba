"""The smoother's entry point."""

import warnings
from typing import Any

from plq.data.covariates import with_covariates
from plq.data.libraries import is_lazy_array
from plq.data.series import Series
from plq.errors import ConvergenceWarning, InputError, PLQError
from plq.models.components import Structure
from plq.models.model import Model
from plq.penalties import Penalty, StudentT
from plq.report.misfit import warn_of_misfit
from plq.series.batches import estimate_all
from plq.series.collection import Fits, is_collection, share_out
from plq.series.decided import as_decisions
from plq.series.fit import Fit, columns_of, only_readout
from plq.series.pixels import estimate_pixels, fit_of, jobs_of
from plq.series.together import estimate_together
from plq.smoothing.by_column import column_names, usable_names
from plq.solver.interior_point import MAX_ITER, TOL
from plq.solver.outcome import Outcome, combined, warn_unless_converged


def smooth(
    y: Any,
    model: Model | None = None,
    *,
    t: Any = None,
    axis: int | str | None = None,
    regressors: Any = None,
    holidays: Any = None,
    together: bool = False,
    sigma: Any = None,
    measurement: Penalty | StudentT | str | None = None,
    process: Penalty | StudentT | str | None = None,
    prior: Penalty | str | None = None,
    bounds: Any = None,
    monotone: str | None = None,
    constraints: Any = None,
    reject: float | None = None,
    noise: Structure | str | None = None,
    faults: str | None = None,
    valid: Any = None,
    min_outlier: Any = None,
    decisions: Any = None,
    transform: str | None = None,
    wrap: Any = None,
    timescale: Any = None,
    max_gap: Any = None,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    workers: int | None = None,
    executor: Any = None,
) -> Any:
    """Smooth a series, in time linear in its length.

    Minimises Σ measurement(v_k) + Σ process(w_k) + prior(w_0), where y_k = H_k x_k + d_k + T_k v_k,
    x_{k+1} = G_k x_k + c_k + S_k w_k and x_0 = initial_mean + S_init w_0. What is given is used
    exactly, and what is left as None is chosen from the data. An argument that may differ by
    column is one for all, a list, or a dict by name in which an absent name means None.

    Parameters
    ----------
    y : array_like, masked array, pandas, polars, xarray or Dask; shape (N,) or (N, m)
        NaN or a mask is a missing reading. Under components each column is a series of its own,
        unless `measurement` is a vector penalty; under a `StateSpace` the columns are its channels.
        A list of arrays is many series of any lengths; `t`, `sigma`, the model and the penalties
        may then be lists too. For a Dask array, or a DataArray backed by one, nothing is computed
        and the results are lazy.
    model : component, sum of components, StateSpace or NonlinearStateSpace, optional
    t : array_like, shape (N,), optional
        Numbers or dates, which count in seconds. They may repeat and need not be sorted. By
        default a pandas time index or a DataArray's coordinate, or else 0, 1, 2, ...
    axis : int or str, optional
        The time axis of an array of any rank, or the name of a DataArray's dimension, which is
        otherwise found. Each pixel is a series, and one with no readings gives NaN.
    regressors : data frame, dict of columns or array_like, optional
        Other series that help explain y, as numbers or text. They are matched by index where both
        have one. Each gets an effect, which may bend; with a model given, these join it.
    holidays : str, dates or dict of names to dates, optional
        A code of the `holidays` package, such as "US" or "DE-BY", or days of your own.
    together : bool
        Whether each column, or each series of a list, draws on the others that help it: to fill
        its gaps, and to find where it strays from them.
    sigma : float or array_like, optional
        The scale of the measurement noise: one number, or one for each row, column or reading.
        Zero makes a reading exact. "local" is a scale that changes with time, found from the data.
    measurement, process, prior : Penalty or str, optional
        With a model, `huber()`, `l2()` and `l2()` by default. A diffuse start has no prior.
        The first two may be `student_t(df)`, for which the result is a local minimum.
        `measurement="poisson"` is for counts: the signal is their rate, the model is that of its
        logarithm, and `sigma` is their deviation over Poisson's.
    bounds : (low, high), optional
        Limits on the signal at the readings' times, each given like `sigma`, or None.
    monotone : "increasing" or "decreasing", optional
    constraints : scipy.optimize.LinearConstraint or a list of them, optional
        Limits on the state, at each time.
    reject : float, optional
        Leave out the readings that lie more than this many sigmas from the result. A convex
        penalty alone still leans towards outliers on one side. The automatic fit may choose it.
    noise : component, sum of components or "white", optional
        Terms such as `Matern()` that are fitted, but count as noise and not as signal. `sigma` is
        the white part. "white" keeps the automatic fit from adding any.
    faults : "bridge", "screen" or "keep", optional
        Whether readings that look like a sensor's failure are left out. "bridge" takes runs of one
        value, and "screen" any stretch. With a model the default is "keep"; without, it is chosen.
    valid : (low, high), optional
        Readings outside it are left out of choosing and solving. Either end may be None.
    min_outlier : float, optional
        A reading nearer than this to its estimate, in y's units or a `Track`'s metres, is at worst
        suspect: it is neither replaced nor rejected.
    decisions : path or data frame, optional
        Rows of column, start, end, action, amount and note. "keep" and "drop" overrule the fit,
        and "offset" and "drift" correct the readings before it. `settings` does not hold them.
    transform : "log" or "none", optional
        Under "log" the model, `sigma` and the states are those of log y, while the bounds and the
        results are in y's units. With a model the default is "none"; without, it is chosen.
    wrap : float, optional
        The readings are angles with this period, such as 360. The signal comes back in their range.
    timescale : float, time delta or text such as "7d", optional
        The period that the signal keeps at half its amplitude. Anything much quicker is noise.
    max_gap : float, time delta or text such as "6h", optional
        The results are NaN between readings that are further apart than this.
    tol : float
        The gap per residual, in whitened units, at which to stop.
    max_iter : int
    workers : int, optional
        How many cores share independent series. By default, all.
    executor : Dask client or concurrent.futures.Executor, optional
        Runs independent series in their place.

    Returns
    -------
    Fit, or Fits for a list of series

    Warns
    -----
    ConvergenceWarning
        If a result is only the best iterate, or some of many series failed (see `errors`).
    """
    arguments = dict(locals())
    del arguments["y"], arguments["axis"], arguments["workers"], arguments["executor"]
    del arguments["together"]
    if decisions is not None:
        arguments["decisions"] = as_decisions(decisions)
    if is_lazy_array(y):
        from plq.series.lazy import smooth_lazily

        if regressors is not None or holidays is not None or together:
            raise InputError("regressors, holidays and together need y in memory; compute it first")
        if executor is not None:
            raise InputError("a Dask array runs where it is computed; leave out executor")
        return smooth_lazily(y, axis, arguments, workers)
    if is_collection(y, model):
        if axis is not None:
            raise InputError(
                "axis is for one array, but y lists series; stack them or leave it out"
            )
        fits = _smooth_each(y, arguments, together, workers, executor)
        report(fits.errors, [fit for fit in fits if fit is not None])
        return fits
    series = Series.unchecked(y, arguments.pop("t"), axis)
    series = with_covariates(series, regressors, holidays)
    jobs = jobs_of(series, arguments)
    if together:
        if series.container.cube is not None and len(series.container.cube.pixels) > 1:
            raise InputError("together is for a table or a list of series, not for a cube")
        names = column_names(series)
        fit = fit_of(series, *estimate_together(jobs, names, arguments, workers, executor))
    elif series.container.cube is None:
        fit = Fit(series, jobs, estimate_all(jobs, workers, executor))
    else:
        fit = fit_of(series, jobs, estimate_pixels(series, jobs, workers, executor))
    report({}, [fit])
    return fit


def _smooth_each(
    ys: Any, arguments: dict[str, Any], together: bool, workers: int | None, executor: Any
) -> Fits:
    results: dict[int, Fit | PLQError] = {}
    given, planned = {}, {}
    for i, (y, own) in enumerate(zip(ys, share_out(arguments, len(ys)), strict=True)):
        try:
            series = Series.unchecked(y, own.pop("t"))
            given[i] = with_covariates(series, own["regressors"], own["holidays"]), own
        except PLQError as error:
            results[i] = error
    # A name need only be that of some series' column.
    known = dict.fromkeys(name for series, _ in given.values() for name in usable_names(series))
    for i, (series, own) in given.items():
        if own["decisions"] is not None:
            own["decisions"] = own["decisions"].for_series(i, len(ys), known)
        try:
            planned[i] = series, jobs_of(series, own, known)
        except PLQError as error:
            results[i] = error
    jobs = [job for _, own_jobs in planned.values() for job in own_jobs]
    if together and jobs:
        names = [
            name for i, (series, _) in planned.items() for name in _names(series, i, len(known))
        ]
        jobs, estimates = estimate_together(jobs, names, arguments, workers, executor)
    else:
        estimates = estimate_all(jobs, workers, executor)
    end = 0
    for i, (series, own_jobs) in planned.items():
        parts = slice(end, end := end + len(own_jobs))
        try:
            results[i] = fit_of(series, jobs[parts], estimates[parts])
        except PLQError as error:
            results[i] = error
    fits = Fits([results[i] for i in range(len(ys))])
    if len(fits.errors) == len(fits):
        raise fits.errors[0]
    return fits


def _names(series: Series, place: int, count: int) -> list[str]:
    """Name the columns of one of several series, which have so many different names in all."""
    names = column_names(series)
    if len(names) > 1:
        return [f"{name} of series {place}" for name in names]
    return names if count > 1 and any(series.container.names or ()) else [f"series {place}"]


def report(errors: dict[int, PLQError], fits: list[Fit]) -> None:
    """Warn of the series that failed, or else of any that did not converge."""
    if errors or not all(fit.converged for fit in fits):
        _warn_of_failures(errors, fits)
    for fit in fits:
        warn_of_misfit(only_readout(fit).estimate, stacklevel=3)
    readouts = (readout for fit in fits for readout in columns_of(fit).readouts)
    for readout in readouts:
        if notice := readout.off_scale():
            warnings.warn(notice, stacklevel=3)
            break


def _warn_of_failures(errors: dict[int, PLQError], fits: list[Fit]) -> None:
    failures = [f"y[{i}]: {error}" for i, error in errors.items()]
    failures += [str(error) for fit in fits for error in fit.errors.values()]
    if failures:
        message = f"{len(failures)} of the series failed, and `errors` holds each. {failures[0]}"
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
    else:
        warn_unless_converged(
            combined([Outcome(fit.objective, fit.gap, fit.iterations, fit.status) for fit in fits]),
            stacklevel=4,
        )
