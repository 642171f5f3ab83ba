"""Zeros at regular times make the seasons multiply the level."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import plq

DAYS, K = pd.date_range("2021-03-01", periods=1141), np.arange(1141)
WEEK = np.array([0, 0.7, 0.9, 1, 1.4, 1.6, 0])[DAYS.day_of_week]
RATE = 500 * np.exp(0.4 * np.cos(2 * np.pi * K / 365.25)) * WEEK
QUARTERS = pd.date_range("2024-05-01", periods=96 * 24, freq="15min")
OF_DAY = np.arange(len(QUARTERS)) % 96


def takings():
    rng = np.random.default_rng(0)
    return pd.Series(RATE * rng.gamma(25, 1 / 25, K.size) * (rng.random(K.size) > 0.03), DAYS)


def assert_forecasts_the_rate(guess):
    guess, truth = np.asarray(guess), RATE[-70:]
    assert_allclose(guess[truth > 0], truth[truth > 0], rtol=0.12)
    assert guess[truth == 0].max() < 5


@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e5])
def test_a_shop_is_forecast_on_open_and_shut_days_in_any_unit(unit):
    y = unit * takings()[:-70]
    fit = plq.smooth(y)
    assert_forecasts_the_rate(fit.at(DAYS[-70:]) / unit)
    assert_allclose(plq.smooth(y, **fit.settings).signal, fit.signal)


def test_large_counts_do_as_well():
    y = pd.Series(np.random.default_rng(1).poisson(RATE), DAYS)
    assert_forecasts_the_rate(plq.smooth(y[:-70]).at(DAYS[-70:]))


def test_the_period_is_found_without_dates():
    signal = plq.smooth(takings().to_numpy()).signal
    assert np.abs(signal - RATE).mean() < 0.05 * RATE.mean()
    assert signal[RATE == 0].max() < 5


def test_an_offer_multiplies_the_takings_too():
    offer = pd.DataFrame({"offer": np.random.default_rng(2).random(K.size) < 0.2}, DAYS) * 1.0
    factor = 1 + 0.5 * offer.offer
    signal = plq.smooth(takings() * factor, regressors=offer).signal
    assert np.abs(signal - RATE * factor).mean() < 0.05 * RATE.mean()


def test_sunshine_follows_the_clouds_and_keeps_its_nights_in_a_gap():
    rng, sun = np.random.default_rng(3), np.maximum(np.sin(2 * np.pi * (OF_DAY - 24) / 96), 0)
    clouds = np.exp(np.convolve(rng.normal(0, 0.1, sun.size), np.ones(20), "same"))
    y = pd.Series((sun * clouds).round(4), QUARTERS)
    y.iloc[(gap := slice(960, 1248))] = np.nan
    signal = plq.smooth(y).signal
    assert (signal - y).abs().mean() < 0.1 * y.mean()
    filled = signal.to_numpy()[gap]
    assert filled[sun[gap] == 0].max() < 0.02 and filled[sun[gap] > 0.9].min() > 0.4


def test_a_machine_that_starts_at_varying_times_keeps_its_edges():
    rng = np.random.default_rng(4)
    truth = 50.0 * (np.abs(OF_DAY + rng.integers(-4, 5, 24).repeat(96) - 48) < 20)
    y = pd.Series(truth * rng.normal(1, 0.02, truth.size), QUARTERS)
    assert np.abs(plq.smooth(y).signal - truth).mean() < 1


def test_the_band_for_a_reading_follows_the_unit():
    y = 1e-4 * takings()
    low, high = plq.smooth(y).interval(0.95, kind="reading")
    assert 0.88 < ((low <= y) & (y <= high))[RATE > 0].mean() < 0.99
    assert high.max() < 2 * y.max()
