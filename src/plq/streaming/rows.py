"""The readings that a stream keeps, how they move on, and how they are saved."""

from typing import Any, NamedTuple

import numpy as np

from plq.arrays import Array, as_finite
from plq.data.calendars import Calendar
from plq.data.covariates import Covariates
from plq.data.faults import bridges
from plq.data.series import Container, Series
from plq.data.timeline import Timeline
from plq.errors import InputError
from plq.gaussian.arrival import Arrival
from plq.observations.families import GEOGRAPHIC
from plq.observations.flags import Flag, Flags
from plq.observations.screening import Screening
from plq.smoothing import driver
from plq.smoothing.settings import Settings
from plq.streaming.arguments import checked_offset, checked_sigma
from plq.streaming.covariates import (
    effects_of,
    explained_runs,
    in_window,
    regressors_of,
    with_own_columns,
    with_row,
)
from plq.streaming.departure import next_arrival
from plq.streaming.readout import WindowReadout
from plq.streaming.sensor import Sensor
from plq.streaming.sifting import sifted, starts_from_all
from plq.streaming.window import Window
from plq.streaming.zones import restored_zone, stored_zone

CONTAINER = Container("numpy", is_column=False)


class KeptRows(NamedTuple):
    """The readings that are kept, and an arrival cost for each independent part of them."""

    times: Any
    values: Array  # (N,) or (N, m)
    sigma: Array | None  # (N, m), once a reading has brought its own
    arrivals: list[Arrival | None]
    silence: Array | None = None  # (m,), under max_gap: the time without a reading at the first row
    zone: Any = None  # the first that a time had, if a model may follow its clock
    sensors: tuple[
        Sensor, ...
    ] = ()  # one for each channel, if any is screened or has a local scale
    guide: Array | None = None  # (N, m), under wrap: the last estimate, with its whole turns
    signs: Array | None = None  # (m,), for angles and tracks: the evidence of their range so far
    covariates: Covariates | None = None  # at the earlier times too
    earlier: Any = None  # as many times before the first row as there are rows, for moving means
    offsets: Array | None = None  # (N, n): the known input on the way to each row, once one came

    @classmethod
    def empty(cls, shape: tuple[int, ...], parts: list[Settings], has_marks: bool) -> "KeptRows":
        silence = None if parts[0].max_gap is None else np.zeros(shape or 1)
        sensors = (Sensor.new(),) * (shape[0] if shape else 1) * _need_sensors(parts, has_marks)
        return cls(None, np.empty((0, *shape)), None, [None] * len(parts), silence, None, sensors)

    @property
    def table(self) -> Array:
        return self.values.reshape(len(self.values), -1)

    def _all_times(self) -> Any:
        return self.times if self.earlier is None else np.concatenate([self.earlier, self.times])

    def timeline(self, parts: list[Settings]) -> Timeline:
        length, covariates = len(self.times), None
        if self.covariates:
            whole = Timeline(len(times := self._all_times()), times, covariates=self.covariates)
            covariates = in_window(whole, length, effects_of([p.whole_model for p in parts]))
        return Timeline(length, self.times, zone=self.zone, covariates=covariates)

    def with_reading(self, reading: Array, times: Any, own: Any, usual: Any) -> "KeptRows":
        """Append a reading, which has its `own` sigma or else the `usual` one."""
        values, sigma = np.concatenate([self.values, reading[None]]), None
        if own is not None or self.sigma is not None:
            if usual is None:
                raise InputError("give sigma or the model's measurement noise, not both")
            sigma = np.empty((len(values), reading.size))
            sigma[:-1] = usual if self.sigma is None else self.sigma
            sigma[-1:] = usual if own is None else checked_sigma(own, reading)
        return self._replace(times=times, values=values, sigma=sigma)

    def with_offset(self, offset: Any, parts: list[Settings]) -> "KeptRows":
        """Add the known input of the reading that has just been appended."""
        if offset is None and self.offsets is None:
            return self
        offsets = np.zeros((len(self.values), sum(self._state_counts(parts))))
        offsets[:-1] = 0.0 if self.offsets is None else self.offsets
        offsets[-1] = 0.0 if offset is None else checked_offset(offset, offsets.shape[1])
        return self._replace(offsets=offsets)

    def shifted(self, readouts: list[WindowReadout], lag: int) -> "KeptRows | None":
        """Move each level that the readings have left for good, as a known input would."""
        sizes = [each.estimate.states.shape[1] for each in readouts]
        moves, arrivals = np.zeros((len(self.values), sum(sizes))), list(self.arrivals)
        for i, readout in enumerate(readouts):
            level = readout.estimate.model.level_state()
            for j, misses in enumerate(readout.misses if level is not None else ()):
                if (row := misses.change(lag)) is None or not (size := readout.shift(j, row)):
                    continue
                unit = np.eye(sizes[i])[j * sizes[i] // len(readout.misses) + (level or 0)]
                moves[row, sum(sizes[:i]) :][: sizes[i]] += size * unit
                if (arrival := arrivals[i]) is not None:  # it is no longer so sure of the level
                    doubt = min(abs(size), misses.sigma * misses.spread()) * unit[None]
                    arrivals[i] = arrival.moved(np.eye(sizes[i]), (row == 0) * size * unit, doubt)
        if not moves.any():
            return None
        offsets = moves if self.offsets is None else self.offsets + moves
        return self._replace(offsets=offsets, arrivals=arrivals)

    def _state_counts(self, parts: list[Settings]) -> list[int]:
        width = 3 if parts[0].family == GEOGRAPHIC else self.table.shape[1] // len(parts)
        return [p.whole_model.state_count(width) for p in parts]

    def _offsets_of(self, parts: list[Settings]) -> list[Any]:
        if self.offsets is None:
            return [None] * len(parts)
        return np.split(self.offsets, np.cumsum(self._state_counts(parts))[:-1], axis=1)

    def with_covariates(self, keywords: dict[str, Any], regressors: Any) -> "KeptRows":
        """Add those of the reading that has just been appended."""
        if regressors is None and not effects_of(keywords["model"]):
            return self
        earlier = self.covariates or _covariates({}, keywords.get("holidays"), 0)
        needed = regressors_of(keywords["model"])
        return self._replace(covariates=with_row(earlier, needed, regressors))

    def are_settled(self, length: int) -> bool:
        """Say whether they are so many single numbers, after an arrival cost with no free part."""
        if self.values.shape != (length,) or (arrival := self.arrivals[0]) is None:
            return False
        return not len(arrival.free) and arrival.factor.shape == (len(arrival.mean),) * 2

    def without_first(self, readouts: list[WindowReadout]) -> "KeptRows":
        """Fold the first row into the arrival costs, by the estimates that last included it."""
        silence, sensors = self.silence, self.sensors
        if silence is not None or sensors:
            step, first = np.ptp(Timeline(2, self.times[:2]).times), self.table[0]
            if silence is not None:
                is_gap = np.isnan(np.hstack([each.heard.values[0] for each in readouts]))
                silence = np.where(is_gap, silence, 0.0) + step
            sensors = tuple(each.without_first(first[j], step) for j, each in enumerate(sensors))
        arrivals: list[Arrival | None] = [next_arrival(each.estimate) for each in readouts]
        sigma = None if self.sigma is None else self.sigma[1:]
        guide = None if self.guide is None else self.guide[1:]
        covariates = earlier = None
        if self.covariates:
            length, times = len(self.times) - 1, self._all_times()
            kept = np.arange(len(times))[-2 * length :]
            covariates, earlier = self.covariates.taken(kept), times[kept[:-length]]
        offsets = None if self.offsets is None else self.offsets[1:]
        rest = silence, self.zone, sensors, guide, self.signs, covariates, earlier, offsets
        return KeptRows(self.times[1:], self.values[1:], sigma, arrivals, *rest)

    def with_last_placed(self, parts: list[Settings], earlier: list[WindowReadout]) -> "KeptRows":
        """Note which turn and which range an angle belongs to that has just been appended."""
        has_angles = any(part.family.periods for part in parts)
        if not (has_angles or parts[0].family == GEOGRAPHIC):
            return self
        readings = np.split(self.table[-1:], len(parts), axis=1)
        signs = np.hstack([p.mapping.signs(own) for p, own in zip(parts, readings, strict=True)])
        guide = None
        if has_angles and earlier:
            step = float(np.ptp(Timeline(2, self.times[-2:]).times))
            guide = np.hstack([readout.expected_through(step) for readout in earlier])
            if self.offsets is not None:
                pairs = zip(earlier, self._offsets_of(parts), strict=True)
                guide[-1] += np.hstack([r.estimate.system.H[-1] @ own[-1] for r, own in pairs])
        return self._replace(guide=guide, signs=signs if self.signs is None else signs + self.signs)

    def with_last_judged(self, parts: list[Settings], marks: Flags | None) -> "KeptRows":
        """Show each sensor the reading that has just been appended."""
        sensors = tuple(
            each.with_last(
                self.times,
                self.table[:, j],
                parts[j % len(parts)],
                j,
                0 if marks is None else marks[j],
            )
            for j, each in enumerate(self.sensors)
        )
        for j, sensor in enumerate(sensors if self.covariates else ()):
            is_new = np.isin(sensor.marks, (Flag.OUTLIER, Flag.FAULT))
            is_new[:-1] &= self.sensors[j].marks == Flag.GOOD
            if is_new.any() and (effects := effects_of(parts[j % len(parts)].whole_model)):
                sensor.marks[explained_runs(is_new, effects, self.timeline(parts))] = Flag.GOOD
        return self._replace(sensors=sensors)

    def solved(self, parts: list[Settings]) -> list[WindowReadout]:
        """Smooth each independent part."""
        timeline, offsets, readouts = self.timeline(parts), self._offsets_of(parts), []
        for j, (settings, arrival) in enumerate(zip(parts, self.arrivals, strict=True)):
            columns = slice(None) if len(parts) == 1 else slice(j, j + 1)
            values, sensors = self.table[:, columns], self.sensors[columns]
            settings = with_own_columns(settings)
            if settings.is_local:
                pairs = zip(sensors, values.T, strict=True)
                scales = [each.sigma(timeline.times, own, settings.mapping) for each, own in pairs]
                settings = settings.with_sigma(np.column_stack(scales))
            elif self.sigma is not None:
                settings = settings.with_sigma(settings.family.whole(self.sigma[:, columns]))
            screening = None
            if sensors:
                flags = [each.flags(own) for each, own in zip(sensors, values.T, strict=True)]
                screening = Screening(np.column_stack(flags))
            series = Series(values, timeline, CONTAINER)
            guide = None if self.guide is None else self.guide[:, columns]
            signs = None if self.signs is None else self.signs[columns]
            window = Window(
                series,
                settings,
                screening=screening,
                arrival=arrival,
                guide=guide,
                offsets=offsets[j],
            )
            silence = None if self.silence is None else self.silence[columns]
            knows_pattern = arrival and arrival.pattern is not None and not len(arrival.free)
            solve = sifted if knows_pattern and starts_from_all(settings) else driver.estimate
            estimate = solve(window.on_working_scale())
            readouts.append(WindowReadout(estimate, window, silence, signs))
        return readouts

    def saved(self) -> dict[str, Any]:
        """Return the arguments of `checked_rows`."""
        state = self._asdict() | {"arrivals": [each and _entries(each) for each in self.arrivals]}
        if (zone := state.pop("zone")) is not None:
            state["zone"] = stored_zone(zone)
        state["covariates"] = self.covariates and dict(self.covariates.columns)
        if state.pop("sensors"):
            state["sensors"] = [each._asdict() for each in self.sensors]
        optional = "guide", "signs", "covariates", "earlier", "offsets"
        return {k: v for k, v in state.items() if v is not None or k not in optional}

    def check_against(self, parts: list[Settings], has_marks: bool) -> None:
        if len(self.sensors) != self.table.shape[1] * _need_sensors(parts, has_marks):
            raise InputError("the past readings do not match the channels and their settings")
        if self.offsets is not None and self.offsets.shape[1] != sum(self._state_counts(parts)):
            raise InputError("the known inputs do not match the model's states")


def _need_sensors(parts: list[Settings], has_marks: bool) -> bool:
    return has_marks or any(p.is_local or bridges(p.faults) or p.valid is not None for p in parts)


def _covariates(columns: Any, holidays: Any, length: int) -> Covariates:
    own = {str(name): np.asarray(column).reshape(length) for name, column in columns.items()}
    return Covariates(own, None if holidays is None else Calendar.of(holidays))


def _entries(arrival: Arrival) -> dict[str, Array]:
    return {name: value for name, value in arrival._asdict().items() if value is not None}


def checked_rows(
    times: Any,
    values: Array,
    sigma: Array | None,
    arrivals: list[Any],
    silence: Any = None,
    zone: Any = None,
    sensors: Any = (),
    guide: Any = None,
    signs: Any = None,
    covariates: Any = None,
    earlier: Any = None,
    offsets: Any = None,
    holidays: Any = None,
) -> KeptRows:
    """Check saved rows, since the kernels trust the shapes that they are given."""
    timeline = Timeline.of(times, len(values))
    if timeline.order is not None or values.dtype != float or np.isinf(values).any():
        raise InputError("the readings must be finite and in the order of time")
    if sigma is not None:
        sigma = as_finite(sigma, "sigma").reshape(len(values), values[0].size)
    if silence is not None:
        silence = as_finite(silence, "silence").reshape(values[0].size)
    if guide is not None:
        guide = as_finite(guide, "guide").reshape(len(values), values[0].size)
    if signs is not None:
        signs = as_finite(signs, "signs").reshape(values[0].size)
    if offsets is not None:
        offsets = as_finite(offsets, "offsets").reshape(len(values), -1)
    costs = [a and Arrival(**{k: as_finite(v, k) for k, v in a.items()}) for a in arrivals]
    for loadings, factor, information, pattern in filter(None, costs):
        is_square = pattern is None or pattern.shape == (min(len(pattern), len(loadings)),) * 2
        if (information.shape[1], factor.shape[1]) != loadings.shape or not is_square:
            raise InputError("the parts of an arrival cost differ in size")
    sensors = tuple(Sensor.restored(each, len(values)) for each in sensors)
    known = (
        None
        if covariates is None
        else _covariates(
            covariates, holidays, len(values) + (0 if earlier is None else len(earlier))
        )
    )
    rest = silence, restored_zone(zone), sensors, guide, signs, known, earlier, offsets
    return KeptRows(timeline.given, values, sigma, costs, *rest)
