"""An account of one fitted series, for a reader who knows nothing of its model."""

from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from plq.report.advice import Controls, advice
from plq.report.assumptions import Remedies, assumptions
from plq.report.doubts import doubts, far_forecast
from plq.report.findings import findings
from plq.report.phrases import sentence
from plq.results.readout import Readout
from plq.results.timescale import timescale_of


class Account(NamedTuple):
    """Plain sentences: what was found or assumed, what is in doubt, and what changes the fit."""

    findings: list[str]
    doubts: list[str]
    advice: list[str]


def account(
    readout: Readout, remedies: Remedies, corrections: ArrayLike = 0.0, new_times: Any = None
) -> Account:
    """Describe a fit, and its forecast if any of some new times are past the last row."""
    timescale = timescale_of(readout.estimate)
    controls = Controls(readout, timescale, remedies)
    lines = (
        findings(readout, corrections, timescale) + assumptions(readout, remedies),
        doubts(controls) + _of_forecast(readout, new_times),
        advice(controls),
    )
    return Account(*(list(map(sentence, own)) for own in lines))


def _of_forecast(readout: Readout, times: Any) -> list[str]:
    if times is None:
        return []
    timeline = readout.series.timeline
    positions = timeline.position(times)
    doubt = far_forecast(readout, positions[positions > timeline.times[-1]])
    return [doubt] if doubt else []
