"""Plans for short series, on which setting up a `Problem` takes longer than solving it.

A plan is all that does not depend on the readings: the matrices, the ramps, the kernel and its
memory. It serves every job with its model, step, penalties and length, and gives the same numbers.
"""

from functools import lru_cache

import numpy as np

from plq.arrays import Array
from plq.gaussian.whitening import whiten
from plq.models.components import Structure
from plq.models.noise import Noise
from plq.models.system import System
from plq.penalties import Penalty
from plq.smoothing import quick
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job
from plq.smoothing.parts import Sizes, laid_out
from plq.smoothing.problem import typical_value
from plq.solver.chain.newton import ChainNewton
from plq.solver.chain.sparsity import patterns_of
from plq.solver.chain.sweeps import Chain
from plq.solver.newton import LONG

_Workspace = tuple[ChainNewton, Array, Array, Array]  # with its scale, states and residuals


class _Plan:
    def __init__(self, system: System, penalties: tuple[Penalty, ...], length: int) -> None:
        self._system, self._length = system, length
        matrices = system.G, system.S, system.S0[None], system.H
        self._chain = Chain(*map(np.ascontiguousarray, matrices), np.empty(0))  # type: ignore[call-arg]
        counts = system.S.shape[1], len(system.S0), system.penalised, system.noise_starts
        self._ramps = laid_out(*penalties, system.inputs, Sizes(length, 1, 1, *counts))[1]
        self._spare: list[_Workspace] = []  # a thread takes one out while it works
        # A missing reading leaves a residual of zero, which must cost nothing.
        self.is_usable = self._ramps is not None and self._ramps.parts[0][0].vanishes_at_zero
        self.is_usable = self.is_usable and quick.suits(self._chain, 1, length, has_terms=True)

    def _workspace(self) -> _Workspace:
        try:
            return self._spare.pop()
        except IndexError:
            assert self._ramps is not None
            chain = self._chain._replace(scale=np.empty((1, self._length)))
            solution = quick.at_rest(chain, chain.scale)
            patterns = patterns_of(chain.G, chain.S, chain.C)
            return ChainNewton(chain, patterns, self._ramps, *solution), chain.scale, *solution

    def estimate(self, job: Job, noise: Noise, level: int | None) -> Estimate | None:
        values, settings = job.used.values, job.settings
        origin = 0.0 if level is None else typical_value(values[:, 0])
        rows, exact, _ = whiten(values - origin, self._system.H, noise)
        if exact or not np.count_nonzero(rows.scale):
            return None
        newton, scale, x, residual = workspace = self._workspace()
        x.fill(0.0)
        residual.fill(0.0)
        scale[:], residual[: self._length] = rows.scale, rows.offset[0]
        outcome = newton.solve(settings.tol, settings.max_iter)
        states, residual = x.copy(), residual.copy()
        self._spare.append(workspace)
        if outcome is None:
            return None
        if level is not None:
            levels = states[:, level]
            levels += origin
        return Estimate(job, noise, self._system, states, residual, outcome)


_plan = lru_cache(maxsize=16)(_Plan)


def estimate_by_plan(job: Job) -> Estimate | None:
    """Solve a job that is one convex problem, if it suits a plan and the result is certain."""
    series, settings = job.used, job.settings
    (length, width), model = series.values.shape, settings.whole_model
    if length > LONG or width > 1 or job.keeps_problem:
        return None
    if settings.sigma is None or settings.restrictions.are_given:
        return None
    if not (isinstance(model, Structure) and model.shares_system(series.timeline)):
        return None
    penalties = settings.measurement, settings.process, settings.prior
    plan = _plan(model.shared_system(series.timeline, 1), penalties, length)
    return (
        plan.estimate(job, Noise(settings.sigma), model.level_state()) if plan.is_usable else None
    )
