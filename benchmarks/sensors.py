"""Real series, read from a folder of text files."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

# Numeric columns of the public files that hold labels or parts of the date.
NOT_SENSORS = {"anomaly", "changepoint", "year", "month", "day", "days", "day_fraction"}


def read_sensors(path):
    """Map a name to the readings of each sensor in a file, or in all the files of a folder."""
    path = Path(path)
    files = sorted([*path.glob("*.csv"), *path.glob("*.txt")]) if path.is_dir() else [path]
    return {name: readings for file in files for name, readings in _columns(file)}


def _columns(file):
    with file.open() as lines:
        first = lines.readline()
    header = None if re.match(r"\s*[-+.\d]", first) else 0
    table = pd.read_csv(file, sep=";" if ";" in first else ",", header=header)
    table = table.select_dtypes("number").drop(columns=list(NOT_SENSORS), errors="ignore")
    for name, column in table.items():
        label = file.stem if table.shape[1] == 1 else f"{file.stem}: {name}"
        yield label, np.array(column, dtype=float)
