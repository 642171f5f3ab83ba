"""Run what a release recorded, and compare the answers with its own."""

import contextlib
import csv
import io
import json

import numpy as np
import pandas as pd

from plq.cli import main

TOLERANCE = 1e-6


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def printed_table(arguments):
    """The header and the columns, as text, that ``plq smooth`` prints."""
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = main(["smooth", *arguments])
    assert status == 0
    header, *rows = csv.reader(io.StringIO(out.getvalue()))
    return header, {name: [row[j] for row in rows] for j, name in enumerate(header)}


def check_command(arguments, expected):
    """The whole header must be the same, but only the recorded columns."""
    header, columns = printed_table(arguments)
    assert header == expected["header"]
    for name, cells in expected["columns"].items():
        pairs = zip(columns[name], cells, strict=True)
        found = [now if isinstance(then, str) else float(now or "nan") for now, then in pairs]
        assert_agrees(found, cells, name)


def assert_agrees(found, expected, where="result"):
    """Compare with a value from JSON, in which None stands for NaN and dates are text."""
    if isinstance(expected, dict):
        assert set(found) == set(expected), where
        for key, value in expected.items():
            assert_agrees(found[key], value, f"{where}[{key!r}]")
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for k, (item, value) in enumerate(zip(found, expected, strict=True)):
            assert_agrees(item, value, f"{where}[{k}]")
    else:
        assert _is_same(found, expected), f"{where} is {found!r}, but was {expected!r}"


def _is_same(found, expected):
    if np.ndim(found):
        return False
    if expected is None:
        return np.isnan(found)
    if isinstance(found, np.datetime64 | pd.Timestamp):
        return pd.Timestamp(found) == pd.Timestamp(expected)
    if isinstance(expected, str | bool):
        return found == expected
    return abs(found - expected) <= TOLERANCE * max(1, abs(expected))
