"""Random series, written in each layout that the reader knows, come back as they were."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

from generated import seeded, seeds
from plq.tables.reading import read_table
from plq.tables.table import ReadOptions

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(text):
        (path := tmp_path_factory.getbasetemp() / "layout").write_text(text, encoding="utf-8")
        return read_table(path, ReadOptions())

    return read


def random_series(rng):
    """Two to four series at levels of their own, under shared times."""
    start = pd.Timestamp("2019-12-25") + pd.Timedelta(hours=int(rng.integers(10_000)))
    times = pd.date_range(start, periods=rng.integers(14, 40), freq=rng.choice(["30min", "5h"]))
    names = rng.choice(["ash", "birch", "cedar", "elm", "fir"], rng.integers(2, 5), replace=False)
    levels = 100.0 * rng.permutation(len(names))
    values = (levels + rng.standard_normal((len(times), len(names)))).round(4)
    return pd.DataFrame(values, times.rename("time"), list(map(str, names)))


def long(frame):
    return frame.reset_index().melt("time", var_name="tree")


def iso(frame):
    return [time.isoformat() for time in frame.index]


def with_weather(rows, rng):
    return rows.assign(sky=rng.choice(["sun", "rain", "fog"], len(rows))).to_csv(index=False)


def two_labels(frame, rng):
    rows = long(frame).sort_values("time", kind="stable")
    number = pd.factorize(rows.pop("tree"))[0]
    labels = {"room": np.array(["hall", "loft"])[number // 2], "gas": np.array([*"xy"])[number % 2]}
    return with_weather(rows.assign(**labels), rng)


def with_blank_label(frame, rng):
    return long(frame.rename(columns={rng.choice(frame.columns): ""})).to_csv(index=False)


def numbered_under_units(frame, rng):
    text = long(frame.set_axis(rng.choice(9000, frame.shape[1], replace=False), axis=1))
    return text.to_csv(index=False).replace("\n", "\nUTC,,mm\n", 1)


def pairs(frame, _):
    series = [
        {"tags": {"tree": name}, "values": list(zip(iso(frame), map(str, own), strict=True))}
        for name, own in frame.items()
    ]
    return json.dumps({"status": "ok", "result": series})


def in_parts(spelling, header):
    def write(frame, _):
        rows = zip(frame.index.strftime(spelling), frame.to_numpy(), strict=True)
        lines = [",".join([time, *map(str, row)]) for time, row in rows]
        return "\n".join([",".join([header, *frame]), *lines])

    return write


def intervals(frame, rng):
    mark, ends = rng.choice([" - ", "/", " to ", "–"]), frame.shift(freq="30min")
    spans = [f"{start}{mark}{end}" for start, end in zip(iso(frame), iso(ends), strict=True)]
    return frame.set_axis(pd.Index(spans, name="period")).to_csv()


def stated(frame, _):
    minutes = (frame.index[1] - frame.index[0]).total_seconds() / 60
    return f"Start,{frame.index[0]}\nInterval (min),{minutes:g}\n" + frame.to_csv(index=False)


def with_short_table(frame, rng):
    tables = [frame.to_csv(), "Checks\nTime,Result\n2019-01-01,pass\n2019-01-02,fail\n"]
    return "\n".join(rng.permutation(tables))


LAYOUTS = {
    "stacked": lambda frame, rng: with_weather(long(frame), rng),
    "shuffled": lambda frame, rng: with_weather(long(frame).sample(frac=1, random_state=rng), rng),
    "two labels": two_labels,
    "blank label": with_blank_label,
    "numbered": numbered_under_units,
    "titled": lambda frame, _: "\n".join(
        f"{n}\n{own.rename('y').to_csv()}" for n, own in frame.items()
    ),
    "wide": lambda frame, _: "Survey\n\n" + frame.T.rename_axis("tree").to_csv(),
    "day of year": in_parts("%Y,%j,%H%M", "Year,Day,HHMM"),
    "date and number": in_parts("%Y%m%d,%H%M", "date,time"),
    "intervals": intervals,
    "stated": stated,
    "two tables": with_short_table,
    "json records": lambda frame, _: long(frame).to_json(orient="records", date_format="iso"),
    "json lines": lambda f, _: f.reset_index().to_json(
        orient="records", lines=True, date_format="iso"
    ),
    "json columns": lambda frame, _: json.dumps({"time": iso(frame)} | frame.to_dict("list")),
    "json split": lambda frame, _: frame.to_json(orient="split", date_format="iso"),
    "json keyed": lambda f, rng: f.to_json(
        orient=rng.choice(["index", "columns"]), date_format="iso"
    ),
    "json pairs": pairs,
}


def series_of(table):
    """Each column of each group, as a set of (time, reading)."""
    keys = [labels for _, labels in table.groups.items()] or np.zeros(len(table.times))
    return {
        frozenset(zip(table.times[rows.index], readings, strict=True))
        for _, rows in table.values.groupby(keys)
        for _, readings in rows.items()
    }


@pytest.mark.parametrize("layout", LAYOUTS)
@seeded
@given(seeds)
def test_each_series_comes_back(read, layout, seed):
    frame = random_series(rng := np.random.default_rng(seed))
    written = {frozenset(readings.items()) for _, readings in frame.items()}
    assert series_of(read(LAYOUTS[layout](frame, rng))) == written


@seeded
@given(seeds)
def test_series_that_never_share_a_time_are_parted(read, seed):
    rows = long(random_series(rng := np.random.default_rng(seed)))
    rows["time"] += pd.to_timedelta(rng.choice(1800, len(rows), replace=False), "s")
    table = read(with_weather(rows.sort_values("time"), rng))
    assert series_of(table) == {
        frozenset(zip(own.time, own.value, strict=True)) for _, own in rows.groupby("tree")
    }


@seeded
@given(seeds)
def test_labels_that_describe_rows_part_nothing(read, seed):
    rng = np.random.default_rng(seed)
    k = np.arange(rng.integers(30, 200))
    y = rng.choice([0, 5]) * np.sin(k / 5) + rng.standard_normal(len(k))
    is_spike, is_on = rng.random(len(k)) < 0.06, k // 8 % 2 == 1
    rows = pd.DataFrame({"time": 60 * k, "y": y + 50 * is_spike, "flow": y + 80 * is_on})
    rows["size"] = np.where(y > 0, "big", "small")
    rows["remark"] = np.where(is_spike, "odd", "")
    rows["pump"] = np.where(is_on, "on", "off")
    rows.loc[[10, 11], "time"] = rng.choice([600, 660], 2)  # swapped, repeated or in order
    assert read(with_weather(rows, rng)).groups.empty


@seeded
@given(seeds)
def test_tracks_come_back(read, seed):
    frame = random_series(rng := np.random.default_rng(seed))
    rows = long(frame).rename(columns={"value": "ele"})
    rows[["lat", "lon"]] = rng.uniform(-80, 80, (len(rows), 2))
    point = '<trkpt lat="{0.lat}" lon="{0.lon}"><ele>{0.ele}</ele><time>{0.time}Z</time></trkpt>'
    tracks = [
        f"<trk><name>{name}</name><trkseg>"
        f"{''.join(map(point.format, own.itertuples()))}</trkseg></trk>"
        for name, own in rows.groupby("tree", sort=False)
    ]
    table = read(f'<gpx xmlns="http://www.topografix.com/GPX/1/1">{"".join(tracks)}</gpx>')
    assert table.times.tolist() == rows["time"].dt.tz_localize("UTC").tolist()
    assert table.groups["track"].tolist() == rows["tree"].tolist()
    assert_allclose(table.values, rows[["lat", "lon", "ele"]], rtol=1e-15)


@seeded
@given(seeds)
def test_nanoseconds_come_back(read, seed):
    rng = np.random.default_rng(seed)
    counts = np.sort(rng.integers(-(2**62), 2**62, 8))
    counts[:2] += [-1, 1] - counts[:2] % 10**9  # next to a whole second
    times = pd.to_datetime(counts, unit="ns", utc=bool(rng.integers(2)))
    assert read(pd.DataFrame({"y": rng.random(8)}, times).to_csv()).times.tolist() == list(times)
