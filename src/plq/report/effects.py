"""The effects of covariates and of the calendar, in words and as parts of the signal."""

import math

import numpy as np

from plq.arrays import Array
from plq.data.calendars import DAY_OF_MONTH, HOLIDAYS, UNNAMED
from plq.data.covariates import NEIGHBOURS, column_of
from plq.models.effects import Effect
from plq.report.phrases import listed, shortened
from plq.results.coefficients import Coefficients, coefficients_of
from plq.results.readout import Readout
from plq.results.terms import terms_of

_LEVELS_SHOWN = 3
#: In standard errors. A smaller estimate is likely to be chance.
_CLEAR = 2.0


def effect_shares(readout: Readout) -> dict[str, Array]:
    """Return those of a fit's components that are effects."""
    terms = [term for term in terms_of(readout.estimate) if isinstance(term.component, Effect)]
    shares = readout.components() if terms else {}
    return {
        name: share for name, share in shares.items() if name in {t.component.label for t in terms}
    }


def effects_in_words(readout: Readout) -> list[str]:
    """Return a line for each clear effect, and one each for the unclear and the unknown ones."""
    effects = [term for term in readout.estimate.model.terms if isinstance(term, Effect)]
    if not effects or readout.series.values.shape[1] > 1:
        return []
    found, lines, unclear, unknown = coefficients_of(readout), [], list[str](), list[str]()
    if any(effect.of == NEIGHBOURS for effect in effects):
        names = [f"'{shortened(name)}'" for name in readout.series.timeline.covariates.drawn_on]
        lines.append(f"it drew on {listed(names)}")
    for effect in (effect for effect in effects if effect.of != NEIGHBOURS):
        own = {name: found[name] for name in effect.contrasts()}
        if phrases := _phrases(effect, own, readout):
            lines.append(phrases)
        elif not effect.is_extra:
            is_told = any(math.isfinite(error) for _, error in own.values())
            (unclear if is_told else unknown).append(_quoted(effect.of))
    if unclear:
        lines.append(f"there is no clear effect of {listed(unclear)}")
    if unknown:
        lines.append(f"the data cannot tell the effect of {listed(unknown)}")
    return lines


def _quoted(name: str) -> str:
    return name if name in (HOLIDAYS, DAY_OF_MONTH) else f"'{shortened(name)}'"


def _phrases(effect: Effect, own: Coefficients, readout: Readout) -> str:
    def adds(name: str) -> str:
        return _change(*own[name], readout.mapping.is_relative)

    clear = [name for name, (size, error) in own.items() if abs(size) > _CLEAR * error]
    if effect.levels is None:
        lead = f"each unit of {_quoted(effect.of)}"
        if effect.knots and math.isfinite(own[effect.of][1]):
            return f"{lead} {adds(effect.of)} on average, and the effect bends"
        values = column_of(readout.series.timeline, effect.of)
        is_switch = not effect.centre and np.isin(values, (0, 1)).any()
        return f"{_quoted(effect.of) if is_switch else lead} {adds(effect.of)}" if clear else ""
    # The shared coefficient, if there is one, comes before those of the levels.
    shared = list(own)[: len(own) - len(effect.levels)]
    levels = dict(zip(list(own)[len(shared) :], effect.levels, strict=True))
    ranked = sorted((name for name in clear if name in levels), key=lambda name: -abs(own[name][0]))
    when = {-1: "the day before ", 1: "the day after "}.get(int(effect.lag), "")
    phrases = [f"{when}a holiday {adds(name)}" for name in shared if name in clear]
    if phrases:  # only those that differ from it are news
        usual = own[shared[0]][0]
        ranked = [name for name in ranked if abs(own[name][0] - usual) > _CLEAR * own[name][1]]
    phrases += [f"{when}{_level(effect, levels[x])} {adds(x)}" for x in ranked[:_LEVELS_SHOWN]]
    if len(ranked) > _LEVELS_SHOWN:
        phrases.append(f"{len(ranked) - _LEVELS_SHOWN} more stand out")
    is_compared = phrases and effect.of not in (HOLIDAYS, DAY_OF_MONTH)
    return f"against the commonest {_quoted(effect.of)}, " * bool(is_compared) + listed(phrases)


def _level(effect: Effect, level: str) -> str:
    if effect.of == DAY_OF_MONTH:
        return "the last day of the month" if level == "last" else f"day {level} of the month"
    is_unnamed = (effect.of, level) == (HOLIDAYS, UNNAMED)
    return "a holiday" if is_unnamed else f"'{shortened(level)}'"


def _change(size: float, error: float, is_relative: bool) -> str:
    """Return "adds 40 ± 1", with as many digits as the error leaves a meaning."""
    unit = "%" * is_relative
    if is_relative:
        factor = math.exp(min(size, 100.0))
        size, error = 100 * (factor - 1), 100 * factor * error
    place = math.floor(math.log10(max(float(f"{error:.1g}"), 1e-9 * abs(size), 1e-300)))
    size_text, error_text = (f"{round(x, -place):,.{max(-place, 0)}f}" for x in (abs(size), error))
    return f"{'adds' if size >= 0 else 'takes off'} {size_text}{unit} ± {error_text}{unit}"
