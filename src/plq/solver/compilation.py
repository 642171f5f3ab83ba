"""How functions become compiled kernels that later processes load from disk."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic, register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, so they go without reference counting, which inner calls would pay for.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
_REORDER = {"contract", "reassoc", "nsz"}


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def kernel(function: F, variant: str = "") -> F:
    """Compile `function` at its first call, releasing the GIL while it runs.

    numba's cache watches a kernel's own file alone and names its entries after the function. The
    name therefore carries a digest of the solver's source and of the `variant`: an edited callee
    leaves no stale code, and processes that compile two variants at once share no file.
    """
    tag = hashlib.sha256((_source_digest() + variant).encode()).hexdigest()[:16]
    function.__qualname__ = f"{function.__name__}_{tag}"
    options: Any = {**_OPTIONS, "nogil": True, "fastmath": {"contract"}, "no_cfunc_wrapper": True}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no cache folder is writable
        return cast(F, numba.njit(**options)(function))


def step(function: F) -> F:
    """Let kernels call `function`, which stays an ordinary Python function too."""
    return register_jitable(fastmath={"contract"}, **_OPTIONS)(function)


@register_jitable(fastmath=_REORDER, **_OPTIONS)
def plus(total: float, term: float) -> float:
    """Add to a running sum without keeping the loop from vectorising."""
    return total + term


@intrinsic
def _larger(_: Any, largest: Any, candidate: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        double = ir.DoubleType()
        kind = ir.FunctionType(double, [double, double])
        maximum = builder.module.declare_intrinsic("llvm.maxnum", [double], kind)
        return builder.call(maximum, values, fastmath=("nnan", "nsz"))

    return numba.float64(numba.float64, numba.float64), emit


#: Update a running maximum without keeping the loop from vectorising. It may overlook a NaN.
larger = cast(Callable[[float, float], float], _larger)
