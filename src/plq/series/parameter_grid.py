"""A grid of named parameters, and the arguments of `smooth` at each of its points."""

from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from inspect import signature
from typing import Any

import numpy as np

from plq.errors import InputError
from plq.models.components import structure_of
from plq.models.model import Model, Unit
from plq.penalties import Penalty, arguments_of, as_penalty
from plq.penalties.catalogue import CATALOGUE, Named
from plq.series.smoother import smooth
from plq.smoothing.arguments import LOCAL, POISSON

Arguments = dict[str, Any]
#: Whose a parameter is: the position of a term of the model, or the name of a penalty argument.
Owner = int | str

PENALTIES = ("measurement", "process", "prior")
_DEFAULT_PENALTIES = {"measurement": "huber"}  # the others are l2, which has no parameter


def smooth_keywords() -> list[str]:
    return [name for name in signature(smooth).parameters if name not in ("y", "t", "axis")]


class ParameterGrid:
    """The axes of a search. A point of it maps each name to one value."""

    def __init__(self, grid: Mapping[str, Iterable[Any]], arguments: Arguments) -> None:
        if not isinstance(grid, Mapping) or not grid or not all(isinstance(k, str) for k in grid):
            raise InputError('grid must map names to values, as in {"intensity": [0.1, 1, 10]}')
        self.axes = {name: _listed(name, values) for name, values in grid.items()}
        self.shape = tuple(map(len, self.axes.values()))
        self._arguments = arguments
        self._whole = set(self.axes) & set(smooth_keywords())
        self._check()

    def point(self, index: tuple[int, ...]) -> Arguments:
        return {name: values[i] for (name, values), i in zip(self.axes.items(), index, strict=True)}

    def arguments(self, index: tuple[int, ...], chosen: Arguments) -> Arguments:
        """Return the arguments at a point. `chosen` fills in what was left out."""
        point = self.point(index)
        given = self._given(point)
        changes = self._changes(point)
        result = chosen | {name: value for name, value in given.items() if value is not None}
        result["model"] = _with_model(chosen.get("model", given["model"]), changes, given["model"])
        if "noise" in chosen:  # it is the given one, with its open parameters filled in
            result["noise"] = chosen["noise"]
        for name in set(PENALTIES) & set(changes):
            result[name] = _with_penalty(_penalty(given, name), changes[name], name)
        return result

    def family(self, index: tuple[int, ...]) -> tuple[int, ...]:
        """Return a key that points share if their models differ in scale alone."""
        point = self.point(index)
        scales = _scales(self._given(point)["model"])
        shaping = {"model", "noise", "faults", "valid", "transform", "timescale"} | {
            name
            for name, target in self._targets(point).items()
            if isinstance(target[0], int) and target not in scales
        }
        shaping |= {name for name in self._whole if _sets_the_law(point[name])}
        return tuple(i + 1 if name in shaping else 0 for name, i in zip(point, index, strict=True))

    def neutral(self, index: tuple[int, ...]) -> Arguments:
        """Return the arguments at a point, without the scales and penalties that the grid varies.

        An extreme value of those would distort whatever is chosen beside it.
        """
        point, result = self.point(index), self.arguments(index, {})
        changes = self._changes(point)
        model = self._given(point)["model"]
        scales = _scales(model)
        opened = {
            owner: {name: None if (owner, name) in scales else x for name, x in own.items()}
            for owner, own in changes.items()
        }
        result["model"] = _with_model(model, opened, model)
        for name in {"sigma", *PENALTIES} & {*self._whole, *changes}:
            ties_columns = getattr(result[name], "dimension", 1) != 1
            if not (ties_columns or _sets_the_law(result[name])):
                result[name] = None
        return result

    def _given(self, point: Arguments) -> Arguments:
        return self._arguments | {name: point[name] for name in self._whole}

    def _targets(self, point: Arguments) -> dict[str, tuple[Owner, str]]:
        """Map the names that apply at a point to an owner and one of its parameters."""
        spellings = _spellings(self._given(point))
        targets: dict[str, tuple[Owner, str]] = {}
        for name in (name for name in point if name not in self._whole):
            found = [target for target, names in spellings.items() if name in names]
            if len(found) > 1:
                options = " or ".join(repr(_clearest(target, spellings)) for target in found)
                raise InputError(f"grid names {name!r}, which is ambiguous; write {options}")
            if found and found[0] in targets.values():
                raise InputError(f"grid names one parameter twice; leave out {name!r}")
            if found:
                targets[name] = found[0]
        return targets

    def _changes(self, point: Arguments) -> dict[Owner, Arguments]:
        changes: dict[Owner, Arguments] = {}
        for name, (owner, parameter) in self._targets(point).items():
            changes.setdefault(owner, {})[parameter] = point[name]
        return changes

    def _check(self) -> None:
        """Refuse a name that applies nowhere, or a bad value, before any time is spent."""
        known = set(smooth_keywords())
        for index in np.ndindex(self.shape):
            self.arguments(index, {})
            known.update(*_spellings(self._given(self.point(index))).values())
        for name in (name for name in self.axes if name not in known):
            close = get_close_matches(name, known, n=1, cutoff=0.8)
            plain = ", ".join(sorted(n for n in known if "." not in n))
            remedy = f"Did you mean {close[0]!r}?" if close else "Give one that has it."
            raise InputError(
                f"grid names {name!r}, which is no parameter of the model or the penalties. "
                f"{remedy} Valid names: {plain}"
            )


def _sets_the_law(value: Any) -> bool:
    """Say whether it is a word that changes what the model's parameters mean, and not a scale."""
    return isinstance(value, str) and value in (POISSON, LOCAL)


def _listed(name: str, values: Any) -> list[Any]:
    if isinstance(values, str | Mapping) or not np.iterable(values) or not (items := list(values)):
        raise InputError(f"grid[{name!r}] must be a list of one or more values, got {values!r}")
    return [item.item() if isinstance(item, np.floating | np.integer) else item for item in items]


def _penalty(arguments: Arguments, name: str) -> Any:
    value = arguments.get(name)
    return _DEFAULT_PENALTIES.get(name) if value is None else value


def _spellings(arguments: Arguments) -> dict[tuple[Owner, str], list[str]]:
    """Map each parameter to the names that may mean it, the shortest first."""
    spellings: dict[tuple[Owner, str], list[str]] = {}
    for position, term in _terms(arguments["model"]):
        # A component does not list what it lacks, such as a damping, but the grid may add that.
        for name in term.terms[0].units if term.terms else term.parameters():
            kind = type(term).__name__
            spellings[position, name] = [name, f"{kind}.{name}", f"model[{position}].{name}"]
    for argument in PENALTIES:
        for name in _penalty_parameters(_penalty(arguments, argument), argument):
            spellings[argument, name] = [name, f"{argument}.{name}"]
    return spellings


def _clearest(target: tuple[Owner, str], spellings: dict[tuple[Owner, str], list[str]]) -> str:
    taken = {name for other, names in spellings.items() if other != target for name in names}
    return next(name for name in spellings[target] if name not in taken)


def _terms(model: Any) -> Iterator[tuple[int, Model]]:
    """Yield the terms of a model, or of one for each column. A model with none is its own."""
    for each in model if isinstance(model, list | tuple) else [model]:
        if isinstance(each, Model):
            yield from enumerate(each.terms or [each])


def _scales(model: Any) -> set[tuple[Owner, str]]:
    """Name the parameters that `smooth` can choose. Any other one changes what these mean."""
    return {
        (position, name)
        for position, term in _terms(model)
        for name, parameter in term.parameters().items()
        if parameter.unit is Unit.SCALE
    }


def _with_model(model: Any, changes: dict[Owner, Arguments], given: Any) -> Any:
    """Change the parameters of `model`, which is `given` with some of its gaps filled."""
    if isinstance(model, list | tuple):
        givens = given if isinstance(given, list | tuple) else [given] * len(model)
        return [_with_model(m, changes, g) for m, g in zip(model, givens, strict=True)]
    if not isinstance(model, Model):
        return model
    if not model.terms:  # its intensity multiplies the given Q, not a chosen one
        own = changes.get(0, {})
        return (given if "intensity" in own else model).with_parameters(own) if own else model
    terms = list(model.terms)
    for i, term in enumerate(model.terms):
        own = {k: v for k, v in changes.get(i, {}).items() if k in term.units}
        if own.get("intensity") and not term.size:  # a season that was chosen fixed is to drift
            term = given.terms[i]
        terms[i] = term.with_parameters(own)
    return structure_of(terms)


def _penalty_parameters(penalty: Any, argument: str) -> list[str]:
    if isinstance(penalty, str) and penalty != POISSON:
        if penalty in CATALOGUE:
            return list(signature(CATALOGUE[penalty]).parameters)
        penalty = as_penalty(penalty, argument)
    if isinstance(penalty, Named):
        return list(dict(penalty.parameters))
    parts = arguments_of(penalty) if isinstance(penalty, Penalty) else penalty
    parts = parts if isinstance(parts, list | tuple) else []
    return [name for part in parts for name in _penalty_parameters(part, argument)]


def _with_penalty(penalty: Any, changes: Arguments, argument: str) -> Any:
    """Set parameters in every part of a penalty that has them."""
    names = _penalty_parameters(penalty, argument)
    own = {name: value for name, value in changes.items() if name in names}
    if not own:
        return penalty
    if isinstance(penalty, list | tuple):
        return [_with_penalty(each, own, argument) for each in penalty]
    if isinstance(penalty, str) and penalty in CATALOGUE and len(own) == len(names):
        return CATALOGUE[penalty](**own)  # the grid supplies what the bare name lacks
    penalty = as_penalty(penalty, argument)
    if isinstance(penalty, Named):
        return CATALOGUE[penalty.name](**dict(penalty.parameters) | own)
    return type(penalty)(*(_with_penalty(part, own, argument) for part in arguments_of(penalty)))
