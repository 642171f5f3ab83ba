"""Lay out smoothed columns beside the readings they came from."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

import plq
from plq.tables.reading import Table


def result_frame(table: Table, fits: Mapping[str, "plq.Fit"]) -> pd.DataFrame:
    """The time, then for each fit: NAME, NAME_smooth, NAME_lower, NAME_upper, NAME_outlier."""
    blocks = [_result_columns(name, table.values[name], fit) for name, fit in fits.items()]
    return pd.concat([table.stamps, *blocks], axis=1)


def _result_columns(name: str, readings: pd.Series, fit: "plq.Fit") -> pd.DataFrame:
    lower, upper = fit.interval()
    columns = {
        name: readings,
        f"{name}_smooth": fit.signal,
        f"{name}_lower": lower,
        f"{name}_upper": upper,
        f"{name}_outlier": fit.outliers,
    }
    return pd.DataFrame({label: np.asarray(column) for label, column in columns.items()})
