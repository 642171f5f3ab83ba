from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import shop
from plq.cli import main

KNOWN = ["--regressors", "offer", "--regressors", "temp", "--regressors", shop.SKY]
KNOWN += ["--holidays", ",".join(shop.HOLIDAYS)]


@pytest.fixture
def sales(tmp_path, monkeypatch):
    """The last 20 rows have no reading."""
    monkeypatch.chdir(tmp_path)
    truth, y, X = shop.simulate()
    X.assign(sales=y[:-20], offer=X.offer > 0).to_csv("shop.csv")
    return truth.to_numpy(), X.assign(sales=y[:-20])


def refusal(capsys, *arguments):
    assert main(["smooth", *arguments]) == 2
    return capsys.readouterr().err


def test_rows_without_readings_are_forecast_and_settings_repeat_it(sales, smoothed, capsys):
    truth, frame = sales
    table = smoothed("shop.csv", *KNOWN, "--save-settings", "s.json", "--plot", "shop.svg")
    assert [name for name in table if name.endswith("_smooth")] == ["sales_smooth"]
    assert np.abs(table.sales_smooth - truth)[-20:].mean() < 1.5
    assert "'offer' adds 40" in table.attrs["err"]
    assert shop.STORM in table.attrs["err"] and "<!-- temp -->" in Path("shop.svg").read_text()
    assert smoothed("shop.csv", "--settings", "s.json").attrs["out"] == table.attrs["out"]
    frame.drop(columns="temp").to_csv("other.csv")
    assert "no column 'temp'" in refusal(capsys, "other.csv", "--settings", "s.json")


def test_groups_and_files_have_their_own_effects(sales):
    truth, frame = sales
    other = frame.assign(sales=frame.sales - 30 * frame.offer, site="b")
    pd.concat([frame.assign(site="a"), other]).sort_index(kind="stable").to_csv("two.csv")
    other.to_csv("one.csv")
    assert main(["smooth", "one.csv", "two.csv", "--by", "site", "-o", "out", *KNOWN]) == 0
    table = pd.read_csv("out/two_smooth.csv")
    assert np.abs(table.sales_smooth[::2] - truth).mean() < 1.5
    assert np.abs(table.sales_smooth[1::2] - (truth - 30 * frame.offer.to_numpy())).mean() < 1.5


def test_new_times_need_rows(sales, smoothed, capsys):
    for flags in ["--forecast", "7d"], ["--resample", "12h"]:
        assert "add rows" in refusal(capsys, "shop.csv", *KNOWN, *flags)
    weekly = smoothed("shop.csv", *KNOWN, "--resample", "7d")
    assert np.abs(weekly.sales_smooth - sales[0][::7]).mean() < 1.5
    ahead = smoothed("shop.csv", "--column", "sales", "--holidays", "US", "--forecast", "7d")
    assert ahead.sales_smooth.notna().sum() == 407


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--regressors", "price"], "no column 'price'"),
        (["--regressors", "temp", "--column", "temp"], "cannot be both"),
        (["--holidays", "Atlantis"], "--holidays: "),
        (["--holidays", "2023-13-45"], "--holidays: "),
        (["--model", "steps(at=[2023-02-30])"], "--model: "),
        (["--time", "none", "--model", "steps(at=2023-02-03)"], "need times that are dates"),
    ],
)
def test_bad_flags(sales, capsys, flags, message):
    assert message in refusal(capsys, "shop.csv", *flags)


def test_following_resumes_with_its_covariates(sales, smoothed):
    truth, frame = sales
    frame.loc[frame.index[[230, 245]], ["temp", shop.SKY]] = np.nan
    frame.loc[frame.index[-30:], "sales"] = np.nan
    for name, rows in ("early", frame[150:-50]), ("late", frame[-50:]):
        rows.to_csv(f"{name}.csv")
    follow = ["--follow", "--lag", "3", "--state", "state.json"]
    smoothed("early.csv", *follow, *KNOWN, "--warm-up", "180", "--save-settings", "s.json")
    late = smoothed("late.csv", *follow)
    assert np.abs(late.sales_smooth - truth[-50:]).mean() < 3
    afresh = smoothed("late.csv", "--follow", "--settings", "s.json")
    assert afresh.sales_smooth.notna().all() and "chosen from" not in afresh.attrs["err"]


@pytest.mark.parametrize("at", ["[2024-06-28]", "'2024-06-28 00:00'", "[2024-06-27T22:00+00:00]"])
def test_steps_take_dates_in_the_zone_of_the_file(tmp_path, monkeypatch, smoothed, at):
    monkeypatch.chdir(tmp_path)
    hours = pd.date_range("2024-06-26", periods=96, freq="h", tz="Etc/GMT-2", name="time")
    pd.Series(np.sin(np.arange(96.0) ** 2), hours, name="y").to_csv("log.csv")
    model = f"trend(1, 0) + steps(1000, at={at})"
    table = smoothed("log.csv", "--model", model, "--sigma", "1", "--save-settings", "s.json")
    assert np.abs(np.diff(table.y_smooth)).argmax() == 47
    assert f"{hours[48].timestamp()}" in Path("s.json").read_text()
