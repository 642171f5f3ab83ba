"""Finding the time and the values in a plain CSV file."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from plq.errors import InputError
from plq.tables import read_table


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        path = tmp_path / "in.csv"
        path.write_text(text, encoding="utf-8")
        return read_table(path, **options)

    return read_text


@pytest.mark.parametrize(
    ("text", "time", "columns"),
    [
        ("when,a\n2024-01-01,1\n2024-01-02,2\n", "when", ["a"]),
        ("a,site,when,b\n1,x,2024-01-01,3\n2,y,2024-01-02,4\n", "when", ["a", "b"]),
        ("a, Time\n1, 0.5\n2, 0.7\n", "Time", ["a"]),
        ("\ufefft;a\n0;1\n1;2\n", "t", ["a"]),
        ("a\tb\n2001\t1\n2002\t2\n", "row", ["a", "b"]),
        ("t,a,empty\n0,1,\n1,2,\n", "t", ["a"]),
        ("1.5\n2.5\n", "row", ["column1"]),
    ],
)
def test_columns_are_found(read, text, time, columns):
    table = read(text)
    assert (table.stamps.name, list(table.values), len(table.values)) == (time, columns, 2)


def test_named_columns_override_what_would_be_found(read):
    table = read("t,depth,a\n0,10,1\n1,30,2\n", time="depth", columns=["t"])
    assert table.t.tolist() == [10, 30]
    assert list(table.values) == ["t"]


def test_readings_are_exact_and_gaps_are_missing(read):
    table = read("t,a\n0,74.93588199999998\n1,\n2,NaN\n3,NA\n")
    assert_array_equal(table.values["a"], [74.93588199999998, np.nan, np.nan, np.nan])


def test_offsets_are_honoured_across_a_clock_change(read):
    table = read("when,a\n2024-03-31T01:30+01:00,1\n2024-03-31T03:30+02:00,2\n")
    assert (table.t[1] - table.t[0]).total_seconds() == 3600


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "not a plain"),
        ("t,a\n", {}, "no rows"),
        ("t,a\n0,1\n1,2,3\n", {}, "line 3"),
        ("t,a\n0,1,5\n1,2,3\n", {}, "more cells"),
        ("t,site\n0,x\n1,y\n", {}, "no numeric column"),
        ("t,a\n0,1\n", {"time": "when"}, "--time.*'when'"),
        ("t,a\n0,1\n", {"columns": ["b"]}, "--column.*'b'"),
        ("t,a\n0,1\n1,oops\n2,3\n", {}, "'a', data row 2: 'oops'"),
        ("t,a\n0,1\n,2\n2,3\n", {}, "'t', data row 2: an empty cell"),
        ("date,a\n01/02/2024,1\n02/02/2024,2\n", {}, "'date', data row 1"),
    ],
)
def test_a_bad_file_is_explained(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)
