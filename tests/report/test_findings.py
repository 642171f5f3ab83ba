"""Sizes, gaps and runs as the summary gives them."""

import re

import numpy as np
import pytest

import plq

K = np.arange(900)
NOISE = np.random.default_rng(0).standard_normal(900)


def test_a_jump_that_the_trend_makes_beside_steps_has_its_size():
    y = 0.1 * NOISE + 3 * (K >= 300) - 2 * (K >= 600)
    model = plq.Trend(1, 1e-4) + plq.Steps(1e4, at=[300])
    text = str(plq.smooth(y, model, sigma=0.1, process="l1"))
    sizes = re.search(r"up ([\d.]+) at row 300 and down ([\d.]+) at row 600", text).groups()
    assert list(map(float, sizes)) == pytest.approx([3, 2], abs=0.2)  # two sigmas


def test_a_column_read_at_every_sixth_row_has_only_its_true_gap():
    y = np.where((K % 6 == 0) & (np.abs(K - 450) > 30), NOISE, np.nan)
    assert "bridged 1 gap " in str(plq.smooth(y, plq.Trend(1, 1e-3), sigma=1))


def test_the_runs_of_rounded_readings_are_not_news():
    assert "in a row" not in str(plq.smooth(np.round(5 * np.sin(K / 60) + 0.1 * NOISE)))
