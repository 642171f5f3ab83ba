"""A pattern that repeats, and may change slowly as it does."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from numbers import Real
from typing import Any, ClassVar, Self
from weakref import WeakKeyDictionary

import numpy as np

from plq.arrays import Array, Indices, as_count, as_finite, as_positive
from plq.data.clocks import calendar_months
from plq.data.durations import DAY, MONTH, as_duration, whole_months
from plq.data.timeline import Timeline, as_instants, kind_of_times
from plq.errors import InputError
from plq.models.components import Continuous, Diffusing
from plq.models.model import Parameter, Unit
from plq.models.waves import Waves

_MOST_AMPLITUDES_SHOWN = 4
# One fit sets its model up many times, and should warn once.
_WARNED: WeakKeyDictionary[Timeline, set[float]] = WeakKeyDictionary()


@dataclass(frozen=True, repr=False)
class Seasonal(Diffusing, Continuous):
    """A sum of sinusoids. Each harmonic has two states, its value first, unless it is fixed.

    Parameters
    ----------
    period : float, time delta or text such as "1d"
        In the units of t, which are seconds for dates. It need not be a whole number of steps.
    harmonics : int, optional
        More of them allow a sharper pattern. By default the number is chosen from the data.
    intensity : float, optional
        The variance that each amplitude gains in unit time; 0 keeps the pattern fixed. By default
        it is chosen from the data.
    clock : "local", optional
        Follow the wall clock of t's zone, and the calendar if the period is a number of months.
    amplitude : float or sequence of floats, optional
        The prior standard deviation of the cosine's and the sine's coefficient, for all harmonics
        or for each; 0 leaves one out. The pattern is then fixed and has no states, so that
        hundreds of harmonics are cheap.
    start : number or date, optional
        The time before which a fixed pattern is 0. Added to another, it is a change of that one.
    """

    period: float
    harmonics: int | None = None
    intensity: float | None = None
    clock: str | None = None
    amplitude: Any = None
    start: Any = None
    name, _has_unit = "seasonal", False
    units: ClassVar = {
        "period": Unit.TIME,
        "harmonics": Unit.COUNT,
        "intensity": Unit.SCALE,
        "clock": Unit.OTHER,
        "amplitude": Unit.OTHER,
        "start": Unit.OTHER,
    }

    def __post_init__(self) -> None:
        is_number = isinstance(self.period, Real) and not isinstance(self.period, np.timedelta64)
        object.__setattr__(self, "_has_unit", not is_number)
        object.__setattr__(self, "period", as_positive(as_duration(self.period), "period"))
        if self.harmonics is not None:
            object.__setattr__(self, "harmonics", as_count(self.harmonics, "harmonics"))
        if not (self.clock is None or (isinstance(self.clock, str) and self.clock == "local")):
            raise InputError(f"clock must be 'local' or None, got {self.clock!r}")
        super().__post_init__()
        if self.amplitude is not None:
            self._fix(_checked_amplitude(self.amplitude, self.harmonics))
        if self.start is not None:
            if self.amplitude is None or np.ndim(self.start):
                raise InputError("start is one time, and only for a pattern with an amplitude")
            object.__setattr__(self, "start", as_instants(self.start, "start")[0])

    def _fix(self, amplitude: tuple[float, ...]) -> None:
        if self.intensity:
            raise InputError(
                f"amplitude makes the pattern fixed, so intensity must be 0, not {self.intensity}; "
                "add a second Seasonal for a part that drifts"
            )
        object.__setattr__(self, "amplitude", amplitude)
        object.__setattr__(self, "harmonics", len(amplitude))
        object.__setattr__(self, "intensity", 0.0)

    def parameters(self) -> dict[str, Parameter]:
        found = super().parameters()
        return found | {
            k: found[k]._replace(is_open=False) for k in ("clock", "amplitude", "start")
        }

    def with_parameters(self, changes: Mapping[str, Any]) -> Self:
        """A new list of amplitudes brings its own number of harmonics, and one value suits any."""
        if np.ndim(changes.get("amplitude", 0)):
            changes = {"harmonics": None, **changes}
        elif changes.get("harmonics") and len(set(self.amplitude or ())) == 1:
            changes = {"amplitude": self.amplitude[0], **changes}
        changed = super().with_parameters(changes)
        if "period" not in changes:
            object.__setattr__(changed, "_has_unit", self._has_unit)
        return changed

    def __repr__(self) -> str:
        words = [f"period={self.period!r}", f"harmonics={self.harmonics!r}"]
        words += [f"intensity={self.intensity!r}"] * (self.amplitude is None)
        words += [f"clock={self.clock!r}"] * (self.clock is not None)
        if self.amplitude is not None:
            words.append(f"amplitude={_abbreviated(self.amplitude)}")
        words += [f"start={self.start!r}"] * (self.start is not None)
        return f"Seasonal({', '.join(words)})"

    @property
    def size(self) -> int:
        return 2 * (self.harmonics or 1) if self.amplitude is None else 0

    @property
    def wave_count(self) -> int:
        return 2 * sum(map(bool, self.amplitude or ()))

    def phase(self, timeline: Timeline, positions: Array | None = None) -> Array:
        """Return the phase in cycles, in [0, 1), of the sorted readings or of other positions.

        It counts from time 0, which for dates is 1970, so it is the same on any timeline.
        """
        shown = self._shown(timeline, positions)
        if months := self._months(timeline):
            whole, share, _ = calendar_months(float(timeline.origin) + shown, timeline.calendar)
            cycles = (whole % months + share) / months
        else:
            cycles = (shown + float(timeline.origin % Fraction(self.period))) / self.period
        cycles -= np.floor(cycles)
        cycles[cycles == 1.0] = 0.0  # from just below a whole number
        return cycles

    def _shown(self, timeline: Timeline, positions: Array | None) -> Array:
        """Return positions as the clock shows them."""
        if self.clock is None:
            return timeline.times if positions is None else positions
        kind = "numbers" if timeline.given is None else kind_of_times(timeline.given)
        if kind != "dates" and not timeline.calendar:
            raise InputError(
                f"clock='local' needs dates, but the times are {kind}; give dates in t, or leave "
                "clock out"
            )
        return timeline.on_wall_clock(positions)

    def _months(self, timeline: Timeline) -> int:
        """The period in months, if it follows the calendar, and otherwise 0."""
        return whole_months(self.period, timeline.month) if self.clock else 0

    @property
    def has_phase(self) -> bool:
        return self.clock is not None or self.amplitude is not None

    def phase_rate(self, timeline: Timeline, positions: Array | None = None) -> Array:
        shown = self._shown(timeline, positions)
        if self._months(timeline):
            _, _, pace = calendar_months(float(timeline.origin) + shown, timeline.calendar)
            return pace / self.period
        return np.full(len(shown), 1 / self.period)

    def waves(self, timeline: Timeline, positions: Array | None = None) -> Waves | None:
        if self.amplitude is None or not any(self.amplitude):
            return None
        steps = self.period / timeline.typical_step
        counts = None
        if self.start is not None:
            counts = (timeline.times if positions is None else positions) >= timeline.just_before(
                self.start
            )
        return Waves(self.phase(timeline, positions), np.array(self.amplitude), steps, counts)

    def steps_on(self, timeline: Timeline) -> Array:
        self._warn_if_seconds(timeline)
        if self.clock is None:
            return timeline.steps
        shown = self._shown(timeline, None)
        if not self.size or timeline.length == 1:
            return timeline.steps[:1]
        by_months = self._months(timeline)
        return np.diff(self.phase(timeline)) * self.period if by_months else np.diff(shown)

    def _warn_if_seconds(self, timeline: Timeline) -> None:
        if self._has_unit or not timeline.has_dates or self.period >= 2 * timeline.typical_step:
            return
        warned = _WARNED.setdefault(timeline, set())
        if self.period not in warned and timeline.times[-1] > 0:
            warned.add(self.period)
            warnings.warn(_counts_in_seconds(self.period, timeline.typical_step), stacklevel=2)

    def transition(self, steps: Array) -> Array:
        self.check_size(len(steps), 1)
        rotation = np.zeros((len(steps), self.size, self.size))
        for i in range(0, self.size, 2):
            angle = 2 * np.pi * (steps * (i // 2 + 1) / self.period % 1.0)
            # A sine of 1e-16 would make the data seem to see a state that they cannot.
            sine = np.where(np.abs(np.sin(angle)) < 1e-12, 0.0, np.sin(angle))
            rotation[:, i, i] = rotation[:, i + 1, i + 1] = np.cos(angle)
            rotation[:, i, i + 1], rotation[:, i + 1, i] = sine, -sine
        return rotation

    def _row(self) -> Array:
        return np.tile([[1.0, 0.0]], self.size // 2)

    def _waves(self, elapsed: Array, order: int) -> Any:
        """Return a derivative of exp(iωt) for each harmonic: its two parts act on its states."""
        cycles = np.arange(1, self.size // 2 + 1) / self.period
        phase = elapsed[:, None] * cycles % 1.0
        return (2j * np.pi * cycles) ** order * np.exp(2j * np.pi * phase)

    def carry(self, elapsed: Array, order: int) -> Array:
        return np.asarray(self._waves(elapsed, order).view(float))

    def bridge(self, elapsed: Array, steps: Array, order: int) -> Array:
        """The amplitudes move along a straight line."""
        waves = elapsed[:, None] * self._waves(elapsed - steps, order)
        if order:
            waves += order * self._waves(elapsed - steps, order - 1)
        return np.asarray(waves.view(float) / np.sqrt(steps)[:, None])

    def carry_from(self, timeline: Timeline, rows: Indices, elapsed: Array, order: int) -> Array:
        if self.clock is None:
            return self.carry(elapsed, order)
        waves, rate = self._clock_waves(timeline, timeline.times[rows] + elapsed, rows)
        return np.asarray((rate**order * waves).view(float))

    def bridge_from(
        self, timeline: Timeline, rows: Indices, elapsed: Array, steps: Array, order: int
    ) -> Array:
        if self.clock is None:
            return self.bridge(elapsed, steps, order)
        waves, rate = self._clock_waves(timeline, timeline.times[rows] + elapsed, rows + 1)
        waves *= (elapsed[:, None] + order / rate) * rate**order
        return np.asarray(waves.view(float) / np.sqrt(steps)[:, None])

    def _clock_waves(self, timeline: Timeline, positions: Array, rows: Indices) -> tuple[Any, Any]:
        """Return exp(iωt) and iω for each harmonic, with t by the clock since some readings."""
        turns = 2j * np.pi * np.arange(1, self.size // 2 + 1)
        cycles = self.phase(timeline, positions) - self.phase(timeline)[rows]
        return np.exp(cycles[:, None] * turns), self.phase_rate(timeline, positions)[
            :, None
        ] * turns

    def spread(self, elapsed: Array, typical_step: float) -> Array:
        return np.abs(elapsed) * (self.size // 2)


def _checked_amplitude(value: Any, harmonics: int | None) -> tuple[float, ...]:
    amplitude = as_finite(value, "amplitude")
    if amplitude.ndim > 1 or not amplitude.size or (amplitude < 0).any():
        raise InputError("amplitude must be a number of at least 0, or one for each harmonic")
    if not amplitude.ndim:
        if harmonics is None:
            raise InputError("one amplitude needs harmonics too; or list one for each harmonic")
        return (float(amplitude),) * harmonics
    if harmonics not in (None, len(amplitude)):
        raise InputError(
            f"amplitude lists {len(amplitude)} harmonics, but harmonics is {harmonics}; "
            "leave harmonics out"
        )
    return tuple(amplitude.tolist())


def _counts_in_seconds(period: float, step: float) -> str:
    meant = period * (MONTH * round(step / MONTH) if step > 0.9 * MONTH else step)
    units = {"mo": MONTH, "d": DAY, "h": 3600.0, "min": 60.0}
    unit = next((unit for unit, seconds in units.items() if not meant % seconds), "s")
    return (
        f"with dates a period counts in seconds, so this season lasts {period:g} seconds, less "
        f"than two steps of {step:g}; write its unit, as in "
        f'Seasonal("{meant / units.get(unit, 1.0):.10g}{unit}") for {period:g} steps'
    )


def _abbreviated(amplitude: tuple[float, ...]) -> str:
    if len(amplitude) <= _MOST_AMPLITUDES_SHOWN:
        return repr(amplitude)
    if len(set(amplitude)) == 1:
        return repr(amplitude[0])
    return f"({amplitude[0]:.3g}, {amplitude[1]:.3g}, ..., {amplitude[-1]:.3g})"
