"""A season's arguments, clock and phases."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import plq
from plq.data.timeline import Timeline

SPRING = pd.date_range("2024-03-26", periods=240, freq="h", tz="Europe/Paris")
YEAR = plq.Seasonal("1y", 2, clock="local", amplitude=1.0)


def phase(season, t):
    return season.phase(Timeline.of(t, len(t)))


def test_amplitude_fixes_the_pattern():
    season = plq.Seasonal(12, amplitude=np.array([1, 0, 2]))
    assert (season.amplitude, season.harmonics, season.intensity) == ((1.0, 0.0, 2.0), 3, 0.0)
    assert season.size == 0 and not season.is_open()
    assert plq.Seasonal(12, 2, amplitude=3) == plq.Seasonal(12, amplitude=[3, 3])
    assert len(repr(plq.Seasonal(12, amplitude=np.arange(500) / 7))) < 80
    assert repr(plq.Seasonal(12, 2, 0)) == "Seasonal(period=12.0, harmonics=2, intensity=0.0)"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"amplitude": 1.0}, "needs harmonics"),
        ({"amplitude": [1, 2], "harmonics": 3}, "lists 2 harmonics"),
        ({"amplitude": [1], "intensity": 0.1}, "intensity must be 0"),
        ({"amplitude": [1, -1]}, "at least 0"),
        ({"amplitude": []}, "one for each"),
        ({"amplitude": [np.nan]}, "finite"),
        ({"clock": "utc"}, "'local' or None"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(plq.InputError, match=message):
        plq.Seasonal(12, **arguments)


@pytest.mark.parametrize("form", [{"amplitude": 1.0}, {"intensity": 0.0}])
def test_a_local_clock_needs_dates(form):
    with pytest.raises(plq.InputError, match="needs dates"):
        plq.smooth(np.arange(30.0), plq.Seasonal(5, 1, clock="local", **form), sigma=1)


@pytest.mark.parametrize("t", [SPRING, SPRING.tz_localize(None), list(SPRING.to_pydatetime())])
def test_the_phase_follows_the_wall_clock(t):
    assert_allclose(phase(plq.Seasonal("1d", clock="local"), t) * 24, SPRING.hour, atol=1e-9)


def test_without_a_clock_the_phase_counts_from_1970():
    assert_allclose(phase(plq.Seasonal("1d"), SPRING) * 24, SPRING.tz_convert(None).hour, atol=1e-9)


@pytest.mark.parametrize(("frequency", "count"), [("MS", 12), ("ME", 12), ("QS", 4), ("QE", 4)])
def test_calendar_dates_are_evenly_spaced_and_repeat(frequency, count):
    phases = phase(YEAR, pd.date_range("1966-01-01", periods=9 * count, freq=frequency))
    assert_allclose(phases - phases[0], np.tile(np.arange(count) / count, 9), atol=1e-12)


@pytest.mark.parametrize("form", [{"amplitude": 1e3}, {"intensity": 0.0}, {"intensity": 1e-6}])
@pytest.mark.parametrize(
    ("period", "t"), [("1d", SPRING), ("1y", pd.date_range("2019-01-07", periods=240, freq="5D"))]
)
def test_other_times_and_derivatives_follow_the_clock(form, period, t):
    season = plq.Seasonal(period, 2, clock="local", **form)
    y, seen = np.sin(4 * np.pi * phase(season, t) + 1), np.arange(240) % 3 == 1
    seen[:30] = seen[-30:] = False
    settings = {"model": season, "sigma": 0.01, "measurement": "l2"}
    padded = plq.smooth(np.where(seen, y, np.nan), t=t, **settings)
    fit = plq.smooth(y[seen], t=t[seen], **settings)
    assert_allclose(fit.at(t), y, atol=1e-6)
    assert_allclose(fit.interval(times=t), padded.interval(), atol=1e-6)
    slopes = fit.at(t[seen] + pd.Timedelta("1s")) - fit.signal
    assert_allclose(fit.derivative(), slopes, atol=1e-3 * np.abs(slopes).max())


def test_a_bare_period_on_dates_warns_once_and_shows_the_unit():
    y, level = np.sin(np.arange(240.0)), plq.Trend(1, 1e-4)
    with pytest.warns(UserWarning, match=r'counts in seconds.*Seasonal\("1d"\)') as caught:
        plq.smooth(y, level + plq.Seasonal(24, 1, 0), t=SPRING, sigma=1, reject=3)
    assert len(caught) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for period, t in (("24s", SPRING), (86400, SPRING), (1.5, None)):
            plq.smooth(y, level + plq.Seasonal(period, 1, 0), t=t, sigma=1)
