"""Running statistics, beside SciPy's and NumPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from plq.arrays import quantile
from plq.data.windows import running_maximum, running_median, running_rank, running_sum


@pytest.mark.parametrize(("length", "window"), [(1, 1), (5, 5), (40, 1), (40, 13), (300, 225)])
def test_they_are_scipys(length, window):
    x = np.random.default_rng(length).normal(size=length)
    for mirror, mode in (False, "reflect"), (True, "mirror"):
        expected = ndimage.median_filter(x, window, mode=mode)
        assert_array_equal(running_median(x, window, mirror), expected)
    assert_array_equal(running_maximum(x, window), ndimage.maximum_filter1d(x, window))
    assert_allclose(
        running_sum(x, window), window * ndimage.uniform_filter1d(x, window), atol=1e-12
    )
    assert quantile(x, 0.3) == pytest.approx(np.quantile(x, 0.3))
    assert quantile(x, 0.75, lower=True) == np.quantile(x, 0.75, method="lower")


@pytest.mark.parametrize(("length", "window"), [(4, 5), (90, 41), (9000, 1001)])
def test_ranks_are_scipys(length, window):
    x = np.random.default_rng(length).normal(size=length)
    expected = ndimage.percentile_filter(x, 25, window)
    assert_array_equal(running_rank(x, window, window // 4), expected)


def test_a_window_may_be_longer_than_the_series():
    assert_array_equal(running_maximum(np.array([1.0, 3.0, 2.0]), 9), [3, 3, 3])


def test_a_huge_entry_spoils_only_the_sums_that_hold_it():
    assert_array_equal(running_sum(np.append(1e100, np.ones(50)), 5)[3:], 5)
