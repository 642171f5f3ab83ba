"""When a fit deserves doubt: what shows it, a likely cause, and what to try."""

import math

import numpy as np

from plq.arrays import Array
from plq.penalties import Penalty
from plq.report.advice import Controls
from plq.report.findings import CALENDAR, flagged
from plq.report.phrases import about, amount, length_in_words
from plq.results.patterns import Innovations, Residuals
from plq.results.readout import Readout

#: With fewer readings a correlation is uncertain by more than 0.2, and a share means as little.
FEWEST_READINGS = 25
#: A smoother that keeps this much of the zigzag from reading to reading takes out little noise.
MOST_ROUGHNESS_KEPT = 0.75
#: In sigmas. Residuals have the variance 1 - h, where h is a reading's weight in its own estimate,
#: so below this h is over three quarters. A sharp season keeps the roughness, but not this.
LEAST_RESIDUAL = 0.5
#: Gaussian noise gives 0.05% of outliers, and even Student's t with 3 degrees only 3%.
MOST_FLAGGED = 0.05
#: A right model leaves neighbours uncorrelated. This much makes the variance of a local mean
#: nearly twice what the band assumes: (1 + r) / (1 - r).
MOST_CORRELATION = 0.3
#: A cycle with less of the innovations' variance changes their size by under 2.5%.
LEAST_CYCLE_SHARE = 0.05
#: In sigmas. A pattern in smaller residuals is of no account beside the noise.
NEGLIGIBLE_RESIDUAL = 0.1
#: In standard errors: chance goes beyond this about once in a thousand fits.
BEYOND_CHANCE = 3.0
#: As a share of the time that the readings cover. They hold no two separate stretches of a longer
#: reach, so they cannot show how much the series varies over it.
FURTHEST_FORECAST = 0.5
NO_PEAK = "the search found no peak of the likelihood: try another start, or give ranges"


def doubts(controls: Controls) -> list[str]:
    """Return a line for each doubt, which starts with its topic."""
    readout = controls.readout
    named = [each.doubt for each in readout.estimate.parameters if each.doubt]
    if not (outcome := readout.estimate.outcome).converged:
        if readout.estimate.parameters:
            return [NO_PEAK, *named]
        return [
            f"the solver did not converge ({outcome.status}): this is its best attempt and may be "
            f"wrong; try a larger {controls.remedies.name('max_iter')}, or a simpler model"
        ]
    residuals = Residuals(readout.estimate)
    if _is_one_sided(readout):
        return named  # a baseline is meant to leave the peaks
    lines = [*named, _many_flagged(controls)]
    if residuals.count >= FEWEST_READINGS:
        # Residuals of a fit that follows every reading say nothing about its model.
        lines.append(_hardly_smoothed(residuals, controls) or _pattern(residuals, controls))
    return [line for line in lines if line]


def _is_one_sided(readout: Readout) -> bool:
    penalty = readout.given.measurement
    if not isinstance(penalty, Penalty) or penalty.dimension != 1:
        return False
    return not np.isclose(penalty([1.0]), penalty([-1.0]))


def _hardly_smoothed(residuals: Residuals, controls: Controls) -> str | None:
    if residuals.size >= LEAST_RESIDUAL or residuals.roughness_kept() <= MOST_ROUGHNESS_KEPT:
        return None
    cause = "the model lets it move too freely"
    if controls.readout.given.is_automatic:
        cause = "the readings have little noise or were averaged before"
    return (
        f"hardly anything was smoothed: the signal follows nearly every reading, perhaps because "
        f"{cause}; try {controls.smoother() or 'a simpler model'}"
    )


def _many_flagged(controls: Controls) -> str | None:
    count, readings = flagged(controls.readout)
    expected = MOST_FLAGGED * readings
    if count <= expected + BEYOND_CHANCE * math.sqrt(expected * (1 - MOST_FLAGGED)):
        return None
    settings, remedies = controls.readout.estimate.settings, controls.remedies
    ways = []
    is_linear = controls.readout.estimate.model.is_linear
    if is_linear and settings.sigma is not None and settings.family.may_vary_sigma:
        ways.append(f"{remedies.argument('sigma', 'local')} if the noise changes")
    if way := controls.sparing_outliers():
        ways.append(f"{way} if smaller errors do not matter")
    if way := controls.keeping_outliers() or controls.sharper():
        ways.append(f"{way} if they are real")
    return (
        f"many readings were flagged: {amount(100 * count / readings)}% are outliers, so they may "
        f"be bursts or quick changes and not errors; try {', or '.join(ways) or 'another model'}"
    )


def _pattern(residuals: Residuals, controls: Controls) -> str | None:
    if residuals.size < NEGLIGIBLE_RESIDUAL:
        return None
    if (errors := Innovations(controls.readout.estimate)).count < FEWEST_READINGS:
        return None
    lead = "the errors of one-step prediction still hold a pattern"
    if (cycle := errors.cycle()) and cycle[1] >= LEAST_CYCLE_SHARE:
        period = _on_calendar(cycle[0], controls.readout)
        length = length_in_words(period, controls.readout.series.timeline)
        return (
            f"{lead}: a cycle of {length}, so the model may lack a season; "
            f"try {controls.with_season(period) or 'adding one'}"
        )
    correlation = errors.correlation()
    if correlation <= max(MOST_CORRELATION, BEYOND_CHANCE / math.sqrt(errors.count)):
        return None
    return (
        f"{lead}: neighbours are alike (correlation {correlation:.2f}), so the signal may be too "
        f"smooth and its band too narrow; try {_for_correlation(controls)}"
    )


def _for_correlation(controls: Controls) -> str:
    settings, ways = controls.readout.estimate.settings, [controls.sharper()]
    model = controls.readout.estimate.model
    if model.terms and not (model.is_on_globe or settings.noise_terms):
        ways.append(f"{controls.remedies.terms('noise', [('matern', [])])} if that is noise")
    return ", or ".join(filter(None, ways)) or "a model that can move more"


def _on_calendar(period: float, readout: Readout) -> float:
    """Return a calendar period, or whole steps, if that is within half a cycle over the series."""
    timeline = readout.series.timeline
    span, step = np.ptp(timeline.times), timeline.typical_step
    usual = [*(CALENDAR if timeline.has_dates else ()), step * round(period / step)]
    return next((each for each in usual if abs(span / each - span / period) < 0.5), period)


def far_forecast(readout: Readout, positions: Array) -> str | None:
    """Return the doubt about results at some places on the time axis, if they are too far out."""
    timeline = readout.series.timeline
    times = timeline.times[~np.isnan(readout.series.values).all(axis=1)]
    if not (positions.size and times.size):
        return None
    reach, span = max(positions.max() - times[-1], times[0] - positions.min()), np.ptp(times)
    if reach <= FURTHEST_FORECAST * span:
        return None
    return (
        f"the forecast reaches far beyond what the data support: {about(reach, timeline)} past "
        f"readings that cover {about(span, timeline)}, which cannot show slower changes; stay "
        f"within about {about(FURTHEST_FORECAST * span, timeline)}, or give a longer history"
    )
