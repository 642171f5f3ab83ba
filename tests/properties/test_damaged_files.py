"""Whatever the bytes and the options, the reader gives a sound Table or an InputError."""

import datetime
import gzip
import io
import random
import re
import warnings
import zipfile
from functools import cache

import numpy as np
import pandas as pd
import pytest

from plq import InputError
from plq.tables.reading import read_table
from plq.tables.table import ReadOptions

FRAME = pd.DataFrame(
    {
        "time": pd.date_range("2024-03-13", periods=8, freq="7h"),
        "site": list("aaaabbbb"),
        "level": [1.5, 2.25, np.nan, -4.0, 5.5, 6.0, 7.75, 8.5],
    }
)
TEXTS = [
    FRAME.to_csv(index=False),
    FRAME.to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"),
    FRAME.to_csv(index=False, sep="\t", date_format="%b %d %Y %I:%M %p"),
    FRAME.to_csv(index=False, date_format="%Y-%m-%dT%H:%M:%S+01:00"),
    "# a note\n" + FRAME.to_string(index=False),
    "year,month,day,hour,level\n" + "".join(f"2024,2,{k},{k},{k}.5\n" for k in range(1, 8)),
    "date,time,level\n,,m\n" + "".join(f"1/{k}/24,0{k % 9}:30,{k}%\n" for k in range(11, 18)),
    "timestamp,level\n" + "".join(f'{1700000000 + k},"1,00{k}.5"\n' for k in range(7)),
    "time,level\n" + "".join(f"00:0{k}:10.5,{k}e3\n" for k in range(7)),
    "level\n1\n2\n4\n",
]
LAYOUTS = [
    *(FRAME.to_json(orient=way, date_format="iso") for way in ("records", "columns", "split")),
    FRAME.to_json(orient="records", lines=True, date_format="iso"),
    '[{"site": "a", "values": [[1, "2"], [2, "3"]]}, {"site": "b", "values": [[1, 5], [2, null]]}]',
    '{"time": [1, 2], "sets": [{"site": "a", "level": [1, 2]}, {"site": "b", "level": [3, 4]}]}',
    '<gpx><trk><trkpt lat="1" lon="2"><time>2024-03-13T00:00:00Z</time></trkpt></trk></gpx>',
    "site,2001,2002,2003\na,1,2,3\nb,4,,6\n",
    "Start,2024-03-13\nInterval (s),5\n\nx,level\n0,1.5\n1,2.5\n2,4\n",
    "t0,0.5\nSample rate,2 kHz\nlevel,flow\n1.5,2\n2.5,3\n4,1\n",
    TEXTS[0] + "\nChecks\ntime,buffer,slope,result\n2024-03-13,4,98,pass\n",
    "site,step,level\n" + "".join(f"{'ab'[k % 2]},{k // 2},{k % 2}0{k}.5\n" for k in range(16)),
    "year,week,level\n2024,1,1.5\n2024,2,Low\n2024,3,4\n",
    "year,doy,hhmm,level\n2024,1,2300,1.5\n2024,1,2400,2\n2024,2,100,4\n",
    "time,level\n" + "".join(f"2024-03-13 0{k}:00 - 0{k + 1}:00,{k}.5\n" for k in range(5)),
]
PIECES = [
    *"\"',;\t|\n\r \0#-+.:/%()eTZ²٣−é\u2028\x85\ufeff",
    *["", "inf", "nan", "1e999", "1e308", "1e-320", "9" * 25, "0", "-1", "99", "0000", "9999"],
    *["2024-02-30", "0001-01-01", "9999-12-31", "24:00", "+99:99", "time", "level", "\n\n"],
]
OPTIONS = {
    "time": [("time",), ("none",), ("level",), ("1",), ("²",), ("year", "month"), ("1", "1")],
    "column": [("level",), ("level", "level"), ("",), ("0",), ("99",), ("site",), ("[",)],
    "by": [("site",), ("site", "site"), ("none",), ("time",), ("level",)],
    "sigma_column": ["level", "site", "time"],
    "missing": [("",), ("nan",), ("1.5", "("), ("1e999",), ("\udcff",)],
    "encoding": ["utf-16", "ascii", "hex", "idna", "utf-7", "", "\0", "cp037"],
    "delimiter": [",", "tab", "space", "none", "1", "\\", "é", "", "\udcff"],
    "decimal": [".", ","],
    "date_order": ["dmy", "mdy", "ymd"],
    "date_format": ["%Y", "%", "%Q", "%d%d", "%Y-%m-%d %H:%M:%S", "%z", "%G", "(", "mixed", ""],
    "header_line": [0, 1, 2, 9, 10**20],
    "sheet": ["Sheet1", "", "2"],
}


def mutated(data, rng):
    """Overwrite, cut or repeat a few stretches of the bytes, or replace a few words."""
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(data) + 1)
        end, piece = start + rng.choice([0, 1, 1, 4, 40]), rng.choice(PIECES).encode()
        if rng.random() < 0.5 and (words := list(re.finditer(rb"\w+", data))):
            start, end = rng.choice(words).span()
        middle = rng.choice([piece, piece, rng.randbytes(end - start), 2 * data[start:end]])
        data = data[:start] + middle + (data[end:] if rng.random() < 0.95 else b"")
    return data


def overwritten(data, rng):
    """Change a few bytes in place, so that the offsets of a binary file still hold."""
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data)


@cache
def workbook():
    with pd.ExcelWriter(file := io.BytesIO(), engine="xlsxwriter") as writer:
        writer.book.set_properties({"created": datetime.datetime(2024, 1, 1)})
        FRAME.to_excel(writer, index=False)
    return file.getvalue()


def repacked(change, part="xl/worksheets/sheet1.xml"):
    """A sound archive in which one part of the workbook is changed."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook())) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == part else old.read(name))
    return file.getvalue()


PARTS = [*3 * ["worksheets/sheet1"], "workbook", "sharedStrings", "styles"]
DAMAGE = {
    "text": lambda rng: mutated(rng.choice(TEXTS).encode(), rng),
    "layout": lambda rng: mutated(rng.choice(LAYOUTS).encode(), rng),
    "none": lambda rng: rng.choice([*map(str.encode, TEXTS), workbook(), FRAME.to_parquet()]),
    "noise": lambda rng: rng.randbytes(rng.choice([0, 1, 3, 20, 300])),
    "pieces": lambda rng: "".join(rng.choices(PIECES, k=rng.randint(1, 20))).encode(),
    "gzip": lambda rng: mutated(gzip.compress(TEXTS[0].encode(), mtime=0), rng),
    "archive": lambda rng: overwritten(workbook(), rng),
    "sheet": lambda rng: repacked(lambda xml: mutated(xml, rng), f"xl/{rng.choice(PARTS)}.xml"),
    "parquet": lambda rng: overwritten(FRAME.to_parquet(compression=None), rng),
}


def damaged(kind, seed):
    rng = random.Random(f"{kind} {seed}")
    flags = rng.sample(sorted(OPTIONS), rng.choice([1, 2] if kind == "none" else [0, 0, 0, 1]))
    return DAMAGE[kind](rng), {flag: rng.choice(OPTIONS[flag]) for flag in flags}


def check_reading(path, data, options):
    path.write_bytes(data)
    try:
        with warnings.catch_warnings(action="error"):
            table = read_table(path, ReadOptions(**options))
    except InputError:
        return
    assert len(table.times) == len(table.values) == len(table.groups) > 0
    assert table.times.notna().all()
    assert set(table.values.dtypes) == {np.dtype(float)}


@pytest.mark.parametrize("kind", DAMAGE)
def test_damage_gives_a_table_or_an_input_error(tmp_path, kind):
    for seed in range(25):
        check_reading(tmp_path / "file", *damaged(kind, seed))


def with_bad_offset(archive):
    """The last record of a zip archive says where its directory starts."""
    return archive[:-6] + b"\xff\xff\xff\x00" + archive[-2:]


def with_bad_stream(archive):
    start = archive.index(name := b"xl/worksheets/sheet1.xml") + len(name)
    return archive[:start] + b"\xff" + archive[start + 1 :]


def parquet_with(old, new):
    return FRAME.assign(site="north").to_parquet(compression=None).replace(old, new)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("make", "options", "words"),
    [
        (lambda: with_bad_offset(workbook()), {}, "no spreadsheet that can be read"),
        (lambda: with_bad_stream(workbook()), {}, "no spreadsheet that can be read"),
        (lambda: parquet_with(b"north", b"n\xffrth"), {}, "Parquet file is damaged"),
        (lambda: parquet_with(b"level", b"l\xffvel"), {}, "Parquet file is damaged"),
        (TEXTS[0].encode, {"header_line": 10**20}, "no rows"),
        (TEXTS[0].encode, {"encoding": "\0"}, "--encoding"),
        (lambda: b"year,month,day,hour,y\n2024,2,1,1,5\n2024,2,2,1e308,6", {}, "no real date"),
    ],
)
def test_the_error_names_the_damage(tmp_path, make, options, words):
    (tmp_path / "file").write_bytes(make())
    with pytest.raises(InputError, match=words):
        read_table(tmp_path / "file", ReadOptions(**options))


def test_a_missing_mark_typed_in_a_windows_code_page_matches_the_file(tmp_path):
    (tmp_path / "file").write_bytes("t,level\n1,2\n2,défaut\n3,4\n4,5\n".encode("cp1252"))
    mark = "défaut".encode("cp1252").decode("utf-8", "surrogateescape")
    table = read_table(tmp_path / "file", ReadOptions(missing=(mark,)))
    np.testing.assert_array_equal(table.values["level"], [2, np.nan, 4, 5])
