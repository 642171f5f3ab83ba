"""Each doubt is rare where the model is right, and is raised where a fault was planted."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import plq
from plq.report.assumptions import IN_PYTHON
from plq.report.words import account
from plq.series.fit import only_readout, quiet_at, quiet_interval

WALK = plq.Trend(1, 0.01)


def doubts(y, *model, **given):
    return " ".join(account(only_readout(plq.smooth(y, *model, **given)), IN_PYTHON).doubts)


def walk(rng, n, step=0.1):
    return np.cumsum(step * rng.standard_normal(n))


def noisy_walk(rng, n):
    return walk(rng, n) + rng.standard_normal(n)


def correlated(rng, n, share=0.8):
    """Noise of variance 1."""
    return lfilter([np.sqrt(1 - share**2)], [1, -share], rng.standard_normal(n + 50))[50:]


def season(n, period=24):
    return np.sin(2 * np.pi * np.arange(n) / period)


def uneven(rng, n):
    steps = rng.exponential(size=n)
    level = np.cumsum(0.1 * np.sqrt(steps) * rng.standard_normal(n))
    return level + rng.standard_normal(n), {"t": np.cumsum(steps)}


MEMORY = plq.Matern(1, -1 / np.log(0.8), 1.0)
#: Readings, and how their true settings differ from WALK with a sigma of 1.
RIGHT = {
    "walk": lambda rng, n: (noisy_walk(rng, n), {}),
    "quick walk": lambda rng, n: (
        walk(rng, n, 1.0) + rng.standard_normal(n),
        {"model": plq.Trend(1, 1.0)},
    ),
    "constant": lambda rng, n: (rng.standard_normal(n), {"model": plq.Trend(1, 0.0)}),
    "heavy tails": lambda rng, n: (walk(rng, n) + rng.standard_t(3, n), {}),
    "uneven": uneven,
    "sharp season": lambda rng, n: (
        noisy_walk(rng, n) + 30 * season(n, 4),
        {"model": WALK + plq.Seasonal(4, 1, 0.0)},
    ),
    "correlated noise": lambda rng, n: (
        walk(rng, n) + correlated(rng, n) + 0.3 * rng.standard_normal(n),
        {"noise": MEMORY, "sigma": 0.3},
    ),
    "counts": lambda rng, n: (
        rng.poisson(np.exp(1 + walk(rng, n, 0.02))),
        {"model": plq.Trend(1, 4e-4), "measurement": "poisson"},
    ),
}


def false_doubts(kind, seeds, lengths=(40, 200, 1000)):
    cases = (RIGHT[kind](np.random.default_rng([s, n]), n) for s in seeds for n in lengths)
    found = (doubts(y, **{"model": WALK, "sigma": 1.0} | given) for y, given in cases)
    return [text for text in found if text]


@pytest.mark.parametrize("kind", RIGHT)
def test_a_right_model_is_seldom_doubted(kind):
    assert len(false_doubts(kind, range(20))) <= 1  # of 60


def test_chosen_models_are_seldom_doubted():
    series = (noisy_walk(np.random.default_rng(s), 300) + s % 2 * 2 * season(300) for s in range(8))
    assert not any(map(doubts, series))


#: Readings, how the settings differ, and what is to be said.
PLANTED = {
    "too free": lambda rng, n: (noisy_walk(rng, n), {"model": plq.Trend(1, 50.0)}, "Hardly any"),
    "bursts": lambda rng, n: (
        noisy_walk(rng, n) + (rng.random(n) < 0.15) * rng.choice([-12, 12], n),
        {},
        "Many readings were flagged",
    ),
    "no season": lambda rng, n: (noisy_walk(rng, n) + season(n), {}, "a cycle of 24 rows"),
    "quick season": lambda rng, n: (noisy_walk(rng, n) + season(n, 3), {}, "a cycle of 3 rows"),
    "too stiff": lambda rng, n: (
        walk(rng, n, 0.4) + rng.standard_normal(n),
        {"model": plq.Trend(1, 1e-4)},
        "still hold a pattern",
    ),
    "no noise term": lambda rng, n: (walk(rng, n) + correlated(rng, n), {}, "still hold a pattern"),
}


def misses(kind, seeds):
    cases = (PLANTED[kind](np.random.default_rng(seed), 500) for seed in seeds)
    return sum(
        words not in doubts(y, **{"model": WALK, "sigma": 1.0} | given) for y, given, words in cases
    )


@pytest.mark.parametrize("kind", PLANTED)
def test_a_planted_fault_is_named(kind):
    assert misses(kind, range(20)) <= 1


def test_the_model_that_is_offered_removes_a_missed_season():
    y = noisy_walk(np.random.default_rng(0), 500) + season(500)
    y = pd.Series(y, pd.date_range("2024", periods=500, freq="h"))
    offered = doubts(y, plq.Trend(1, 0.01 / 3600), sigma=1).partition("try ")[2][:-1]
    assert offered == 'model=plq.Trend() + plq.Seasonal("1d")'
    assert not doubts(y, **eval(f"dict({offered})"))


def test_a_baseline_may_leave_its_peaks():
    y = noisy_walk(np.random.default_rng(0), 500) + 40 * np.maximum(season(500) - 0.5, 0)
    assert doubts(y, WALK, sigma=1)
    assert not doubts(y, WALK, sigma=1, measurement=plq.quantile(0.1))


def test_bridged_faults_are_not_counted_as_outliers():
    y = noisy_walk(np.random.default_rng(0), 500)
    y[100:200] = -999
    text = repr(plq.smooth(y, WALK, sigma=1, faults="bridge"))
    assert "(100 readings" in text and "no outliers" in text and "Warning" not in text


@pytest.mark.parametrize("time", [151, -51])
def test_a_far_forecast_warns_its_caller(time):
    fit = plq.smooth(noisy_walk(np.random.default_rng(0), 101), plq.Trend(1))
    for call in (fit.at, lambda times: fit.interval(times=times)):
        with pytest.warns(UserWarning, match="51 rows past readings that cover 100 rows") as caught:
            call([5, time])
        assert [(each.category, each.filename) for each in caught] == [(UserWarning, __file__)]


def test_other_forecasts_are_quiet():
    y = noisy_walk(np.random.default_rng(0), 101)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plq.smooth(y, plq.Trend(1)).at([-50, 150])
        plq.smooth(y, WALK).at(10_000)
        plq.smooth(y, WALK, sigma=1).interval(times=10_000)
        quiet_at(plq.smooth(y, plq.Trend(1)), 10_000)
        quiet_interval(plq.smooth(y, plq.Trend(1)), times=10_000)
