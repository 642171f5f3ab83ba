"""How functions become compiled kernels that later processes load from disk."""

import hashlib
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, register_jitable

from plq.solver.caching import SOURCE_DIGITS, VARIANT_DIGITS, CachedKernel
from plq.solver.pipelines import Inlined, Unrolled, Whole

F = TypeVar("F", bound=Callable[..., Any])

#: With NUMBA_DISABLE_JIT=1, kernels run as plain Python.
IS_COMPILING = not vars(numba.config)["DISABLE_JIT"]

# Kernels allocate nothing, so they go without reference counting, which inner calls would pay for.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
_REORDER = {"contract", "reassoc", "nsz"}


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def kernel(function: F, variant: str = "", *, is_unrolled: bool = False) -> F:
    """Compile `function` at its first call, releasing the GIL while it runs.

    numba's cache watches a kernel's own file alone and names its entries after the function. The
    name therefore carries a digest of the solver's source and of the `variant`: an edited callee
    leaves no stale code, and processes that compile two variants at once share no file.
    """
    if not IS_COMPILING:
        return cast(F, _interpreted(function))
    source = _source_digest()[:SOURCE_DIGITS]
    tag = hashlib.sha256((_source_digest() + variant).encode()).hexdigest()[:VARIANT_DIGITS]
    function.__qualname__ = f"{function.__name__}_{source}{tag}"
    options: Any = {**_OPTIONS, "nogil": True, "fastmath": {"contract"}}
    return cast(F, CachedKernel(function, options, source, Unrolled if is_unrolled else Whole))


def _interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def quiet(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):  # as in compiled code
            return function(*arguments)

    return quiet


def step(function: F) -> F:
    """Let kernels call `function`, which stays an ordinary Python function too."""
    return register_jitable(fastmath={"contract"}, pipeline_class=Inlined, **_OPTIONS)(function)


def unfused_step(function: F) -> F:
    """Like `step`, but it rounds alike in every kernel: no product is fused with a sum."""
    return register_jitable(fastmath=False, pipeline_class=Inlined, **_OPTIONS)(function)


@register_jitable(fastmath=_REORDER, pipeline_class=Inlined, **_OPTIONS)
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
larger = cast(Callable[[float, float], float], _larger if IS_COMPILING else max)
