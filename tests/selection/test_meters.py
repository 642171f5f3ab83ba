"""A total that never falls rests through a pause in its reports."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import plq

RNG = np.random.default_rng(0)
T = np.cumsum(np.where(np.arange(480) % 30, 10.0, RNG.uniform(2000, 9000, 480)))
TOTAL = np.floor(7000 + np.cumsum(RNG.uniform(1, 4, 16).repeat(30)))
FINE = np.linspace(T[0], T[-1], 5000)


@pytest.mark.parametrize(("y", "way"), [(TOTAL, "increasing"), (2e4 - TOTAL, "decreasing")])
def test_a_meter_rests_through_its_pauses(y, way):
    fit = plq.smooth(y, t=T)
    assert fit.settings["monotone"] == way
    assert_allclose(fit.at(FINE), np.interp(FINE, T, y), atol=4, rtol=0)
    assert "bounds=(None, None)" in str(fit)
    assert plq.smooth(y, t=T, bounds=(None, None)).settings.get("monotone") is None
    plq.Stream(**fit.settings).update(y[0], T[0])


def test_a_total_that_goes_on_through_a_gap_is_no_such_meter():
    assert plq.smooth(np.floor(T / 3), t=T).settings.get("monotone") is None


def test_a_monotone_fit_never_turns_back_between_or_after_its_readings():
    fit = plq.smooth(TOTAL, plq.Matern(3, 3000.0, 400.0), t=T, sigma=0.5, monotone="increasing")
    assert np.diff(fit.at(FINE)).min() >= 0
    assert np.diff(fit.at(T[-1] + 100 * np.arange(300.0))).min() >= 0
    assert fit.at(T[0] - 20_000) <= fit.signal[0]
