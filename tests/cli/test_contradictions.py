"""Saved settings that meet readings which their chosen scale or bounds have no room for."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.slow

K = np.arange(150)
COLD = 0.3 + np.sin(K / 12) + 0.03 * np.random.default_rng(0).standard_normal(150)
COMMON = {"model": "trend(order=1, intensity=0.01)", "sigma": 0.1, "max_gap": 9.0}
CHOICES = [{"transform": "log"}, {"measurement": "poisson"}, {"bounds": "0,none"}]


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(settings, given=None, readings=COLD):
        pd.DataFrame({"time": K, "temp": readings}).to_csv("cold.csv", index=False)
        series = {"column": "temp", "group": {}, "settings": COMMON | settings}
        series |= {} if given is None else {"given": given}
        head = {"format": "plq-settings", "version": 2 if given is None else 3, "times": "numbers"}
        Path("s.json").write_text(json.dumps(head | {"series": [series]}))
        return "cold.csv", "--settings", "s.json"

    return write


@pytest.mark.parametrize("choice", CHOICES)
def test_a_choice_is_made_afresh(saved, smoothed, choice):
    table = smoothed(*saved(choice), "--save-settings", "new.json")
    assert table.attrs["err"].count("chosen afresh") == 1
    assert np.abs(table.temp_smooth - COLD).max() < 0.15
    assert json.loads(Path("new.json").read_text())["series"][0]["given"] == {"max_gap": 9.0}


def test_what_was_given_stays(saved, smoothed):
    bound, scale = {"bounds": "0,none"}, {"transform": "log"}
    assert smoothed(*saved(bound, bound)).temp_smooth.min() >= 0
    assert smoothed(*saved(bound), "--bounds", "0,").temp_smooth.min() >= 0
    table = smoothed(*saved(scale | {"bounds": "none,1"}, {"bounds": "none,1"}))
    assert table.temp_smooth.min() < 0 and table.temp_smooth.max() <= 1


@pytest.mark.parametrize(
    "old", [{"bounds": "-0.5,none"}, {"bounds": "0,", "monotone": "increasing"}]
)
def test_old_bounds_that_plq_cannot_have_chosen_stay(saved, smoothed, old):
    assert "afresh" not in smoothed(*saved(old)).attrs["err"]


def test_flags_are_recorded_as_given(saved, smoothed):
    saved({}, readings=COLD + 2)
    smoothed("cold.csv", "--transform", "log", "--save-settings", "a.json")
    smoothed("cold.csv", "--settings", "a.json", "--save-settings", "b.json")
    assert json.loads(Path("b.json").read_text())["series"][0]["given"] == {"transform": "log"}


def test_a_reading_that_is_left_out_contradicts_nothing(saved, smoothed):
    arguments = saved(
        {"transform": "log", "faults": "bridge"}, {}, np.where(K == 9, -9999, COLD + 2)
    )
    assert "afresh" not in smoothed(*arguments).attrs["err"]


@pytest.mark.parametrize("rule", [{}, {"faults": "screen"}, {"reject": 3.5}])
@pytest.mark.parametrize("choice", CHOICES[:2])
def test_a_stream_chooses_again_and_says_so_once(saved, smoothed, choice, rule):
    table = smoothed(*saved(choice | rule), "--follow", "--lag", "5", "--flags")
    assert table.attrs["err"].count("warning") == 1 and "error" not in table.attrs["err"]
    assert np.allclose(table.temp, COLD) and set(table.temp_flag[45:55]) == {"outlier"}
    assert np.abs(table.temp_smooth - COLD)[80:].max() < 0.15


def test_a_stream_keeps_a_given_bound_and_warns(saved, smoothed):
    bound = {"bounds": "0,none"}
    arguments = saved(bound, bound, COLD - 4 * (K > 20))
    table = smoothed(*arguments, "--follow", "--lag", "5")
    assert table.temp_smooth.min() >= 0 and table.attrs["err"].count("settings stay") == 1
