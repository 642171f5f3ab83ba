"""An account of one fitted series, for a reader who knows nothing of its model."""

from typing import NamedTuple

from plq.results.advice import Controls, advice
from plq.results.assumptions import Remedies, assumptions
from plq.results.doubts import doubts
from plq.results.findings import findings, flagged
from plq.results.phrases import sentence
from plq.results.readout import Readout
from plq.results.timescale import timescale_of


class Account(NamedTuple):
    """Plain sentences: what was found or assumed, what is in doubt, and what changes the fit."""

    findings: list[str]
    doubts: list[str]
    advice: list[str]


def account(readout: Readout, remedies: Remedies) -> Account:
    """Describe a fit."""
    timescale = timescale_of(readout.estimate)
    controls = Controls(readout, timescale, remedies)
    lines = (
        findings(readout, timescale) + assumptions(readout, remedies),
        doubts(controls),
        advice(controls, has_outliers=flagged(readout)[0] > 0),
    )
    return Account(*(list(map(sentence, own)) for own in lines))
