"""--transform, --timescale, --max-gap and --band."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import plq
from plq.cli import main
from plq.cli.choices import overridden

MODEL = ["--model", "trend(1, 1e-9) + steps(3)", "--sigma", "0.02"]


@pytest.fixture
def hourly(tmp_path, monkeypatch):
    """Doubles in row 60, and has one long gap and an empty end."""
    monkeypatch.chdir(tmp_path)
    y = np.where(np.arange(120) < 60, 100.0, 200.0)
    y[10:12] = y[30:40] = y[110:] = np.nan
    frame = pd.DataFrame({"when": pd.date_range("2024-01-01", periods=120, freq="h"), "y": y})
    frame.to_csv("log.csv", index=False)
    return frame


def test_the_flags_are_the_arguments_and_are_saved(hourly, smoothed):
    flags = [*MODEL, "--transform", "log", "--max-gap", "6h", "--band", "reading"]
    result = smoothed("log.csv", *flags, "--save-settings", "s.json", "--events", "e.csv")
    model = plq.Trend(1, 1e-9) + plq.Steps(3)
    fit = plq.smooth(hourly.y, model, t=hourly.when, sigma=0.02, transform="log", max_gap="6h")
    np.testing.assert_allclose([result.y_lower, result.y_upper], fit.interval(kind="reading"))
    assert "over about 2.8 days" in result.attrs["err"] and "log scale" in result.attrs["err"]
    assert pd.read_csv("e.csv").query("event == 'jump'")["size"].item() == pytest.approx(100, abs=5)
    assert json.loads(Path("s.json").read_text())["version"] == 3
    again = smoothed("log.csv", "--settings", "s.json", "--band", "reading")
    assert again.attrs["out"] == result.attrs["out"]


def test_a_grid_is_empty_in_gaps_and_a_forecast_is_not(hourly, smoothed):
    flags = ["--max-gap", "6h", "--resample", "30min", "--forecast", "1d", "--derivative"]
    result = smoothed("log.csv", *MODEL, *flags, "--plot", "p.png")
    hours = np.arange(len(result)) / 2
    empty = ((hours > 29) & (hours < 40)) | ((hours > 115) & (hours <= 119))
    assert list(result.y_smooth.isna()) == list(empty) == list(result.y_lower.isna())
    assert list(result.y_derivative.isna()[hours <= 119]) == list(empty[hours <= 119])


def test_following_takes_them_too(hourly, smoothed):
    flags = ["log.csv", *MODEL, "--follow", "--lag", "12", "--transform", "log", "--max-gap", "6h"]
    result = smoothed(*flags, "--band", "reading", "--state", "state.json")
    assert list(np.flatnonzero(result.y_smooth.isna())) == [*range(30, 40), *range(110, 120)]
    assert result.y_upper[90] > 200 * np.exp(1.96 * 0.02) > smoothed(*flags).y_upper[90]


@pytest.mark.parametrize("flag", ["--timescale", "--max-gap"])
@pytest.mark.parametrize(
    ("value", "words"), [("6h", "6h needs dates"), ("x", "'x' is not a length")]
)
def test_a_bad_length_names_its_flag(hourly, capsys, flag, value, words):
    assert main(["smooth", "log.csv", "--time", "none", "--column", "y", flag, value]) == 2
    assert f"{flag}: {words}" in capsys.readouterr().err


def test_another_scale_voids_the_saved_model():
    saved = {"model": plq.Trend(2, 1.0), "sigma": 1.0, "reject": 5.0}
    assert overridden(saved, {"timescale": 9.0}) == {"reject": 5.0, "timescale": 9.0}
    assert overridden(saved, {"transform": "log"}) == {"reject": 5.0, "transform": "log"}
    assert overridden(saved, {"transform": "none"}) == saved | {"transform": "none"}
