"""Streams as JSON. Every version must stay readable, and no file can make any code run."""

import base64
import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from plq.arrays import Array, Mask, as_dense
from plq.atomic import replacing
from plq.errors import InputError
from plq.models.forms import model_makers, recipe_of
from plq.penalties import Penalty, StudentT, arguments_of, penalty_name
from plq.penalties.names import as_noise
from plq.penalties.values import Value

T = TypeVar("T")

_VERSION = 3  # each only adds entries to the one before
# A sharp season's triangle has millions of entries, which take seconds to spell in decimals.
_LONGEST_SPELLED = 50
_DAMAGE = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)


def write_state(path: str | os.PathLike[str], name: str, content: dict[str, Any]) -> None:
    """Replace a file, all at once, by some content under the name of its format."""
    document = {"format": name, "version": _VERSION} | {k: _encode(v) for k, v in content.items()}
    with replacing(Path(path)) as file:
        file.write(json.dumps(document, allow_nan=False).encode() + b"\n")


def read_state(path: str | os.PathLike[str], name: str, build: Callable[[dict[str, Any]], T]) -> T:
    """Undo `write_state`, and build something from the content."""
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}); start a new stream") from None
    if not isinstance(document, dict) or document.pop("format", None) != name:
        raise InputError(f"{path} is not a {name} file; name one that was saved as such")
    version = document.pop("version", None)
    if isinstance(version, int) and version > _VERSION:
        raise InputError(
            f"{path} has version {version}, and this plq reads up to version {_VERSION}; "
            "upgrade plq"
        )
    try:
        if version not in range(1, _VERSION + 1):
            raise InputError(f"'version' must be from 1 to {_VERSION}")
        return build({key: _decode(value) for key, value in document.items()})
    except _DAMAGE as error:
        reason = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged ({reason}); start a new stream") from None


def _encode(value: Any) -> Any:
    """Return plain values as they are, and any other as {"type": ..., "of": its arguments}."""
    if _is_large_triangle(value):
        entries = value[_upper(len(value))].astype("<f8").tobytes()
        return {"type": "triangle", "of": [base64.b64encode(entries).decode()]}
    if isinstance(value, np.ndarray) and value.dtype == object:  # "local" beside numbers
        return {"type": "mixed", "of": _encode(value.tolist())}
    if isinstance(value, np.ndarray | np.generic):
        flat = np.ravel(value)
        data = (flat.astype(np.int64) if flat.dtype.kind in "mM" else flat).tolist()
        data = [x if math.isfinite(x) else repr(x) for x in data]
        return {"type": "array", "of": [flat.dtype.name, list(value.shape), data]}
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "of": [repr(value)]}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [_encode(each) for each in value]
    if isinstance(value, dict):
        if "type" in value:  # a user's name, as of a holiday
            return {"type": "dict", "of": _encode(list(map(list, value.items())))}
        return {key: _encode(each) for key, each in value.items()}
    kind, arguments = _recipe(value)
    return {"type": kind, "of": _encode(list(arguments))}


def _is_large_triangle(value: Any) -> bool:
    if not (isinstance(value, np.ndarray) and value.dtype == float and value.ndim == 2):
        return False
    return value.shape[1] == len(value) > _LONGEST_SPELLED and not np.tril(value, -1).any()


def _upper(size: int) -> Mask:
    return ~np.tri(size, k=-1, dtype=bool)


def _recipe(value: Any) -> tuple[str, Any]:
    if isinstance(value, tuple):
        return "tuple", value
    if isinstance(value, Penalty | StudentT) and (name := penalty_name(value)):
        return "named", [name]
    if recipe := recipe_of(value):
        return recipe
    if isinstance(value, Value) and type(value) in _own_kinds(Value):
        return type(value).__name__, arguments_of(value)
    if type(value).__name__ == "LinearConstraint":
        return "LinearConstraint", [as_dense(value.A), value.lb, value.ub]
    raise InputError(f"cannot save {value!r}, which is not one of plq's own; pickle the stream")


def _own_kinds(base: type) -> list[type]:
    children: list[type] = base.__subclasses__()
    kinds = [kind for child in children for kind in (child, *_own_kinds(child))]
    return [kind for kind in kinds if kind.__module__.startswith("plq.")]


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return [_decode(each) for each in value]
    if not isinstance(value, dict):
        return value
    if "type" not in value:
        return {key: _decode(each) for key, each in value.items()}
    make = (_MAKERS | model_makers()).get(value["type"])
    make = make or {kind.__name__: kind for kind in _own_kinds(Value)}[value["type"]]
    return make(*_decode(value["of"]))


def _array(dtype: str, shape: list[int], data: list[Any]) -> Any:
    kind = np.dtype(dtype).kind
    if kind not in "biufmM":
        raise InputError(f"an array cannot hold {dtype}")
    return np.array(data, np.int64 if kind in "mM" else dtype).view(dtype).reshape(shape)[()]


def _triangle(text: str) -> Array:
    entries = np.frombuffer(base64.b64decode(text, validate=True), "<f8")
    size = math.isqrt(2 * len(entries))
    if size * (size + 1) != 2 * len(entries):
        raise InputError(f"{len(entries)} numbers do not fill a triangle")
    triangle = np.zeros((size, size))
    triangle[_upper(size)] = entries
    return triangle


def _linear_constraint(*arguments: Any) -> Any:
    from scipy.optimize import LinearConstraint

    return LinearConstraint(*arguments)


_MAKERS: dict[str, Callable[..., Any]] = {
    "array": _array,
    "triangle": _triangle,
    "mixed": lambda *rows: np.array(rows, object),
    "dict": lambda *pairs: dict(pairs),
    "float": float,
    "tuple": lambda *items: items,
    "named": lambda name: as_noise(name, "penalty"),
    "LinearConstraint": _linear_constraint,
}
