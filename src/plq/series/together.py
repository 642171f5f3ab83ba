"""`together=True`: each column is fitted alone, and then again with a guide from the others."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from plq.arrays import Array, Mask
from plq.data.covariates import NEIGHBOURS, Covariates
from plq.data.faults import APART, KEEP, SPIKE, Fault, bridges
from plq.errors import InputError, PLQError
from plq.observations.flags import Flag, are_bad
from plq.report.effects import effect_shares
from plq.results.readout import Readout
from plq.selection.neighbours import Guide, Network
from plq.series.batches import estimate_all
from plq.smoothing.effects import with_open_effects
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job
from plq.smoothing.settings import Settings
from plq.solver.interior_point import MAX_ITER, TOL

#: Under these arguments alone, the first fit stands for a column that nothing helps.
_SHARED = ("t", "valid", "decisions", "regressors", "holidays", "tol", "max_iter")


class _Witness(NamedTuple):
    """A column as it is known without the others, less the effects of its own covariates."""

    times: Array
    values: Array
    seasons: Array
    seen: Mask

    @classmethod
    def of(cls, readout: Readout) -> "_Witness":
        series, timeline = readout.series, readout.series.timeline
        seen = ~(np.isnan(series.values) | are_bad(readout.flags))[:, 0]
        values = np.where(seen, series.values[:, 0], readout.expected()[:, 0])
        effects, parts = effect_shares(readout), readout.components()
        values -= sum(effects.values(), np.zeros_like(series.values))[:, 0]
        shares = [
            x[:, 0] for name, x in parts.items() if "seasonal" in name and name not in effects
        ]
        return cls(timeline.times + float(timeline.origin), values, sum(shares, 0 * values), seen)

    def at(self, times: Array) -> tuple[Array, Array, Mask]:
        """A time counts as seen if it lies between two readings that follow each other as usual."""
        own = self.times[self.seen]
        step = np.median(np.diff(own)) if len(own) > 1 else 0.0
        before = np.append(-np.inf, own)[own.searchsorted(times, "right")]
        seen = np.append(own, np.inf)[own.searchsorted(times)] - before <= 2.5 * step
        if np.array_equal(times, self.times):
            return self.values, self.seasons, seen
        return (
            np.interp(times, self.times, self.values),
            np.interp(times, self.times, self.seasons),
            seen,
        )


def estimate_together(
    jobs: Sequence[Job],
    names: Sequence[str],
    arguments: dict[str, Any],
    workers: int | None,
    executor: Any,
) -> tuple[list[Job], list[Estimate | PLQError]]:
    """Return the jobs with their guides, and their estimates.

    The guides depend on no setting that plq chooses, so a fit's settings repeat it.
    """
    _check(jobs)
    is_plain = all(v is None or k in _SHARED for k, v in arguments.items())
    is_plain &= (arguments["tol"], arguments["max_iter"]) == (TOL, MAX_ITER)
    firsts = [replace(job, settings=_alone(job)) for job in jobs]
    results = estimate_all(firsts, workers, executor)
    pairs = enumerate(zip(results, firsts, strict=True))
    readouts = {i: Readout(r, job) for i, (r, job) in pairs if isinstance(r, Estimate)}
    witnesses = {i: _Witness.of(readout) for i, readout in readouts.items()}
    jobs = _with_faults(jobs, readouts, witnesses)
    for i, own in witnesses.items():
        for fault in jobs[i].faults:
            own.seen[fault.start : fault.stop] = False
            own.values[fault.start : fault.stop] = own.values[max(fault.start - 1, 0)]
    places, guided = list(witnesses), set()
    for place, (i, network) in enumerate(_networks(witnesses)):
        if guide := network.guide(place):
            jobs[i] = _guided(jobs[i], guide, [names[places[j]] for j in guide.neighbours])
            guided.add(i)
    again = [i for i, job in enumerate(jobs) if i in guided or job.faults or not is_plain]
    seconds = estimate_all([jobs[i] for i in again], workers, executor)
    for i, result in zip(again, seconds, strict=True):
        results[i] = result
    return [replace(job, is_together=True) for job in jobs], results


def _check(jobs: Sequence[Job]) -> None:
    for job in jobs:
        if job.series.values.shape[1] > 1 or job.settings.family.periods:
            raise InputError(
                "together is for columns that are series of their own, not for angles, a Track, a "
                "StateSpace or a vector penalty"
            )
        if job.series.timeline.has_dates != jobs[0].series.timeline.has_dates:
            raise InputError("together needs dates for all of the series, or for none")
    if len(jobs) < 2:
        raise InputError("together needs several columns or a list of series, but there is one")


def _alone(job: Job) -> Settings:
    faults = KEEP if job.settings.faults == KEEP else None
    return Settings(with_open_effects(None, job.series), valid=job.settings.valid, faults=faults)


def _with_faults(
    jobs: Sequence[Job], readouts: dict[int, Readout], witnesses: dict[int, _Witness]
) -> list[Job]:
    """Give each job the faults that only the other columns show."""
    jobs, spoilt = list(jobs), dict(_spoilt_together(readouts))
    for place, (i, network) in enumerate(_networks(witnesses)):
        if _seeks_faults(jobs[i].settings):
            values, stretches = jobs[i].series.values[:, 0], network.stretches_apart(place)
            faults = [Fault(s.start, s.stop, APART, float(values[s.start])) for s in stretches]
            faults += [Fault(k, k + 1, SPIKE, float(values[k])) for k in spoilt[i]]
            jobs[i] = replace(jobs[i], faults=faults)
    return jobs


def _seeks_faults(settings: Settings) -> bool:
    return bridges(settings.faults) or (settings.faults is None and settings.is_automatic)


def _spoilt_together(readouts: dict[int, Readout]) -> Iterator[tuple[int, list[int]]]:
    """Find the suspect readings of a table at whose time half of its columns are bad."""
    tables: dict[int, list[int]] = {}
    for i, readout in readouts.items():
        tables.setdefault(id(readout.series.timeline), []).append(i)
    for members in tables.values():
        flags = np.hstack([readouts[i].flags for i in members])
        bad = np.isin(flags, (Flag.OUTLIER, Flag.FAULT)).sum(axis=1)
        is_spoilt = (bad >= 2) & (2 * bad >= len(members))
        for i, own in zip(members, flags.T, strict=True):
            yield i, np.flatnonzero(is_spoilt & (own == Flag.SUSPECT)).tolist()


def _networks(witnesses: dict[int, _Witness]) -> Iterator[tuple[int, Network]]:
    """Give each column all of them at its own times. Those with the same times share that."""
    network = None
    for i, own in witnesses.items():
        if network is None or not np.array_equal(network.times, own.times):
            columns = zip(*(each.at(own.times) for each in witnesses.values()), strict=True)
            network = Network(own.times, *map(np.column_stack, columns))
        yield i, network


def _guided(job: Job, guide: Guide, names: list[str]) -> Job:
    """Add the guide as a covariate. It is in y's units, so no other scale is chosen."""
    timeline, given = job.series.timeline, job.settings
    own = timeline.covariates or Covariates()
    own = replace(
        own,
        columns={**own.columns, NEIGHBOURS: guide.values},
        doubts={**own.doubts, NEIGHBOURS: guide.doubt / guide.values.var()},
        drawn_on=tuple(names),
    )
    series = replace(job.series, timeline=replace(timeline, covariates=own))
    model, transform = with_open_effects(given.model, series), given.transform or "none"
    return replace(job, series=series, settings=given.changed(model=model, transform=transform))
