"""An account of one fitted series, for a reader who knows nothing of its model."""

from collections.abc import Sequence
from typing import NamedTuple

from plq.arrays import Indices
from plq.results.advice import Controls, advice
from plq.results.assumptions import Remedies, assumptions
from plq.results.doubts import doubts
from plq.results.findings import findings, flagged
from plq.results.jumps import find_jumps
from plq.results.phrases import sentence
from plq.results.readout import Readout
from plq.results.timescale import timescale_of


class Account(NamedTuple):
    """Plain sentences: what was found or assumed, what is in doubt, and what changes the fit."""

    findings: list[str]
    doubts: list[str]
    advice: list[str]


def account(
    readout: Readout, remedies: Remedies, jumps: Sequence[Indices] | None = None
) -> Account:
    """Describe a fit. `jumps` are those of each of its columns, if they are known already."""
    estimate = readout.estimate
    if jumps is None:
        columns = 0 if estimate.settings.is_on_globe else estimate.signal.shape[1]
        jumps = [find_jumps(estimate, column) for column in range(columns)]
    timescale = timescale_of(estimate)
    controls = Controls(readout, timescale, remedies)
    lines = (
        findings(readout, timescale, jumps) + assumptions(readout, remedies),
        doubts(controls),
        advice(controls, has_outliers=flagged(readout)[0] > 0),
    )
    return Account(*(list(map(sentence, own)) for own in lines))
