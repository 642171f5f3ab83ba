"""Like series solved side by side, one in each SIMD lane.

A sweep is bound by the latency of each step on the one before, so further series cost little. They
share one run of the solver. A series counts as solved only if the errors that the run leaves in all
of them together would pass its own stopping test.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from plq.arrays import Array, Mask, thinned
from plq.models.noise import Noise
from plq.models.system import System
from plq.penalties import Interval, Penalty, decompose
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job
from plq.smoothing.parts import Sizes, laid_out
from plq.smoothing.settings import Settings
from plq.solver.atoms.scalar import Shape, add_lane_losses
from plq.solver.chain.backend import ChainBackend, Offsets, UndeterminedStartError
from plq.solver.chain.newton import LaneNewton
from plq.solver.chain.riccati import can_run_in_lanes, in_one_block
from plq.solver.chain.sparsity import patterns_of
from plq.solver.chain.sweeps import Chain
from plq.solver.interfaces import Group
from plq.solver.interior_point import InteriorPoint
from plq.solver.outcome import Outcome

#: The numbers of lanes. More of them spread the interpreter's share of the work more thinly.
FEW_LANES, MANY_LANES = 16, 32
#: The states and the residuals, with lanes last, and an outcome for each lane that is solved.
_Found = tuple[Array, Array, Sequence[Outcome | None]] | None


def lane_key(job: Job) -> Hashable | None:
    """Return what jobs must share to run in lanes, or None for one that must run alone."""
    (length, width), timeline, settings = job.series.values.shape, job.series.timeline, job.settings
    if settings.model is None or settings.sigma is None or width > 1 or length < 2:
        return None
    if settings.reject is not None or settings.restrictions.names or settings.model.needs_phases():
        return None
    if settings.noise_terms:
        return None
    steps = float(timeline.steps[0]) if len(timeline.steps) == 1 else timeline
    penalties = settings.measurement, settings.process, settings.prior
    return settings.model, penalties, settings.tol, settings.max_iter, steps


def suits_lanes(settings: Settings) -> bool:
    """Say whether the model leaves nothing to choose, and the penalties are plain scalar ones."""
    model, settings = settings.model, settings.with_default_penalties()
    assert model is not None
    is_plain = all(map(_is_plain, (settings.measurement, settings.process, settings.prior)))
    is_plain = is_plain and not model.needs_phases()
    return is_plain and not model.is_open() and bool(model.continuous_terms())


def _is_plain(penalty: object) -> bool:
    """Say whether it is scalar, finite, and least at zero, where padding leaves a residual."""
    if not isinstance(penalty, Penalty) or penalty.dimension != 1:
        return False
    return all(
        isinstance(a, Interval) and a.low <= 0 <= a.high and (a.M > 0 or a.high - a.low < np.inf)
        for a in decompose(penalty, 1)
    ) and not penalty(0.0)


def solve_in_lanes(jobs: Sequence[Job]) -> list[Estimate | None]:
    """Solve up to MANY_LANES jobs with one key. None marks one that must be solved alone."""
    lanes = FEW_LANES if len(jobs) <= FEW_LANES else MANY_LANES
    longest = max((job.series for job in jobs), key=lambda series: len(series.values))
    settings = jobs[0].settings
    assert settings.model is not None
    system, level = settings.model.shared_system(longest.timeline, 1), settings.model.level_state()
    precision, offset, origin, is_ordinary = _whitened(
        jobs, lanes, len(longest.values), level is not None
    )
    matrices = (np.ascontiguousarray(M) for M in (system.G, system.S, system.S0[None], system.H))
    chain = Chain(*matrices, -precision[None])  # type: ignore[call-arg]
    if not can_run_in_lanes(chain):
        return [None] * len(jobs)
    offsets = Offsets(offset[None], system.c, system.mean)
    found = _by_newton(chain, offsets, settings, system)
    found = found or _by_barrier(chain, offsets, jobs, system)
    if found is None:
        return [None] * len(jobs)
    x, residual, outcomes = found
    if level is not None:
        x[:, level] += origin
    each = zip(jobs, x.transpose(2, 0, 1), residual.T, outcomes, is_ordinary.tolist(), strict=False)
    return [
        _estimate(job, system, states, own, outcome) if outcome and is_sound else None
        for job, states, own, outcome, is_sound in each
    ]


def _by_newton(chain: Chain, offsets: Offsets, settings: Settings, system: System) -> _Found:
    _, length, lanes = offsets.rows.shape
    counts = system.S.shape[1], len(system.S0), system.penalised, system.noise_starts
    penalties = settings.measurement, settings.process, settings.prior
    ramps = laid_out(*penalties, system.inputs, Sizes(length, 1, 1, *counts))[1]
    if ramps is None or offsets.start.any() or offsets.dynamics.any():
        return None
    size = length + counts[0] * (length - 1) + counts[1]
    x, residual = in_one_block((length, len(system.mean), lanes), (size, lanes))
    x[:], residual[:length], residual[length:] = 0.0, offsets.rows[0], 0.0
    newton = LaneNewton(chain, patterns_of(chain.G, chain.S, chain.C), ramps, x, residual)
    if (outcome := newton.solve(settings.tol, settings.max_iter)) is None:
        return None
    rest = outcome.gap, outcome.iterations, outcome.status
    return x, residual, [Outcome(loss, *rest) for loss in newton.losses().tolist()]


def _by_barrier(chain: Chain, offsets: Offsets, jobs: Sequence[Job], system: System) -> _Found:
    (_, length, lanes), settings = offsets.rows.shape, jobs[0].settings
    backend, runs = ChainBackend(chain, offsets, system.optional), _runs(settings, system, length)
    groups = [Group.of(p, lanes * at.start, (1, lanes * (at.stop - at.start))) for p, at in runs]
    solver = InteriorPoint(backend, groups)
    try:
        outcome = solver.solve(settings.tol / lanes, settings.max_iter)
    except UndeterminedStartError:
        return None
    losses, remainder = _losses(groups, backend.residual, lanes).tolist(), solver.remainder()
    counts = [len(job.series.values) * (1 + system.S.shape[1]) for job in jobs]
    outcomes = [
        replace(outcome, objective=loss)
        if outcome.converged and remainder.is_within(settings.tol, loss, count)
        else None
        for loss, count in zip(losses, counts, strict=False)
    ]
    return backend.x, backend.residual.reshape(-1, lanes), outcomes


def _whitened(
    jobs: Sequence[Job], lanes: int, length: int, centred: bool
) -> tuple[Array, Array, Array, Mask]:
    """Return 1 / sigma and the whitened readings, of shape (N, lanes), and each lane's origin.

    Last comes whether a lane is free of infinite and of exact readings. Short series are padded
    with missing readings, and spare lanes repeat the jobs.
    """
    own = [jobs[lane % len(jobs)] for lane in range(lanes)]
    rows = np.full((lanes, length), np.nan)
    sigmas: list[Any] = [job.settings.sigma for job in own]
    sigma = np.ones((length if max(map(len, sigmas)) > 1 else 1, lanes))
    for lane, job in enumerate(own):
        rows[lane, : len(job.series.values)] = job.series.values[:, 0]
        sigma[: len(sigmas[lane]) if len(sigmas[lane]) > 1 else None, lane] = sigmas[lane][:, 0]
    origin = np.zeros(lanes)
    if centred:
        sample = np.sort(thinned(rows, 32), axis=1)  # NaN sorts last
        origin = sample[np.arange(lanes), np.isfinite(sample).sum(axis=1) // 2]
        origin[~np.isfinite(origin)] = 0.0
    readings, is_exact = np.subtract(rows.T, origin, order="C"), sigma == 0
    is_ordinary = ~(np.isinf(rows).any(axis=1) | is_exact.any(axis=0))
    is_read = np.isfinite(readings)
    precision = is_read * (1.0 / np.where(is_exact | np.isnan(sigma), np.inf, sigma))
    readings[~is_read] = 0.0
    readings *= precision
    return precision, readings, origin, is_ordinary


def _runs(settings: Settings, system: System, length: int) -> list[tuple[Penalty, slice]]:
    """Return each penalty, and where its residuals lie in one lane's flat vector."""
    sizes = [length] + [run.size * (length - 1) for run in system.inputs]
    penalties = [settings.measurement] + [run.penalty or settings.process for run in system.inputs]
    if system.penalised:
        sizes, penalties = [*sizes, system.penalised], [*penalties, settings.prior]
    ends = np.cumsum(sizes).tolist()
    return [
        (penalty, slice(end - size, end))
        for penalty, size, end in zip(penalties, sizes, ends, strict=True)
        if isinstance(penalty, Penalty)
    ]


def _losses(groups: list[Group], residual: Array, lanes: int) -> Array:
    totals = np.zeros(lanes)
    for group in groups:
        for part in group.parts:
            assert isinstance(part, Interval)
            add_lane_losses(
                Shape(*part[1:]), residual[group.component(0)].reshape(-1, lanes), totals
            )
    return totals


def _estimate(
    job: Job, system: System, states: Array, residual: Array, outcome: Outcome
) -> Estimate:
    length, padded, inputs = len(job.series.values), len(states), system.S.shape[1]
    if length < padded:
        w = residual[padded : padded + inputs * (padded - 1)].reshape(inputs, -1)[:, : length - 1]
        residual = np.concatenate([residual[:length], w.ravel(), residual[-len(system.S0) :]])
    noise = Noise(sigma=job.settings.sigma)
    return Estimate(job, noise, system, states[:length], residual, outcome)
