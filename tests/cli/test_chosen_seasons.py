"""Seasons that were found are saved, carried ahead and followed."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cyclic import case

pytestmark = pytest.mark.slow

SPANS = {"hourly": ("2d", 48), "zoned": ("2d", 48), "monthly": ("1y", 12), "undated": ("20", 20)}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", SPANS)
def test_saved_settings_repeat_a_forecast_that_keeps_the_season(name, smoothed):
    (y, truth, noise, _), (span, rows) = case(name), SPANS[name]
    y.iloc[:-rows].to_frame().reset_index().to_parquet("y.parquet")
    flags = ["y.parquet", "--forecast", span]
    first = smoothed(*flags, "--save-settings", "s.json")
    assert smoothed(*flags, "--settings", "s.json").attrs["out"] == first.attrs["out"]
    errors = ((first.y_smooth - truth) / noise)[-rows:]
    assert " season " in first.attrs["err"] and np.abs(errors).mean() < 2


@pytest.mark.parametrize("name", ["hourly", "monthly", "undated"])
def test_following_in_two_runs_is_following_in_one(name, smoothed):
    y = case(name)[0]
    for file, rows in {
        "y": y,
        "both": y.iloc[:60],
        "early": y.iloc[:45],
        "late": y.iloc[45:60],
    }.items():
        rows.to_csv(f"{file}.csv")
    smoothed("y.csv", "--save-settings", "s.json")
    flags = ["--follow", "--lag", "0", "--settings", "s.json"]
    runs = [smoothed(file, *flags, "--state", "state.json") for file in ("early.csv", "late.csv")]
    whole = smoothed("both.csv", *flags)
    pd.testing.assert_frame_equal(pd.concat(runs, ignore_index=True), whole, check_exact=True)


def test_each_group_keeps_its_own_scale_and_seasons_on_a_grid(smoothed):
    y = case("monthly")[0]
    plain = pd.Series(np.random.default_rng(0).standard_normal(len(y)), y.index, name="y")
    pd.concat({"growing": y, "plain": plain}, names=["site"]).to_csv("sites.csv")
    flags = ["sites.csv", "--by", "site", "--resample", "7d"]
    first = smoothed(*flags, "--save-settings", "s.json")
    saved = Path("s.json").read_text()
    assert saved.count("seasonal(") == saved.count('"log"') == 1
    assert smoothed(*flags, "--settings", "s.json").attrs["out"] == first.attrs["out"]
    grid = first[first.site == "growing"]
    np.testing.assert_allclose(grid.y_smooth, case("monthly")[3].at(grid.time.to_numpy(str)))
