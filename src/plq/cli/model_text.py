"""Models as text, such as "trend(order=2) + seasonal(period=1d)". Nothing is evaluated."""

import re
from dataclasses import fields
from typing import Any

from plq.cli.durations import Duration
from plq.errors import InputError
from plq.models.components import Component, Structure, structure_of
from plq.models.seasonal import Seasonal
from plq.models.sparse import Kinks, Steps
from plq.models.trend import Trend

_COMPONENTS: dict[str, Any] = {kind._name: kind for kind in (Trend, Steps, Kinks, Seasonal)}
_TERM = re.compile(r"(?:plq\.)?(\w+)\s*(?:\(([^()]*)\))?")
_PLUS_OUTSIDE_BRACKETS = re.compile(r"\+(?![^()]*\))")
_EXAMPLE = '"trend(order=2) + steps + seasonal(period=1d)"'


def parse_model(text: str, has_dates: bool = True) -> Structure:
    """Return the sum of components that a text describes."""
    return structure_of([_term(t.strip(), has_dates) for t in _PLUS_OUTSIDE_BRACKETS.split(text)])


def model_text(model: Structure, digits: int | None = None) -> str:
    """Undo `parse_model`: exactly, or with the tuned numbers rounded to some digits."""

    def spell(name: str, value: float) -> str:
        return f"{value:.{digits}g}" if digits and name != "period" else repr(value)

    def call(term: Any) -> str:
        values = {field.name: getattr(term, field.name) for field in fields(term)}
        given = (f"{name}={spell(name, x)}" for name, x in values.items() if x is not None)
        return f"{term._name}({', '.join(given)})"

    return " + ".join(map(call, model.terms))


def _term(text: str, has_dates: bool) -> Component:
    match = _TERM.fullmatch(text)
    if not match or match[1].lower() not in _COMPONENTS:
        raise InputError(
            f"{text!r} is not a component; add up {', '.join(_COMPONENTS)}, as in {_EXAMPLE}"
        )
    kind = _COMPONENTS[match[1].lower()]
    words = _named_arguments(kind, match[2] or "")
    if kind is Seasonal and "period" not in words:
        raise InputError("seasonal needs a period, as in seasonal(period=1d)")
    return kind(**{name: _value(name, word, has_dates) for name, word in words.items()})


def _named_arguments(kind: Any, text: str) -> dict[str, str]:
    names = [field.name for field in fields(kind)]
    words: dict[str, str] = {}
    for position, argument in enumerate(filter(str.strip, text.split(","))):
        name, _, word = argument.rpartition("=")
        name = name.strip().lower() or "".join(names[position : position + 1])
        if name not in names or name in words:
            raise InputError(
                f"{kind._name} cannot take {argument.strip()!r}; "
                f"it takes {', '.join(names)}, each at most once"
            )
        words[name] = word.strip().strip("'\"")
    return {name: word for name, word in words.items() if word.lower() not in ("none", "auto")}


def _value(name: str, word: str, has_dates: bool) -> float:
    if name == "period":
        period = Duration.of(word, name)
        period.check(has_dates)
        return period.length
    try:
        return int(word) if word.isdigit() and name in ("order", "harmonics") else float(word)
    except ValueError:
        raise InputError(f"{name} must be a number, got {word!r}") from None
