"""The columns of the output as netCDF variables, with the attributes of the CF conventions."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from plq.cli.job import MOTION
from plq.cli.layout import suffixes
from plq.data.attributes import of_level, of_result
from plq.observations.flags import Flag
from plq.tables.table import Table

_OUTLIER = {"not_outlier": 0, "outlier": 1}
_WORDS = {flag.name.lower(): flag.value for flag in Flag}
_QARTOD = {"pass": 1, "not_evaluated": 2, "suspect": 3, "fail": 4, "missing": 9}


def as_variables(frame: pd.DataFrame, table: Table, arguments: Namespace) -> dict[str, Any]:
    """Turn flags into numbers, and return each column's attributes, with any `blank` but NaN."""
    source, has_dates = getattr(table, "source", None), table.times.dtype.kind == "M"
    endings = [*suffixes(arguments.clean, arguments.flags, arguments.derivative), *MOTION]
    found: dict[str, Any] = {}
    for column in frame.columns[1 + table.groups.shape[1] :]:
        if column in table.values:  # the others may have been numbered, so go by their order
            name, rest = column, iter(endings)
            level = {} if source is None else of_level(source[name].attrs)
        ending, own = next(rest), level
        if ending in ("_outlier", "_flag"):
            codes = _OUTLIER if ending == "_outlier" else _WORDS
            codes = _QARTOD if ending == "_flag" and arguments.flags == "qartod" else codes
            if ending == "_flag":
                frame[column] = (
                    frame[column].map(codes) if codes is _WORDS else frame[column]
                ).astype("i1")
            own = of_result(level, None, has_dates) | {
                "flag_values": np.array(list(codes.values()), "i1"),
                "flag_meanings": " ".join(codes),
                "blank": codes.get("missing", False),
            }
        elif ending in MOTION:
            own = (
                {"units": "degree"}
                if ending == "course"
                else {"units": "m s-1"}
                if has_dates
                else {}
            )
        elif ending.startswith("_derivative"):
            own = of_result(level, arguments.derivative, has_dates)
        title = str(level.get("long_name", name))
        found[column] = own | {"long_name": f"{title}, {ending.strip('_')}" if ending else title}
    return found
