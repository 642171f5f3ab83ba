"""Tables as files, read back by other libraries."""

import csv
import io
import os

import numpy as np
import openpyxl
import pandas as pd
import pytest

from plq.atomic import replacing
from plq.tables.writing import write_table

TEXTS = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "-5.5", 'a,"b"\nc', "<r>x</r>", "{=1}", "é"]


def written(frame, ending):
    write_table(frame, file := io.BytesIO(), ending)
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize(
    ("ending", "read"),
    [
        (".csv", lambda f: pd.read_csv(f, parse_dates=["t"])),
        (".tsv.gz", lambda f: pd.read_csv(f, parse_dates=["t"], sep="\t", compression="gzip")),
        (".parquet", pd.read_parquet),
        (".xlsx", lambda f: pd.read_excel(f, engine="openpyxl")),
    ],
)
def test_every_format_holds_the_same_table(ending, read):
    frame = pd.DataFrame(
        {
            "t": pd.date_range("2024-01-01", periods=3, freq="1500ms"),
            "site": ["a", "b c", "a"],
            "y": [-1 / 3, np.nan, 1e300],
            "flag": [True, False, True],
        }
    )
    pd.testing.assert_frame_equal(read(written(frame, ending)), frame, check_dtype=False)


def test_csv_keeps_every_digit_across_batches():
    frame = pd.DataFrame({"ms": 1.7e12 + np.arange(300_000)})
    frame["y"] = np.random.default_rng(0).normal(size=len(frame))
    result = pd.read_csv(written(frame, ".csv"), converters={"y": float})
    assert result["ms"].dtype == np.int64
    assert (result == frame).all(axis=None)


@pytest.mark.parametrize(
    "text",
    [
        "1850-01-31",
        "2024-01-31T12:00:00",
        "2024-01-31T12:00:00.000000001",
        "2024-01-31T00:00:00-03:30",
        "2024-01-31T00:00:00.250+00:00",
    ],
)
def test_times_are_iso_8601(text):
    frame = pd.DataFrame({"t": pd.to_datetime([text])})
    assert written(frame, ".csv").read().decode() == f"t\n{text}\n"
    cell = openpyxl.load_workbook(written(frame, ".xlsx")).active["A2"].value
    assert (cell if isinstance(cell, str) else cell.isoformat()) == text


def test_csv_has_no_live_formula():
    frame = pd.DataFrame({"=name": TEXTS, "y": -1.5})
    rows = list(csv.reader(io.TextIOWrapper(written(frame, ".csv"), "utf-8", newline="")))
    assert [row[0] for row in rows] == ["'=name"] + ["'" + t for t in TEXTS[:5]] + TEXTS[5:]
    assert {row[1] for row in rows[1:]} == {"-1.5"}


def test_xlsx_text_stays_text():
    sheet = openpyxl.load_workbook(written(pd.DataFrame({"=name": TEXTS}), ".xlsx")).active
    assert [(c.value, c.data_type) for c in sheet["A"]] == [(t, "s") for t in ["=name", *TEXTS]]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def fail():
        with replacing(path) as file:
            file.write(b"new")
            raise KeyboardInterrupt

    (path := tmp_path / "out.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        fail()
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == ["out.csv"]


def test_permissions_are_those_of_an_ordinary_write(tmp_path):
    new, private, plain, link = (tmp_path / name for name in ("new", "private", "plain", "link"))
    plain.write_text("")
    private.touch(0o600)
    link.symlink_to(private)
    for path in (new, link):
        with replacing(path) as file:
            file.write(b"new")
    assert new.stat().st_mode == plain.stat().st_mode
    assert (private.stat().st_mode & 0o777, private.read_text()) == (0o600, "new")
