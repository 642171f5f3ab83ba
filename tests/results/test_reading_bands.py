"""The band for a new reading."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import plq

Z = 1.959963984540054
TRUTH = np.sin(np.arange(6000) / 200)
MODEL = plq.Trend(2, 1e-8)


def half_width(fit, **arguments):
    lower, upper = fit.interval(**arguments)
    return (upper - lower) / 2


def noise_share(fit, **arguments):
    reading, signal = (half_width(fit, kind=kind, **arguments) for kind in ("reading", "signal"))
    return np.sqrt(reading**2 - signal**2)


def test_a_quadratic_penalty_adds_the_sigma_of_the_nearest_reading():
    y, sigma = np.array([0, 5, np.nan, np.nan, 1, 9]), np.array([1, 2, np.nan, np.nan, 3, 4])
    fit = plq.smooth(y, MODEL, sigma=sigma, measurement="l2")
    assert_allclose(noise_share(fit), Z * np.array([1, 2, 2, 3, 3, 4]))
    assert_allclose(noise_share(fit, times=[-3, 0.6, 2.4, 2.6, 50]), Z * np.array([1, 2, 2, 3, 4]))


def test_heavy_tails_widen_it_and_faults_do_not():
    rng = np.random.default_rng(0)
    y, fresh = TRUTH + 0.1 * rng.standard_t(3, (2, len(TRUTH)))
    y[::10] = -9999
    lower, upper = plq.smooth(y, MODEL, sigma=0.1, reject=5).interval(kind="reading")
    assert np.mean((lower < fresh) & (fresh < upper)) == pytest.approx(0.95, abs=0.012)


def test_it_is_never_narrower_than_the_gaussian_one():
    assert_allclose(noise_share(plq.smooth(TRUTH, MODEL, sigma=0.1)), Z * 0.1)


def test_an_unknown_kind_is_refused():
    for holder in plq.smooth(TRUTH[:9], MODEL, sigma=1), plq.Stream(MODEL, sigma=1):
        with pytest.raises(plq.InputError, match="kind must be"):
            holder.interval(kind="prediction")
