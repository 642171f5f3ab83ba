"""Models as text, such as "trend(order=2) + seasonal(period=1d)".

Stored files hold a model's class and arguments, or this text. Nothing is evaluated.
"""

import pkgutil
import re
from dataclasses import MISSING, fields
from functools import cache
from importlib import import_module
from typing import Any
from urllib.parse import quote, unquote

from plq import models
from plq.data.durations import Duration
from plq.errors import InputError
from plq.models.components import KINDS, Component, ComponentSum, Structure, structure_of
from plq.models.model import Model, Parameter, Unit
from plq.models.regressors import Regressors
from plq.models.statespace import StateSpace

_TERM = re.compile(r"(?:plq\.)?(\w+)\s*(?:\(([^()]*)\))?")
_PLUS_OUTSIDE_BRACKETS = re.compile(r"\+(?![^()]*\))")
_COMMA_OUTSIDE_LISTS = re.compile(r",(?![^\[\]]*\])")
_EXAMPLE = '"trend(order=2) + steps + seasonal(period=1d)"'
_WORD = re.compile(r"[A-Za-z_][\w/-]*")
#: A rounded text counts the numbers of a longer list than this, and does not show them.
_LONGEST_SHOWN = 4


@cache
def _import_terms() -> None:
    for module in pkgutil.iter_modules(models.__path__):
        import_module(f"{models.__name__}.{module.name}")


def _kinds() -> dict[str, Any]:
    """Return the terms, from every file of this folder, whose arguments are not arrays."""
    _import_terms()
    return {name: kind for name, kind in sorted(KINDS.items()) if kind is not Regressors}


def as_model(value: object) -> Model | None:
    """Check a user's argument."""
    if not isinstance(value, Model | None):
        raise InputError(
            "model must be a component such as plq.Trend(), a sum of components or a "
            f"plq.StateSpace, got {type(value).__name__}; times go in t="
        )
    return value


def recipe_of(value: object) -> tuple[str, list[Any]] | None:
    """Return a model's class and positional arguments, or None for what cannot be stored."""
    if isinstance(value, StateSpace):
        return "StateSpace", [value.arguments()]
    if isinstance(value, ComponentSum):
        return "ComponentSum", [value.parts]
    if isinstance(value, Component) and type(value) in _kinds().values():
        return type(value).__name__, [each.value for each in value.parameters().values()]
    return None


def model_makers() -> dict[str, Any]:
    """Return the functions that undo `recipe_of`."""
    makers = {kind.__name__: kind for kind in (*_kinds().values(), ComponentSum)}
    return makers | {"StateSpace": lambda arrays: StateSpace(**arrays)}


def parse_model(text: str, has_dates: bool = True) -> Structure:
    """Return the sum of components that a text describes."""
    return structure_of([_term(t.strip(), has_dates) for t in _PLUS_OUTSIDE_BRACKETS.split(text)])


def model_text(model: Model, digits: int | None = None) -> str:
    """Undo `parse_model`: exactly, or with the tuned numbers rounded to some digits."""

    def spell(name: str, parameter: Parameter) -> str:
        if parameter.unit is Unit.TEXT:
            return _escaped(parameter.value)
        # A rounded period would drift out of phase, and a rounded date be another.
        return _spelled(
            parameter.value,
            None if name in ("period", "at", "start", "knots") else digits,
            digits is not None,
        )

    def call(term: Component) -> str:
        given = (f"{k}={spell(k, p)}" for k, p in term.parameters().items() if p.value is not None)
        return f"{term.name}({', '.join(given)})"

    return " + ".join(map(call, model.terms))


def _escaped(text: str | tuple[str, ...]) -> str:
    """Write a user's words so that none of their characters means anything here."""
    if isinstance(text, tuple):
        return f"[{' '.join(map(_escaped, text))}]"
    is_keyword = text.lower() in ("none", "auto")
    return f"%{ord(text[0]):X}{text[1:]}" if is_keyword else quote(text, safe="")


def _spelled(value: Any, digits: int | None, is_brief: bool = False) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, tuple):
        if is_brief and len(value) > _LONGEST_SHOWN:
            return f"[{len(value)} values]"
        return f"[{' '.join(_spelled(float(each), digits) for each in value)}]"
    return f"{value:.{digits}g}" if digits else repr(value)


def _term(text: str, has_dates: bool) -> Component:
    match, kinds = _TERM.fullmatch(text), _kinds()
    if not match or match[1].lower() not in kinds:
        raise InputError(
            f"{text!r} is not a component; add up {', '.join(kinds)}, as in {_EXAMPLE}"
        )
    kind = kinds[match[1].lower()]
    words = _named_arguments(kind, match[2] or "")
    for field in fields(kind):
        if field.default is MISSING and field.name not in words:
            raise InputError(f"{kind.name} needs a {field.name}, as in {_EXAMPLE}")
    return kind(**{k: _value(k, word, kind.units[k], has_dates) for k, word in words.items()})


def _named_arguments(kind: Any, text: str) -> dict[str, str]:
    names = [field.name for field in fields(kind)]
    words: dict[str, str] = {}
    for position, argument in enumerate(filter(str.strip, _COMMA_OUTSIDE_LISTS.split(text))):
        name, _, word = argument.rpartition("=")
        name = name.strip().lower() or "".join(names[position : position + 1])
        if name not in names or name in words:
            raise InputError(
                f"{kind.name} cannot take {argument.strip()!r}; "
                f"it takes {', '.join(names)}, each at most once"
            )
        words[name] = word.strip().strip("'\"")
    return {name: word for name, word in words.items() if word.lower() not in ("none", "auto")}


def _value(name: str, word: str, unit: Unit, has_dates: bool) -> Any:
    if unit is Unit.TEXT:
        return [*map(unquote, word[1:-1].split())] if word.startswith("[") else unquote(word)
    if unit is Unit.TIME:
        duration = Duration.of(word, name)
        duration.check(has_dates)
        return duration.length
    if unit is Unit.OTHER and word.startswith("[") and word.endswith("]"):
        return tuple(_number(f"each of {name}", x) for x in word[1:-1].replace(",", " ").split())
    if unit is Unit.OTHER and _WORD.fullmatch(word):
        return word
    return int(word) if word.isdigit() and unit is Unit.COUNT else _number(name, word)


def _number(name: str, word: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise InputError(f"{name} must be a number, got {word!r}") from None
