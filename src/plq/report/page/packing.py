"""Arrays as short text. `assets/unpack.js` reads them back."""

import base64
import zlib
from typing import Any

import numpy as np

from plq.arrays import Array

#: The page shows at least so many digits of a result; see `assets/numbers.js`.
_DIGITS = 4
#: A result is stored this much finer than it is shown, so that its last digit is seldom off.
_SPARE = 16


def deflated(data: bytes) -> str:
    """Return bytes compressed, in base 64."""
    return base64.b64encode(zlib.compress(data)).decode("ascii")


def packed(array: Any) -> str:
    """Pack doubles, or whole numbers as 64 bits, without loss.

    The first bytes of all entries come first, then the second, each as its change from the entry
    before. Neighbours share their leading bytes, so these become runs of zeros.
    """
    entries = np.ascontiguousarray(array, "<f8" if array.dtype.kind == "f" else "<i8")
    planes = entries.view(np.uint8).reshape(-1, 8).T
    return deflated(np.diff(planes, prepend=np.uint8(0)).tobytes())


def rounded(values: Array, resolution: float, like: Array) -> Array:
    """Clear the bits that are never shown: those below `resolution` and four digits of `like`."""
    with np.errstate(all="ignore"):
        shown = np.minimum(10 ** (np.floor(np.log10(np.abs(like))) - _DIGITS + 1), resolution)
        shown[like == 0] = resolution
        step = 2 ** np.floor(np.log2(shown / _SPARE))
        result = np.round(values / step) * step
    return np.where(np.isfinite(result), result, values)
