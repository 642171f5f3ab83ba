"""Times, sheets and tables are read as their makers meant, through `plq.read`."""

import io
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
import xlsxwriter

import plq

N = 60
Y = (10 + np.random.default_rng(0).standard_normal(N)).round(2).tolist()
HOURS = pd.date_range("2024-03-30 12:00", periods=N, freq="h")
TENS = pd.date_range("2023-12-31 20:00", periods=N, freq="10min")
TENTHS = pd.date_range("2024-03-30 23:59:58", periods=N, freq="100ms")
pytestmark = pytest.mark.filterwarnings("ignore:.* rows.*; time from")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return plq.read(tmp_path / "file", **options)

    return read


def table(header, cells):
    return f"{header},y\n" + "".join(f"{cell},{y}\n" for cell, y in zip(cells, Y, strict=True))


def serials(times, epoch="1899-12-30"):
    return np.asarray((times - pd.Timestamp(epoch)) / pd.Timedelta(days=1))


def workbook(columns, styles=(), **options):
    with xlsxwriter.Workbook(file := io.BytesIO(), options) as book:
        sheet = book.add_worksheet()
        for j, (name, cells) in enumerate((columns | {"y": Y}).items()):
            style = book.add_format({"num_format": styles[j]}) if j < len(styles) else None
            sheet.write_column(0, j, [name, *cells], style)
    return file.getvalue()


def check(frame, times):
    assert frame.to_dict("list") == {"y": Y}
    if isinstance(times, pd.DatetimeIndex):
        assert list(frame.index) == list(times)
    else:
        np.testing.assert_allclose(frame.index, times, rtol=1e-14)


@pytest.mark.parametrize(
    ("name", "times", "digits"),
    [
        ("timestamp", TENTHS, 10),
        ("time", HOURS, 10),
        ("Date", TENTHS, 7),
        ("DateTime", TENS, 4),
        ("timestamp", HOURS, 5),
        ("Datum", pd.date_range("1985", periods=N), 0),
    ],
)
def test_serial_dates_are_the_roundest_that_fit(read, name, times, digits):
    check(read(table(name, [f"{day:.{digits}f}" for day in serials(times)])), times)


@pytest.mark.parametrize(
    ("name", "start", "step"),
    [
        ("timestamp_ms", 45000, 1),
        ("Timestamp (s)", 45000, 0.25),
        ("timestamp", 25000, 1),
        ("timestamp", 45000, 100),
        ("timestamp", 45000, 0.1),
        ("Date (MJD)", 51544, 1),
        ("time", 45000, 0.01),
        ("time", 45000, 0.0123457),
        ("update", 45000, 1),
    ],
)
def test_other_numbers_are_no_serial_dates(read, name, start, step):
    times = (start + step * np.arange(N)).round(7)
    check(read(table(name, times)), times)


@pytest.mark.parametrize("epoch", ["1899-12-30", "1904-01-01"])
def test_a_workbook_counts_from_its_own_epoch(read, epoch):
    mac, days = {"date_1904": epoch == "1904-01-01"}, serials(HOURS, epoch)
    check(read(workbook({"date": days}, **mac)), HOURS)
    check(read(workbook({"date": days // 1, "time": days % 1}, **mac)), HOURS)
    running = days - days[0] // 1
    check(read(workbook({"clock": running}, ["h:mm"], **mac)), 3600 * (12 + np.arange(N)))
    for clock, style in (running, "h:mm"), (days % 1, "h:mm"), (days % 1, "[h]:mm"):
        check(read(workbook({"date": days // 1, "time": clock}, ["d/m/yy", style], **mac)), HOURS)


@pytest.mark.parametrize(
    ("header", "spelling", "times"),
    [
        ("Year,DOY,PST", "%Y,%j,%H%M", TENS),
        ("Year,DOY,Uur", "%Y,%j,%H%M", TENS),
        ("Y,M,D,H", "%Y,%m,%d,%H", HOURS),
        ("Date,HE", "%F,%H", HOURS),
        ("Date,UTC", "%F,%H%M%S", TENS),
        ("Date,Hour,Site,Minute", "%F,%H,a,%M", TENS),
        ("Jaar,Year,Month,Dag", "a,%Y,%m,%d", pd.date_range("2024-01-20", periods=N)),
        ("Date,Time,Sec", "%F,%H:%M,%S.%f", TENTHS),
        ("Time,us", "%F %T,%f", TENTHS),
        ("Date,Timestamp", "%F,%F %T", HOURS),
        ("Year,Month,Day,Hour,Min,Sec,Microseconds", "%Y,%m,%d,%H,%M,%S,%f", TENTHS),
    ],
)
def test_every_part_of_a_time_is_used(read, header, spelling, times):
    check(read(table(header, times.strftime(spelling))), times)


@pytest.mark.parametrize(
    ("header", "spelling", "times"),
    [
        ("Plot,Day,Month,Hour,Min", "1,%d,%m,%H,%M", 365 + (120 + np.arange(N)) / 144),
        ("DOY,HHMM", "%j,%H%M", 365 + (120 + np.arange(N)) / 144),
        ("DOY,PST", "%j,%H%M", 365 + (120 + np.arange(N)) / 144),
        ("Month,Day,Time", "%m,%d,%H%M", 365 + (120 + np.arange(N)) / 144),
        ("Month,Day,Time", "%m,%d,%H:%M", 72_000 + 600 * np.arange(N)),
        ("Hour,Minute", "%H,%M", 72_000 + 600 * np.arange(N)),
    ],
)
def test_parts_without_a_year_run_on_into_the_next(read, header, spelling, times):
    check(read(table(header, TENS.strftime(spelling))), times)


@pytest.mark.parametrize(
    ("header", "cells", "words"),
    [
        ("date,time", TENS.strftime("%F,%Hh%Mm%Ss"), "'time' may be the rest"),
        ("date,q", [f"{t:%F},{t.hour**2 + t.minute / 70}" for t in TENS], "'q' may be the rest"),
        ("date,period", [f"2024-03-{13 + k // 20},{1 + k % 20}" for k in range(N)], "'period' may"),
        ("date", ["2024-03-30"] * N, "same time"),
    ],
)
@pytest.mark.filterwarnings("ignore:the times start again")
def test_a_time_that_most_rows_share_is_refused_unless_given(read, header, cells, words):
    with pytest.raises(plq.InputError, match=f"{words}.*time='none'"):
        read(table(header, cells))
    with pytest.warns(UserWarning, match=words):
        assert len(read(table(header, cells), time="date")) == N


@pytest.mark.filterwarnings("ignore:the times start again")
@pytest.mark.parametrize("name", ["min", "T", "level"])
@pytest.mark.parametrize("spelling", ["%F", "%F %H:%M"])
@pytest.mark.parametrize("in_turns", [True, False])
def test_a_reading_is_no_part_of_a_time_that_series_share(read, name, spelling, in_turns):
    days = pd.date_range("2024", periods=N // 3).strftime(spelling)
    rows = [divmod(k, 3) if in_turns else divmod(k, N // 3)[::-1] for k in range(N)]
    cells = [f"{'abc'[j]},{days[i]},{5 * j + Y[i]:.2f}" for i, j in rows]
    assert list(read(table(f"site,date,{name}", cells))) == ["site", name, "y"]


def test_a_clock_that_is_seldom_read_needs_its_days(read):
    times = pd.date_range("2023-01-01", periods=N, freq="27h")
    check(read(table("Month,Day,Time", times.strftime("%m,%d,%H:%M"))), 1 + np.arange(N) * 9 / 8)


def test_the_numbered_periods_of_a_day(read):
    times = pd.date_range("2024-03-30 12:00", periods=N, freq="30min")
    cells = [f"{t:%F},{1 + 2 * t.hour + t.minute // 30}" for t in times]
    check(read(table("SettlementDate,SettlementPeriod", cells)), times)


def test_a_duration_is_no_part_of_the_time(read):
    cells = [f"{t:%F},{round(50 * y)}" for t, y in zip(HOURS, Y[::-1], strict=True)]
    assert list(read(table("date,response time (ms)", cells))) == ["response time (ms)", "y"]


@pytest.mark.parametrize("header", ["lat,lon", "Easting (m),Northing (m)", "x,y1,y,z"])
def test_a_coordinate_is_not_the_time(read, header):
    cells = [f"{50 + k / 8}" + f",{Y[-k]}" * header.count(",") for k in range(N)]
    with pytest.warns(UserWarning, match="rises as a time does"):
        frame = read(table(header, cells))
    assert list(frame.index) == list(range(N))
    assert frame.iloc[-1, 0] == 50 + (N - 1) / 8


@pytest.mark.parametrize("zone", ["America/New_York", "America/Halifax"])
@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("time", "%F %T %Z"),
        ("time", "%F %T %z %Z"),
        ("time", "%F %H:%M%:z %Z"),
        ("time", "%F %T %Z%z"),
        ("time", "%FT%T%:z[America/Somewhere]"),
        ("time", "%a %b %d %Y %T GMT%z (Eastern Standard Time)"),
        ("time", "%F %T %Z (%z)"),
        ("time", "%F %T%z America/New_York"),
        ("date,time", "%F,%T %z %Z"),
        ("datetime,tz_cd", "%F %T,%Z"),
    ],
)
def test_zones_by_name_and_offset(read, header, spelling, zone):
    times = pd.date_range("2024-11-02", periods=N, freq="h", tz=zone)
    cells = [t.strftime(spelling.replace("%:z", t.isoformat()[-6:])) for t in times]
    check(read(table(header, cells)), times)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(0, 100 * N, 100, name="step"),
        pd.RangeIndex(400, 400 + N, name="wavelength"),
        pd.RangeIndex(0, 2 * N, 2),
        pd.Index(np.arange(N) ** 1.5, name="height"),
        pd.date_range("1700", periods=N, freq="7YS", unit="ns") + pd.Timedelta(1),
        HOURS.tz_localize("+05:30"),
        pd.date_range("1890", periods=N, freq="YS", tz="Europe/Amsterdam"),
    ],
)
def test_the_index_in_parquet_is_the_time(read, index):
    check(frame := read(pd.DataFrame({"y": Y}, index).to_parquet()), index)
    assert str(getattr(frame.index, "tz", "")) == str(getattr(index, "tz", ""))


def test_old_parquet_dates_beyond_the_nanoseconds(read):
    times, file = pd.date_range("1500", periods=N, unit="us"), io.BytesIO()
    pa.parquet.write_table(
        pa.table({"t": times, "y": Y}), file, use_deprecated_int96_timestamps=True
    )
    check(read(file.getvalue()), times)


def test_the_sheet_that_holds_readings(read):
    sheets = {
        "Notes": {"text": ["words"] * 300},
        "Sites": {"name": [f"s{k}" for k in range(5 * N)], "height": 5 * Y},
        "Events": {"time": [*HOURS] * 2, "code": range(2 * N)},
        "Log": {"time": HOURS, "y": Y},
        "Checks": {"time": HOURS[:5], "slope": Y[:5]},
    }
    with pd.ExcelWriter(file := io.BytesIO(), engine="xlsxwriter") as book:
        for name, columns in sheets.items():
            pd.DataFrame(columns).to_excel(book, sheet_name=name, index=False)
    with pytest.warns(UserWarning, match="readings in 'Checks', give sheet="):
        check(read(file.getvalue()), HOURS)
    assert read(file.getvalue(), column="slope")["slope"].tolist() == Y[:5]


@pytest.mark.filterwarnings("ignore:.*(another table|also has readings)")
@pytest.mark.parametrize("length", [3, 900])
def test_a_column_picks_its_table(read, length):
    other = "t,a,b\n" + "".join(f"{k},{k % 7}.5,{k % 3}.5\n" for k in range(length))
    own = table("time", HOURS)
    for parts in [other, own], [own, other], [other, "name,low,high,n\ny,0,7,1\n", own]:
        check(read("\n".join(parts), column="y"), HOURS)
        assert len(read("\n".join(parts), column=["a", "b"])) == length
    records = [{"time": str(t), "y": y} for t, y in zip(HOURS, Y, strict=True)]
    document = {"a": [{"t": k, "a": k} for k in range(length)], "b": records}
    check(read(json.dumps(document), column="y"), HOURS)


@pytest.mark.parametrize("gap", [",", "   "])
@pytest.mark.parametrize(
    ("mark", "naming"),
    [
        (
            "*",
            "# name 0 = timeS: Time, Elapsed [seconds]\n# name 1 = y: Level [m]\n# span 0 = 0, 5",
        ),
        ("#", "# Column 1: time\n# Column 2: y"),
        ("%", "% 1. time\n% 2. y"),
        ("!", "! Fields: time y"),
        ("#", "# time, y"),
    ],
)
def test_names_in_a_long_commented_header(read, mark, naming, gap):
    filler = "".join(f"{mark} setting {k} = {k}, on\n" for k in range(400))
    body = "".join(f"{k * k / 4}{gap}{y}\n" for k, y in enumerate(Y))
    check(read(f"{filler}{naming}\n{filler}{mark} The end\n{body}"), np.arange(N) ** 2 / 4)


@pytest.mark.parametrize("line", ["setting {0},{0}", "Some words on item {0}.", "key{0}: on; off"])
def test_data_beyond_the_limit(read, line):
    content = "".join(line.format(k) + "\n" for k in range(700)) + table("time", HOURS)
    with pytest.raises(plq.InputError, match=r"line 702.* 600 lines.*header_line"):
        read(content)
    check(read(content, header_line=701), HOURS)


def test_files_joined_with_their_headers(read):
    head = '"TOA5","St","CR1000","{}"\n"TIMESTAMP","y"\n"TS","Deg C"\n"","Avg"\n'
    rows = table("", HOURS).splitlines(True)[1:]
    check(read("".join([head.format(1), *rows[:20], head.format(2), *rows[20:]])), HOURS)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (
            "100,NEM12,200506081149,A,B\n200,N1,E1,1,E1,N1,9,kWh,30,\n300,20050301,1,2,A\n900",
            "NEM12",
        ),
        ("200,N1,E1,1,E1,N1,9,kWh,30,\r\n300,20050301,1,2,A\r\n", "NEM12"),
        ("$YXMTW,17.5,C\n$VWVHW,,T,,M,5.1,N,9.4,K\n" * 9, "NMEA"),
        ("12:00:01 $U1ABC,17.5,C*1F\n" * 9, "NMEA"),
        ("".join(f"IMU,{k},1.5,2.5,3\nBARO,{k},9.5\n" for k in range(9)), "several kinds"),
    ],
)
def test_a_layout_that_is_not_read_is_named(read, content, words):
    with pytest.raises(plq.InputError, match=words):
        read(content)


def test_read_returns_labels_readings_and_regressors(read):
    cells = [f"{'ab'[k % 2]},{HOURS[k // 2]},$GOOGL,{k % 5}" for k in range(N)]
    with pytest.warns(UserWarning, match="skipped 'note'"):
        frame = read(table("site,time,note,x", cells), by="site", regressors=["x"], missing=Y[0])
    assert (frame.index.name, *frame) == ("time", "site", "y", "x")
    np.testing.assert_array_equal(frame["y"], np.where(np.equal(Y, Y[0]), np.nan, Y))


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("date,y\n01/02/2024,1\n02/02/2024,5\n", {}, "date_order='dmy' or date_order='mdy'"),
        ("12,5\n11,25\n12,7\n", {}, "delimiter=',' or decimal=','"),
        ("t,y\n1,1\n2,4\n3,--by\n4,2\n", {}, "'--by' is not a number.*missing='--by'"),
        ("t,y\n1,1\n2,4\n", {"column": "z"}, "^column: there is no column 'z'"),
        ("t,y\n1,1\n2,4\n", {"header_line": "1"}, "^header_line must"),
    ],
)
def test_errors_name_keywords(read, content, options, words):
    with pytest.raises(plq.InputError, match=words):
        read(content, **options)


def test_a_leap_year_without_its_number_has_366_days(read):
    days = pd.date_range("2024-02-27", "2025-01-20", freq="2D").drop("2024-12-31", errors="ignore")
    text = "month,day,v\n" + "".join(f"{day.month},{day.day},{i}.5\n" for i, day in enumerate(days))
    assert np.diff(read(text).index).tolist() == np.diff(days).astype("m8[D]").astype(int).tolist()
