"""One small table, saved in the many ways that people and loggers save it."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from plq import InputError
from plq.tables import sources
from plq.tables.reading import read_table
from plq.tables.table import ReadOptions

TIMES = pd.date_range("2024-01-11 06:30", periods=8, freq="11h")
LEVEL = [1234.5, 1240.25, np.nan, 1251.0, -1249.75, 1260.5, 1262.0, 1270.125]
FRAME = pd.DataFrame({"time": TIMES, "level": LEVEL})
CSV = FRAME.to_csv(index=False)
HEADER, BODY = CSV.split("\n", 1)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "file"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, ReadOptions(**options))

    return read


def spelled(time="%Y-%m-%d %H:%M:%S", number=str, separator=",", missing="", header=None):
    cells = [missing if np.isnan(x) else number(x) for x in LEVEL]
    rows = [f"{t:{time}}{separator}{cell}" for t, cell in zip(TIMES, cells, strict=True)]
    return "\n".join([header or f"time{separator}level", *rows])


def saved(write, **options):
    buffer = io.BytesIO()
    write(buffer, index=False, **options)
    return buffer.getvalue()


def european(x):
    return f"{x:,}".translate(str.maketrans(",.", ".,"))


SAME = {
    "plain": CSV,
    "mark": b"\xef\xbb\xbf" + CSV.encode(),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "code page": ("Température °C\n" + CSV).encode("cp1252"),
    "old line ends": CSV.replace("\n", "\r"),
    "gzip": gzip.compress(CSV.encode()),
    "xlsx": saved(FRAME.to_excel),
    "xlsx with a title": saved(FRAME.to_excel, startrow=3, startcol=1),
    "parquet": saved(FRAME.to_parquet),
    "decimal comma": spelled(number=lambda x: str(x).replace(".", ","), separator=";"),
    "quoted decimal comma": spelled(number=lambda x: f'"{european(x)}"'),
    "thousands points": spelled(number=european, separator="\t"),
    "thousands commas": spelled(number=lambda x: f'"{x:,}"'),
    "thousands spaces": spelled(number=lambda x: f"{x:,}".replace(",", "\u202f")),
    "brackets": spelled(number=lambda x: f"({-x})" if x < 0 else str(x)),
    "unit in cells": spelled(number=lambda x: f"{x} mm".replace("-", "−")),
    "fortran": spelled(number=lambda x: f"{x:.8E}".replace("E", "D"), missing="---"),
    "aligned": spelled(separator="    ", missing="MM"),
    "aligned under a comment": spelled("%Y %m %d %H %M", str, " ", "NAN", "#YY MM DD hh mm level"),
    "title": 'Pump 4, 3" pipe\nSerial,1234\n\n' + CSV,
    "dated title": "2023-12-01,7\n" + CSV,
    "comments": '# a "remark, with a comma\n'
    + CSV.replace("\n2024-01-13", "\n# pause\n2024-01-13"),
    "units": f"{HEADER}\nUTC,mm\n,Avg\n{BODY}",
    "groups above names": f"logger,logger\n{CSV}",
    "separator hint": "sep=|\n" + CSV.replace(",", "|"),
    "empty rows": CSV.replace("\n", "\n\n,\n"),
    "header again": CSV.replace("\n2024-01-13", f"\n{HEADER}\n2024-01-13"),
    "total": CSV + "Total,6268.6\n",
    "trailing separator": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "case and spaces": " TIME , Level \n" + BODY.replace(",", " , "),
    "day first": spelled("%d.%m.%Y %H:%M"),
    "month first": spelled("%m/%d/%y %I:%M:%S %p"),
    "year first": spelled("%y-%m-%d %H:%M"),
    "month name": spelled("%d-%b-%Y %H:%M:%S.000"),
    "weekday": spelled('"%a, %B %d, %Y %H:%M"'),
    "ctime": spelled("%a %b %d %H:%M:%S %Y"),
    "compact": spelled("%Y%m%d%H%M"),
    "date and clock": spelled("%Y/%m/%d,%H:%M", header="Date,Time,level"),
    "parts": spelled("%Y,%m,%d,%H,%M", header="year,month,day,hour,minute,level"),
    "compact under any name": spelled("%Y%m%d,%H,%M", header="YYYYMMDD,HH,MM,level"),
    "settings above": "Time,10:11\n\nChannels,1\n" + CSV.replace("time", "X"),
    "day of year": spelled("%Y,%j,%H%M", header="year,doy,hour,level"),
}


@pytest.mark.parametrize("way", SAME)
def test_every_way_gives_the_same_table(read, way):
    table = read(SAME[way])
    assert_array_equal(table.times.to_numpy(), TIMES.to_numpy())
    assert [name.lower() for name in table.values] == ["level"]
    assert_array_equal(table.values.iloc[:, 0], LEVEL)


@pytest.mark.parametrize(
    "content", [BODY, spelled("%Y %m %d %H", str, " ", "NaN").split("\n", 1)[1]]
)
def test_no_header(read, content):
    table = read(content)
    assert_array_equal(table.times.dt.floor("h"), TIMES.floor("h"))
    assert_array_equal(table.values.to_numpy().ravel(), LEVEL)


def test_one_column_is_timed_by_its_rows(read):
    table = read("level\n1,5\nNaN\n2,25\n")
    assert table.times.tolist() == [0, 1, 2]
    assert_array_equal(table.values["level"], [1.5, np.nan, 2.25])


def test_a_temperature_called_t_is_not_the_time(read):
    assert list(read("T,RH\n20.5,40\n21.5,45\n19.0,41\n").values) == ["T", "RH"]


def test_zones(read):
    rows = ["t,y", "2024-03-31T01:30:00+01:00,1", "2024-03-31T03:30:00{},2"]
    across = read("\n".join(rows).format("+02:00")).times
    assert across.diff()[1] == pd.Timedelta(hours=1)
    assert read("\n".join(rows).format("+0100")).times[0].isoformat() == "2024-03-31T01:30:00+01:00"
    with pytest.raises(InputError, match=r"line 3.*lacks the time zone"):
        read("\n".join(rows).format(""))


def test_clock_times_run_on_past_midnight(read):
    assert read("Time,y\n23:59:30,1\n00:00:10,2\n").times.tolist() == [86_370, 86_410]


def test_nanoseconds_keep_every_digit(read):
    assert read("ts,y\n1700000000000000001,1\n1700000000000000004,2\n").times.diff()[1] == 3


@pytest.mark.parametrize(
    ("content", "message", "options", "second"),
    [
        ("date,y\n01/02/2024,1\n02/02/2024,5\n", "--date-order dmy", {"date_order": "dmy"}, 5),
        ("t\ty\n1\t1,234\n2\t2,500\n", "line 2.*--decimal", {"decimal": ","}, 2.5),
        ("t;y\n1;950\n2;2.500\n", "line 3.*--decimal", {"decimal": ","}, 2500),
        ("12,5\n11,25\n12,7\n", "--delimiter , or --decimal ,", {"decimal": ","}, 11.25),
        ("t,y\n1,1\n2,4\n3,ERR\n4,2\n", "line 4.*--missing 'ERR'", {"missing": ("err",)}, 4),
        ("time,y\nd1m2y24,1\nd2m2y24,4\n", "--date-format", {"date_format": "d%dm%my%y"}, 4),
    ],
)
def test_a_doubt_names_the_flag_that_settles_it(read, content, message, options, second):
    with pytest.raises(InputError, match=message):
        read(content)
    assert read(content, **options).values.iloc[1, 0] == second


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows with numbers"),
        (bytes(range(256)) * 4, "not text"),
        (gzip.compress(CSV.encode(), mtime=0)[:-20], "damaged or cut short"),
        (saved(FRAME.to_excel)[:500], "no spreadsheet"),
        (CSV.replace("1240.25", "1240,25,7"), "line 3 has 4 cells"),
        (CSV.replace("1234.5", "about 3"), "line 2.*not a number"),
        (CSV.replace("1240.25", '"1240.25'), "line 3 opens a quote"),
        (CSV.replace("2024-01-11 17:30:00", ""), "line 3.*is no time"),
        (CSV.replace("2024-01-11 17", "2024-02-30 17"), "line 3.*no real date"),
        (spelled(separator="   "), "line 4 has 2 cells"),
    ],
)
def test_no_row_is_dropped_or_misread_in_silence(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_sentinels_are_pointed_out_and_can_be_declared(read):
    content = CSV.replace("1240.25", "-9999.0")
    assert "--missing -9999" in read(content).warnings[0]
    table = read(content, missing=("-9999",))
    assert np.isnan(table.values["level"][1])
    assert not table.warnings


def test_counters_ids_and_flags_are_not_smoothed_unless_asked_for(read):
    k = np.arange(30)
    columns = {"n": k + 7, "t": k / 2, "probe id": k * 7 % 5, "ok": k % 2, "m": k % 12 + 1}
    content = pd.DataFrame(columns | {"Temp (°C)": np.sin(k)}).to_csv(index=False)
    table = read(content)
    assert list(table.values) == ["Temp (°C)"]
    assert "'n' (counter)" in table.summary
    assert list(read(content, column=("OK", "temp")).values) == ["ok", "Temp (°C)"]
    with pytest.raises(InputError, match=r"no column 'tmp'.*'probe id', 'ok'"):
        read(content, column=("tmp",))


def test_stacked_series_are_told_apart(read):
    content = pd.concat([FRAME.assign(bird="a"), FRAME.assign(bird="b")]).to_csv(index=False)
    assert read(content).groups["bird"].tolist() == ["a"] * 8 + ["b"] * 8
    assert read(content, by=("none",)).groups.shape == (16, 0)
    assert read(FRAME.assign(phase=[*"aabbaabb"]).to_csv(index=False)).groups.shape == (8, 0)


def test_the_limit_holds_for_the_unpacked_size(read, monkeypatch):
    monkeypatch.setattr(sources, "MOST_BYTES", 10_000)
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/worksheets/sheet1.xml", " " * 20_000)
    for content in (gzip.compress(b"1\n" * 10_000), archive.getvalue()):
        with pytest.raises(InputError, match="10,000 bytes once unpacked"):
            read(content)


@pytest.mark.parametrize(
    ("file", "column", "rows", "time", "value"),
    [
        ("series/gnss_J188.csv", "lat", 3390, "2009-01-03", 1.86),
        ("series/nab_ec2_request_latency.csv", "value", 4032, "2014-03-07 03:46", 47.606),
        ("series/pv_ac_power_inv_2173.csv", "value_normalized", 3000, "2010-12-29 14:30Z", 0.0),
        ("series/skab_valve1_0.csv", "Voltage", 1147, "2020-03-09 10:14:34", 236.04),
        ("series/tcpd_well_log.txt", "column_1", 4050, 1, 137119.1),
        (
            "tracks/oystercatcher_gps_2019.csv.gz",
            "height-above-msl",
            5263,
            "2019-05-10 09:06:46",
            13,
        ),
        ("exports/campbell_toa5.dat", "AirTC_Avg", 1272, "2014-11-03", 3.432),
        (
            "exports/hobo_onset.xlsx",
            "Temperature (°C)",
            12652,
            "2024-05-23 13:00",
            10.304045410156249,
        ),
        ("exports/ndbc_44013.txt", "PRES", 6508, "2022-06-05 12:50", 1015.3),
        ("exports/noaa_co2_mm_mlo.txt", "average", 719, 1958.292, 317.45),
    ],
)
def test_public_files_need_no_flags(shared, file, column, rows, time, value):
    table = read_table(shared / "data" / file, ReadOptions())
    assert len(table.times) == rows
    assert table.times[1] == (pd.Timestamp(time) if isinstance(time, str) else time)
    assert table.values[column][1] == value


def test_parquet_keeps_a_named_zone(read):
    zoned = FRAME.assign(time=TIMES.tz_localize("Europe/Berlin"))
    times = read(saved(zoned.to_parquet)).times
    assert str(times.dt.tz) == "Europe/Berlin"
    assert times.tolist() == zoned["time"].tolist()


@pytest.mark.parametrize("odd_line", ["", "# pause\n", "\n", "t,y\n"])
def test_the_quick_path_for_long_files_changes_nothing(read, monkeypatch, odd_line):
    monkeypatch.setattr("plq.tables.bulk._LONG", 0)
    lines = [f"{k},{k % 7}.5\n" for k in range(3000)]
    content = "".join(["t,y\n", *lines[:2500], odd_line, *lines[2500:]])
    table = read(content)
    assert_array_equal(table.times, np.arange(3000))
    assert_array_equal(table.values["y"], np.arange(3000) % 7 + 0.5)
    for row in (2700, 2995):
        with pytest.raises(InputError, match=f"line {row + 2 + bool(odd_line)},"):
            read(content.replace(f"\n{row},", f"\n{row},x"))
