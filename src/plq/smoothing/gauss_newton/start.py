"""Where to descend from, when the user does not say.

From a constant guess, the dynamics may hold a path in a local minimum far from the readings. So one
start first follows the readings under a wide process noise, and narrows it by stages. Others go
forward from the initial mean, which finds the branch where the readings alone allow several.
"""

import copy
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from plq.arrays import Array, robust_scale
from plq.data.series import Series
from plq.errors import InfeasibleError, PLQError, UnobservableError
from plq.models.nonlinear import UndefinedError
from plq.models.statespace import StateSpace
from plq.penalties import huber, l2
from plq.smoothing.estimate import Estimate
from plq.smoothing.gauss_newton.descent import Descent
from plq.smoothing.gauss_newton.forward import forward_paths
from plq.smoothing.gauss_newton.linearisation import Linearisation, functions_of
from plq.smoothing.job import Job
from plq.smoothing.refinement import Run
from plq.smoothing.restrictions import Restrictions
from plq.smoothing.settings import Settings

#: The tolerance at which starts are compared.
ROUGH = 1e-3
_STEPS_TO_COMPARE = 25
# The added process noise in the states' units, and the steps to take under it.
_STAGES = ((1.0, 12), (0.3, 4), (0.1, 4), (0.02, 4), (0.003, 4))
# A prior this wide, in the states' units, only keeps a blind linearisation solvable.
_WIDE = 100.0
# Ordinary residuals beyond this many sigmas suggest a wrong basin.
_POOR_FIT = 1.7
_GOLDEN = 0.6180339887498949


class _Trial(NamedTuple):
    point: Linearisation
    worst: float  # the objective, plus what the path's defects may yet cost
    misfit: float


#: A way from a guess to a descent that is worth comparing.
_Route = Callable[[Linearisation, Run], Descent]


def final_descent(job: Job, run: Run) -> Descent:
    """Descend from the user's start, or else from the best end of a few short descents."""
    settings = job.settings
    point = _best(job.series, settings, [_annealed, _direct], run)
    return Descent(point.under(settings), settings.tol, settings.max_iter, flags=job.flags)


def loosely_fitted(series: Series, settings: Settings, run: Run) -> Linearisation:
    """Return a path that follows the readings, under settings whose scales may be unknown."""
    return _best(
        series, settings, [lambda point, _: _loose(point, _STAGES[0][0], _STEPS_TO_COMPARE)], run
    )


def _best(series: Series, settings: Settings, routes: list[_Route], run: Run) -> Linearisation:
    """Try each guess by each route, until one fits the readings. The last route is direct."""
    if (start := functions_of(series, settings).start()) is not None:
        return Linearisation.at(series, settings, start)
    trials: list[_Trial] = []
    failures: list[PLQError] = []

    def attempt(guess: Array, route: _Route) -> None:
        try:
            descent = route(Linearisation.at(series, settings.convex(), guess), run)
            trials.append(_trial(descent, run(descent)))
        except (UndefinedError, UnobservableError, InfeasibleError) as error:
            failures.append(error)

    for count, guess in enumerate(_guesses(series, settings)):
        for route in routes:
            attempt(guess, route)
        if not count:
            with suppress(UndefinedError):
                rest = _winner(trials).point.path.states if trials else guess
                for path in forward_paths(Linearisation.at(series, settings, guess), rest):
                    attempt(path, routes[-1])
        if trials and _winner(trials).misfit < _POOR_FIT:
            break
    if not trials:
        raise min(failures, key=lambda error: isinstance(error, UndefinedError))
    return _winner(trials).point


def _winner(trials: list[_Trial]) -> _Trial:
    """Return the first of the best, so that rounding does not choose between mirror images.

    A sentinel makes all objectives look alike, and then the ordinary residuals decide.
    """
    least = min(trial.worst for trial in trials)
    tied = [trial for trial in trials if trial.worst <= least + 1e-4 * abs(least)]
    closest = min(trial.misfit for trial in tied)
    return next(trial for trial in tied if trial.misfit <= 1.1 * closest)


def _trial(descent: Descent, estimate: Estimate) -> _Trial:
    scores = (estimate.series.values - estimate.signal) / descent.point.deviations
    worst = estimate.outcome.objective + estimate.outcome.gap
    if not descent.point.H.any():  # a point of symmetry, such as 0 for a square, holds any descent
        return _Trial(descent.point, worst, np.inf)
    return _Trial(descent.point, worst, robust_scale(scores[~np.isnan(scores)]))


def _guesses(series: Series, settings: Settings) -> Iterator[Array]:
    """Yield constant paths: the initial mean or zero, then points with no symmetry around it."""
    mean = functions_of(series, settings).mean()
    uneven = 0.5 + (_GOLDEN * np.arange(1, mean.size + 1)) % 1.0
    present = np.abs(series.values[~np.isnan(series.values)])
    far = 2 * robust_scale(present)
    for shift in (0.0, 0.5, far, -far):
        yield np.repeat(mean + shift * uneven, len(series.values), axis=0)


def _direct(point: Linearisation, run: Run) -> Descent:
    return Descent(point, ROUGH, _STEPS_TO_COMPARE)


def _annealed(point: Linearisation, run: Run) -> Descent:
    """Narrow an added process noise until the model's own exceeds it, then leave it out."""
    settings = point.settings
    for looseness, steps in _STAGES:
        run(descent := _loose(point, looseness, steps))
        point = descent.point.under(settings)
        if (_process_variances(point) > (looseness * point.units) ** 2).all():
            break
    return _direct(point, run)


def _loose(point: Linearisation, looseness: float, steps: int) -> Descent:
    """Return a descent on a robust problem that holds nothing exactly."""
    series, settings = point.series, point.settings
    noise = settings.white_noise(series)
    stated = np.zeros((1, 1)) if noise is None else noise.deviations()
    loose = replace(
        settings,
        sigma=np.where(stated > 0, stated, point.deviations),
        measurement=huber(),
        process=l2(),
        prior=l2(),
        restrictions=Restrictions(),
        reject=None,
    )
    return Descent(point.under(loose), ROUGH, steps, partial(_loosened, looseness))


def _process_variances(point: Linearisation) -> Array:
    if point.model.open_scales():
        return np.zeros(len(point.units))
    system = point.model.discretise(point.series.timeline, len(point.deviations))
    return np.asarray((system.S**2).sum(axis=1).mean(axis=0))


def _loosened(looseness: float, point: Linearisation) -> StateSpace:
    model = copy.copy(point.model)
    model.process_factor = None
    model.process_cov = np.diag(_process_variances(point) + (looseness * point.units) ** 2)
    system = model.discretise(point.series.timeline, len(point.deviations))
    known, free = np.split(system.S0, [system.penalised])
    if len(free):
        is_free = free.any(axis=0)
        model.initial_mean = np.where(is_free, point.path.states[0], system.mean)
        model.initial_cov = known.T @ known + np.diag((_WIDE * point.units * is_free) ** 2)
    return model
