"""``--follow`` on input that is resumed, mistyped, half written or rotated."""

import io
import json
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from plq.cli import follow_group, main

pytestmark = pytest.mark.slow

FLAGS = ["--follow", "--model", "trend(2, 1e-9)", "--sigma", "0.05"]
STATE = ["--state", "s.json"]


@pytest.fixture
def fed(tmp_path, monkeypatch, capsys):
    """Follow pieces of text that arrive one by one. A function among them is called in its turn."""
    monkeypatch.chdir(tmp_path)

    def run(pieces, *flags, status=0, lag=2):
        def arriving():
            for piece in [pieces] if isinstance(pieces, str) else pieces:
                yield piece.encode() if isinstance(piece, str) else piece()

        chunks = arriving()
        pipe = SimpleNamespace(read1=lambda _: next(chunks, b""))
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=pipe, isatty=lambda: False))
        code, printed = main(["smooth", *FLAGS, "--lag", str(lag), *flags]), capsys.readouterr()
        assert code == status, printed.err
        result = pd.read_csv(io.StringIO(printed.out))
        result.attrs.update(out=printed.out, err=printed.err)
        return result

    return run


def interrupt():
    raise KeyboardInterrupt


def lines(times, header="t,y\n"):
    return [header, *(f"{t},{k % 3}\n" for k, t in enumerate(times))]


def days(count, start="2024-03-01"):
    return list(pd.date_range(start, periods=count).strftime("%Y-%m-%d"))


@pytest.mark.parametrize(
    ("early", "late", "times", "values"),
    [
        ("1;1,320.5\n2;1,321.5\n", "3;1,325\n4;1,326\n", [3, 4], [1325, 1326]),
        ("1;1.320,5\n2;1.321,5\n", "3;1.325\n4;1.326\n", [3, 4], [1325, 1326]),
        ("".join(f"{t};999\n" for t in range(12)) + "12;1,320.5\n", "13;1,325\n", [13], [1325]),
        ("24/02/12;1\n24/02/13;2\n", "24/02/14;3\n", ["2024-02-14"], [3]),
        ("30/01/2024;1\n31/01/2024;2\n", "01/02/2024;3\n", ["2024-02-01"], [3]),
        ("01/30/2024;1\n01/31/2024;2\n", "02/01/2024;3\n", ["2024-02-01"], [3]),
        ("23:00;1\n23:30;2\n00:00;3\n", "00:30;4\n01:00;5\n", [88200, 90000], [4, 5]),
    ],
)
def test_a_resumed_run_remembers_the_spelling(fed, early, late, times, values):
    fed(("t;y\n" + early).splitlines(keepends=True), *STATE)
    result = fed("t;y\n" + late, *STATE)
    assert result.t.tolist() == times and result.y.tolist() == values


def test_a_flag_s_spelling_is_remembered_and_a_new_flag_overrides_it(fed):
    fed("t;y\n01/01/2024;1,5\n02/01/2024;2,5\n", *STATE, "--date-order", "dmy")
    assert fed("t;y\n03/01/2024;1,325\n", *STATE).values[0, :2].tolist() == ["2024-01-03", 1.325]
    result = fed("t;y\n01/04/2024;1,325\n", *STATE, "--date-order", "mdy", "--decimal", ".")
    assert result.values[0, :2].tolist() == ["2024-01-04", 1325]


def test_a_resumed_run_refuses_another_unit_and_skips_a_bad_first_row(fed):
    fed("t,y\n1,5 mm\n2,6 mm\n", *STATE)
    assert fed("t,y\n3,1 cm\n4,7 mm\n", *STATE, status=2).y.tolist() == [7]


@pytest.mark.parametrize("join", [list, "".join])
@pytest.mark.parametrize("year", ["2042", "2004"])
@pytest.mark.parametrize("places", [[1], [2], [6], [4, 6]])
def test_a_mistyped_date_costs_only_its_row(fed, join, year, places):
    rows = lines(days(10))
    typed = [year + row[4:] if k - 1 in places else row for k, row in enumerate(rows)]
    clean = fed([row for k, row in enumerate(rows) if k - 1 not in places])
    assert fed(join(typed), status=2).attrs["out"] == clean.attrs["out"]


@pytest.mark.parametrize("lag", [0, 2])
@pytest.mark.parametrize("place", [0, 1])
def test_so_does_one_at_the_start(fed, lag, place):
    times = days(6)
    times[place] = "2042-03-01"
    result = fed("".join(lines(times)), status=2, lag=lag)
    assert result.t.tolist() == times[:place] + times[place + 1 :]


@pytest.mark.parametrize("join", [list, "".join])
@pytest.mark.parametrize("before", [1, 5, 9])
def test_a_real_gap_costs_no_row(fed, join, before):
    times = days(before) + days(10 - before, "2031-01-01")
    assert fed(join(lines(times))).t.tolist() == times


def test_a_leap_at_the_end_of_a_run_is_judged_by_the_next(fed):
    rows = lines(days(5) + days(6, "2031-01-01"))
    assert fed(rows[:7], *STATE).attrs["out"] == fed(rows[:7]).attrs["out"]
    shutil.copy("s.json", "copy.json")
    late = fed(rows[:1] + rows[7:], *STATE).attrs["out"].splitlines()
    assert late[1:] == fed(rows).attrs["out"].splitlines()[7:]
    mended = fed(lines(days(3, "2024-03-07")), "--state", "copy.json", status=2)
    assert mended.t.tolist() == days(3, "2024-03-07") and "2031-01-01" in mended.attrs["err"]


def test_a_half_written_line_waits_for_the_next_run(fed):
    early = fed("t,y\n1,1310\n2,1320\n3,13", *STATE)
    assert early.y.tolist() == [1310, 1320] and "line 4 ('3,13')" in early.attrs["err"]
    grown = fed("t,y\n1,1310\n2,1320\n3,1330\n4,1340\n", *STATE, status=2)
    assert grown.y.tolist() == [1330, 1340]
    assert fed("t,y\n1,1310\n2,1320\n3,13").y.tolist() == [1310, 1320, 13]


@pytest.mark.parametrize(
    ("rotated", "status"),
    [
        ("t,b,a\n4,24,14\n5,25,15\n", 0),
        ("B,t,new,A\n24,4,0,14\nt,a,b\n5,15,25\n", 0),
        ("# t,b,a\n4,24,14\n# b, then a\n5,25,15\n", 0),
        ("4,1t,b,a\n4,24,14\n5,25,15\n", 2),
    ],
)
@pytest.mark.parametrize("lag", [1, 20])  # the header comes after or among the rows for the layout
def test_a_rotated_header_is_followed(fed, rotated, status, lag):
    result = fed("t,a,b\n1,11,21\n2,12,22\n3,13,23\n" + rotated, status=status, lag=lag)
    assert result.a.tolist() == [11, 12, 13, 14, 15] and result.b.tolist() == [21, 22, 23, 24, 25]


def test_a_rotated_header_that_lacks_a_column_is_reported(fed):
    result = fed("t,a,b\n1,11,21\n2,12,22\n3,13,23\nt,b\n4,24\n", status=2)
    assert result.b[3] == 24 and result.a.isna()[3] and "lacks 'a'" in result.attrs["err"]


def test_a_resumed_run_takes_the_columns_in_any_order(fed):
    fed("n,a,b\n1,11,21\n2,15,20\n3,13,23\n", *STATE)
    result = fed("b,n,a\n24,4,14\n25,5,15\n", *STATE)
    assert result[["n", "a", "b"]].values.tolist() == [[4, 14, 24], [5, 15, 25]]


def sites(count, times):
    return [f"{t},s{site},{t % 3 + site}\n" for t in times for site in range(count)]


def test_the_work_of_saving_a_row_does_not_grow_with_the_groups(fed, monkeypatch):
    saved, state = [], follow_group.FollowedGroup.state
    monkeypatch.setattr(
        follow_group.FollowedGroup, "state", lambda own: saved.append(1) or state(own)
    )
    rows = sites(40, range(3))
    fed(["t,site,y\n", *rows], "--by", "site", *STATE)
    assert len(saved) < 4 * len(rows)
    assert len(json.loads(Path("s.json").read_text())["groups"]) == 40
    assert not Path("s.json.changes").exists()


def test_many_groups_resume_after_an_interruption(fed):
    rows, flags = ["t,site,y\n", *sites(10, range(6))], ["--by", "site"]
    early = fed([*rows[:44], interrupt], *flags, *STATE, status=130)
    shutil.copytree("s.json.changes", "old")
    late = fed(rows[:1] + rows[44:], *flags, *STATE)
    pd.testing.assert_frame_equal(pd.concat([early, late], ignore_index=True), fed(rows, *flags))
    shutil.copytree("old", "s.json.changes")  # as if the run was killed before it removed them
    assert "after 60 rows" in fed("t,site,y\n6,s0,0\n", *STATE).attrs["err"]
