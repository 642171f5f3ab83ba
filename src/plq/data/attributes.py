"""The attributes of the CF conventions: what they say of readings, and which hold for a result."""

import re
from typing import Any

import numpy as np

FILLS = ("_FillValue", "missing_value")
#: These describe the stored readings, and none of them holds for a result.
_OF_READINGS = re.compile(
    r"_.*|missing_value|ancillary_variables|least_significant_digit|nodata(vals)?|flag_.*"
    r"|(\w*valid|actual|data)_(range|min|max)|statistics_.*",
    re.I,
)
_OF_LEVEL = {"standard_name", "long_name", "add_offset", "units_metadata"}
_OF_SIZE = {"units", "unit", "scale_factor"}


def without_fills(array: Any) -> Any:
    """Return a DataArray with NaN for each value that its attributes call missing."""
    marks = [mark for name in FILLS for mark in np.ravel(array.attrs.get(name, []))]
    if not marks or array.dtype.kind not in "iuf":
        return array
    import pandas as pd

    numbers = pd.to_numeric(np.array(marks, object), errors="coerce")
    if array.dtype.kind == "f":  # 1e20 is another number in single precision
        with np.errstate(over="ignore"):
            numbers = numbers.astype(array.dtype)
    result = array.where(~array.isin(numbers))
    result.attrs = {name: value for name, value in array.attrs.items() if name not in FILLS}
    return result


def of_level(attrs: dict[Any, Any]) -> dict[Any, Any]:
    """Return those that hold for an estimate of what was read."""
    return {name: x for name, x in attrs.items() if not _OF_READINGS.fullmatch(str(name))}


def of_result(attrs: dict[Any, Any], order: int | None, has_dates: bool) -> dict[Any, Any]:
    """Narrow `of_level` to a difference (order 0), a derivative, or a verdict (None)."""
    own = {name: value for name, value in attrs.items() if name not in _OF_LEVEL}
    if order is None:
        return {k: x for k, x in own.items() if k not in _OF_SIZE and k != "cell_methods"}
    for name in own.keys() & {"units", "unit"} if order else ():
        if has_dates:
            own[name] = f"{own[name]} s-{order}".strip()
        else:  # the unit of time is not known
            del own[name]
    return own
