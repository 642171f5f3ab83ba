"""The arguments that change a fit, with values that can be typed as they stand."""

import math
from itertools import starmap

import numpy as np

from plq.data.faults import KEEP, SCREEN
from plq.models.auto import Auto
from plq.models.effects import Effect
from plq.observations.flags import Flag
from plq.penalties import l2
from plq.report.assumptions import Remedies
from plq.report.phrases import rounded, typed_length
from plq.results.readout import Readout
from plq.results.timescale import is_season

#: A timescale of fewer steps than this leaves most of the noise in the signal.
_FEWEST_STEPS = 4
#: What is offered to a fit that follows each reading: it averages about four of them.
_CALM_STEPS = 10
#: Fewer are better judged one by one than by a size.
_FEWEST_OUTLIERS = 6
#: As a share of the signal's range. Nobody would want to leave outliers that are mostly larger.
_SLIGHT = 0.25


class Controls:
    """The ways to make one fit smoother or less so."""

    def __init__(self, readout: Readout, timescale: float, remedies: Remedies) -> None:
        self.readout, self.remedies = readout, remedies
        self._timeline, self._timescale = readout.series.timeline, timescale
        self._span = float(np.ptp(self._timeline.times))

    def smoother(self) -> str | None:
        """Return the argument for a smoother signal, if there is room for one."""
        if not self._takes_timescale():
            return self._with_noise(2.0, "a larger")
        return None if self._timescale > self._span else self._with_timescale(self._longer())

    def sharper(self) -> str | None:
        """Return the argument for more detail, if there is room for it."""
        if not self._takes_timescale():
            return self._with_noise(0.5, "a smaller")
        shorter = self._span / 4 if self._timescale > self._span else self._timescale / 2
        has_room = shorter >= _FEWEST_STEPS * self._timeline.typical_step
        return self._with_timescale(shorter) if has_room else None

    def keeping_seasons(self) -> str | None:
        """Return the argument that keeps chosen seasons which a timescale would take for noise."""
        estimate = self.readout.estimate
        quickest = min((t.period for t in estimate.model.terms if is_season(t)), default=math.inf)
        offered = self._span / 4 if self._timescale > self._span else self._longer()
        if self.readout.given.model is not None or quickest >= offered:
            return None
        return self.remedies.terms("model", [("auto", [])])

    def keeping_outliers(self) -> str | None:
        """Return the argument that gives outliers their full weight, if they lack it."""
        settings = self.readout.estimate.settings
        is_robust = settings.measurement != l2() or settings.reject is not None
        is_taken = "measurement" in settings.family.keywords
        if is_taken or self.readout.given.reject is not None or not is_robust:
            return None
        words = [self.remedies.argument("measurement", "l2")]
        if settings.faults == SCREEN:  # which leaves spikes out under any penalty
            if any(self.readout.faults):
                return None  # they would be let in too
            words.append(self.remedies.argument("faults", KEEP))
        return (" " if self.remedies.are_flags else ", ").join(words)

    def sparing_outliers(self) -> str | None:
        """Return the argument that leaves the smaller half of the outliers, if those are slight."""
        readout = self.readout
        if readout.estimate.model.is_on_globe:
            return None
        misses = readout.mapping.difference(readout.series.values, readout.expected())
        sizes = np.abs(misses[(readout.flags == Flag.OUTLIER) & ~np.isnan(misses)])
        if sizes.size < _FEWEST_OUTLIERS:
            return None
        if np.median(sizes) > _SLIGHT * np.ptp(np.nanpercentile(readout.signal(), [1, 99])):
            return None
        # Rounding to two digits takes off less than this adds.
        return self.remedies.for_column("min_outlier", rounded(1.05 * float(np.median(sizes))))

    def with_season(self, period: float) -> str | None:
        """Return a model like this one that has a season too, if it can have one."""
        model = self.readout.estimate.model
        if model.is_on_globe or not model.continuous_terms():
            return None
        periods = sorted({term.period for term in model.terms if is_season(term)} | {period})
        lengths = [typed_length(each, self._timeline, digits=5) for each in periods]
        terms: list[tuple[str, list[str | float]]] = [("trend", [])]
        terms += [("steps", [])] * any(term.is_stepped for term in model.terms)
        words = [self.remedies.terms("model", terms + [("seasonal", [each]) for each in lengths])]
        # Beside a given model these are not chosen.
        settings, given = self.readout.estimate.settings, self.readout.given
        if settings.transform == "log" and given.transform is None:
            words.append(self.remedies.argument("transform", "log"))
        if settings.family != given.family:
            words += starmap(self.remedies.argument, settings.family.keywords.items())
        return (" " if self.remedies.are_flags else ", ").join(words)

    def _longer(self) -> float:
        # A track that stops and goes has no timescale.
        return float(np.fmax(2 * self._timescale, _CALM_STEPS * self._timeline.typical_step))

    def _takes_timescale(self) -> bool:
        model = self.readout.given.model
        if model is None or {term.name for term in model.terms} - {Effect.name} == {Auto.name}:
            return True
        return any(
            term.continuous_terms() and term.scale is None
            for term in model.terms
            if not (term.is_stepped or is_season(term))
        )

    def _with_timescale(self, length: float) -> str:
        return self.remedies.argument("timescale", typed_length(length, self._timeline))

    def _with_noise(self, factor: float, comparison: str) -> str | None:
        """With the model fixed, the signal follows the readings as far as it trusts them."""
        estimate = self.readout.estimate
        if math.isinf(self._timescale) and all(t.scale == 0 for t in estimate.model.terms):
            return None  # nothing in it can move
        sigma = estimate.settings.sigma
        if sigma is None and estimate.settings.white_noise(estimate.series) is not None:
            return f"{comparison} measurement noise in the model"
        if sigma is not None and not sigma.any() and factor < 1:
            return None  # the readings are exact already
        if sigma is None or np.ptp(sigma) or not sigma.any():
            return f"{comparison} {self.remedies.name('sigma')}"
        return self.remedies.argument("sigma", rounded(factor * sigma.flat[0]))


def advice(controls: Controls) -> list[str]:
    """Return a line on how smooth the signal is, and one on the flags if there are any."""
    ways = []
    if smoother := controls.smoother():
        ways.append(f"for a smoother signal, give {smoother}")
    if sharper := controls.sharper():
        ways.append(f"for more detail, {'give ' * (not ways)}{sharper}")
    lines = ["; ".join(ways)] if ways else []
    if ways and (seasons := controls.keeping_seasons()):
        lines.append(f"a timescale takes quicker seasons for noise, unless you add {seasons}")
    return lines + _on_flags(controls)


def _on_flags(controls: Controls) -> list[str]:
    flags, ways = controls.readout.flags, []
    if sparing := controls.sparing_outliers():
        ways.append(f"to leave the smaller half of the outliers as read, give {sparing}")
    if (flags == Flag.OUTLIER).any() and (keeping := controls.keeping_outliers()):
        ways.append(f"to let outliers count in full in the signal, give {keeping}")
    lines = ["; ".join(ways)] if ways else []
    if np.isin(flags, [Flag.SUSPECT, Flag.OUTLIER, Flag.FAULT]).any():
        lines.append(f"to overrule a flag, give {controls.remedies.decision('keep or drop')}")
    return lines
