"""Lengths of time, read and spoken."""

import datetime

import numpy as np
import pandas as pd
import pytest

import plq
from plq.data.durations import as_length, in_words

HOURS = pd.date_range("2024-01-01", periods=9, freq="h")
UNITS = ["1h30min", datetime.timedelta(minutes=90), np.timedelta64(90, "m"), pd.Timedelta("90min")]


@pytest.mark.parametrize("value", [*UNITS, 5400, "5400"])
def test_every_form_gives_seconds(value):
    assert as_length(value, "max_gap", has_dates=True) == 5400
    assert plq.Seasonal(value).period == 5400


@pytest.mark.parametrize("name", ["timescale", "max_gap"])
@pytest.mark.parametrize("value", UNITS)
def test_a_unit_needs_dates(name, value):
    with pytest.raises(plq.InputError, match=f"{name} .* needs dates"):
        plq.smooth(np.arange(9.0), **{name: value})


@pytest.mark.parametrize("value", ["soon", "", 0, -1, np.inf, [1, 2], np.timedelta64(1, "M")])
def test_what_is_no_length_is_refused(value):
    with pytest.raises(plq.InputError, match="max_gap"):
        plq.smooth(np.arange(9.0), t=HOURS, max_gap=value)


def test_lengths_in_words():
    words = [in_words(x, has_dates=True) for x in (0.5, 90, 3599.9, 604800, 31557600, 1e8)]
    assert words == ["0.5 seconds", "1.5 minutes", "1 hour", "7 days", "1 year", "1,157 days"]
    assert in_words(37.34, has_dates=False) == "37.3"
