"""Like series solved side by side, one in each SIMD lane.

A sweep is bound by the latency of each step on the one before, so further series cost little. They
share one run of the solver, which ends when all are optimal.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from plq.arrays import Array, Mask, thinned
from plq.models.components import Structure
from plq.models.system import System
from plq.penalties import Interval, Penalty, decompose
from plq.smoothing.estimate import Estimate
from plq.smoothing.series import Series
from plq.smoothing.settings import Settings
from plq.smoothing.whitening import Noise
from plq.solver.atoms.scalar import Shape, add_lane_losses
from plq.solver.chain.backend import ChainBackend, Offsets, UndeterminedStartError
from plq.solver.chain.riccati import can_run_in_lanes
from plq.solver.chain.sweeps import Chain
from plq.solver.interfaces import Group
from plq.solver.interior_point import InteriorPoint
from plq.solver.outcome import Outcome

Job = tuple[Series, Settings]

#: The numbers of lanes. More of them spread the interpreter's share of the work more thinly.
FEW_LANES, MANY_LANES = 16, 32
# A lane with far smaller losses than its fellows would be solved to their tolerance, not its own.
_LEAST_SHARE = 1e-3


def lane_key(series: Series, settings: Settings) -> Hashable | None:
    """Return what jobs must share to run in lanes, or None for one that must run alone."""
    model, sigma, timeline = settings.model, settings.sigma, series.timeline
    if not isinstance(model, Structure) or sigma is None or series.values.shape[1] > 1:
        return None
    if settings.reject is not None or settings.restrictions.names or len(series.values) < 2:
        return None
    steps = float(timeline.steps[0]) if len(timeline.steps) == 1 else timeline
    return model, settings.measurement, settings.process, settings.tol, settings.max_iter, steps


def suits_lanes(settings: Settings) -> bool:
    """Say whether the model leaves nothing to choose, and the penalties are plain scalar ones."""
    model, settings = settings.model, settings.with_default_penalties()
    assert isinstance(model, Structure)
    is_open = model._unknowns() or any(getattr(t, "harmonics", 1) is None for t in model.terms)
    is_plain = all(map(_is_plain, (settings.measurement, settings.process)))
    return is_plain and not is_open and not any(hasattr(term, "X") for term in model.terms)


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
    longest, settings = max(jobs, key=lambda job: len(job[0].values))
    settings = settings.with_default_penalties()
    assert isinstance(settings.model, Structure)
    system, level = settings.model._system(longest.timeline, 1), settings.model._level()
    precision, offset, origin, is_ordinary = _whitened(
        jobs, lanes, len(longest.values), level is not None
    )
    matrices = (np.ascontiguousarray(M) for M in (system.G, system.S, system.S0[None], system.H))
    chain = Chain(*matrices, -precision[None])  # type: ignore[call-arg]
    if not can_run_in_lanes(chain):
        return [None] * len(jobs)
    backend = ChainBackend(chain, Offsets(offset[None], system.c, system.mean), system.optional)
    runs = _runs(settings, system, len(longest.values))
    groups = [Group.of(p, lanes * at.start, (1, lanes * (at.stop - at.start))) for p, at in runs]
    try:
        outcome = InteriorPoint(backend, groups).solve(settings.tol, settings.max_iter)
    except UndeterminedStartError:
        return [None] * len(jobs)
    if level is not None:
        backend.x[:, level] += origin
    losses = _losses(groups, backend.residual, lanes)
    is_solved = outcome.converged & (losses >= _LEAST_SHARE * min(losses.mean(), offset.shape[0]))
    states, residuals = backend.x.transpose(2, 0, 1), backend.residual.reshape(-1, lanes).T
    outcomes = [
        Outcome(loss, outcome.gap / lanes, outcome.iterations, outcome.status)
        for loss in losses.tolist()
    ]
    return [
        _estimate(job, settings, system, states[lane], residuals[lane], outcomes[lane])
        if is_solved[lane] and is_ordinary[lane]
        else None
        for lane, job in enumerate(jobs)
    ]


def _whitened(
    jobs: Sequence[Job], lanes: int, length: int, centred: bool
) -> tuple[Array, Array, Array, Mask]:
    """Return 1 / sigma and the whitened readings, of shape (N, lanes), and each lane's origin.

    Last comes whether a lane is free of infinite and of exact readings. Short series are padded
    with missing readings, and spare lanes repeat the jobs.
    """
    readings, sigma = np.full((lanes, length), np.nan), np.ones((lanes, length))
    for lane in range(lanes):
        series, settings = jobs[lane % len(jobs)]
        assert settings.sigma is not None
        count = len(series.values)
        readings[lane, :count], sigma[lane, :count] = series.values[:, 0], settings.sigma[:, 0]
    origin = np.zeros(lanes)
    if centred:
        sample = np.sort(thinned(readings, 32), axis=1)  # NaN sorts last
        origin = np.nan_to_num(
            sample[np.arange(lanes), np.isfinite(sample).sum(axis=1) // 2], False, 0, 0, 0
        )
    readings -= origin[:, None]
    odd = np.isinf(readings) | (sigma == 0)
    unusable = odd | np.isnan(readings)
    readings[unusable], sigma[unusable] = 0.0, np.inf
    precision = np.divide(1.0, sigma.T, order="C")
    return (
        precision,
        np.multiply(readings.T, precision, order="C"),
        origin,
        ~np.asarray(odd.any(axis=1)),
    )


def _runs(settings: Settings, system: System, length: int) -> list[tuple[Penalty, slice]]:
    """Return each penalty, and where its residuals lie in one lane's flat vector."""
    sizes = [length] + [run.size * (length - 1) for run in system.inputs]
    penalties = [settings.measurement] + [run.penalty or settings.process for run in system.inputs]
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
    job: Job, shared: Settings, system: System, states: Array, residual: Array, outcome: Outcome
) -> Estimate:
    series, own = job
    length, padded, inputs = len(series.values), len(states), system.S.shape[1]
    if length < padded:
        w = residual[padded : padded + inputs * (padded - 1)].reshape(inputs, -1)[:, : length - 1]
        residual = np.concatenate([residual[:length], w.ravel(), residual[-len(system.S0) :]])
    settings = shared if own.sigma is shared.sigma else replace(shared, sigma=own.sigma)
    noise = Noise(sigma=own.sigma)
    return Estimate(series, settings, noise, system, states[:length], residual, outcome, series)
