"""Many independent series: in batches, on threads or an executor, and failing one by one."""

from collections.abc import Hashable, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from plq.arrays import as_count
from plq.errors import InputError, PLQError
from plq.observations.scales import IDENTITY
from plq.selection.choice import complete, screened
from plq.series.execution import run_all
from plq.series.forking import may_fork, run_forked
from plq.smoothing import lanes
from plq.smoothing.driver import estimate, estimate_batch
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job
from plq.solver.threads import usable_cores

# Below these a compile for lanes is not repaid; above, lanes would hold too much memory at once.
_FEWEST_IN_LANES, _FEWEST_READINGS, _LONGEST_IN_LANES = 6, 20_000, 100_000
_MOST_PADDING, _SHORT = 1.5, 3000
# On smaller tasks, threads spend longer waiting for the interpreter than they save.
_READINGS_WORTH_A_THREAD = 10_000


def estimate_all(
    jobs: Sequence[Job], workers: int | None, executor: Any
) -> list[Estimate | PLQError]:
    """Return each job's estimate, or the error that it raised."""
    if len(jobs) == 1 and workers is None and executor is None:
        return _solve_batch(list(jobs))
    batches = _batches(jobs) if len(jobs) >= _FEWEST_IN_LANES else [[i] for i in range(len(jobs))]
    tasks = [[jobs[i] for i in batch] for batch in batches]
    readings = sum(job.series.values.size for job in jobs)
    is_light = executor is None and readings < _READINGS_WORTH_A_THREAD * len(tasks)
    if is_light and len(tasks) == len(jobs) and may_fork():
        cores = usable_cores() if workers is None else as_count(workers, "workers")
        results = run_forked(_solve_batch, tasks, cores)
    else:
        workers = 1 if is_light and workers is None else workers
        results = run_all(_solve_batch, tasks, workers=workers, executor=executor)
    found = {
        i: r
        for batch, own in zip(batches, results, strict=True)
        for i, r in zip(batch, own, strict=True)
    }
    return [found[i] for i in range(len(jobs))]


def _batches(jobs: Sequence[Job]) -> list[list[int]]:
    """Gather the jobs that can share lanes, by length, and leave each other one by itself."""
    alike: dict[Hashable, list[int]] = {}
    # The columns of a table mostly share all that a key is made from.
    for _, run in groupby(range(len(jobs)), lambda i: _identity(jobs[i])):
        job = jobs[(members := list(run))[0]]
        alike.setdefault(lanes.lane_key(job) if _is_ready(job) else None, []).extend(members)
    lengths = [len(job.series.values) for job in jobs]
    batches: list[list[int]] = []
    for key, members in alike.items():
        is_worthwhile = key and sum(lengths[i] for i in members) >= _FEWEST_READINGS
        shares = is_worthwhile and lanes.suits_lanes(jobs[members[0]].settings)
        batches += _by_length(members, lengths) if shares else [[i] for i in members]
    return batches


def _identity(job: Job) -> Hashable:
    return id(job.settings), id(job.series.timeline), job.series.values.shape, job.marks is None


def _is_ready(job: Job) -> bool:
    """Say whether a job can do without `_completed`, as those that share a batch must."""
    settings = job.settings
    is_plain = settings.mapping is IDENTITY and not settings.noise_terms
    return is_plain and settings.timescale is None and not job.needs_screening


def _by_length(members: list[int], lengths: list[int]) -> list[list[int]]:
    is_crowd = len(members) >= 4 * lanes.MANY_LANES and max(lengths[i] for i in members) <= _SHORT
    most = lanes.MANY_LANES if is_crowd else lanes.FEW_LANES
    batches: list[list[int]] = []
    for i in sorted(members, key=lengths.__getitem__):
        last = batches[-1] if batches else []
        if 0 < len(last) < most and lengths[i] <= min(
            _MOST_PADDING * lengths[last[0]], _LONGEST_IN_LANES
        ):
            last.append(i)
        else:
            batches.append([i])
    full = [batch for batch in batches if len(batch) >= _FEWEST_IN_LANES]
    return full + [[i] for batch in batches if len(batch) < _FEWEST_IN_LANES for i in batch]


def _solve_batch(jobs: list[Job]) -> list[Estimate | PLQError]:
    """Make the choices that are left, and solve. Jobs that share a batch have none left."""
    if len(jobs) > 1:
        defaults = {s: s.with_default_penalties() for s in {job.settings for job in jobs}}
        return estimate_batch([Job(job.series, defaults[job.settings]) for job in jobs])
    try:
        result = estimate(job := _completed(jobs[0]))
    except PLQError as error:
        return [error]
    result.screening = job.screening
    return [result]


def _completed(job: Job) -> Job:
    """Return the job with every choice made, on the scale on which it is to be solved."""
    series, given = job.series, job.settings
    if given.timescale is not None and not given.is_open(series):
        raise InputError(
            "timescale has nothing to set, since the model and sigma are given in full; "
            "leave out timescale, or the model's intensity"
        )
    job = screened(job)
    sound = job.sound
    if sound is not series and np.isnan(sound.values).all():
        raise InputError(
            f"{series.label} has no observations left: each is outside valid, dropped or a fault"
        )
    return Job(series, complete(sound, job.settings), screening=job.screening).on_working_scale()
