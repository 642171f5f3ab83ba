"""What `smooth` chooses when it is told little or nothing."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

import plq

N = 1000
WAVE = 2 * np.sin(np.arange(N) / 60)


def noise(seed=0, size=N):
    return np.random.default_rng(seed).standard_normal(size)


def rms(fit, truth):
    return np.sqrt(np.mean((fit.signal - truth) ** 2))


def bursts():
    offsets = np.zeros(N)
    for i, start in enumerate(range(40, N, 110)):
        offsets[start : start + 3 + i] = (-1) ** i * 6
    return offsets


DIRTY = {
    "one-sided spikes": WAVE + 0.3 * noise() + 5 * (noise(1) > 1.2),
    "a quarter of spikes": WAVE + 0.3 * noise() + 6 * (noise(1) > 0.67),
    "bursts": WAVE + 0.3 * noise() + bursts(),
    "cauchy": WAVE + 0.2 * noise() / noise(1),
    "quantised": np.round(WAVE + 0.3 * noise()),
    "sentinels": np.where(noise(1) > 1.6, 9.99e15, WAVE + 0.3 * noise()),
    "gaps": np.where(noise(1) > 0.5, np.nan, WAVE + 0.3 * noise()),
}


@pytest.mark.parametrize("end", [slice(9), slice(-9, None)])
def test_an_offset_at_an_end_is_a_burst_among_bursts_and_a_shift_otherwise(end):
    offset = np.zeros(N)
    offset[end] = 6
    assert rms(plq.smooth(DIRTY["bursts"] + offset), WAVE) < 0.08
    assert rms(plq.smooth(WAVE + 0.3 * noise() + offset), WAVE + offset) < 0.12


@pytest.mark.parametrize("kind", DIRTY)
def test_dirt_costs_little_accuracy(kind):
    fit = plq.smooth(DIRTY[kind])
    assert rms(fit, WAVE) < 0.08  # the noise alone is 0.3
    assert fit.jumps.size == 0


@pytest.mark.parametrize("model", [None, plq.Trend()])
def test_tuning_under_spikes(model):
    sine = np.sin(2 * np.pi * np.arange(400) / 150)  # too few cycles to be a season
    clean = sine + 0.05 * noise(size=400)
    spiked = clean + 20 * (np.arange(400) % 25 == 0)
    assert rms(plq.smooth(spiked, model), sine) < 2 * rms(plq.smooth(clean, model), sine)


@pytest.mark.parametrize("level", [1e-4, 0.03, 1.0])
@pytest.mark.parametrize("truth", [WAVE, 3 * np.tanh((np.arange(N) - 400) / 25), 0 * WAVE])
def test_clean_data_gets_no_jumps_and_few_outliers(truth, level):
    fit = plq.smooth(truth + level * noise(2))
    assert fit.jumps.size == 0
    assert fit.outliers.mean() < 0.01
    assert rms(fit, truth) < level


def test_level_shifts_are_found_among_spikes():
    truth = WAVE + 3.0 * (np.arange(N) >= 300) - 5.0 * (np.arange(N) >= 720)
    fit = plq.smooth(truth + 0.3 * noise() + 8 * (noise(1) > 2))
    assert_array_equal(fit.jumps, [300, 720])
    assert rms(fit, truth) < 0.1


@pytest.mark.slow
def test_a_long_series_is_tuned_on_all_its_scales():
    k = np.arange(120_000)
    truth = np.sin(k / 5000) + 2.0 * (k >= 77_777)
    fit = plq.smooth(truth + 0.3 * noise(size=k.size))
    assert_array_equal(fit.jumps, [77_777])
    assert rms(fit, truth) < 0.02


def test_a_series_that_is_mostly_zeros_gets_its_mean():
    spikes = np.where(noise() > 1.3, 1e8 * np.exp(noise(1)), 0.0)
    fit = plq.smooth(spikes)
    assert_allclose(fit.signal, spikes.mean(), rtol=0.3)
    assert not fit.outliers.any()


@pytest.mark.parametrize("y", [[7.0] * 50, [0.0] * 50, [4.0], [4.0, np.nan, 4.0]])
def test_a_constant_comes_back(y):
    fit = plq.smooth(y)
    assert_allclose(fit.signal, y[0], atol=1e-9)
    assert not fit.outliers.any()


@pytest.mark.parametrize("size", [2, 3, 4, 5, 8, 13, 45])
def test_a_few_points_are_enough(size):
    y = noise(size, size)
    fit = plq.smooth(y)
    assert np.all((fit.signal > y.min() - 1) & (fit.signal < y.max() + 1))


@pytest.mark.parametrize(
    "y", [DIRTY["bursts"], np.cumsum(noise()), WAVE + (np.arange(N) > 500) + noise() / 9]
)
def test_the_choice_ignores_units_and_its_settings_repeat_it(y):
    t = np.arange(N) * 60.0
    fit = plq.smooth(y, t=t)
    assert_array_equal(plq.smooth(y, t=t, **fit.settings).signal, fit.signal)
    other = plq.smooth(1e-6 * y + 3e-4, t=t * 1e3 + 1e9)
    assert_allclose((other.signal - 3e-4) * 1e6, fit.signal, atol=1e-5)


def test_what_is_given_is_kept():
    settings = plq.smooth(np.cumsum(noise()), sigma=0.7, measurement="l1").settings
    assert (settings["sigma"], settings["measurement"]) == (0.7, plq.l1())
    assert "reject" not in settings


def test_scales_match_maximum_likelihood_on_gaussian_data():
    y = np.cumsum(0.3 * noise()) + noise(1)
    noise_variance, level_variance = sm.tsa.UnobservedComponents(y, "llevel").fit(disp=0).params
    settings = plq.smooth(y, plq.Trend(1), measurement="l2").settings
    assert settings["sigma"] ** 2 == pytest.approx(noise_variance, rel=0.1)
    assert settings["model"].intensity == pytest.approx(level_variance, rel=0.3)


def test_a_state_space_models_covariances_are_chosen():
    x = np.zeros(N)
    for k, shock in enumerate(noise()[1:]):
        x[k + 1] = 0.9 * x[k] + 0.5 * shock
    settings = plq.smooth(x + noise(1), plq.StateSpace(0.9, 1.0)).settings
    assert settings["model"].process_cov == pytest.approx(0.25, rel=0.35)
    assert settings["sigma"] == pytest.approx(1, rel=0.1)


def test_a_sharp_weekly_peak_is_a_pattern_and_not_outliers():
    k = np.arange(700)
    truth = 0.01 * k + 5.0 * (k % 7 == 2)
    fit = plq.smooth(truth + 0.2 * noise(size=700), plq.Trend() + plq.Seasonal(7))
    assert rms(fit, truth) < 0.05


@pytest.mark.parametrize(
    ("model", "process", "truth"),
    [
        (plq.Steps(), None, np.repeat([0.0, 3, 1, 4, 2], N // 5)),
        (plq.Trend(1), "l1", np.repeat([0.0, 3, 1, 4, 2], N // 5)),
        (plq.Kinks(), None, np.interp(np.arange(N), [0, 300, 550, N], [0, 6, 1, 4])),
        (plq.Trend() + plq.Steps(), None, WAVE + 3.0 * (np.arange(N) > 400)),
    ],
)
def test_sparse_weights_are_near_the_best(model, process, truth):
    y = truth + 0.5 * noise()
    fit = plq.smooth(y, model, process=process)
    settings = fit.settings
    rivals = [
        plq.smooth(y, **settings | {"sigma": settings["sigma"] * f}) for f in (0.25, 0.5, 2, 4)
    ]
    assert rms(fit, truth) < 1.3 * min(rms(rival, truth) for rival in rivals)


def test_rejection_equals_a_fit_without_the_far_readings():
    y, given = DIRTY["one-sided spikes"], {"model": plq.Trend(2, 1e-5), "sigma": 0.3}
    without = plq.smooth(np.where(noise(1) > 1.2, np.nan, y), **given)
    assert_allclose(plq.smooth(y, reject=6, **given).signal, without.signal, atol=1e-8)


def test_steps_find_the_shift_of_the_nile():
    nile = sm.datasets.nile.load_pandas().data
    assert nile.year[plq.smooth(nile.volume, plq.Steps()).jumps].tolist() == [1899]


@pytest.mark.parametrize("column", ["lon", "lat"])
@pytest.mark.slow
def test_the_earthquake_is_a_jump(shared, column):
    station = pd.read_csv(shared / "data/series/gnss_J188.csv", index_col=0, parse_dates=True)
    assert pd.Timestamp("2011-03-11") in station.index[plq.smooth(station[column]).jumps]


@pytest.mark.slow
def test_the_well_log_keeps_its_steps(shared):
    fit = plq.smooth(np.loadtxt(shared / "data/series/tcpd_well_log.txt"))
    for step in (1070, 1685, 1866, 2409, 2469):
        assert abs(fit.signal[step + 3] - fit.signal[step - 4]) > 10_000
        assert np.abs(fit.jumps - step).min() <= 3
