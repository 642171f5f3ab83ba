"""`sigma="local"` against a smoother that is told the true scale."""

import numpy as np
import pytest

import plq
from plq.data.scale import local_sigma
from sensors import SCALE, TRUTH, K, N, noise

SCALES = {"steady": np.full(N, 0.3), "growing": np.geomspace(0.03, 1, N), "one stretch": SCALE}
#: The error of one series varies by a fifth, so several are pooled.
DRAWS = np.array([noise(seed) for seed in range(12)])
every_scale = pytest.mark.parametrize("scale", SCALES.values(), ids=SCALES)


@every_scale
@pytest.mark.parametrize("is_even", [True, False])
def test_the_scale_is_found_in_spite_of_outliers_and_gaps(scale, is_even):
    t = K + (0.0 if is_even else np.random.default_rng(1).uniform(0, 1, N))
    y = (20 + 3 * np.sin(t / 60) + scale * DRAWS).T
    y[7::60] += 30
    y[100:130] = np.nan
    errors = np.log(local_sigma(t, y) / scale[:, None])
    assert abs(np.median(errors)) < 0.1 and np.quantile(np.abs(errors), 0.9) < 0.4


@every_scale
def test_the_fit_is_nearly_that_with_the_true_scale(scale):
    y, model, scale = (TRUTH + scale * DRAWS).T, plq.Trend(2, 1e-5), scale[:, None]
    y[[150, 450]] += 10 * scale[[150, 450]]
    fit, told = (plq.smooth(y, model, sigma=sigma) for sigma in ("local", scale))
    assert np.std(fit.signal.T - TRUTH) < 1.2 * np.std(told.signal.T - TRUTH)
    assert fit.outliers[[150, 450]].all() and fit.outliers.mean() < 0.01
    lower, upper = fit.interval(kind="reading")
    assert 0.92 < np.mean((lower < y) & (y < upper)) < 0.98
    assert fit.settings["sigma"] == "local" and "changes with time" in str(fit)


@pytest.mark.parametrize("y", [[1.0], [2.0] * 80, [1.0, np.nan, 3.0]], ids=len)
def test_readings_without_noise_are_followed(y):
    signal, seen = plq.smooth(y, plq.Trend(1, 1e4), sigma="local").signal, ~np.isnan(y)
    np.testing.assert_allclose(signal[seen], np.array(y)[seen], atol=1e-3)
