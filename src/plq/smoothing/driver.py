"""The one driver: every estimate is one convex solve, or a loop around simpler jobs."""

from collections.abc import Sequence

from plq.arrays import Array
from plq.errors import PLQError
from plq.observations.families import Circular, Geographic, Poisson
from plq.smoothing import lanes
from plq.smoothing.counts import Counting
from plq.smoothing.estimate import Estimate
from plq.smoothing.gauss_newton.start import final_descent
from plq.smoothing.job import Job
from plq.smoothing.local_scale import LocalScaling
from plq.smoothing.plans import estimate_by_plan
from plq.smoothing.problem import Problem
from plq.smoothing.refinement import Refinement
from plq.smoothing.rejection import Rejection
from plq.smoothing.resting import Resting
from plq.smoothing.reweighting import Reweighting
from plq.smoothing.wrapping import Wrapping


def estimate_batch(jobs: Sequence[Job]) -> list[Estimate | PLQError]:
    """Solve one job, or several that can share lanes. Each that fails gives its error."""
    together = lanes.solve_in_lanes(jobs) if len(jobs) > 1 else [None]
    results: list[Estimate | PLQError] = []
    for job, solved in zip(jobs, together, strict=True):
        try:
            results.append(solved or estimate(job))
        except PLQError as error:
            results.append(error)
    return results


def estimate(job: Job) -> Estimate:
    """Smooth a series under settings that leave nothing to choose."""
    job.series.check()
    if refinement := _refinement(job):
        return run(refinement).released()
    return estimate_by_plan(job) or _solve(job).released()


def run(refinement: Refinement, earlier: Problem | None = None) -> Estimate:
    """Solve the jobs that a refinement asks for, until it has its result."""
    job: Job | None = refinement.first()
    log_rate = None
    while job is not None:
        try:
            solved = _solve(job, earlier, log_rate)
            log_rate = solved.expected if isinstance(solved.settings.family, Poisson) else None
            earlier = solved.solved if _is_of_use(solved) else None
            job = refinement.after(solved)
            del solved  # or its memory would be held through the next solve
        except PLQError as error:
            job = refinement.after_error(error)
    return refinement.result


def _is_of_use(solved: Estimate) -> bool:
    """A border's complement serves the next solve, and so does a solution as a quick start."""
    return solved.solved is not None and (
        solved.system.pattern is not None or solved.solved.leaves_a_start
    )


def _solve(job: Job, earlier: Problem | None = None, log_rate: Array | None = None) -> Estimate:
    """Solve a job. An `earlier` problem of the same model and times may save some work.

    So may the `log_rate` that it found, if the readings are counts.
    """
    if earlier is not None and earlier.settings.model is not job.settings.model:
        earlier = None
    if refinement := _refinement(job, log_rate):
        return run(refinement, earlier)
    noise = job.settings.white_noise(job.series)
    assert noise is not None and job.settings.model is not None
    noise = (
        noise.widened(job.settings.model.blur(job.series.timeline))
        if job.series.timeline.covariates
        else noise
    )
    problem = job.warm or job.problem(noise, earlier.given_system if earlier else None)
    if earlier is not None:
        problem.learn_from(earlier)
    outcome = problem.solve(job.parabolas)
    states, residual = problem.states(), problem.solution.residual
    return Estimate(job, noise, problem.solved_system(), states, residual, outcome, problem)


def _refinement(job: Job, log_rate: Array | None = None) -> Refinement | None:
    """Return the outermost reason why a job is not one convex problem. Its jobs lack that one."""
    settings = job.settings
    assert settings.model is not None
    if not settings.model.is_linear:
        return final_descent(job, run)
    if isinstance(settings.family, Geographic) and job.seeks_stops:
        return Resting(job)
    if isinstance(settings.family, Circular):
        return Wrapping(job)
    if settings.is_local:
        return LocalScaling(job)
    if settings.reject is not None:
        return Rejection.of(job)
    if isinstance(settings.family, Poisson):
        return Counting(job, log_rate)
    return Reweighting(job) if settings.is_heavy else None
