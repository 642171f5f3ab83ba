"""--wrap and --track, and what the command recognises without them."""

import math

import numpy as np
import pandas as pd
import pytest

from plq.cli.geometry import plain_period

T = np.arange(80)
WIND = 20 * np.sin(T / 15)
TREND, TRACK = ("--model", "trend(2, 0.02)", "--sigma", "3"), ("--model", "track(0.01, 20)")


@pytest.fixture(autouse=True)
def voyage(tmp_path, monkeypatch):
    """A boat that goes east over the date line at 10 m/s, in a wind around north."""
    monkeypatch.chdir(tmp_path)
    noise = np.random.default_rng(0).standard_normal((3, len(T)))
    frame = pd.DataFrame({"time": T, "lon": 179.996 + (10 * T + 3 * noise[0]) / 111_319})
    frame["lon"] = (frame["lon"] + 180) % 360 - 180
    frame["lat"] = 3 * noise[1] / 110_574 + 0.05 * (T == 30)
    frame["wind_dir"], frame["pressure"] = (WIND + 3 * noise[2]) % 360, 1000 + noise[1]
    frame.to_csv("boat.csv", index=False)


def off_the_wind(result):
    """Return the root mean square error, which is 3 for the readings."""
    return np.sqrt(np.mean(((result["wind_dir_smooth"] - WIND + 180) % 360 - 180) ** 2))


@pytest.mark.parametrize(
    ("name", "values", "period"),
    [
        ("WDIR", [10, 360, 999], 360),
        ("Heading (deg)", [-170, 20], 360),
        ("yaw", [-3.1, 0.2, 3.0], math.tau),
        ("direction", [-1, 0, 1], None),
        ("direction", [10, 500], None),
        ("yaw_rate", [-100, 100], None),
        ("WindDir_SD1_WVT", [0, 100], None),
        ("level", [0, 359], None),
    ],
)
def test_name_and_range_must_both_say_angle(name, values, period):
    assert plain_period(name, np.array(values, float)) == period


def test_angles_and_a_track_are_recognised_and_saved(smoothed):
    columns = ("--column", "lon", "--column", "lat", "--column", "wind_dir")
    result = smoothed("boat.csv", *columns, "--save-settings", "s.json", "--plot", "p.svg")
    assert "wind_dir: taken for an angle" in result.attrs["err"] and off_the_wind(result) < 2
    assert "lat and lon: taken for a track" in result.attrs["err"] and "speed" not in result
    assert result["lon_outlier"][30] and result["lon_smooth"].abs().min() > 179.99
    assert smoothed("boat.csv", *columns, "--settings", "s.json").equals(result)


def test_wrap_is_for_the_columns_named_like_angles(smoothed):
    result = smoothed("boat.csv", *TREND, "--wrap", "360")
    assert off_the_wind(result) < 2 and result["pressure_smooth"].min() > 990


def test_nothing_is_assumed_beside_a_model(smoothed):
    result = smoothed("boat.csv", *TREND)
    assert off_the_wind(result) > 10 and "need --wrap 360" in result.attrs["err"]
    assert result["lon_smooth"].abs().min() < 170
    told = smoothed("boat.csv", *TREND, "--wrap", "none").attrs["err"]
    warned = [line for line in told.splitlines() if "warning" in line]
    # Only the misfit of angles that were smoothed along a line is left to warn of.
    assert all("flagged" in line or "a pattern" in line for line in warned)
    assert "--wrap" not in told


def test_track_adds_speed_and_course_on_a_grid_too(smoothed):
    flags = ("--resample", "0.5", "--forecast", "2", "--derivative", "--clean", "--max-gap", "9")
    result = smoothed("boat.csv", "--track", "LAT", "lon", *TRACK, *flags, "--events", "e.csv")
    assert list(result)[-2:] == ["speed", "course"] and "pressure" not in result
    assert abs(result["speed"][1::2].median() - 10) < 0.3 and result["course"].between(85, 95).all()
    assert pd.read_csv("e.csv").query("time == 30")["column"].tolist() == ["lat", "lon"]


def test_follow_recognises_an_angle(smoothed):
    result = smoothed("boat.csv", "--follow", "--column", "wind_dir", "--lag", "15")
    assert "taken for an angle" in result.attrs["err"] and off_the_wind(result) < 2
