"""Penalties as text, such as "huber" or "quantile_huber:0.3,1", and stacks of them."""

from functools import cache
from inspect import Parameter, signature

from plq.arrays import as_positive
from plq.errors import InputError
from plq.penalties.catalogue import CATALOGUE, Named
from plq.penalties.entropic import Logistic, logistic
from plq.penalties.penalty import Penalty, Stack
from plq.penalties.student import StudentT, student_t


def as_penalty(value: object, argument: str) -> Penalty:
    """Return the penalty that a value is or names; an error refers to it as `argument`."""
    if isinstance(value, Penalty):
        return value
    if isinstance(value, StudentT):
        raise InputError(f"{argument} must be convex; student_t serves only as a smoother's noise")
    if is_logistic(value) or value is logistic:
        raise InputError(
            f"{argument} must be piecewise linear-quadratic; logistic() serves only in a Term of "
            "minimize and as the loss of PLQClassifier"
        )
    if not isinstance(value, str):
        uncalled = [name for name, make in CATALOGUE.items() if make is value]
        got = f"the function {uncalled[0]}, which must be called" if uncalled else repr(value)
        raise InputError(f"{argument} must be a penalty or its name, got {got}. {_valid_names()}")
    try:
        return _parse(value)
    except InputError as error:
        raise InputError(f"{argument}={value!r}: {error}. {_valid_names()}") from None


def is_logistic(value: object) -> bool:
    """Say whether a value is the logistic loss or its name."""
    return isinstance(value, Logistic) or (isinstance(value, str) and value.strip() == "logistic")


def as_loss(value: object, argument: str) -> Penalty | Logistic:
    """Like `as_penalty`, where the logistic loss will also do."""
    if value is logistic:
        raise InputError(f"{argument} is the function logistic, which must be called")
    if is_logistic(value):
        return value if isinstance(value, Logistic) else logistic()
    return as_penalty(value, argument)


def as_noise(value: object, argument: str) -> Penalty | StudentT:
    """Like `as_penalty`, where Student's t will also do."""
    if isinstance(value, str) and value.partition(":")[0].strip() == "student_t":
        _, colon, df = value.partition(":")
        return student_t(as_positive(df, f"the df of {argument}")) if colon else student_t()
    return value if isinstance(value, StudentT) else as_penalty(value, argument)


def penalty_name(penalty: Penalty | StudentT) -> str | None:
    """Return the shortest text from which `as_penalty` rebuilds the penalty, if there is any."""
    if isinstance(penalty, StudentT):
        return f"student_t:{penalty.df!r}".removesuffix(".0")
    if not isinstance(penalty, Named):
        return None
    values = [value for _, value in penalty.parameters]
    if values == [parameter.default for parameter in _parameters(penalty.name)]:
        return penalty.name
    return f"{penalty.name}:{','.join(repr(value).removesuffix('.0') for value in values)}"


def stack(*penalties: Penalty | str) -> Penalty:
    """Return the vector penalty p(y[0]) + q(y[1]) + ...

    Parameters
    ----------
    *penalties : Penalty or str
        At least one. A vector penalty takes as many consecutive components as its dimension.
    """
    if not penalties:
        raise InputError("stack() needs at least one penalty")
    return Stack(*(as_penalty(p, f"argument {i} of stack()") for i, p in enumerate(penalties, 1)))


def _parse(text: str) -> Penalty:
    name, colon, numbers = (part.strip() for part in text.partition(":"))
    if name not in CATALOGUE:
        raise InputError(f"there is no penalty called {name!r}")
    try:
        values = [float(number) for number in numbers.split(",")] if colon else []
    except ValueError:
        raise InputError(f"the parameters must be numbers, as in {_usage(name)}") from None
    parameters = _parameters(name)
    required = sum(parameter.default is Parameter.empty for parameter in parameters)
    if not required <= len(values) <= len(parameters):
        raise InputError(f"wrong number of parameters; write {_usage(name)}")
    return CATALOGUE[name](*values)


@cache
def _parameters(name: str) -> tuple[Parameter, ...]:
    return tuple(signature(CATALOGUE[name]).parameters.values())


def _usage(name: str) -> str:
    parameters = _parameters(name)
    if not parameters:
        return name
    tail = ":" + ",".join(parameter.name.upper() for parameter in parameters)
    return name + (tail if parameters[0].default is Parameter.empty else f"[{tail}]")


def _valid_names() -> str:
    return f"Valid names: {', '.join(map(_usage, CATALOGUE))}"
