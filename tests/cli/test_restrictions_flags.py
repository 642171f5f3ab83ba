"""--bounds, --monotone and Student's t."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import plq
from plq.cli import main

FIXED = ["--column", "flow", "--model", "trend(2, 1e-9)", "--sigma", "0.05"]


@pytest.mark.parametrize(
    ("words", "bounds"),
    [
        (["--bounds", "-0.5", "0.5"], (-0.5, 0.5)),
        (["--bounds", "-5e-1,-1e-1"], (-0.5, -0.1)),
        (["--bounds=-0.5,0.5"], (-0.5, 0.5)),
        (["--bounds", "0", "None"], (0, None)),
        (["--bounds", "0,"], (0, None)),
        (["--bounds", ",0"], (None, 0)),
        (["--bounds", "-inf", "0"], (None, 0)),
        (["--bounds", "none", "inf"], None),
    ],
)
def test_bounds_in_every_spelling(log, smoothed, words, bounds):
    t, model = pd.to_datetime(log.when), plq.Trend(2, 1e-9)
    fit = plq.smooth(log.flow, model, t=t, sigma=0.05, bounds=bounds)
    np.testing.assert_allclose(
        smoothed(*words, "log.csv", *FIXED).flow_smooth, np.asarray(fit.states)[:, 0], atol=1e-7
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["1", "0"], "contradictory"),
        (["0"], "LOW HIGH"),
        (["a", "b"], "LOW HIGH"),
        (["nan,"], "NaN"),
    ],
)
def test_bad_bounds(log, capsys, words, message):
    assert main(["smooth", "log.csv", "--bounds", *words]) == 2
    error = capsys.readouterr().err
    assert "--bounds" in error and message in error


def test_restrictions_and_heavy_tails_survive_saving(log, smoothed):
    flags = ["--bounds", "-0.5", "none", "--monotone", "decreasing"]
    flags += ["--measurement", "student_t:3", "--process", "student_t"]
    first = smoothed("log.csv", *FIXED, *flags, "--save-settings", "s.json")
    assert first.flow_smooth.is_monotonic_decreasing and first.flow_lower.min() >= -0.5
    given = {"sigma": 0.05, "measurement": "student_t:3", "process": "student_t"}
    given |= {"t": pd.to_datetime(log.when), "bounds": (-0.5, None), "monotone": "decreasing"}
    states = plq.smooth(log.flow.to_numpy(), plq.Trend(2, 1e-9), **given).states  # not rounded
    np.testing.assert_allclose(first.flow_smooth, states[:, 0], atol=1e-7)
    again = smoothed(
        "log.csv", "--column", "flow", "--settings", "s.json", "--save-settings", "t.json"
    )
    assert again.attrs["out"] == first.attrs["out"]
    assert "it never rises" in again.attrs["err"]
    for saved in ("student_t:3", "student_t:4", "-0.5,none", "decreasing"):
        assert f'"{saved}"' in Path("t.json").read_text()


def test_solar_power_stays_above_zero(shared, smoothed):
    path = shared / "data" / "series" / "pv_ac_power_inv_2173.csv"
    flags = ["--model", "trend(2)", "--bounds", "0", "none"]
    result = smoothed(str(path), *flags).filter(regex="_smooth|_lower")
    assert result.shape[1] >= 2 and (result >= 0).all(axis=None)
    # What is written is rounded into the bounds whatever the solver did; the states are not.
    power = pd.read_csv(path, index_col=0, parse_dates=True).iloc[:, 0]
    assert plq.smooth(power, plq.Trend(2)).signal.min() < -1e-3  # so the bound has work to do
    levels = np.asarray(plq.smooth(power, plq.Trend(2), bounds=(0, None)).states)[:, 0]
    assert -1e-9 < levels.min() < 1e-6
    np.testing.assert_allclose(result.value_normalized_smooth, levels, rtol=0, atol=1e-7)
