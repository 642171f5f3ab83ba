from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from plq.cli import main

GAP = slice(120, 170)


@pytest.fixture
def river(tmp_path, monkeypatch):
    """Three gauges, side by side in wide.csv and stacked in long.csv. Returns the first's truth."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    truth = rng.standard_normal(300).cumsum()
    wide = pd.DataFrame({"up": truth, "mid": 2 * truth - 5, "down": truth + 3})
    wide += 0.2 * rng.standard_normal(wide.shape)
    wide.iloc[GAP, 0] = np.nan
    wide.insert(0, "when", pd.date_range("2024", periods=300, freq="h"))
    wide.to_csv("wide.csv", index=False)
    long = wide.melt("when", var_name="site", value_name="level")
    long.drop(index=range(300, 310)).to_csv("long.csv", index=False)
    return truth


def error_in_gap(smooth, truth):
    return np.abs(smooth.to_numpy()[GAP] - truth[GAP]).mean()


@pytest.mark.parametrize(
    ("source", "column", "neighbour"),
    [(["wide.csv"], "up", "'mid'"), (["long.csv", "--by", "site"], "level", "'level [site=mid]'")],
)
def test_columns_and_groups_fill_each_other(river, smoothed, source, column, neighbour):
    alone = smoothed(*source)
    assert f"{neighbour} moves with" in alone.attrs["err"]
    table = smoothed(*source, "--together", "--save-settings", "s.json", "--plot", "p.html")
    errors = [error_in_gap(each[f"{column}_smooth"], river) for each in (table, alone)]
    assert errors[0] < 0.3 < 1 < errors[1]
    drawn = next(line for line in table.attrs["err"].splitlines() if "It drew on" in line)
    assert neighbour in drawn and "give --together" not in table.attrs["err"]
    assert "It drew on" in Path("p.html").read_text()
    assert smoothed(*source, "--settings", "s.json").attrs["out"] == table.attrs["out"]


def test_each_file_is_smoothed_by_itself(river, smoothed):
    table = smoothed("wide.csv", "--together", "--plot", "p.svg")
    assert "<!-- neighbours -->" in Path("p.svg").read_text()
    Path("copy.csv").write_text(Path("wide.csv").read_text())
    assert main(["smooth", "wide.csv", "copy.csv", "--together", "-o", "out"]) == 0
    assert Path("out/copy_smooth.csv").read_text() == table.attrs["out"]


def test_an_angle_is_smoothed_alone_and_decisions_hold(river, smoothed):
    frame = pd.read_csv("wide.csv").assign(wind_dir=(350 + 3 * river) % 360)
    frame.to_csv("wide.csv", index=False)
    Path("d.csv").write_text("column,start,end,action\nmid,2024-01-02T00:00,2024-01-02T03:00,drop")
    table = smoothed("wide.csv", "--together", "--flags", "--decisions", "d.csv")
    assert error_in_gap(table.up_smooth, river) < 0.3
    assert (table.mid_flag == "dropped").sum() == 4 and "dropped" not in set(table.up_flag)
    alone = smoothed("wide.csv", "--column", "wind_dir")
    assert table.wind_dir_smooth.equals(alone.wind_dir_smooth)


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        (["--follow"], "--follow cannot go with --together"),
        (["--forecast", "1d"], "add rows that have a time and no reading"),
        (["--resample", "2h"], "add rows that have a time and no reading"),
        (["--column", "up"], "--together needs two or more series"),
    ],
)
def test_what_cannot_work_is_refused(river, capsys, flags, reason):
    assert main(["smooth", "wide.csv", "--together", *flags]) == 2
    assert reason in capsys.readouterr().err


def test_saved_settings_cannot_bring_together_to_follow(river, smoothed, capsys):
    smoothed("wide.csv", "--together", "--save-settings", "s.json")
    assert main(["smooth", "wide.csv", "--follow", "--settings", "s.json"]) == 2
    assert "cannot go with settings saved with --together" in capsys.readouterr().err
