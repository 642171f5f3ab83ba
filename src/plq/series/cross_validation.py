"""Choosing parameters on a grid, by how well they predict readings that were held out."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plq.arrays import Array, Indices, Mask, as_count, as_floats, median
from plq.data.series import Series
from plq.errors import (
    ConvergenceWarning,
    InfeasibleError,
    InputError,
    PLQError,
    UnboundedError,
    UnobservableError,
)
from plq.models.model import Model
from plq.observations.circles import Circle
from plq.observations.families import POISSON
from plq.report.surface import Surface
from plq.series.decided import as_decisions, decided_jobs
from plq.series.fit import Fit, columns_of
from plq.series.parameter_grid import Arguments, ParameterGrid, smooth_keywords
from plq.series.pixels import folded, unfolded
from plq.series.smoother import smooth
from plq.smoothing.arguments import divide
from plq.smoothing.by_column import by_position, usable_names

Score = Callable[[Array, Array], float]

_SCORES: dict[str, Score] = {
    "absolute": lambda readings, predictions: float(np.abs(readings - predictions).mean()),
    "squared": lambda readings, predictions: float(np.square(readings - predictions).mean()),
}
#: In typical deviations. A nearer reading leaves a mean absolute error about seven good digits.
_SENTINEL_DISTANCE = 1e9
#: The arguments that decide which readings are left out before any fit.
_SCREENING = ("faults", "valid", "min_outlier", "wrap")


class Tuning(Surface):
    """The result of a search over a grid.

    Attributes
    ----------
    best : dict
        The grid's names, with their values at the lowest error; the first, should several tie.
    axes : dict
        The grid's names, with the list of values of each.
    errors : ndarray
        The score at each point, with an axis for each name; NaN where no fit exists.
    fit : Fit
        To all of y, at the best point.
    """

    def __init__(self, fit: Fit, *surface: Any) -> None:
        super().__init__(*surface)
        self.fit = fit

    @property
    def settings(self) -> dict[str, Any]:
        """Keyword arguments with which ``plq.smooth(y, t=t, **settings)`` repeats the fit."""
        return self.fit.settings


def tune(
    y: Any,
    model: Model | None,
    grid: Mapping[str, Iterable[Any]],
    *,
    t: Any = None,
    axis: int | str | None = None,
    folds: int = 5,
    holdout: ArrayLike | None = None,
    score: str | Score = "absolute",
    seed: int = 0,
    **smooth_arguments: Any,
) -> Tuning:
    """Try every point of a grid, and keep the one that best predicts held-out readings.

    Held-out rows are made missing. What neither the grid nor the arguments give is chosen once, on
    the first training set, and then stays fixed, in the final fit too. Since an intensity means
    nothing under another order, period or model, each of those gets a choice of its own.

    Parameters
    ----------
    y, model, t, axis
        As for `smooth`. The columns of y share one point of the grid and one score.
    grid : dict
        Maps names to lists of values, which take the place of any given elsewhere. A name is

        - an argument of `smooth`: "model", "sigma", "measurement", "process", ...
        - a parameter of a component: "intensity", "order", "weight", ... Where terms share the
          name, write "Seasonal.intensity", or "model[1].intensity" for the second term.
        - an argument of a `StateSpace`, or "intensity" for a factor on its process covariance.
        - a parameter of a penalty: "kappa", "epsilon", "tau", ... Where penalties share the name,
          write "measurement.kappa" or "process.kappa".
    folds : int
        The rows are dealt at random into this many sets, and each is held out in turn.
    holdout : float or array_like, optional
        Hold out one set, in place of the folds: a fraction of the rows, drawn at random, or their
        positions, or a mask.
    score : {"absolute", "squared"} or callable
        The mean absolute or squared error, or ``score(readings, predictions)`` of all held-out
        readings as flat arrays; lower is better. "absolute" skips sentinels, which would swamp the
        sum: readings over 1e9 typical deviations from their column's median.
    seed : int
        Of the random split.
    **smooth_arguments
        `sigma`, `measurement` and the other keywords of `smooth`.

    Returns
    -------
    Tuning
        With `best`, `settings`, the `fit` to all of y, the `errors` on the `axes`, and `plot()`.

    Examples
    --------
    >>> import plq
    >>> y = np.sin(np.arange(300) / 20) + np.random.default_rng(0).normal(0, 0.1, 300)
    >>> grid = {"intensity": [1e-9, 1e-5, 1e-1], "epsilon": [0, 0.5]}
    >>> plq.tune(y, plq.Trend(), grid, measurement="vapnik").best["intensity"]
    1e-05
    """
    if unknown := sorted(set(smooth_arguments) - set(smooth_keywords())):
        raise InputError(f"{unknown[0]} is an argument of neither tune nor smooth")
    series = Series.of(y, t, axis)
    if isinstance(grid, Mapping) and "decisions" in grid:
        raise InputError(
            "decisions change the readings that are scored, so a grid cannot vary them"
        )
    cube = series.container.cube
    given = by_position({"model": model, **smooth_arguments}, series)
    if given.get("decisions") is not None:  # the training sets have no names
        given["decisions"] = as_decisions(given["decisions"]).for_columns(usable_names(series))
    points = ParameterGrid(grid, folded(given, cube))
    jobs = decided_jobs(series, points.arguments((0,) * len(points.shape), {}))
    corrected = np.hstack([job.series.values for job in jobs])
    search = _Search(series, corrected, points, _held_out(series, folds, holdout, seed), score)
    errors = search.errors()
    index = tuple(map(int, np.unravel_index(np.nanargmin(errors), errors.shape)))
    fit = smooth(y, t=t, axis=axis, **unfolded(search.arguments(index), cube))
    label = f"mean {score} error" if isinstance(score, str) else "score"
    return Tuning(fit, points.axes, errors, index, label)


class _Search:
    """The fits to the training sets. Arrays have their rows in the order given."""

    def __init__(
        self,
        series: Series,
        corrected: Array,
        grid: ParameterGrid,
        held_out: list[Indices],
        score: Any,
    ) -> None:
        if not (callable(score) or (isinstance(score, str) and score in _SCORES)):
            raise InputError(
                "score must be 'absolute', 'squared' or a function of the readings and the "
                f"predictions, got {score!r}"
            )
        self.series, self.grid, self.held_out = series, grid, held_out
        self.score = score if callable(score) else _SCORES[score]
        self.given, self.values = map(series.timeline.unsort, (series.values, corrected))
        scored = _ordinary(self.values) if score == "absolute" else ~np.isnan(self.values)
        rows = np.concatenate(held_out)
        self.scored = scored[rows]
        if not self.scored.any():
            raise InputError("holdout has no usable readings; hold out rows where y has some")
        self.chosen: dict[tuple[int, ...], Arguments] = {}
        self.unconverged = 0
        self._left_out: dict[str, Mask] = {}

    def errors(self) -> Array:
        """Score every point; one whose problem has no solution gets NaN."""
        errors, failure = np.full(self.grid.shape, np.nan), None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # one warning serves for all
            for index in np.ndindex(errors.shape):
                try:
                    errors[index] = self._error(self.arguments(index))
                except (InfeasibleError, UnboundedError, UnobservableError) as error:
                    failure = error
        if np.isnan(errors).all():
            raise _no_score(failure)
        if self.unconverged:
            message = (
                f"{self.unconverged} fits to training sets did not converge, and were scored at "
                "their best iterates. Raise max_iter or narrow the grid."
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return errors

    def arguments(self, index: tuple[int, ...]) -> Arguments:
        """Return the arguments of `smooth` at a point, with every choice made."""
        given = self.grid.arguments(index, {})
        if not any(settings.is_open(part) for part, settings in divide(self.series, given)):
            return given
        family = self.grid.family(index)
        if family not in self.chosen:
            self.chosen[family] = self._choose(self.grid.neutral(index), given)
        arguments = self.grid.arguments(index, self.chosen[family])
        arguments.pop("timescale", None)  # the choice has turned it into a model
        model, series = given["model"], self.series
        if isinstance(model, Model) and model.stated_noise(series.timeline, series.values.shape[1]):
            arguments.pop("sigma", None)  # the grid's R takes its place
        return arguments

    def _choose(self, arguments: Arguments, given: Arguments) -> Arguments:
        chosen = self._fit(self.held_out[0], arguments).settings
        has_counts = any(settings.family == POISSON for _, settings in divide(self.series, chosen))
        if has_counts and arguments.get("measurement") is None and given.get("measurement"):
            # A model of the log rate would mean nothing under the grid's penalties.
            chosen = self._fit(self.held_out[0], arguments | {"measurement": "huber"}).settings
        if arguments.get("sigma") is None and np.shape(chosen.get("sigma", 0.0))[:1] > (1,):
            # Weights for single readings would not carry over to the other training sets.
            sigma = np.reshape(chosen["sigma"], (len(chosen["sigma"]), -1))
            usual = [c[0] if isinstance(c[0], str) else np.nanmedian(list(c)) for c in sigma.T]
            chosen["sigma"] = np.array([usual], sigma.dtype)
        return chosen

    def _faulty(self, arguments: Arguments) -> Mask:
        """Find the faults in the whole series, since holding rows out shortens the runs."""
        key = repr([arguments.get(name) for name in _SCREENING])
        if key not in self._left_out:
            jobs = [job.screened() for job in decided_jobs(self.series, arguments)]
            masks = [np.isnan(job.sound.values) & ~np.isnan(job.series.values) for job in jobs]
            self._left_out[key] = self.series.timeline.unsort(np.hstack(masks))
        return self._left_out[key]

    def _fit(self, held_out: Indices, arguments: Arguments) -> Fit:
        training = np.where(self._faulty(arguments), np.nan, self.given)
        training[held_out] = np.nan
        arguments = by_position(arguments, self.series)
        arguments.pop("max_gap", None)  # the gaps that holding out makes need predictions too
        return smooth(training, t=self.series.timeline, **arguments)

    def _error(self, arguments: Arguments) -> float:
        predictions = []
        for rows in self.held_out:
            fit = self._fit(rows, arguments)
            self.unconverged += not fit.converged
            columns = columns_of(fit)
            expected = columns.table(lambda readout: readout.expected(bounded=False))
            circle = Circle(np.array(columns.periods, float))
            expected = self.series.timeline.unsort(expected)[rows]
            predictions.append(circle.turned_to(expected, self.values[rows]))
        scored, rows = self.scored, np.concatenate(self.held_out)
        # Under a rule of the grid, its points would be scored on different readings.
        fixed = {
            k: v for k, v in arguments.items() if k not in _SCREENING or k not in self.grid.axes
        }
        scored = scored & ~self._faulty(fixed)[rows]
        if not scored.any():
            raise InputError("holdout has only sensor faults; hold out rows with sound readings")
        value = self.score(self.values[rows][scored], np.concatenate(predictions)[scored])
        error = as_floats(value, "the result of score")
        if error.ndim:
            raise InputError(f"score must return one number, got shape {error.shape}")
        return float(error)


def _no_score(failure: PLQError | None) -> PLQError:
    if failure is None:
        return InputError("score returned NaN at every point of the grid; it must return a number")
    failure.add_note("No point of the grid could be fitted to the training sets.")
    return failure


def _ordinary(values: Array) -> Mask:
    """Return a mask of the readings that are neither missing nor sentinels."""
    mask = ~np.isnan(values)
    for column, present in zip(values.T, mask.T, strict=True):
        if present.any():
            distance = np.abs(column - median(column[present]))
            if (distance > 0).any():  # ties are left out, since most readings may be one value
                present &= distance <= _SENTINEL_DISTANCE * median(distance[distance > 0])
    return mask


def _held_out(series: Series, folds: int, holdout: Any, seed: int) -> list[Indices]:
    """Return the rows of each set to hold out."""
    present = np.flatnonzero(~np.isnan(series.values).all(axis=1))
    # Shuffled from the order of time, so that the split does not depend on the order of the rows.
    rng = np.random.default_rng(as_count(seed, "seed", least=0))
    rows: Indices = series.timeline.row(rng.permutation(present))
    if len(rows) < 2:
        raise InputError(
            f"y must have readings in at least 2 rows to hold some out, has {len(rows)}"
        )
    if holdout is None:
        if as_count(folds, "folds", least=2) > len(rows):
            raise InputError(f"folds must be at most {len(rows)}, the rows with readings in y")
        return np.array_split(rows, folds)
    if isinstance(holdout, float | np.floating) and 0 < holdout < 1:
        return [rows[: min(max(round(float(holdout) * len(rows)), 1), len(rows) - 1)]]
    given = _as_rows(holdout, len(series.values))
    if np.isin(rows, given).all():
        raise InputError("holdout takes every reading of y; leave some to fit to")
    return [given]


def _as_rows(holdout: Any, length: int) -> Indices:
    rows = np.asarray(holdout)
    if rows.dtype.kind == "b" and rows.shape == (length,):
        return np.flatnonzero(rows)
    if rows.ndim != 1 or rows.dtype.kind not in "iu":
        got = f"{rows.dtype} of shape {rows.shape}" if rows.ndim else repr(holdout)
        raise InputError(
            "holdout must be a fraction between 0 and 1, positions of rows, or a mask of the "
            f"{length} rows of y; got {got}"
        )
    if (outside := rows[(rows < -length) | (rows >= length)]).size:
        raise InputError(f"holdout names row {outside[0]}, but y has {length} rows")
    return np.unique(rows.astype(np.intp) % length)
