"""What the automatic fit replaces, and what it leaves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import plq
from plq.data.stretches import faulty_readings

K = np.arange(1200)


def noise(seed=0):
    return np.random.default_rng(seed).standard_normal(1200)


def test_a_day_of_nonsense_is_bridged_and_a_storm_is_not():
    truth = 9 + np.sin(K / 15) + 25 * np.exp(-(K - 900) / 12.0 * (K >= 900)) * (K >= 900)
    y = truth + 0.02 * noise()
    y[300:400] = 90 + 10 * np.cos(K[:100] / 20)
    fit = plq.smooth(y)
    assert_array_equal(np.flatnonzero(fit.outliers), np.arange(300, 400))
    assert set(fit.flags[300:400]) == {"fault"} and np.abs(fit.cleaned - truth).max() < 2.5
    assert_array_equal(plq.smooth(y, **fit.settings).flags, fit.flags)


@pytest.mark.parametrize("phi", [0.0, 0.8])
def test_modest_spikes_in_gaussian_noise_are_outliers(phi):
    y = np.sin(K / 90) + 0.1 * lfilter([1], [1, -phi], noise())
    spikes = np.random.default_rng(1).choice(1200, 20, replace=False)
    y[spikes] += 0.8
    outliers = plq.smooth(y).outliers
    assert outliers[spikes].all() and outliers.sum() <= 22


def test_sudden_changes_of_a_precise_sensor_are_at_most_suspect():
    changes = lfilter([0.01], [1, -0.8], np.random.default_rng(2).standard_t(2.5, 3000))
    assert plq.smooth(np.round(15 + np.cumsum(changes), 3)).outliers.mean() < 0.002


def test_a_pump_that_runs_now_and_then_is_signal():
    y = 7 * (K % 61.7 < 5) + 0.2 * noise()
    assert np.abs(plq.smooth(y).cleaned - y).max() < 1


def test_a_shop_stays_shut_on_sundays_after_a_week_off():
    days = pd.date_range("2022", periods=600)
    sales = np.where(days.day_of_week == 6, 0, 300 + 15 * noise()[:600])
    sales[200:209] = 0
    assert not plq.smooth(pd.Series(sales, days)).outliers[days.day_of_week == 6].any()


@pytest.mark.parametrize("unit", [1e-6, 1, 3e7])
def test_amounts_that_are_mostly_zero_keep_their_total_in_any_unit(unit):
    rng = np.random.default_rng(3)
    y = rng.gamma(0.7, 6, 1200) * (rng.random(1200) < 0.2 + 0.15 * np.sin(K / 60))
    fit = plq.smooth(unit * y)
    assert_array_equal(fit.cleaned, unit * y)
    assert fit.signal.sum() == pytest.approx(unit * y.sum(), rel=1e-3)
    assert_allclose(fit.signal / unit, plq.smooth(y).signal, rtol=1e-3)


def test_a_few_readings_off_the_grid_do_not_hide_it():
    y = np.round(2 * (5 + np.sin(K / 80) + 0.04 * noise())) / 2
    y[[100, 555, 556]] += [0.07, 0.25, 0.25]
    assert not plq.smooth(y).outliers.any()


@pytest.mark.parametrize("seed", range(4))
def test_setpoints_without_noise_have_no_outliers_in_either_direction(seed):
    rng = np.random.default_rng(seed)
    y = np.repeat(rng.uniform(10, 30, 25).round(seed), rng.integers(4, 60, 25))
    assert not plq.smooth(y).outliers.any() and not plq.smooth(y[::-1]).outliers.any()


def test_the_direction_of_time_does_not_change_the_verdict():
    usual = noise().clip(-3.5, 3.5)  # a reading on the very threshold may fall either way
    y = np.sin(K / 50) + 0.1 * usual + 2 * (noise(1) > 2.3) + 9 * ((K > 700) & (K < 720))
    assert_array_equal(plq.smooth(y).outliers, plq.smooth(y[::-1]).outliers[::-1])


def test_a_handful_of_spikes_at_roughly_even_times_are_no_habit():
    y, spikes = np.sin(K / 50) + 0.1 * noise().clip(-3, 3), [150, 300, 440, 615, 760, 890]
    y[spikes] += [9, 14, 20, 11, 30, 17]
    assert np.flatnonzero(faulty_readings(K * 1.0, y)).tolist() == spikes


def test_a_handful_of_readings_show_their_spike():
    assert list(np.flatnonzero(plq.smooth([3.1, 3.4, 3.2, 3.3, 19.0, 3.2, 3.0]).outliers)) == [4]
