"""``plq smooth`` from its arguments to its table and exit status."""

import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import plq
from plq.cli import job, main
from plq.cli.arguments import parse
from plq.cli.new_times import new_times
from plq.cli.settings_file import Key
from plq.data.durations import Duration
from plq.models.forms import model_text, parse_model

SUFFIXES = ["", "_smooth", "_lower", "_upper", "_outlier"]


def fit_of(frame, *model, **keywords):
    return plq.smooth(frame["flow"].to_numpy(), *model, t=pd.to_datetime(frame["when"]), **keywords)


def test_standard_output_holds_only_the_table(log, smoothed):
    result = smoothed("log.csv")
    assert list(result) == ["when"] + [name + end for name in ("flow", "head") for end in SUFFIXES]
    assert result["when"].tolist() == log["when"].tolist()
    assert "plq: flow: The signal is a trend that moves over about" in result.attrs["err"]
    assert '"' not in result.attrs["out"]


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ([], {}),
        (["--order", "3"], {"model": plq.Trend(3)}),
        (["--intensity", "1e-9", "--sigma", "0.1"], {"model": plq.Trend(2, 1e-9), "sigma": 0.1}),
        (
            ["--model", "Trend(1) + SEASONAL(period=2h30min, harmonics=1)", "--order", "2"],
            {"model": plq.Trend(2) + plq.Seasonal(9000, 1)},
        ),
        (
            ["--order=2", "--measurement=Vapnik:0.5", "--process=l1", "--reject=4", "--tol=1e-6"],
            {
                "model": plq.Trend(),
                "measurement": "vapnik:0.5",
                "process": "l1",
                "reject": 4,
                "tol": 1e-6,
            },
        ),
    ],
)
def test_the_output_is_the_librarys_fit(log, smoothed, flags, keywords):
    result = smoothed("--derivative", "log.csv", "--column", "flow", "--level", "0.8", *flags)
    fit = fit_of(log, **keywords)
    assert_allclose(result.iloc[:, 1:5].T, [log["flow"], fit.signal, *fit.interval(0.8)], atol=1e-9)
    assert_allclose(result["flow_derivative"], fit.derivative(), atol=1e-12)
    assert_array_equal(result["flow_outlier"], fit.outliers)
    assert result["flow_outlier"].iloc[30]


@pytest.mark.parametrize("flag", ["--sigma", "--sigma-column"])
def test_sigma_may_be_a_column(log, smoothed, flag):
    log["err"] = np.linspace(0.02, 0.2, len(log))
    log.to_csv("log.csv", index=False)
    result = smoothed("log.csv", flag, "err")
    assert "err_smooth" not in result
    assert_allclose(result["flow_smooth"], fit_of(log, sigma=log["err"]).signal, atol=1e-9)


def test_groups_are_smoothed_apart_and_keep_their_rows(log, smoothed):
    log = log.sample(frac=1, random_state=0, ignore_index=True)
    log.to_csv("log.csv", index=False)
    result = smoothed("log.csv", "--by", "site", "--column", "flow")
    assert result[["when", "site"]].equals(log[["when", "site"]])
    for _, rows in log.groupby("site"):
        assert_allclose(result["flow_smooth"][rows.index], fit_of(rows).signal, atol=1e-9)


def test_a_bad_group_does_not_cost_the_others(log, smoothed):
    is_south = log["site"] == "south"
    log.assign(flow=log["flow"].mask(is_south)).to_csv("log.csv", index=False)
    result = smoothed("log.csv", "--by", "site", "--plot", "p.png", "--events", "e.csv", status=2)
    assert "flow [site=south] was not smoothed: every reading is missing" in result.attrs["err"]
    assert result["flow_smooth"].isna().equals(is_south)
    assert result["head_smooth"].notna().all()


def test_resampling_gives_round_times_in_each_group(log, smoothed):
    flags = ["--by", "site", "--resample", "10min", "--forecast", "1h", "--derivative"]
    result = smoothed("log.csv", *flags)
    for site, rows in pd.read_csv("log.csv").groupby("site"):  # parsed as the result is
        own, times = result[result["site"] == site], pd.to_datetime(rows["when"])
        grid = pd.date_range("2024-05-01 00:10", times.max() + pd.Timedelta("1h"), freq="10min")
        assert pd.to_datetime(own["when"]).tolist() == grid.tolist()
        fit = fit_of(rows)
        expected = [fit.at(grid), *fit.interval(times=grid)]
        assert_allclose(own[["flow_smooth", "flow_lower", "flow_upper"]].T, expected, atol=1e-9)
        assert_array_equal(own["flow"], rows.set_index("when")["flow"].reindex(own["when"]))
        inside = grid[grid <= times.max()]
        slope = fit.at(inside + pd.Timedelta("1s")) - fit.at(inside)
        assert_allclose(own["flow_derivative"][: len(inside)], slope, atol=3e-5)


@pytest.mark.parametrize(
    ("times", "flags", "ending"),
    [
        (np.arange(30) / 10, ["--forecast", "0.3"], ["2.9", "3", "3.1", "3.2"]),
        (np.arange(30) / 10, ["--resample", "0.7"], ["0.7", "1.4", "2.1", "2.8"]),
        (np.arange(20000, 20030) / 10, ["--forecast", "0.2"], ["2002.9", "2003", "2003.1"]),
        (np.arange(30)[::-1], ["--forecast", "2"], ["1", "0", "30", "31"]),
        (
            pd.date_range("2020-01-01", periods=24, freq="MS"),
            ["--forecast", "3mo"],
            ["2021-12-01", "2022-01-01", "2022-02-01", "2022-03-01"],
        ),
        (
            pd.date_range("2020-01-01", periods=26, freq="ME"),
            ["--forecast", "2mo"],
            ["2022-02-28", "2022-03-31", "2022-04-30"],
        ),
        (
            pd.date_range("2020-01-15", periods=80),
            ["--resample", "1mo"],
            ["time", "2020-02-01", "2020-03-01", "2020-04-01"],
        ),
        (
            pd.date_range("2024-01-01", periods=30, freq="s"),
            ["--resample", "250ms", "--forecast", "0.5"],
            ["2024-01-01T00:00:29.250", "2024-01-01T00:00:29.500"],
        ),
    ],
)
def test_new_times_follow_the_calendar(log, smoothed, times, flags, ending):
    level = np.random.default_rng(1).normal(size=len(times))
    pd.DataFrame({"time": times, "level": level}).to_parquet("in.parquet")
    result = smoothed("in.parquet", "--order", "2", "--plot", "p.svg", *flags)
    lines = result.attrs["out"].splitlines()
    assert [line.split(",")[0] for line in lines[-len(ending) :]] == ending
    assert result["level_smooth"].notna().all()


def test_a_daily_grid_keeps_to_midnight_when_the_clocks_change():
    times = pd.date_range("2024-03-29 05:00", periods=70, freq="h", tz="Europe/Berlin")
    grid = new_times(times, times[0], Duration.of("1d", "--resample"), None)
    assert grid.tolist() == pd.date_range("2024-03-30", "2024-04-01", tz="Europe/Berlin").tolist()


def test_events_list_outliers_and_jumps_with_their_times(log, smoothed):
    level = 0.05 * np.random.default_rng(3).normal(size=120) + 5.0 * (np.arange(120) >= 70)
    level[20] = -4.0
    log[["when"]].assign(level=level)[::-1].to_csv("log.csv", index=False)
    smoothed("log.csv", "--model", "steps", "--events", "events.csv")
    events = pd.read_csv("events.csv")
    assert list(events) == ["when", "column", "event", "reading", "smooth", "size"]
    assert events["when"].tolist() == log["when"][[70, 20]].tolist()
    assert events["event"].tolist() == ["jump", "outlier"]
    assert_allclose(events["size"], [5, -4], atol=0.15)


def test_derived_names_give_way_to_the_users(log, smoothed):
    log.rename(columns={"head": "flow_smooth"}).to_csv("log.csv", index=False)
    result = smoothed("log.csv", "--column", "flow", "--column", "flow_smooth")
    assert_allclose(result["flow_smooth"], log["head"])
    assert_allclose(result["flow_smooth_2"], fit_of(log).signal, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "start"), [("p.png", b"\x89PNG"), ("p.SVG", b"<?xml"), ("p.pdf", b"%PDF")]
)
def test_pictures_and_messages_show_names_as_text(log, smoothed, name, start):
    log.rename(columns={"flow": "$\\oops{$ \x1b[2J"}).to_csv("log.csv", index=False)
    result = smoothed("log.csv", "--plot", name)
    assert Path(name).read_bytes().startswith(start)
    assert "\x1b" not in result.attrs["err"] + result.attrs["out"]


def test_the_iteration_limit_gives_status_1_and_still_writes(log, smoothed):
    result = smoothed("log.csv", "--max-iter", "1", status=1)
    assert "not converged" in result.attrs["err"]
    assert len(result) == len(log)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--column", "depth"], "'depth'"),
        (["-o", "absent/out.csv"], "does not exist"),
        (["-o", "log.csv"], "is the input file"),
        (["-o", "soft.csv"], "is the input file"),
        (["--events", "hard.csv"], "is the input file"),
        (["-o", "a.csv", "--events", "./a.csv"], "also the file of -o"),
        (["--follow", "--state", "."], "is a folder"),
        (["-o", "out.doc"], "names no table format"),
        (["--plot", "out.doc"], "picture format"),
        (["--model", "spline"], "'spline' is not a component"),
        (["--model", "trend(order=len('ab'))"], "is not a component"),
        (["--model", "trend(2, order=3)"], "at most once"),
        (["--model", "seasonal"], "needs a period"),
        (["--model", "seasonal(1d)", "--time", "none"], "needs dates"),
        (["--model", "steps", "--order", "2"], "one trend"),
        (["--measurement", "cauchy"], "Valid names"),
        (["--sigma", "-1"], "--sigma"),
        (["--sigma", "1", "--sigma-column", "head"], "not both"),
        (["--resample", "0"], "not a length of time"),
        (["--resample", "1M"], "min, h, d, w, mo"),
        (["--resample", "1us"], "the limit is"),
        (["--resample", "1d"], "no multiple of 1d"),
        (["--resample", "1e300"], "range of dates"),
        (["--resample", "1h", "--time", "none"], "needs dates"),
        (["--resample", "10ms", "-o", "out.xlsx"], "write .csv or .parquet"),
        (["--forecast", "3"], "add a unit"),
    ],
)
def test_bad_input_gives_status_2_and_a_reason(log, capsys, arguments, message):
    os.symlink("log.csv", "soft.csv")
    os.link("log.csv", "hard.csv")
    assert main(["smooth", "log.csv", *arguments]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert printed.out == ""
    assert sorted(os.listdir()) == ["hard.csv", "log.csv", "soft.csv"]


@pytest.mark.parametrize("flag", ["--max-iter", "--level", "--derivative", "--reject"])
def test_numbers_out_of_range_are_usage_errors(capsys, flag):
    with pytest.raises(SystemExit, match="2"):
        main(["smooth", "log.csv", flag, "-1"])
    assert f"{flag}: must be" in capsys.readouterr().err


def test_missing_marks_may_look_like_flags():
    marks = ["-99.99", "-7999", "---", "-1e30", "--", "-", "n/a"]
    apart = [word for mark in marks for word in ("--missing", mark)]
    assert parse(["smooth", *apart, "-"]).missing == marks
    assert parse(["smooth", "-", *(f"--missing={mark}" for mark in marks)]).missing == marks


def test_a_model_survives_its_text():
    model = plq.Trend(3, 1e22 / 3) + plq.Steps(0.1) + plq.Kinks() + plq.Seasonal(1 / 3, 2, 0)
    assert parse_model(model_text(model)) == parse_model(repr(model)) == model


def test_jobs_and_results_can_go_between_processes(log):
    task = job.SeriesJob(
        Key("head"), log["head"].to_numpy(), pd.RangeIndex(120), {"model": plq.Trend()}
    )
    result = pickle.loads(pickle.dumps(job.run(pickle.loads(pickle.dumps(task)))))
    assert_allclose(result.at_readings["_smooth"], plq.smooth(log["head"], plq.Trend()).signal)


@pytest.mark.parametrize("name", ["machine_temperature", "ec2_request_latency", "ec2_disk_write"])
@pytest.mark.slow
def test_real_logs_need_no_flags(shared, tmp_path, name):
    (source,) = (shared / "data" / "series").glob(f"nab_{name}*.csv")
    out, picture = tmp_path / "out.csv", tmp_path / "out.png"
    assert main(["smooth", str(source), "-o", str(out), "--plot", str(picture)]) == 0
    result = pd.read_csv(out)
    assert result["timestamp"].equals(pd.read_csv(source)["timestamp"].str.replace(" ", "T"))
    assert result["value_smooth"].between(result["value_lower"], result["value_upper"]).all()
