"""The smoother's entry point."""

from typing import Any

from plq.models.nonlinear import NonlinearStateSpace
from plq.models.system import Model
from plq.penalties import Penalty, StudentT
from plq.smoothing.estimate import Estimate
from plq.smoothing.fit import Fit
from plq.smoothing.gauss_newton import estimate_nonlinear
from plq.smoothing.series import Series
from plq.smoothing.settings import Settings, divide
from plq.smoothing.tuning import complete
from plq.solver.interior_point import MAX_ITER, TOL
from plq.solver.outcome import warn_unless_converged


def smooth(
    y: Any,
    model: Model | None = None,
    *,
    t: Any = None,
    sigma: Any = None,
    measurement: Penalty | StudentT | str | None = None,
    process: Penalty | StudentT | str | None = None,
    prior: Penalty | str | None = None,
    bounds: Any = None,
    monotone: str | None = None,
    constraints: Any = None,
    reject: float | None = None,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
) -> Fit:
    """Smooth a series, in time linear in its length.

    Minimises Σ measurement(v_k) + Σ process(w_k) + prior(w_0), where y_k = H_k x_k + d_k + T_k v_k,
    x_{k+1} = G_k x_k + c_k + S_k w_k and x_0 = initial_mean + S_init w_0. What is given is used
    exactly, and what is left as None is chosen from the data.

    Parameters
    ----------
    y : array_like, masked array, pandas or polars; shape (N,) or (N, m)
        NaN or a mask is a missing reading. Under components each column is a series of its own,
        unless `measurement` is a vector penalty; under a `StateSpace` the columns are its channels.
    model : component, sum of components, StateSpace or NonlinearStateSpace, optional
    t : array_like, shape (N,), optional
        Numbers or dates, which count in seconds. They may repeat and need not be sorted. By
        default a pandas time index, or else 0, 1, 2, ...
    sigma : float or array_like, optional
        The scale of the measurement noise: one number, or one for each row, column or reading.
        Zero makes a reading exact.
    measurement, process, prior : Penalty or str, optional
        With a model, `huber()`, `l2()` and `l2()` by default. A diffuse start has no prior.
        The first two may be `student_t(df)`, for which the result is a local minimum.
    bounds : (low, high), optional
        Limits on the signal at the readings' times, each given like `sigma`, or None.
    monotone : "increasing" or "decreasing", optional
    constraints : scipy.optimize.LinearConstraint or a list of them, optional
        Limits on the state, at each time.
    reject : float, optional
        Leave out the readings that lie more than this many sigmas from the result. A convex
        penalty alone still leans towards outliers on one side. The automatic fit may choose it.
    tol : float
        The gap per residual, in whitened units, at which to stop.
    max_iter : int

    Returns
    -------
    Fit

    Warns
    -----
    ConvergenceWarning
        If the result is only the best iterate.
    """
    series = Series.of(y, t)
    arguments = {
        "model": model,
        "sigma": sigma,
        "measurement": measurement,
        "process": process,
        "prior": prior,
        "bounds": bounds,
        "monotone": monotone,
        "constraints": constraints,
        "reject": reject,
        "tol": tol,
        "max_iter": max_iter,
    }
    parts = divide(series, arguments)
    fit = Fit(series, [_estimate(part, settings) for part, settings in parts])
    warn_unless_converged(fit._outcome, stacklevel=2)
    return fit


def _estimate(series: Series, settings: Settings) -> Estimate:
    if isinstance(settings.model, NonlinearStateSpace):
        return estimate_nonlinear(series, settings)
    return Estimate.of(series, complete(series, settings))
