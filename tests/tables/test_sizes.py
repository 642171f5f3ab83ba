"""Limits come before the memory is spent, and messages stay short."""

import io
import subprocess
import sys
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from plq.errors import InputError
from plq.tables import sources
from plq.tables.reading import read_table
from plq.tables.table import ReadOptions

CAPPED = """
import pathlib, resource, sys
import pyarrow.parquet, python_calamine
from plq.errors import InputError
from plq.tables.reading import ReadOptions, read_table
used = int(pathlib.Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_DATA, (used + 600 * 2**20,) * 2)
for name in sys.argv[1:]:
    try:
        print(len(read_table(pathlib.Path(name), ReadOptions()).times), "rows")
    except InputError as error:
        print(error)
"""


def under_a_cap(*paths):
    """Read each file with 600 MiB to spare, and return a line on each."""
    if sys.platform != "linux":
        pytest.skip("the cap on memory needs Linux")
    return subprocess.check_output([sys.executable, "-c", CAPPED, *paths], text=True).splitlines()


def sheet(path, far_cell, extent=b"A1:XFD13001"):
    near = io.BytesIO()
    with xlsxwriter.Workbook(near) as book:
        page = book.add_worksheet()
        page.write_row(0, 0, ["t", "y"])
        page.write_column(1, 0, range(13_000))
        page.write_column(1, 1, np.arange(13_000) % 7)
        page.write("C1", far_cell, book.add_format({"bold": True}))
    # The cell is moved afterwards, since the writer would take a minute over so wide a sheet.
    with zipfile.ZipFile(near) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            content = old.read(name).replace(b'r="C1"', b'r="XFD1"')
            new.writestr(name, content.replace(b"A1:C13001", extent))
        assert b"XFD1" in new.read("xl/worksheets/sheet1.xml")
    return path


def test_a_sheet_is_judged_by_its_filled_cells(tmp_path):
    formatted, filled = sheet(tmp_path / "a.xlsx", None), sheet(tmp_path / "b.xlsx", 1)
    read, *refused = under_a_cap(formatted, filled, sheet(tmp_path / "c.xlsx", 1, b"A1:B2"))
    assert read == "13000 rows"
    assert ["200,000,000 cells" in line for line in refused] == [True, True]


def test_parquet_and_text_are_refused_before_they_are_unpacked(tmp_path):
    wide, long, nested, padded = (tmp_path / name for name in "abcd")
    one = pa.array([1.0])
    pq.write_table(pa.table({f"c{j}": one for j in range(20_001)}), wide)
    text = pa.DictionaryArray.from_arrays(np.zeros(30_000, np.int32), ["x" * 100_000])
    for path, notes in ((long, text), (nested, pa.StructArray.from_arrays([text], ["a"]))):
        pq.write_table(pa.table({"y": np.arange(30_000), "n": notes}), path, store_schema=False)
    padded.write_text(("1" + ",1" * 1999 + "\n") * 1200 + "1,1\n" * 110_000)
    limits = ["20,000 columns", *["bytes once unpacked"] * 2, "200,000,000 cells"]
    for line, limit in zip(under_a_cap(wide, long, nested, padded), limits, strict=True):
        assert limit in line


@pytest.mark.parametrize("encoding", ["PLAIN", "DELTA_BYTE_ARRAY", None])
def test_parquet_text_is_measured_in_any_encoding(tmp_path, monkeypatch, encoding):
    how = {"use_dictionary": False, "column_encoding": {"n": encoding}} if encoding else {}
    table = pa.table({"y": np.arange(1000) % 7, "n": ["x" * 100] * 1000})
    pq.write_table(table, tmp_path / "a", row_group_size=300, **how)
    monkeypatch.setattr(sources, "MOST_BYTES", 110_000)
    assert len(read_table(tmp_path / "a", ReadOptions()).times) == 1000
    monkeypatch.setattr(sources, "MOST_BYTES", 90_000)
    with pytest.raises(InputError, match="bytes once unpacked"):
        read_table(tmp_path / "a", ReadOptions())


def test_only_rows_count_towards_the_cells(tmp_path, monkeypatch):
    rows = "".join(f'{t},{t % 7},"a\nb\nc"\n\n# note\n' for t in range(2000))
    (tmp_path / "a").write_text("t,y,note\n" + rows)
    monkeypatch.setattr(sources, "MOST_CELLS", 6000)
    assert len(read_table(tmp_path / "a", ReadOptions()).times) == 2000
    monkeypatch.setattr(sources, "MOST_CELLS", 3000)
    monkeypatch.delattr(sources, "decode")  # the refusal comes first
    with pytest.raises(InputError, match="3,000 cells"):
        read_table(tmp_path / "a", ReadOptions())


@pytest.mark.parametrize(
    ("wanted", "words"), [("sensor 1234 flwo", "are 'sensor 1234 flow"), ("sensor", "1,988 more")]
)
def test_a_wrong_column_among_thousands_gets_a_short_message(tmp_path, wanted, words):
    header = ",".join(f"sensor {j} flow {'x' * 130}" for j in range(2000))
    (tmp_path / "a").write_text(header + "\n" + ("1" + ",2" * 1999 + "\n") * 3)
    with pytest.raises(InputError, match=words) as caught:
        read_table(tmp_path / "a", ReadOptions(column=(wanted,)))
    assert len(str(caught.value)) < 1000
