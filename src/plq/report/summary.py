"""A fit in a few lines, as text and as a notebook's HTML."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from plq.report.assumptions import IN_PYTHON, Remedies
from plq.report.corrections import corrections_of
from plq.report.phrases import counted
from plq.report.related import suggestion
from plq.report.words import account
from plq.results.columns import Columns
from plq.smoothing.by_column import column_names

#: Only these are described, so that printing costs the same for any number of series.
SERIES_SHOWN = 4


class SummaryLine(NamedTuple):
    """One line of a summary."""

    text: str
    depth: int = 0
    is_alarm: bool = False


def describe(fit: Columns) -> list[SummaryLine]:
    """Say how the solver fared, and what was found in each of the first columns."""
    (length, width), outcome = fit.series.values.shape, fit.outcome
    size = counted(length, "row") + (f" and {width:,} columns" if width > 1 else "")
    state = outcome.status if outcome.converged else f"NOT CONVERGED ({outcome.status})"
    if fit.errors:
        state = f"{counted(len(fit.errors), 'column')} FAILED"
    lines = [SummaryLine(f"Fit of {size}: {state}", 0, not outcome.converged)]
    if len(fit.estimates) == 1:
        return lines + _account(fit, 0, IN_PYTHON, 1)
    return lines + _columns(fit) + failures([str(error) for error in fit.errors.values()])


def _columns(fit: Columns) -> list[SummaryLine]:
    names = [name for name, e in zip(column_names(fit.series), fit.estimates, strict=True) if e]
    # Those that did not converge come first, so that they are among those shown.
    order = sorted(range(len(names)), key=lambda i: fit.solved[i].outcome.converged)
    lines = []
    for i in order[:SERIES_SHOWN]:
        remedies = IN_PYTHON._replace(column=names[i] if fit.series.container.names else None)
        lines += [SummaryLine(names[i], 1), *_account(fit, i, remedies, 2)]
    if rest := len(order[SERIES_SHOWN:]):
        lines.append(
            SummaryLine(f"and {counted(rest, 'more column')}, not described or checked here", 1)
        )
    if fit.series.container.cube is None and not fit.is_together:
        plain = (
            (name, own.series.timeline.times, own.series.values[:, 0])
            for name, own in zip(names, fit.readouts, strict=True)
            if own.mapping.period_of(0) is None
        )
        lines += [SummaryLine(text, 1) for text in suggestion(plain, IN_PYTHON)]
    return lines


def _account(fit: Columns, index: int, remedies: Remedies, depth: int) -> list[SummaryLine]:
    findings, doubts, advice = account(fit.readouts[index], remedies, corrections_of(fit, index))
    return [
        *(SummaryLine(text, depth) for text in findings),
        *(SummaryLine(f"Warning: {text}", depth, True) for text in doubts),
        *(SummaryLine(text, depth) for text in advice),
    ]


def failures(errors: Sequence[str]) -> list[SummaryLine]:
    """Return a line for each of the first errors."""
    return [SummaryLine(f"failed: {error}", 1, True) for error in errors[:SERIES_SHOWN]]


def as_text(lines: Sequence[SummaryLine]) -> str:
    return "\n".join("  " * line.depth + line.text for line in lines)


def as_html(lines: Sequence[SummaryLine]) -> str:
    return f"<div>{''.join(map(_html, lines))}</div>"


def _html(line: SummaryLine) -> str:
    text = f"<strong>{escape(line.text)}</strong>" if line.is_alarm else escape(line.text)
    # The classes keep a notebook from reading dollar signs in a name as mathematics.
    classes = "tex2jax_ignore mathjax_ignore"
    return f'<div class="{classes}" style="margin-left: {1.5 * line.depth}em">{text}</div>'
