"""--noise and --clean."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import plq
from plq.cli import main
from plq.cli.choices import overridden

FLAGS = ["log.csv", "--column", "flow", "--clean"]
MODEL = ["--model", "trend(1, 1e-7)", "--noise", "matern(2, 1h, 1)", "--sigma", "0.06"]
GIVEN = {"model": plq.Trend(1, 1e-7), "noise": plq.Matern(2, 3600, 1), "sigma": 0.06}


def test_the_flags_are_the_arguments_and_are_saved(log, smoothed):
    result = smoothed(*FLAGS, *MODEL, "--save-settings", "s.json")
    fit = plq.smooth(log.flow, t=pd.to_datetime(log.when), **GIVEN)
    assert list(result)[-2:] == ["flow_outlier", "flow_clean"]
    assert_allclose([result.flow_smooth, result.flow_clean], [fit.signal, fit.cleaned], atol=1e-9)
    assert np.flatnonzero(result.flow_clean != result.flow).tolist() == [30, 60]
    assert smoothed(*FLAGS, "--settings", "s.json").attrs["out"] == result.attrs["out"]


def test_a_grid_keeps_good_readings_and_estimates_the_rest(log, smoothed):
    result = smoothed(*FLAGS, *MODEL, "--resample", "1min", "--band", "reading")
    is_good = result.flow.notna() & ~result.flow_outlier
    centre = (result.flow_lower + result.flow_upper) / 2
    assert is_good.sum() == 118
    assert_allclose(result.flow_clean, result.flow.where(is_good, centre), atol=1e-9)


def test_white_is_no_term(log, smoothed):
    plain = [*FLAGS, "--model", "trend(2, 1e-9)", "--sigma", "0.05"]
    white = smoothed(*plain, "--noise", "White", "--save-settings", "s.json")
    assert white.attrs["out"] == smoothed(*plain).attrs["out"]
    assert white.attrs["out"] == smoothed(*FLAGS, "--settings", "s.json").attrs["out"]


def test_a_new_timescale_voids_the_saved_noise_terms():
    assert overridden(GIVEN, {"timescale": 5}) == {"timescale": 5}
    assert overridden({"noise": "white"}, {"timescale": 5}) == {"noise": "white", "timescale": 5}


@pytest.mark.parametrize("text", ["trend", "pink"])
def test_other_noise_is_refused(log, capsys, text):
    assert main(["smooth", *FLAGS, "--noise", text]) == 2
    assert "--noise: " in capsys.readouterr().err


def test_the_summary_names_the_noise(log, smoothed):
    words = "in the data's units and carries over from one reading to the next"
    assert words in smoothed(*FLAGS, *MODEL).attrs["err"]


def test_following_with_a_long_lag_is_the_batch_result(log, smoothed):
    live = smoothed(*FLAGS, *MODEL, "--follow", "--lag", "120", "--save-settings", "s.json")
    batch = smoothed(*FLAGS, "--settings", "s.json")
    pd.testing.assert_frame_equal(live, batch, atol=1e-6)


def test_a_short_lag_cleans_the_same_rows(log, smoothed):
    live, batch = smoothed(*FLAGS, *MODEL, "--follow", "--lag", "20"), smoothed(*FLAGS, *MODEL)
    assert np.flatnonzero(live.flow_clean != live.flow).tolist() == [30, 60]
    assert_allclose(live.flow_clean, batch.flow_clean, atol=1e-3)
