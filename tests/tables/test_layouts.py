"""Layouts that were once misread or refused, and the signs that a reading is in doubt."""

import bz2
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from plq import InputError
from plq.tables.reading import read_table
from plq.tables.table import ReadOptions

N = 24
TIMES = pd.date_range("2024-03-13", periods=N, freq="h")
LOW = (10 + np.random.default_rng(0).standard_normal(N)).round(2).tolist()
HIGH = [round(490 + y, 2) for y in LOW[::-1]]
LABVIEW = (
    "LabVIEW Measurement\t\nSeparator\tTab\nDate\t2021/06/23\nTime\t14:05:12.5\n***End***\t\n\t\n"
)
SEGMENT = (
    "Channels\t1\nX_Dimension\tTime\nX0\t2.5E-1\nDelta_X\t0.002\n***End***\t\nX_Value\ty\tComment"
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "file", ReadOptions(**options))

    return read


def lines(header, row, count=N):
    return "".join(f"{line}\n" for line in [*filter(None, [header]), *map(row, range(count))])


PLAIN = lines("time,y", lambda k: f"{TIMES[k]},{LOW[k]}")


@pytest.mark.parametrize(
    ("header", "cells", "second"),
    [
        ("Year_RTM,Day_RTM,Hour_Minute_RTM", lambda k: f"2019,{364 + k},2400", "2020-01-01"),
        ("year,doy,hhmm", lambda k: f"2024,60,{10 * k}", "2024-02-29 00:10"),
        ("date,hhmmss", lambda k: f"2024-03-13,{15 * k}", "2024-03-13 00:00:15"),
        ("year,week", lambda k: f"2021,{k + 1}", "2021-01-11"),
        ("year,quarter", lambda k: f"2021,Q{k + 1}", "2021-04-01"),
        ("doy,hhmm", lambda k: f"60,{1200 * k}", 60.5),
        ("date,slot", lambda k: f"13.03.2024,0{k}:00 - 0{k + 1}:00", "2024-03-13 01:00"),
        ("valid", lambda k: f"2024-03-13T0{k}:00:00Z/PT1H", "2024-03-13 01:00Z"),
        ("time", lambda k: f"2024-03-13 0{k}:00-05:00", "2024-03-13 06:00Z"),
        ("Wall time,Step", lambda k: f"{1.7e9 + 36.5 * k},{50 * k * k}", 50),
    ],
)
def test_the_whole_time_is_taken(read, header, cells, second):
    count = 2 if "RTM" in header or header.startswith("doy") else 4
    table = read(lines(f"{header},T", lambda k: f"{cells(k)},{[3, 5, 4, 6][k] + 0.5}", count))
    assert table.times[1] == (pd.Timestamp(second) if isinstance(second, str) else second)
    assert list(table.values) == ["T"]


@pytest.mark.parametrize(
    ("header", "cells", "times"),
    [
        ("", lambda k: f"101,2024,73,{100 * k}", TIMES),
        ("span,y", lambda k: f"2024-03-13 {k:02}:00-{k + 1:02}:00", TIMES),
        ("epoch,step,y", lambda k: f"{k // 6},{50 * k}", 50 * np.arange(N)),
        ("epoch,step,y", lambda k: f"{k // 12},{k % 12}", np.arange(N) // 12),
        ("step,time,y", lambda k: f"{k},{k / 4}", np.arange(N) / 4),
        ("id,u,y", lambda k: f"{k},{1_700_000_000 + k * k}", 1_700_000_000 + np.arange(N) ** 2),
        ("# Sample rate: 4 kHz\nz,y", lambda k: HIGH[k], np.arange(N) / 4000),
        ("X,y,Start,Increment\nSequence,V,-1e-1,1e-1", str, (np.arange(N) - 1) / 10),
        ("Start time,00:00\nStart date,2024-03-13\nInterval,1 h\nz,y", lambda k: HIGH[k], TIMES),
        ("Interval,5\ntime,y", str, np.arange(N)),
    ],
)
def test_the_time_is_found_wherever_it_is_stated(read, header, cells, times):
    table = read(lines(header, lambda k: f"{cells(k)},{LOW[k]}"))
    assert table.times.tolist() == list(times)
    assert_array_equal(table.values.iloc[:, -1], LOW)


def test_a_rising_count_in_the_billions_is_still_a_reading(read):
    table = read(lines("year,people,y", lambda k: f"{1990 + k},{10**9 + k * k},{LOW[k]}"))
    assert list(table.values) == ["people", "y"]


@pytest.mark.parametrize("segments", [1, 2])
def test_labview(read, segments):
    table = read(LABVIEW + segments * lines(SEGMENT, lambda k: f"\t{LOW[k]}"))
    assert table.times.tolist() == [(250 + 2 * k) / 1000 for k in range(segments * N)]
    assert_array_equal(table.values["y"], segments * LOW)
    assert ["no pause" in warning for warning in table.warnings] == [True] * (segments - 1)


@pytest.mark.parametrize(
    ("content", "times"),
    [
        ("Land,2001,2002,2003,\nx,1,,3,\nnone,,,,\n", ["2001", "2002", "2003"]),
        ("geo\t2003 \t2002 \t2001 \nx\t1\t:\t3\n", ["2003", "2002", "2001"]),
        ("Name,Lat,1/30/21,1/31/21,2/1/21\nx,5.5,1,,3\n", ["2021-01-30", "2021-01-31", "2021-02"]),
        ("Day,00:00,08:00,16:00\n2021-01-30,1,,3\n", [f"2021-01-30 {h}:00" for h in (0, 8, 16)]),
    ],
)
def test_columns_named_after_times(read, content, times):
    table = read(content)
    assert table.times.tolist() == list(map(pd.Timestamp, times))
    assert_array_equal(table.values, [[1], [np.nan], [3]])


def test_a_row_for_each_year_and_a_column_for_each_month(read):
    months = pd.date_range("2001", periods=N, freq="MS")
    header = ",".join(["Year", *months[:12].strftime("%b"), "Annual"])
    content = lines(header, lambda k: ",".join(map(str, [2001 + k, *LOW[12 * k :][:12], 9.5])), 2)
    table = read(content)
    assert table.times.tolist() == list(months)
    assert table.values.to_dict("list") == {"value": LOW}
    assert read(content, column=("Jan",)).values["Jan"].tolist() == LOW[::12]


def test_sensors_numbered_like_years_stay_columns(read):
    table = read(lines("time,2001,2002,2003", lambda k: f"{TIMES[k]},{LOW[k]},{HIGH[k]},{k / 7}"))
    assert list(table.values) == ["2001", "2002", "2003"]


def test_the_header_under_keys_and_values(read):
    table = read("Logger,Pipe\nTime,local\nAveraging,on\n" + PLAIN.replace("time,y", "Moment,Flow"))
    assert (table.times.name, *table.values) == ("Moment", "Flow")


@pytest.mark.parametrize("name", ["air", "Luft"])
def test_a_column_is_found_in_any_row_of_the_header(read, name):
    header = "time,air,wind\nUTC,°C,m/s\nZeit,Luft,Wind"
    table = read(lines(header, lambda k: f"{TIMES[k]},{LOW[k]},{HIGH[k]}"), column=(name,))
    assert table.values.to_dict("list") == {name: LOW}


def test_settings_without_a_time_and_readings_beyond_the_range(read):
    header = lines("Index,Timestamp,Event,Glucose", lambda k: f"{k},,Alert,{70 + k}", 9).rstrip()
    table = read(lines(header, lambda k: f"{k + 9},{TIMES[k]},EGV,{['Low', *LOW[1:]][k]}"))
    assert_array_equal(table.values["Glucose"], [np.nan, *LOW[1:]])
    assert "'Low'" in table.warnings[0]


def test_kinds_of_record_that_fill_other_columns_are_one_series(read):
    scans = lines("", lambda k: f"{TIMES[2 * k]},scan,,{HIGH[k]}", 12)
    assert read(lines("time,kind,a,b", lambda k: f"{TIMES[k]},log,{LOW[k]},") + scans).groups.empty


def test_the_other_table_can_be_asked_for(read):
    content = PLAIN + "\nChecks\nTime,Slope,Result\n2024-03-12,98.5,pass\n2024-03-13,97.5,pass\n"
    assert "--header-line 28" in read(content).warnings[0]
    assert read(content, header_line=28).values.to_dict("list") == {"Slope": [98.5, 97.5]}


def test_a_second_table_far_down(read):
    table = read(lines("t,y", lambda k: f"{k},{k % 7}.5", 900) + "\nname,low,high\ny,0,7\n")
    assert len(table.times) == 900
    assert "line 903 begins another table" in table.warnings[0]


def test_a_label_written_once_for_its_rows_or_spelt_in_two_ways(read):
    def stacked(labels):
        return read(lines("site,time,y", lambda k: f"{labels[k]},{TIMES[k % 12]},{LOW[k]}"))

    labels = ["é"] * 12 + ["b"] * 12
    for written in (["é", *[""] * 11, "b", *[""] * 11], ["e\u0301", *labels[1:-1], "B."]):
        assert stacked(written).groups["site"].tolist() == labels


@pytest.mark.parametrize("level", [1, 5, 9])
def test_bzip2_at_any_level(read, level):
    assert read(bz2.compress(PLAIN.encode(), level)).values["y"].tolist() == LOW


@pytest.mark.parametrize("step", ["h", "D", "W", "M", "Q", "Y"])
def test_periods_in_parquet_are_their_starts(read, step):
    periods = pd.period_range("2019-07", periods=N, freq=step)
    assert read(pd.DataFrame({"y": LOW}, periods).to_parquet()).times.tolist() == list(
        periods.start_time
    )


UNIX = [1_700_000_000 + 60 * k for k in range(N)]
RECORDS = [{"dt": t, "main": {"y": y}, "sky": [{"id": 8}]} for t, y in zip(UNIX, LOW, strict=True)]


@pytest.mark.parametrize(
    "document",
    [
        {"count": N, "list": RECORDS},
        {"pages": [{"page": 1, "list": RECORDS[:12]}, {"page": 2, "list": RECORDS[12:]}]},
        [{"target": "y", "datapoints": list(zip(LOW, UNIX, strict=True))}],
        {"result": [{"timestamp": UNIX, "quote": [{"close": LOW}]}]},
        {"time": UNIX, "datasets": [{"label": "y", "data": LOW}]},
        dict(zip(UNIX, LOW, strict=True)),
    ],
)
def test_the_table_within_json(read, document):
    table = read("// saved by hand\n" + json.dumps(document))
    assert table.times.tolist() == UNIX
    assert table.values.to_numpy().ravel().tolist() == LOW
    assert table.groups.empty


@pytest.mark.parametrize("title", ["[Header]", '{"logger": 4}', "<logger 4>"])
def test_a_table_under_a_line_that_looks_like_markup(read, title):
    assert read(f"{title}\n{PLAIN}").values["y"].tolist() == LOW


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("$GPGGA,101500.00,5412.3014,N,01022.7504,E,1,08,1.1,22.9,M,,*5E\n" * 3, "NMEA"),
        ('<?xml version="1.0"?><log><at t="1" y="2"/></log>', "XML, of which only GPX"),
        ('<!DOCTYPE gpx [<!ENTITY a "b">]><gpx><wpt lat="1" lon="&a;"/></gpx>', "XML entities"),
        ('<gpx version="1.1"><trk><trkpt lat="1"', "GPX file is damaged"),
        ('<gpx version="1.1"></gpx>', "no points"),
        (json.dumps(RECORDS)[:-9], "line 1.*JSON is damaged"),
        ('{"a": 1, "b": "c"}', "no list"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
        (",".join(map(str, LOW)), "one row of 24 cells"),
        ("Land,2001,2002,2003\nx,about 1,2,3\ny,4,5,6\n", "line 2.*not a number"),
    ],
)
def test_a_refusal_names_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("header", "cells", "words"),
    [
        ("at,y", lambda k: f"Mar 13 {k:02}:00:01", "'at' may hold times"),
        ("z,u,y", lambda k: f"{HIGH[k]},{k * k / 4}", "give --time 'u'"),
        ("time,y", lambda k: TIMES[k % 12], "start again at line 14"),
        ("time,y", lambda k: TIMES[k // 2], "each time has 2 rows"),
        ("time,tree,y", lambda k: f"{TIMES[k // 4]},{'ab'[k % 2]}", "in step with 'tree'"),
        ("sensor,z,y", lambda k: f"{'ab'[k // 12]},{[LOW, HIGH][k // 12][k]}", "--by 'sensor'"),
        ("time,air,y", lambda k: f"{TIMES[k]},temp={HIGH[k]}", "'air' holds numbers"),
    ],
)
def test_a_doubtful_reading_gets_a_warning(read, header, cells, words):
    (warning,) = read(lines(header, lambda k: f"{cells(k)},{LOW[k]}")).warnings
    assert words in warning


def test_warnings_on_what_was_left_out_or_pooled(read):
    assert "only one row" in read(PLAIN[: PLAIN.index("\n", 10)]).warnings[0]
    log = "".join(json.dumps(record) + "\n" for record in RECORDS)
    assert "line 24 is damaged or cut short" in read(log[:-9]).warnings[0]
    both = lines("time,a,b,y", lambda k: f"{TIMES[k // 4]},{'pq'[k % 2]},{'uuvv'[k % 4]},{LOW[k]}")
    assert "for each 'b', and such rows are pooled" in read(both, by=("a",)).warnings[0]
    assert not read(both, by=("none",)).warnings
