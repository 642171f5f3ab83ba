"""`max_gap=`."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

import plq

GIVEN = {"model": plq.Trend(2, 1e-3), "sigma": 0.1}
Y = np.sin(np.arange(100) / 9)
Y[:7] = Y[20:24] = Y[40:45] = Y[92:] = np.nan
HIDDEN = np.isin(np.arange(100), [0, 1, *range(40, 45), 97, 98, 99])


def results(fit):
    bands = *fit.interval(), *fit.interval(kind="reading")
    return [fit.signal, fit.derivative(), fit.components["trend"], *bands]


def test_long_gaps_and_far_ends_are_blank_and_the_rest_is_unchanged():
    fit, full = plq.smooth(Y, **GIVEN, max_gap=5), plq.smooth(Y, **GIVEN)
    assert_array_equal(results(fit), np.where(HIDDEN, np.nan, results(full)))
    assert fit.settings["max_gap"] == 5


def test_other_times_are_blank_in_a_gap_but_not_ahead():
    fit, times = plq.smooth(Y, **GIVEN, max_gap=5), [-20, 21.5, 39, 39.1, 44.9, 45, 99, 150]
    for values in fit.at(times), *fit.interval(times=times):
        assert list(np.flatnonzero(np.isnan(values))) == [3, 4]


def test_rounding_makes_no_gap():
    t = np.arange(100) * 0.1
    assert np.isfinite(plq.smooth(np.sin(t), **GIVEN, t=t, max_gap=0.1).at(t + 0.05)).all()


def test_each_column_has_its_own_gaps():
    fit = plq.smooth(np.column_stack([Y, Y[::-1]]), **GIVEN, max_gap=5)
    assert_array_equal(np.isnan(fit.signal).T, [HIDDEN, HIDDEN[::-1]])


def test_held_out_rows_are_predicted_all_the_same():
    tuning = plq.tune(Y, plq.Trend(), {"intensity": [1e-3, 1e-1]}, sigma=0.1, max_gap=1)
    assert np.isfinite(tuning.errors).all() and np.isnan(tuning.fit.signal[21])


@pytest.mark.parametrize("length", [100, 20_000])
def test_the_picture_leaves_a_gap_without_rows_empty(length):
    t = np.r_[:length, 2 * length : 3 * length]
    ax = plq.smooth(np.sin(t / 30), **GIVEN, t=t, max_gap=5).plot(Figure().subplots())
    x, y = next(line for line in ax.lines if line.get_label() == "signal").get_data()
    drawn = np.isfinite(y[:-1] + y[1:])
    assert drawn.mean() > 0.9 and np.diff(x)[drawn].max() < length / 10
