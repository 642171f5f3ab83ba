"""`fit.cleaned`."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

import dense_process as dense
import plq

T = np.arange(120.0)
GIVEN = {"model": plq.Trend(1, 1e-4), "noise": plq.Matern(2, 12.0, 1.0), "sigma": 0.05}


def dirty():
    y = 5 + np.sin(T / 5) + np.random.default_rng(0).normal(0, 0.03, len(T))
    y[[20, 70]], y[40:44], y[100] = [9.0, -999.0], np.nan, np.nan
    return y, np.isin(T, [20, 70]) | np.isnan(y)


def test_bad_readings_get_the_gaussian_estimate_from_the_others():
    y, is_bad = dirty()
    cleaned = plq.smooth(y, **GIVEN, measurement="l2", reject=5).cleaned
    kernels = [dense.walk(1e-4), dense.matern(2, 12.0, 1.0)]
    mean, _ = dense.posterior(np.where(is_bad, np.nan, y), T, 0.05, kernels, kernels, T)
    assert_allclose(cleaned[is_bad], mean[is_bad], atol=1e-8)
    assert_array_equal(cleaned[~is_bad], y[~is_bad])


def test_the_container_the_order_and_the_units_are_those_of_y():
    y, is_bad = dirty()
    order = np.random.default_rng(1).permutation(len(y))
    frame = pd.DataFrame({"a": y}).iloc[order]
    given = {"model": plq.Trend(2, 1e-4), "sigma": 0.01, "transform": "log", "reject": 5}
    fit = plq.smooth(frame, t=T[order], **given)
    pd.testing.assert_frame_equal(fit.cleaned, frame.mask(is_bad[order, None], fit.signal))
    assert_allclose(fit.cleaned.a.sort_index(), 5 + np.sin(T / 5), atol=0.1)


def test_only_replacements_are_bounded_and_long_gaps_stay_empty():
    y, is_bad = dirty()
    cleaned = plq.smooth(y, **GIVEN, bounds=(4.5, 5.5), max_gap=3).cleaned
    assert np.flatnonzero(np.isnan(cleaned)).tolist() == [40, 41, 42, 43]
    assert cleaned[[20, 70, 100]].tolist() == [4.5, 5.5, 5.5]
    assert_array_equal(cleaned[~is_bad], y[~is_bad])
