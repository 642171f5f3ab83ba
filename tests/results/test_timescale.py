"""`fit.timescale`, and how the summary tells of it."""

import numpy as np
import pandas as pd
import pytest

import plq

Y = np.sin(np.arange(200) / 9)


def trend(order, timescale, step, sigma):
    return plq.Trend(order, sigma**2 * step * (2 * np.pi / timescale) ** (2 * order))


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize(("step", "steps"), [(1, 60), (1e-3, 700), (3600, 1e5)])
def test_it_agrees_with_the_formula_for_a_trend(order, step, steps):
    model = trend(order, step * steps, step, 0.3)
    fit = plq.smooth(Y, model, t=step * np.arange(200), sigma=0.3, measurement="l2")
    assert fit.timescale == pytest.approx(step * steps, rel=1e-3)


def test_a_wave_of_that_period_is_halved():
    given = {"model": plq.Trend(1, 0.02) + plq.Trend(2, 1e-3), "sigma": 1, "measurement": "l2"}
    wave = np.sin(2 * np.pi * np.arange(2000) / plq.smooth(Y, **given).timescale)
    assert plq.smooth(wave, **given).signal[500:-500] == pytest.approx(wave[500:-500] / 2, abs=1e-3)


def test_the_ends_of_its_range():
    models = [plq.Trend(1, 100.0), plq.Trend(2, 0.0), plq.Steps(1.0)]
    fit = plq.smooth(np.tile(Y[:, None], 3), models, sigma=1)
    np.testing.assert_array_equal(fit.timescale, [2, np.inf, np.nan])
    for words in ("moves from one reading to the next", "changes slowly, if at all"):
        assert repr(fit).count(words) == 1
    assert repr(fit).count("a trend") == 2


def test_the_summary_speaks_in_days():
    model = trend(2, 3 * 86400, 3600, 1) + plq.Seasonal("7d", 1, 1.0) + plq.Seasonal("1d", 1, 0.0)
    text = repr(plq.smooth(Y, model, t=pd.date_range("2024", periods=200, freq="h"), sigma=1))
    assert "a daily season (" in text and "a weekly season (" in text and "Seasonal" not in text
    assert "moves over about 3 days," in text


def test_a_timescale_with_nothing_to_set_is_refused():
    with pytest.raises(plq.InputError, match="timescale has nothing to set"):
        plq.smooth(Y, plq.Trend(2, 1.0), sigma=1, timescale=20)
    with pytest.raises(plq.InputError, match="cannot turn timescale"):
        plq.Stream(plq.Trend(2, 1.0), sigma=1, timescale=20)
