"""Angles: against the truth, and against the plain fit to readings whose turns are known."""

import numpy as np
import pytest

import plq
from plq.data.angles import unwound

GIVEN = {"model": plq.Trend(2, 0.01), "sigma": 5.0}
K = np.arange(400.0)
PATHS = {
    "north": 30 * np.sin(K / 40),
    "slow turns": 3 * K,
    "quick turns": -70 * K + 30 * np.sin(K / 40),
    "spinning up": 0.1 * K**2,
}


def turn(a, b):
    return (np.asarray(a) - b + 180) % 360 - 180


def dirty(truth, seed=0):
    rng = np.random.default_rng(seed)
    y = truth + 5 * rng.standard_normal(len(truth))
    wild = rng.random(len(y)) < 0.08
    y[wild] += rng.uniform(-170, 170, wild.sum())
    y[rng.random(len(y)) < 0.08] = np.nan
    return y


@pytest.mark.parametrize("name", PATHS)
@pytest.mark.parametrize("seed", range(3))
def test_no_outlier_adds_a_turn(name, seed):
    found = unwound(K, dirty(PATHS[name], seed) % 360, 360.0) - PATHS[name]
    assert np.nanmax(np.abs(found - 360 * np.round(np.nanmedian(found) / 360))) < 230


@pytest.mark.parametrize("seed", range(6))
def test_a_burst_on_the_far_side_adds_no_turn(seed):
    y = 5 * np.random.default_rng(seed).standard_normal(400) + PATHS["north"]
    y[120:130] += 180
    found = unwound(K, y % 360, 360.0)
    assert abs(np.median(found[200:] - y[200:]) - np.median(found[:100] - y[:100])) < 1


@pytest.mark.parametrize("name", ["north", "slow turns", "quick turns"])
def test_results_are_those_of_readings_with_known_turns(name):
    y = dirty(PATHS[name])
    y[150:230] = np.nan
    fit, plain = plq.smooth(y % 360, wrap=360, **GIVEN), plq.smooth(y, **GIVEN)
    assert fit.signal.min() >= 0 and fit.signal.max() < 360
    assert np.abs(turn(fit.signal, plain.signal)).max() < 1e-3
    assert np.abs(turn(fit.at([-3, 180.5, 420]), plain.at([-3, 180.5, 420]))).max() < 1e-3
    assert np.abs(turn(fit.cleaned, plain.cleaned)).max() < 1e-3
    assert np.allclose(fit.derivative(), plain.derivative(), atol=1e-3)
    assert np.allclose(fit.residuals, plain.residuals, atol=1e-3, equal_nan=True)
    assert np.allclose(fit.components["trend"], fit.signal)
    for kind in ("signal", "reading"):
        for own, other in zip(fit.interval(kind=kind), plain.interval(kind=kind), strict=True):
            assert np.allclose(own - fit.signal, other - plain.signal, atol=1e-2)
    assert np.allclose(np.subtract(*fit.interval(times=5000.0)), -360)


def test_the_automatic_fit_keeps_a_signed_range_and_repeats():
    truth = 180 + PATHS["north"]
    y = np.round(turn(dirty(truth), 0))
    y[[7, 90]] = 999
    fit = plq.smooth(y, wrap=360)
    assert np.sqrt(np.mean(turn(fit.signal, truth) ** 2)) < 2 and fit.outliers[[7, 90]].all()
    assert -180 <= fit.signal.min() < -170 and fit.signal.max() < 180
    assert np.array_equal(plq.smooth(y, **fit.settings).signal, fit.signal)


def test_tune_scores_the_short_way_round():
    y, grid = dirty(PATHS["north"]), {"intensity": [1e-6, 1e-2]}
    angles = plq.tune(y % 360, plq.Trend(), grid, sigma=5, wrap=360)
    assert np.allclose(angles.errors, plq.tune(y, plq.Trend(), grid, sigma=5).errors, rtol=0.01)


def test_only_the_listed_columns_are_angles():
    y = np.column_stack([dirty(PATHS["slow turns"]) % 360, 3 * K])
    fit = plq.smooth(y, wrap=[360, None], **GIVEN)
    assert fit.signal[:, 0].max() < 360 and np.allclose(fit.signal[:, 1], 3 * K)
    assert fit.settings["wrap"] == [360, None]


def test_a_nonlinear_bearing_may_cross_its_cut():
    rng = np.random.default_rng(0)
    truth = np.column_stack([np.full(60, -10.0), np.linspace(-5, 5, 60)])

    def radar(x):
        return np.column_stack([np.hypot(*x.T), np.arctan2(x[:, 1], x[:, 0])])

    y = radar(truth) + [0.1, 0.03] * rng.standard_normal((60, 2))
    y[:, 1] %= 2 * np.pi
    model = plq.NonlinearStateSpace(np.eye(2), radar, 0.02 * np.eye(2), start=[-9, 1])
    fit = plq.smooth(y, model, sigma=[0.1, 0.03], wrap=[None, 2 * np.pi])
    assert fit.converged and np.abs(fit.states - truth).max() < 0.6
    assert np.array_equal(plq.smooth(y, **fit.settings).states, fit.states)


@pytest.mark.parametrize("name", ["north", "quick turns"])
def test_a_stream_counts_turns_across_saving(name, tmp_path):
    y = dirty(PATHS[name])[:120]
    stream, plain = plq.Stream(lag=10, wrap=360, **GIVEN), plq.Stream(lag=10, **GIVEN)
    for k, reading in enumerate(y):
        own, other = stream.update(turn(reading, 0)), plain.update(reading)
        if k == 70:
            stream.save(tmp_path / "stream.json")
            stream = plq.Stream.load(tmp_path / "stream.json")
        if own:
            assert abs(turn(own.signal, other.signal)) < 1e-2 and -180 <= own.signal < 180


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"wrap": 0}, "wrap"),
        ({"bounds": (0, 360)}, "no bounds"),
        ({"monotone": "increasing"}, "no bounds or monotone"),
        ({"transform": "log"}, "log scale"),
    ],
)
def test_what_angles_cannot_take(more, message):
    with pytest.raises(plq.InputError, match=message):
        plq.smooth(K, **{"wrap": 360} | more)
