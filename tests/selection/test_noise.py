"""The kinds of noise, shifts and limits that the automatic fit tells apart."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter

import plq

N = 2000
K = np.arange(N)
WAVE = np.sin(K / 250)


def noise(seed=0, size=N):
    return np.random.default_rng(seed).standard_normal(size)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def covered(fit, truth):
    low, high = fit.interval()
    return np.mean((low <= truth) & (truth <= high))


@pytest.mark.parametrize(
    "given", [{}, {"noise": plq.Matern()}, {"noise": plq.Matern(), "model": plq.Trend()}]
)
@pytest.mark.slow
def test_correlated_noise_is_not_followed(given):
    y = WAVE + 0.18 * lfilter([1], [1, -0.8], noise())
    fit = plq.smooth(y, **given)
    assert fit.settings["noise"].length_scale == pytest.approx(-1 / np.log(0.8), rel=0.3)
    assert rms(fit.signal - WAVE) < 0.09  # the noise is 0.3
    assert covered(fit, WAVE) > 0.85
    assert np.array_equal(plq.smooth(y, **fit.settings).signal, fit.signal)


def test_a_spike_in_given_correlated_noise_is_cleaned():
    y = WAVE + 0.2 * lfilter([1], [1, -0.9], noise())
    fit = plq.smooth(y + 8 * (K == 700), plq.Trend(), noise=plq.Matern())
    assert abs(fit.cleaned[700] - y[700]) < 0.8


def test_white_keeps_every_term_in_the_signal():
    y = WAVE + 0.18 * lfilter([1], [1, -0.8], noise())
    assert rms(plq.smooth(y, noise="white").residuals) < 0.15


def test_a_walk_in_white_noise_is_signal():
    walk = np.cumsum(0.1 * noise(1))
    fit = plq.smooth(walk + noise())
    assert "noise" not in fit.settings
    assert rms(fit.signal - walk) < 0.27  # the Kalman smoother's is 0.22


@pytest.mark.parametrize("scale", [np.geomspace(0.03, 1, N), np.where(abs(K - 900) < 200, 1, 0.1)])
def test_a_changing_scale_is_found(scale):
    fit = plq.smooth(WAVE + scale * noise())
    assert fit.settings["sigma"] == "local"
    assert fit.outliers.mean() < 0.01


@pytest.mark.parametrize(("mean", "size"), [(0.3, 1e9), (6, 1e9), (6, 2)])
@pytest.mark.slow
def test_counts_give_their_rate_and_an_honest_band(mean, size):
    rate = mean * np.exp(WAVE)
    draws = np.random.default_rng(0).negative_binomial(size, size / (size + rate), (5, N))
    fits = [plq.smooth(y) for y in draws]
    assert {fit.settings["measurement"] for fit in fits} == {"poisson"}
    assert [fit.signal.sum() for fit in fits] == pytest.approx(draws.sum(axis=1), rel=0.02)
    assert np.mean([covered(fit, rate) for fit in fits]) > 0.88


def test_a_given_model_of_counts_is_tuned():
    rate = 2 * np.exp(WAVE)
    fit = plq.smooth(np.random.default_rng(0).poisson(rate), plq.Trend(), measurement="poisson")
    assert fit.settings["sigma"] == pytest.approx(1, abs=0.05)
    assert rms(fit.signal / rate - 1) < 0.08


def test_rounded_measurements_are_not_counts():
    assert plq.smooth(np.round(20 + 3 * WAVE + 0.5 * noise())).settings["measurement"] != "poisson"


@pytest.mark.slow
def test_a_clipped_series_keeps_to_its_limits():
    y = np.clip(50 + 70 * np.sin(K / 90) + 8 * noise(), 0, 100)
    fit = plq.smooth(y)
    low, high = fit.interval(kind="reading")
    assert "never go below 0 or above 100" in repr(fit)
    assert low.min() == 0
    assert high.max() == 100


def test_a_positive_series_far_from_zero_gets_no_bounds():
    assert "bounds" not in plq.smooth(5 + WAVE + 0.2 * noise()).settings


def test_floods_are_signal():
    rain = np.random.default_rng(3).exponential(200, N) * (noise(4) > 2.1)
    flow = 0.3 + lfilter([1], [1, -0.82], rain)
    fit = plq.smooth(flow * np.exp(0.05 * noise()))
    assert fit.outliers.mean() < 0.02
    assert fit.signal.max() > 0.8 * flow.max()


def test_narrow_peaks_are_signal_and_single_spikes_are_not():
    peaks = sum(10 * np.exp(-(((K - centre) / 2.5) ** 2)) for centre in range(130, N, 211))
    peaks *= 1 + WAVE / 2
    assert rms(plq.smooth(peaks + 0.3 * noise()).signal - peaks) < 0.18
    assert rms(plq.smooth(10 * (noise(1) > 2.5) + 0.3 * noise()).signal) < 0.05


@pytest.mark.parametrize("side", [1, -1])
def test_a_quantile_gives_the_baseline(side):
    peaks = sum(30 * np.exp(-(((K - centre) / 15) ** 2)) for centre in range(100, N, 170))
    fit = plq.smooth(
        WAVE + side * peaks + 0.1 * noise(), measurement=plq.quantile(0.5 - 0.45 * side)
    )
    assert rms(fit.signal + side * 0.15 - WAVE) < 0.06


def test_a_quantile_follows_a_signal_that_has_no_baseline():
    truth = 3 * np.sin(K / 40)
    fit = plq.smooth(truth + 0.3 * noise(), measurement="quantile:0.9")
    assert rms(fit.signal - truth - 0.3 * 1.28) < 0.15


def test_the_nile_drops_once():
    assert plq.smooth(sm.datasets.nile.load_pandas().data.volume).jumps.tolist() == [28]


def test_small_shifts_are_found_and_none_invented():
    def found(size, seed):
        return plq.smooth(noise(seed, 400) + size * (np.arange(400) >= 150)).jumps

    assert sum(np.any(abs(found(1.5, seed) - 150) <= 5) for seed in range(10)) >= 8
    assert not any(found(0, seed).size for seed in range(10))


def test_a_change_of_units_is_a_jump():
    y = (5 + WAVE + 0.1 * noise()) * np.where(K < 1200, 1, 100)
    fit = plq.smooth(y)
    assert fit.jumps.tolist() == [1200]
    assert fit.outliers.mean() < 0.01


def test_a_counter_that_resets_keeps_its_slope():
    counts = (
        np.cumsum(3 + 0 * K) - 3 * np.array([0, 370, 910, 1500])[np.digitize(K, [370, 910, 1500])]
    )
    fit = plq.smooth(counts + 0.5 * noise())
    assert fit.jumps.tolist() == [370, 910, 1500]
    assert np.abs(fit.derivative() - 3).max() < 0.05


def test_a_machine_that_is_off_half_the_time_is_followed():
    lengths = np.random.default_rng(2).integers(40, 120, 12)
    truth = np.repeat(np.tile([0.0, 40.0], 6), lengths)
    fit = plq.smooth(truth + (truth > 0) * noise(size=len(truth)))
    assert fit.jumps.tolist() == np.cumsum(lengths)[:-1].tolist()
    assert rms(fit.signal - truth) < 0.25


def test_a_series_that_starts_at_zero_and_leaves_it_gets_no_bound():
    y = 0.002 * K + 900 * (K > N / 4) + 1.5 * noise()
    y[y < 0] = np.abs(y[y < 0])
    y[5] = -0.3
    assert "bounds" not in plq.smooth(y).settings


def test_rounding_makes_no_outliers_of_low_readings():
    y = np.exp(0.9 * np.sin(K / 90) + 0.5 * np.sin(K / 37) + 0.04 * noise() - 0.2).round(1)
    assert plq.smooth(y).outliers.mean() < 0.005
