"""Seasons that the automatic fit finds, and what it does far from any reading."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import plq
from plq.selection.seasons import shrinkage

HOURS = pd.date_range("2024-02-05", periods=24 * 84, freq="h")


def noise(size, seed=0):
    return np.random.default_rng(seed).standard_normal(size)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def periods(fit):
    return sorted({term.period for term in fit.settings["model"].terms if hasattr(term, "period")})


def office(times, opens=8):
    return 10 + 5.0 * np.asarray(
        (times.hour >= opens) & (times.hour < 17) & (times.day_of_week < 5)
    )


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_a_working_week_is_carried_through_a_gap_and_a_change_of_clocks(zone):
    times = pd.date_range("2024-02-05", periods=24 * 63, freq="h", tz=zone)
    y = pd.Series(office(times) + 0.4 * noise(len(times)), times)
    y.iloc[400:520] = np.nan
    fit = plq.smooth(y[:-168])
    assert periods(fit) in ([7 * 86400], [86400, 7 * 86400])
    assert rms((fit.signal - office(times)[:-168]).iloc[400:520]) < 0.25
    assert rms(fit.at(times[-168:]) - office(times)[-168:]) < 0.25
    assert fit.jumps.size == 0


def test_a_changed_schedule_is_forecast_as_it_now_is():
    truth = np.where(np.arange(len(HOURS)) < 24 * 49, office(HOURS), office(HOURS, opens=5))
    y = pd.Series(truth + 0.4 * noise(len(HOURS)), HOURS)
    assert rms(plq.smooth(y[:-168]).at(HOURS[-168:]) - truth[-168:]) < 0.4


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_two_periods_are_found_at_uneven_times_among_spikes(seed):
    t = np.cumsum(np.random.default_rng(seed).exponential(size=2000))
    truth = np.sin(2 * np.pi * t / 23.7) + 0.7 * np.sin(2 * np.pi * t / 61.3)
    fit = plq.smooth(truth + 0.4 * noise(2000) + 9 * (noise(2000, 2) > 2), t=t)
    assert periods(fit) == pytest.approx([23.7, 61.3], rel=3e-3)
    assert rms(fit.signal - truth) < 0.06


@pytest.mark.parametrize("seed", range(4))
def test_a_walk_has_no_season(seed):
    y = np.cumsum(noise(len(HOURS), seed)) + noise(len(HOURS), seed + 10)
    assert periods(plq.smooth(pd.Series(y, HOURS))) == []


def test_a_season_that_grows_is_fitted_on_a_log_scale_by_the_calendar():
    k, months = np.arange(132), pd.date_range("2010-01-01", periods=132, freq="MS")
    truth = 30 * np.exp(0.02 * k + 0.4 * (k % 12 == 6))
    fit = plq.smooth(pd.Series(truth * np.exp(0.02 * noise(132)), months)[:-12])
    assert fit.settings["transform"] == "log"
    assert rms(fit.at(months[-12:]) / truth[-12:] - 1) < 0.04


def test_a_long_gap_stays_in_range_and_its_band_widens():
    k = np.arange(1500)
    truth = sum(np.sin(k / p + p) for p in (4.1, 5.3, 6.7, 8.9, 11.3, 14.1))
    y = np.where((k > 500) & (k < 900), np.nan, truth + 0.02 * noise(1500))
    fit = plq.smooth(y)
    low, high = fit.interval()
    assert np.abs(fit.signal).max() < 1.1 * np.abs(truth).max()
    assert np.mean(((low < truth) & (truth < high))[500:900]) > 0.85


def test_fourteen_readings_give_a_modest_forecast():
    y = 100 + 3 * np.arange(14) + 2 * noise(14)
    assert 135 < plq.smooth(y).at(19) < 165


def test_empty_rows_at_the_end_change_nothing():
    y = office(HOURS) + 0.4 * noise(len(HOURS))
    longer = plq.smooth(np.append(y, np.full(300, np.nan)))
    assert longer.signal[:-300] == pytest.approx(plq.smooth(y).signal, abs=1e-4)


def test_a_chosen_trend_is_one_component():
    fit = plq.smooth(np.sin(np.arange(800) / 90) + 0.1 * noise(800))
    assert list(fit.components) == ["trend"]
    assert fit.components["trend"] == pytest.approx(fit.signal)


def test_harmonics_are_kept_as_far_as_they_stand_out():
    power = np.random.default_rng(0).exponential(size=60)
    harmonics, ones = np.arange(1, 61), np.ones(60)
    assert shrinkage(power, ones, harmonics)[1] < 1
    power[:3] = 400, 100, 40
    kept, evidence = shrinkage(power, ones, harmonics)
    assert evidence > 400
    assert kept[:3].min() > 0.85
    assert np.median(kept[10:]) < 0.1


@pytest.mark.parametrize(("every", "is_pattern"), [(7, True), (10, False), (50, False)])
def test_regular_spikes_are_a_pattern_only_if_they_are_common(every, is_pattern):
    k = np.arange(1000)
    spikes = k % every == 3
    fit = plq.smooth(np.sin(k / 100) + 8 * spikes + 0.2 * noise(1000))
    assert fit.outliers[spikes].mean() == (0 if is_pattern else 1)


def test_weather_seldom_gets_a_week():
    days, found = pd.date_range("2020-01-01", periods=1300), 0
    for seed in range(100, 125):
        shocks = np.random.default_rng(seed).standard_normal((2, len(days)))
        y = pd.Series(lfilter([1], [1, -0.7], shocks[0]) + 0.5 * shocks[1], days)
        found += "seasonal" in plq.smooth(y).components
    assert found <= 1


@pytest.mark.parametrize("seed", [11, 12, 13])
def test_peaks_that_are_added_to_a_level_get_no_logarithm(seed):
    times = pd.date_range("2024-01-01", periods=24 * 35, freq="h")
    peaks = np.where(times.day_of_week < 5, 30, 10) * np.exp(-(((times.hour - 13) / 4.5) ** 2))
    noise = 1.5 * np.random.default_rng(seed).standard_normal(len(times))
    y = pd.Series(40 + 3 * np.sin(np.arange(len(times)) / 170) + peaks + noise, times)
    assert plq.smooth(y).settings.get("transform") != "log"


def test_a_year_does_not_take_a_tide_for_its_harmonics():
    hours = 3.0 * np.arange(6000)
    y = 5 * np.sin(2 * np.pi * hours / 25.82) + 0.3 * np.random.default_rng(4).normal(size=6000)
    fit = plq.smooth(y, t=np.datetime64("2020-01-01") + hours.astype("timedelta64[h]"))
    periods = [
        term.period / 3600 for term in fit.settings["model"].terms if term.name == "seasonal"
    ]
    assert periods == [pytest.approx(25.82, rel=1e-3)]


@pytest.mark.slow
def test_periods_found_in_the_first_part_hold_over_a_long_series():
    k, periods = np.arange(600_000), [1377.7, 9321.4]
    y = sum(size * np.sin(2 * np.pi * k / p) for size, p in zip([5, 2], periods, strict=True))
    terms = (
        plq.smooth(y + 0.3 * np.random.default_rng(5).normal(size=len(k))).settings["model"].terms
    )
    assert [t.period for t in terms if t.name == "seasonal"] == pytest.approx(periods, rel=2e-5)
