"""Marking in the page, downloading the decisions, and fitting again with them."""

import csv
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select

import plq
from plq.cli import main
from plq.tables.decisions import read_decisions

pytestmark = pytest.mark.slow

GIVEN = {"model": plq.Trend(1, 0.0), "sigma": 0.1}
FLAGS = ["-o", "out.csv", "--plot", "page.html", "--flags", "--clean"]
MODEL = ["--model", "trend(order=1, intensity=0)", "--sigma", "0.1"]


def noise(*shape):
    return np.random.default_rng(0).uniform(-0.17, 0.17, shape)


def run_again(page):
    """Download the decisions, and run the command that the page shows."""
    page.download(Path.cwd())
    program, *words = shlex.split(page.text("#command"))
    assert (program, main(words)) == ("plq", 0)
    return pd.read_csv("out.csv")


def rows_of(flags, word):
    return np.flatnonzero(np.asarray(flags) == word).tolist()


@pytest.mark.parametrize("kind", ["chromium", "firefox"])
def test_a_stretch_that_is_marked_in_one_group_is_changed_by_the_next_run(show):
    times = pd.date_range("2024-10-26", periods=60, freq="h", tz="Europe/Berlin")
    y = noise(120) + 3.0 * (np.arange(120) == 110)
    table = {"time": [*times, *times], "site": np.repeat(["north", "Paris, TX"], 60), "T [°C]": y}
    pd.DataFrame(table).to_csv("Ann's log.csv", index=False)
    assert main(["smooth", "Ann's log.csv", "--by", "site", *FLAGS, *MODEL]) == 0
    page, note = show(), '=1+1, "<b>é</b>"'
    page.pick(1)
    (left, top), (right, _) = page.place("readings", 27), page.place("readings", 33)
    page.drag((left - 3, top), (right + 3, top), shift=True)
    assert page.text("#chosen").startswith("7 readings")
    page.find("#drop").click()
    assert page.visible("dropped") == list(range(27, 34))
    page.find("#note").send_keys(note)
    page.find("#events button").click()
    page.find("#drop").click()
    page.find("#keep").click()
    page.press("u")
    assert page.text("#chosen").count("marked drop") == 1
    page.press("k")

    assert page.reload().visible("dropped") == []
    page.pick(1)
    assert page.visible("dropped") == list(range(27, 34))
    assert note in page.hover("dropped", 0)
    result = run_again(page)
    assert rows_of(result["T [°C]_flag"], "dropped") == list(range(87, 94))
    assert rows_of(result["T [°C]_flag"], "kept") == [110]
    assert rows_of(np.isclose(result["T [°C]_clean"], y), False) == list(range(87, 94))
    lines = Path("Ann's log_decisions.csv").read_text("utf-8-sig").splitlines()
    assert lines[0] == "# plq-decisions 1" and next(csv.reader(lines[2:]))[-1] == f"'{note}"
    page = show()
    page.pick(1)
    assert note in page.hover("dropped", 0)
    assert page.text("#changes") == "These went into the fit."


def test_the_fits_decisions_are_shown_changed_and_downloaded(show):
    times = pd.date_range("2024-05-13", periods=96, freq="h", tz="Etc/GMT-2")
    y = noise(96, 2)
    pd.DataFrame({"time": times, "a": y[:, 0], "b": y[:, 1], "c": 1}).to_csv("log.csv", index=False)
    Path("given.csv").write_text(
        "column;start;end;action;amount;note\n"
        "a;13.05.2024;14.05.2024;drift;0,24;'-5 °C\n"
        "A;15.05.2024 03:00;15.05.2024 04:00;offset;0,1;7\n"
        ";16.05.2024;;drop;;\n"
        "c;13.05.2024;13.05.2024;drop;;not smoothed\n"
        "a;15.05.2024 10:00;15.05.2024 11:00;drop;;\n",
        "utf-8",
    )
    assert main(["smooth", "log.csv", "--decisions", "given.csv", *FLAGS, *MODEL]) == 0
    page = show()
    assert page.visible("dropped") == [58, 59, *range(72, 96)]
    page.find("#decisions .remove").click()
    Select(page.find("#decisions select")).select_by_visible_text("keep")
    amount = page.find("#decisions li:nth-child(2) [type=number]")
    amount.send_keys(Keys.CONTROL, "a", Keys.NULL, "2", Keys.TAB)
    assert (page.visible("dropped"), page.visible("kept")) == ([], list(range(72, 96)))
    page.find("#chart").send_keys(Keys.RIGHT, "d")
    assert page.text("#changes").startswith("4 changes")

    result = run_again(page)
    assert rows_of(result["a_flag"], "dropped") == [48]
    assert rows_of(result["b_flag"], "kept") == list(range(72, 96))
    assert (result["a_clean"] - y[:, 0])[:48].tolist() == pytest.approx(
        np.minimum(np.arange(48) / 100, 0.24)
    )
    assert [row[3:] for row in read_decisions("given.csv").written] == [
        ("drift", "0.24", "-5 °C"),
        ("offset", "2.0", "7"),
        ("keep", "", ""),
        ("drop", "", "not smoothed"),
        ("drop", "", ""),
    ]


def test_keys_alone_hit_the_very_readings_at_any_kind_of_time(show, tmp_path):
    rows = np.arange(40)
    steps = pd.to_timedelta(rows * 1001)
    clocks = [
        [
            pd.Timestamp("2024-01-01 12:00:00.000000001", tz="Asia/Kathmandu") + steps,
            pd.date_range("2024-10-26 06:00", periods=40, freq="h", tz="Europe/Berlin"),
            pd.date_range("1890-01-01", periods=40, freq="D", tz="Europe/Berlin"),
            pd.date_range("1900-01-01", periods=40, freq="MS"),
        ],
        [1.7e9 + rows / 1000, rows * 0.1 - 2.125, 20240101 + rows, steps - steps[25], None],
    ]
    notes = ["'=a", "# x", "0012", "it's", "@b;c"]
    for times in clocks:
        ys = [noise(40)] * len(times)
        page = show(plq.smooth(ys, t=times, **GIVEN))
        page.press(Keys.TAB)
        for i in range(len(times)):
            if i:
                page.press(Keys.DOWN)
                page.wait(lambda i=i, page=page: page.text("#name") == f"series {i}: y")
            page.find("#chart").send_keys(Keys.RIGHT, Keys.SHIFT, Keys.RIGHT * (i + 1))
            page.press("dt", notes[i], Keys.ENTER)
            page.run("series.focus()")
            marked = page.visible("dropped")
            assert len(marked) == i + 2
            times[i] = times[i], marked
        file = page.download(tmp_path)
        fits = plq.smooth(ys, t=[t for t, _ in times], decisions=file, **GIVEN)
        assert [rows_of(fit.flags, "dropped") for fit in fits] == [marked for _, marked in times]
        assert [row[-1] for row in read_decisions(file).written] == notes[: len(times)]


def test_a_box_on_the_path_marks_each_pass_of_a_track(show):
    turn = np.arange(200) * np.pi / 50
    fixes = {"lat": 52 + 0.01 * np.sin(turn), "lon": 6 + 0.016 * np.cos(turn)}
    pd.DataFrame({"time": np.arange(200) * 10, **fixes}).to_csv("ride.csv", index=False)
    flags = ["--track", "lat", "lon", "--sigma", "5"]
    assert main(["smooth", "ride.csv", *FLAGS, *flags]) == 0
    page = show(height=1300)
    x, y = page.place("readings", 25, "path")
    page.drag((x - 28, y - 10), (x + 28, y + 10), shift=True)
    page.press("d")
    marked = [*range(23, 28), *range(123, 128)]
    assert page.visible("dropped", "path") == marked
    result = run_again(page)
    assert (
        rows_of(result["lat_flag"], "dropped") == rows_of(result["lon_flag"], "dropped") == marked
    )
    assert show().text("#decisions").count("lat and lon") == 2


def test_marks_stay_with_their_page_and_a_newer_store_is_left_alone(show):
    fits = [plq.smooth(noise(30) + shift, **GIVEN) for shift in (0, 1)]
    show(fits[0]).find("#chart").send_keys("vd")
    assert show(fits[1]).visible("dropped") == []
    page = show(fits[0])
    assert len(page.visible("dropped")) == 30
    newer = page.run("return localStorage[localStorage.key(0)]").replace(
        '"version":1', '"version":2'
    )
    page.run("localStorage[localStorage.key(0)] = arguments[0]", newer)
    assert page.reload().visible("dropped") == []
    page.find("#chart").send_keys("vku")
    assert "cannot store" in page.text("#unstored")
    assert page.run("return Object.values(localStorage)") == [newer]


@pytest.mark.parametrize("end", ["2024-05-14 10:00", "2024-05-14 10:00+77:00"])
def test_both_ends_of_a_row_need_a_real_zone_or_none(end):
    rows = pd.DataFrame({"start": ["2024-05-13 10:00+02:00"], "end": end, "action": "drop"})
    with pytest.raises(plq.InputError, match=r"row 0.*(zone|offset)"):
        read_decisions(rows)
