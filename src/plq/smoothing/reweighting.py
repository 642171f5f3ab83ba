"""Student's t by majorisation: each solve is convex, and none raises the true objective."""

from dataclasses import replace

import numpy as np

from plq.arrays import Array
from plq.penalties import StudentT, student_weight
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job
from plq.smoothing.parts import Part
from plq.smoothing.refinement import Refinement
from plq.smoothing.settings import Settings, convex
from plq.solver.outcome import Outcome
from plq.solver.stopping import ITERATION_LIMIT, LOCAL

# The gradients of two convex solves agree only to about this multiple of the tolerance on the gap.
_GRADIENT_SLACK = 100.0


def heavy_parts(parts: list[Part], settings: Settings) -> dict[Part, StudentT]:
    """Return the parts whose Huber penalty stands in for Student's t."""
    given = {part: getattr(settings, part.argument, None) for part in parts if part.shape[0]}
    return {p: t for p, t in given.items() if isinstance(t, StudentT) and p.penalty == convex(t)}


class Reweighting(Refinement):
    """From Huber's solution, reweights up to `max_iter` times, until the true gradient is balanced.

    That alone converges linearly, and slowly where a residual hovers near the inflection. Each
    pair of rounds is therefore extrapolated (SQUAREM), which is undone if it did not help.
    """

    def __init__(self, job: Job) -> None:
        self._job, self._rounds, self._iterations, self._longest = job, 0, 0, 2.0
        self._trail: list[Array] = []
        self._fallback: tuple[Array, Outcome] | None = None

    def first(self) -> Job:
        return replace(self._job, settings=self._job.settings.convex())

    def after(self, estimate: Estimate) -> Job | None:
        heavy = heavy_parts(estimate.problem().parts, self._job.settings)
        outcome, mismatch = _true_outcome(estimate, heavy)
        self._iterations += outcome.iterations
        outcome = replace(outcome, iterations=self._iterations)
        if self._fallback and not _is_no_worse(outcome, self._fallback[1]):
            self._trail, self._fallback = [self._fallback[0]], None
            self._longest = max(self._longest / 16, 2.0)
        elif not (outcome.converged and heavy):
            return self._stop(estimate, outcome)
        elif self._rounds and mismatch <= _GRADIENT_SLACK * estimate.settings.tol:
            return self._stop(estimate, replace(outcome, status=LOCAL))
        else:
            self._extend(
                np.concatenate([p.view(estimate.residual).ravel() for p in heavy]), outcome
            )
        if self._rounds == estimate.settings.max_iter:
            return self._stop(estimate, replace(outcome, status=ITERATION_LIMIT))
        self._rounds += 1
        around = np.split(self._trail[-1], np.cumsum([np.prod(p.shape) for p in heavy])[:-1])
        weights = {p: student_weight(heavy[p], r) for p, r in zip(heavy, around, strict=True)}
        return replace(estimate.job, parabolas=weights, warm=estimate.solved)

    def _extend(self, residuals: Array, outcome: Outcome) -> None:
        self._trail, self._fallback = [*([] if self._fallback else self._trail), residuals], None
        if len(self._trail) == 3 and self._rounds < self._job.settings.max_iter - 1:
            self._trail = [_extrapolated(self._trail, self._longest)]
            self._fallback, self._longest = (residuals, outcome), 2 * self._longest

    def _stop(self, estimate: Estimate, outcome: Outcome) -> Job | None:
        self.result = replace(estimate, job=self._job, outcome=outcome)
        return None


def _true_outcome(estimate: Estimate, heavy: dict[Part, StudentT]) -> tuple[Outcome, float]:
    """Return the outcome under Student's t, and how far the parabolas' gradient is from its own."""
    objective, mismatch = estimate.outcome.objective, 0.0
    for part, weights in estimate.job.parabolas.items():
        r, t = part.view(estimate.residual).ravel(), heavy[part]
        objective += float(np.sum(t(r) - weights * r * r / 2))
        mismatch = max(mismatch, np.abs((student_weight(t, r) - weights) * r).max(initial=0.0))
    return replace(estimate.outcome, objective=objective), mismatch


def _is_no_worse(new: Outcome, old: Outcome) -> bool:
    return new.converged and new.objective <= old.objective + 1e-13 * abs(old.objective) + new.gap


def _extrapolated(trail: list[Array], longest: float) -> Array:
    first, second, third = trail
    # A sentinel's residual moves only by rounding, which must not set the length.
    change, bend = (d / (1.0 + np.abs(third)) for d in (second - first, third - 2 * second + first))
    length = np.clip(np.linalg.norm(change) / (np.linalg.norm(bend) + 1e-300), 1.0, longest)
    return first + (2 * length * change + length**2 * bend) * (1.0 + np.abs(third))
