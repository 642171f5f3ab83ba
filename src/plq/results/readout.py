"""An estimate as its user sees it. This is the one way back from the working scale."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from plq.arrays import Array, Indices, Mask, median
from plq.data.cached import cached_property
from plq.data.faults import SCREEN, SPIKE, Fault
from plq.data.series import Series
from plq.models.components import Component
from plq.observations.families import POISSON
from plq.observations.flags import Flag, Flags, are_bad, are_gaps, carried_back, screened
from plq.observations.scales import IDENTITY, Transform
from plq.results import bands, gaps, interpolation, monotone, variances
from plq.results.interpolation import Places
from plq.results.jumps import find_jumps, shifting_levels
from plq.results.posterior import Posterior
from plq.results.terms import term_signal, terms_of
from plq.results.timescale import is_season
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job

#: A point that moves by less than this share of sigma in a step has no direction.
_STANDSTILL = 1e-3
_FEW_OFF_SCALE = 5
_JUMP_REACH = 2  # readings on each side, over which the smoother may spread a jump


class Readout:
    """Results in y's units and in the order of time, with NaN in the gaps that are too long.

    Parameters
    ----------
    estimate : Estimate
    given : Job
        The readings and the bounds, in y's units.
    """

    def __init__(self, estimate: Estimate, given: Job) -> None:
        self.estimate, self.series = estimate, given.series
        self.screening = estimate.screening or given.screening
        self.max_gap, self.decisions = estimate.settings.max_gap, given.decisions
        working = estimate.settings.restrictions
        self.given, self.restrictions = given.settings, working.untransformed or working

    @cached_property
    def mapping(self) -> Transform:
        mapping = self.estimate.settings.mapping
        return mapping.for_signs(self._signs(mapping))

    def _signs(self, mapping: Transform) -> Array:
        return mapping.signs(self.series.values)

    @cached_property
    def _before(self) -> Flags:
        """The verdict before the fit. What is said of one coordinate holds for the whole fix."""
        if self.screening is None:
            return screened(self.series.values)
        flags = self.screening.flags
        whole = self.mapping.flags(np.where(flags == Flag.MISSING, 0, flags))
        return np.where(flags == Flag.MISSING, flags, whole)

    @cached_property
    def heard(self) -> Series:
        """The series as `max_gap` sees it: faulty, invalid and dropped readings are gaps."""
        if self.screening is None:
            return self.series
        values = np.where(are_gaps(self._before), np.nan, self.series.values)
        return replace(self.series, values=values)

    @cached_property
    def hidden(self) -> Mask | None:
        """The rows that have no result, if there can be any."""
        return None if self.max_gap is None else gaps.hidden_rows(self.heard, self.max_gap)

    def _blanked(self, table: Array, places: Places | None = None) -> Array:
        if places is None:
            return table if self.hidden is None else np.where(self.hidden, np.nan, table)
        if self.max_gap is None:
            return table
        times = self.series.timeline.times[places.rows] + places.elapsed
        return np.where(gaps.inside_long_gaps(self.heard, self.max_gap, times), np.nan, table)

    def _bounded(self, working: Array, places: Places | None) -> Array:
        return self.restrictions.clip(self.mapping.inverse(working), places is None)

    def _working(self, places: Places | None) -> Array:
        if places is None:
            return self.estimate.signal
        signal = interpolation.signal_at(self.estimate, places)
        if (direction := self.restrictions.direction) and places.covariates is None:
            return monotone.held(self.estimate, places, signal, direction)
        return signal

    def signal(self, places: Places | None = None) -> Array:
        """Return the signal at the rows, or at other places."""
        if places is None and self.estimate.settings.mapping is IDENTITY:
            return self._blanked(self.estimate.signal)  # which has seen to the bounds
        return self._blanked(self._bounded(self._working(places), places), places)

    def expected(self, places: Places | None = None, bounded: bool = True) -> Array:
        """Return the signal and the noise terms: the best estimate of what would be read."""
        if not self.estimate.settings.noise_terms:
            return self.signal(places)
        working = self.estimate.expected
        if places is not None:
            working = interpolation.signal_at(self.estimate, places, with_noise=True)
        values = self._bounded(working, places) if bounded else self.mapping.inverse(working)
        return self._blanked(values, places)

    @cached_property
    def flags(self) -> Flags:
        """The verdict on each reading of y."""
        return carried_back(self.mapping.flags(self.estimate.flags), self._before)

    def outliers(self) -> Mask:
        """Return the readings that `cleaned` replaces."""
        estimate = self.estimate
        is_plain = self.screening is None and estimate.settings.min_outlier is None
        if is_plain and estimate.series is self.series:  # no other reason, so spare short calls
            return estimate.outliers
        return are_bad(self.flags)

    def off_scale(self) -> str | None:
        """Say why, if a chosen scale had no place for more than a few readings."""
        settings = self.estimate.settings
        if settings.faults != SCREEN or not settings.mapping.is_relative:
            return None
        is_off = np.isnan(self.estimate.series.values) & (self._before == Flag.GOOD)
        if np.count_nonzero(is_off) <= _FEW_OFF_SCALE:
            return None
        scale = "a log scale, which needs readings above 0"
        scale = scale if settings.transform == "log" else "counts, which cannot be negative"
        return (
            f"the settings are for {scale}, so other readings of {self.series.label} were left out "
            "as outliers; choose the settings again on readings like these"
        )

    @cached_property
    def jumps(self) -> list[Indices]:
        """The first rows at a new level, for each column of y."""
        width = self.series.values.shape[1]
        if self.estimate.model.is_on_globe:  # setting off is no shift of level
            return [np.empty(0, np.intp)] * width
        return [find_jumps(self.estimate, j) for j in range(width)]

    def sound_values(self) -> Array:
        """Return y without the readings that are faulty or off the working scale."""
        unused = self.mapping.flags(np.isnan(self.estimate.series.values))
        return np.where(unused, np.nan, self.series.values)

    def residuals(self) -> Array:
        """Return the readings less the signal; for angles, the short way round."""
        return self.mapping.difference(self.series.values, self.signal())

    def motion(self, places: Places | None = None) -> tuple[Array, Array]:
        """Return a track's metres in unit time, and its degrees clockwise from north."""

        def working(order: int) -> Array:
            if not order:
                return self._working(places)
            if places is None:
                return interpolation.derivative(self.estimate, 1)
            return interpolation.along_terms(self.estimate, places, 1)

        north, east = self._blanked(self.mapping.velocity(working), places).T
        speed, sigma = np.hypot(north, east), median(self.estimate.noise.deviations().ravel())
        is_moving = speed * self.series.timeline.typical_step > _STANDSTILL * sigma
        course = (np.degrees(np.arctan2(east, north)) + 360) % 360
        return speed, np.where(is_moving, course, np.nan)

    @cached_property
    def _variance(self) -> Array:
        return Posterior(self.estimate).signal_variance() + self._blur

    @property
    def _blur(self) -> Array:
        return np.reshape(self.estimate.model.blur(self.series.timeline), (-1, 1))

    @cached_property
    def _expected_variance(self) -> Array:
        if not self.estimate.settings.noise_terms:
            return self._variance
        return Posterior(self.estimate).signal_variance(with_noise=True) + self._blur

    def band(
        self, level: float, kind: str, places: Places | None = None, order: int = 0
    ) -> tuple[Array, Array]:
        """Return the ends of the band for the signal, a derivative of it, or a new reading."""
        order = bands.checked_order(kind, order)
        ends = self._signal_band if kind == "signal" else self._reading_band
        lower, upper = self._rate_band(level, places, order) if order else ends(level, places)
        return self._blanked(lower, places), self._blanked(upper, places)

    def _rate_band(self, level: float, places: Places | None, order: int) -> list[Array]:
        working = cache(partial(interpolation.derivative, self.estimate, places=places))
        score, centre = bands.normal_score(level), self.mapping.derivative(working, order)
        variance = partial(variances.of_derivatives, self.estimate, places)
        half = score * np.sqrt(self.mapping.derivative_variance(working, order, variance))
        return [centre - half, centre + half]

    def _signal_band(self, level: float, places: Places | None) -> list[Array]:
        estimate, score, centre = self.estimate, bands.normal_score(level), self._working(places)
        variance = self._variance if places is None else variances.variance_at(estimate, places)
        half = score * np.sqrt(variance)
        return [
            self.restrictions.clip(x, places is None) for x in self.mapping.around(centre, half)
        ]

    def _reading_band(self, level: float, places: Places | None) -> list[Array]:
        estimate, signal = self.estimate, self._working(places)
        expected, variance = estimate.expected, self._expected_variance
        if places is not None:
            expected = interpolation.signal_at(estimate, places, with_noise=True)
            variance = variances.variance_at(estimate, places, with_noise=True)
        centre = estimate.settings.restrictions.clip(signal, places is None) + (expected - signal)
        bands.normal_score(level)  # checks it
        settings = estimate.settings
        unit, sigma = self._count_unit, settings.sigma
        sigma = None if sigma is None else sigma / np.sqrt(unit)
        if ends := settings.family.reading_band(centre - np.log(unit), variance, sigma, level):
            return [unit * end for end in ends]
        half = bands.reading_reach(estimate, self._expected_variance, variance, level, places)
        ends = self.mapping.around(centre, half)
        return [
            self.restrictions.clip(x, places is None) if self._obeys_bounds else x for x in ends
        ]

    @property
    def has_counts(self) -> bool:
        """Whether a rate was fitted to whole numbers, and not to amounts."""
        return self.estimate.settings.family == POISSON and not np.nansum(self.series.values % 1)

    @cached_property
    def _count_unit(self) -> float:
        """The step of a band for counts. Amounts that are not whole get one far below the noise."""
        settings = self.estimate.settings
        if settings.family != POISSON or not np.nansum(self.sound_values() % 1):
            return 1.0
        assert settings.sigma is not None
        return float(np.median(settings.sigma)) ** 2 / 100

    @cached_property
    def _obeys_bounds(self) -> bool:
        """Whether the bounds hold the sound readings too, and not just the signal."""
        values = self.sound_values()
        return np.array_equal(self.restrictions.clip(values), values, equal_nan=True)

    @cached_property
    def faults(self) -> list[list[Fault]]:
        """The runs of bad readings that were bridged, for each column."""
        found = self.screening and self.screening.faults
        columns = found or [[]] * self.series.values.shape[1]
        return [[fault for fault in own if fault.kind != SPIKE] for own in columns]

    def derivative(self, order: int) -> Array:
        """Return a derivative of the signal at the rows."""
        working = partial(interpolation.derivative, self.estimate)
        return self._blanked(self.mapping.derivative(working, order))

    def components(self, places: Places | None = None) -> dict[str, Array]:
        """Return each term's share of the signal by its name, at the rows or at other places."""
        if not (terms := terms_of(self.estimate)):
            return {}
        # The term that holds the level comes first, so that the others are departures from it.
        ranked = sorted(
            terms,
            key=lambda term: (
                -term.component.degrees,
                not term.component.size,
                is_season(term.component),
            ),
        )
        share = term_signal if places is None else partial(interpolation.term_at, places=places)
        shares = self.mapping.shares([share(self.estimate, term) for term in ranked])
        by_name = {term.name: share for term, share in zip(ranked, shares, strict=True)}
        found: dict[str, Array] = {}
        # Which terms make up a chosen trend is no concern of a user. The user's own come first.
        gradual = [term for term in terms if _is_gradual(term.component)]
        chosen = gradual[sum(map(_is_gradual, self.given.own_terms)) :] * self.given.is_automatic
        for term in terms:
            name = "trend" if any(term is each for each in chosen) else term.name
            name = name if term.component.label == term.component.name else term.component.label
            found[name] = found.get(name, 0.0) + self._blanked(by_name[term.name], places)
        return found

    def jump_sizes(self, column: int = 0) -> Array:
        """Return the change across each jump, in the level that shifts the most there.

        It is measured no further than halfway to the next jump.
        """
        if not self.jumps[column].size:
            return np.empty(0)
        seen = np.flatnonzero(~np.isnan(self.series.values[:, column]))
        places = np.searchsorted(seen, self.jumps[column])
        edges = np.concatenate([[0], (places[:-1] + places[1:] - 1) // 2, [len(seen) - 1]])
        before = seen[np.maximum(places - 1 - _JUMP_REACH, edges[:-1])]
        after = seen[np.minimum(places + _JUMP_REACH, edges[1:])]
        changes = np.array([each[after] - each[before] for each in shifting_levels(self.estimate)])
        largest = np.take_along_axis(changes, np.abs(changes).argmax(axis=0)[None], axis=0)[0]
        return self.mapping.change(self.estimate.signal[after], largest)[:, column]

    def zeros(self) -> Array:
        """Return the share of a term that the model lacks."""
        return self._blanked(np.zeros_like(self.estimate.signal))


def _is_gradual(term: Component) -> bool:
    return bool(term.size) and not (term.is_stepped or is_season(term))
