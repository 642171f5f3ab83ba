"""Decisions overrule and correct, however their file is spelled."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import plq

HOURS = pd.date_range("2024-05-13", periods=96, freq="h")
GIVEN = {"model": plq.Trend(1, intensity=1e-7), "sigma": 0.1, "faults": "bridge"}
HEADER = "column,start,end,action,amount,note\n"
TRUTH = 8 + np.random.default_rng(0).uniform(-0.1, 0.1, 96)
ROWS = """\
ph,2024-05-13 05:00,2024-05-13 08:00,drop,,
ph,2024-05-13 08:00,2024-05-13 08:00,keep,,"a spill, we think"
,2024-05-14,2024-05-14,offset,-0.5,
ph,2024-05-16 00:00,2024-05-17 16:00,drift,0.4,calibration
ph,2023-01-01 00:00,2023-02-01 00:00,drop,,last year
"""
FLAGS = ["good"] * 5 + ["dropped"] * 3 + ["kept"] + ["good"] * 21 + ["fault"] + ["good"] * 65


def readings():
    y = TRUTH.copy()
    y[24:48] += 0.5
    y[72:] -= 0.01 * np.arange(24)
    y[[8, 30]] = 20, -9999
    return pd.Series(y, HOURS, name="ph")


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (path := tmp_path / "decisions.csv").write_text(text, encoding)
        return path

    return write


def check(fit, order=slice(None)):
    assert list(fit.flags.iloc[order]) == FLAGS
    cleaned, is_good = fit.cleaned.to_numpy()[order], np.equal(FLAGS, "good")
    assert np.allclose(cleaned[is_good], TRUTH[is_good])
    assert cleaned[8] == 20


@pytest.mark.parametrize("zone", [None, "America/Denver"])
@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_decisions_overrule_and_correct(file, zone, order):
    y, path = readings().tz_localize(zone).iloc[order], file(HEADER + ROWS)
    fit = plq.smooth(y, **GIVEN, decisions=path, valid=(None, 14), reject=3.0)
    check(fit, order)
    assert np.array_equal(fit.to_frame()["ph"], y)
    assert plq.smooth(y, decisions=path, **fit.settings).signal.equals(fit.signal)
    assert "decisions" not in fit.settings


EUROPEAN = """\
\ufeff# plq-decisions 1;;;;;
Field log;;;;;
Action;Column;Start;End;Amount;Note
DROP;pH;13.05.2024 05:00;13.05.2024 08:00;;1.000
;;;;;
Keep ;PH;13.05.2024 08:00;13.05.2024 08:00
offset;;14.05.2024;14.05.2024;-0,5;
drift;ph;16.05.2024 00:00;17.05.2024 16:00;0,4;
"""


def test_every_form_gives_the_same(file, tmp_path):
    check(plq.smooth(readings(), **GIVEN, decisions=file(EUROPEAN)))
    path = file(HEADER + ROWS)
    frame = pd.read_csv(path)
    frame.to_excel(tmp_path / "d.xlsx", index=False)
    dated = frame.assign(start=pd.to_datetime(frame.start, format="ISO8601"))
    for source in (frame, dated, pl.read_csv(path), str(tmp_path / "d.xlsx")):
        check(plq.smooth(readings(), **GIVEN, decisions=source))


def test_numbers_open_ends_and_unnamed_columns(file):
    path = file(HEADER + "y1,,0.3,offset,1,\ny1,0.3,,offset,2,\ny0,,,keep,,\n")
    fit = plq.smooth(np.zeros((6, 2)), WALK, t=0.1 * np.arange(6), sigma=9.0, decisions=path)
    assert fit.cleaned[:, 1].tolist() == [1, 1, 1, 3, 2, 2]
    assert set(fit.flags[:, 0]) == {"kept"}
    assert not plq.smooth(np.zeros(6), WALK, sigma=1.0, decisions=file(HEADER)).cleaned.any()


WALK = plq.Trend(1, intensity=1.0)


def test_corrected_angles_stay_in_their_range(file):
    given = {"sigma": 9.0, "wrap": 360, "decisions": file(HEADER + ",,,offset,10,\n")}
    assert np.allclose(plq.smooth([345.0, 355, 5], WALK, **given).cleaned, [355, 5, 15])
    stream = plq.Stream(WALK, lag=0, **given)
    assert np.allclose([stream.update(y).y for y in (345.0, 355, 5)], [355, 5, 15])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("oxygen,2024-05-13,2024-05-14,drop", "line 3 names 'oxygen'"),
        ("ph,2024-05-13,2024-05-14,delete", "line 3.*no action"),
        ("ph,2024-05-13,2024-05-14,offset", "line 3.*no amount"),
        ("ph,2024-05-13,2024-05-14,offset,much", "line 3.*not a number"),
        ("ph,2024-05-13,2024-05-14,offset,0,4,", "line 3.*one amount"),
        ("ph,2024-05-13,,drift,1", "line 3.*both its start and its end"),
        ("ph,2024-05-14,2024-05-13,drop", "line 3.*before the start"),
        ("ph,2024-05-13,#REF!,drop", "line 3.*no time"),
        ("ph,05/06/2024,07/06/2024,drop", "line 3.*ambiguous.*write dates as"),
        ("ph,5,7,drop", "line 3 has numbers"),
        ("ph,2024-05-13 10:00Z,,drop", "line 3 has dates with a zone"),
    ],
)
def test_an_error_names_its_line(file, row, message):
    with pytest.raises(plq.InputError, match=message):
        plq.smooth(readings(), **GIVEN, decisions=file(f"{HEADER},,,offset,0,\n{row}\n"))


def test_a_newer_file_is_refused(file):
    with pytest.raises(plq.InputError, match=r"version 2.*upgrade"):
        plq.smooth(readings(), **GIVEN, decisions=file("# plq-decisions 2\n" + HEADER))


def test_tune_scores_the_corrected_readings(file):
    given = GIVEN | {"decisions": file(HEADER + ROWS.replace("keep", "drop"))}
    tuning = plq.tune(readings(), grid={"intensity": [1e-8, 1e-7]}, **given)
    assert tuning.errors.max() < 0.07
    assert tuning.fit.flags.iloc[8] == "dropped"


def test_a_stream_follows_decisions_across_a_save(file, tmp_path):
    path = file(HEADER + ROWS.replace("ph,", "y,"))
    stream, y = plq.Stream(lag=4, **GIVEN, reject=3.0, decisions=path), readings()
    points = list(map(stream.update, y.iloc[:40], HOURS))
    stream.save(tmp_path / "stream.json")
    path.unlink()
    stream = plq.Stream.load(tmp_path / "stream.json")
    points = [
        p for p in [*points, *map(stream.update, y.iloc[40:], HOURS[40:]), *stream.flush()] if p
    ]
    assert [p.flag for p in points] == FLAGS
    assert np.allclose([p.y for p in points[31:]], TRUTH[31:])
