"""Columns that fill and check each other."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import plq

GAP = slice(500, 600)


def wandering(rng, likeness, length=1200):
    return lfilter([np.sqrt(1 - likeness**2)], [1, -likeness], rng.normal(size=length + 200))[200:]


def network(seed=0):
    """Four sensors under one weather, and the same with a gap in the first."""
    rng = np.random.default_rng(seed)
    weather = 2 * wandering(rng, 0.95)[:, None] * rng.uniform(0.8, 1.2, 4)
    truth = pd.DataFrame(15 + weather + rng.normal(0, 0.1, (1200, 4)), columns=list("abcd"))
    table = truth.copy()
    table.iloc[GAP, 0] = np.nan
    return truth, table


def error(guess, truth, rows=GAP):
    return np.sqrt(np.mean((np.asarray(guess) - np.asarray(truth))[rows] ** 2))


@pytest.fixture(scope="module")
def fitted():
    truth, table = network()
    return truth, table, plq.smooth(table, together=True)


def test_a_gap_is_filled_as_by_the_regression_on_the_whole_truth(fitted):
    truth, _, fit = fitted
    others = np.column_stack([np.ones(1200), truth[["b", "c", "d"]]])
    best = others @ np.linalg.lstsq(others, truth.a, rcond=None)[0]
    assert error(fit.cleaned.a, truth.a) < 1.1 * error(best, truth.a)
    low, high = (end.a[GAP] for end in fit.interval(kind="reading"))
    assert np.mean((low < truth.a[GAP]) & (truth.a[GAP] < high)) > 0.88
    assert (high - low).max() < 0.6
    assert not fit.outliers.any(axis=None)


def test_a_column_keeps_to_its_readings_while_its_only_neighbour_is_missing():
    _, table = network(9)
    residuals = plq.smooth(table[["a", "b"]], together=True).residuals.b
    assert residuals[GAP].std() < 0.2


def test_the_order_and_the_units_of_the_columns_change_nothing(fitted):
    _, table, fit = fitted
    other = plq.smooth((table * [1e-3, 50, 1, 1e4])[list("dbac")], together=True)
    assert (other.signal[list("abcd")] / [1e-3, 50, 1, 1e4]).to_numpy() == pytest.approx(
        fit.signal.to_numpy(), abs=2e-3
    )


def test_settings_repeat_the_fit_and_need_the_neighbours(fitted):
    _, table, fit = fitted
    again = plq.smooth(table, **fit.settings)
    assert again.signal.to_numpy() == pytest.approx(fit.signal.to_numpy(), abs=1e-5)
    with pytest.raises(plq.InputError, match="together=True"):
        plq.smooth(table, **fit.settings | {"together": False})


def test_unrelated_columns_are_fitted_as_if_alone():
    rng = np.random.default_rng(1)
    day = np.sin(2 * np.pi * np.arange(1200) / 24)
    table = np.column_stack(
        [day + wandering(rng, likeness) for likeness in (0.5, 0.9, 0.99, 0.999)]
    )
    table[GAP, 0] = np.nan
    assert np.array_equal(plq.smooth(table, together=True).signal, plq.smooth(table).signal)


def test_a_neighbour_helps_at_a_delay():
    rng = np.random.default_rng(2)
    flow = wandering(rng, 0.6, 1211)
    truth = np.column_stack([flow[:-11], flow[11:]]) + rng.normal(0, 0.05, (1200, 2))
    table = truth.copy()
    table[GAP, 0] = np.nan
    assert error(plq.smooth(table, together=True).cleaned[:, 0], truth[:, 0]) < 0.1


def test_a_neighbours_faults_do_not_leak():
    truth, table = network(3)
    table.iloc[520, 1], table.iloc[540:560, 2] = 80.0, -9999.0
    table.iloc[570:590, 3] += 4 * np.sin(np.linspace(0.2, 2.9, 20)) ** 0.5
    fit = plq.smooth(table, together=True)
    assert np.abs(fit.cleaned.a - truth.a)[GAP].max() < 0.5


def test_a_column_that_strays_is_a_fault_but_a_common_event_is_real():
    truth, _ = network(4)
    truth.iloc[200:300] += 4 * np.hanning(100)[:, None]
    table = truth.copy()
    table.iloc[700:900, 2] += 3 * np.sin(np.linspace(0, np.pi, 200)) ** 0.5
    fit = plq.smooth(table, together=True)
    assert (fit.flags.c[710:890] == "fault").all()
    assert error(fit.cleaned.c, truth.c, slice(700, 900)) < 0.2
    assert not fit.outliers[["a", "b", "d"]].any(axis=None)
    assert not plq.smooth(table, together=True, faults="keep").flags.eq("fault").any(axis=None)


def test_a_neighbours_own_covariate_does_not_hide_a_fault():
    table, _ = network(10)
    offer = np.random.default_rng(10).random(1200) < 0.3
    table.c += 3 * offer
    table.iloc[700:800, 1] += 1.5
    flags = plq.smooth(table[["a", "b", "c"]], regressors=offer, together=True).flags
    assert (flags.b[700:800] == "fault").all()


def test_a_slight_spike_is_replaced_if_most_sensors_are_spoilt_with_it():
    table = np.random.default_rng(8).normal(size=(1200, 4)).clip(-3, 3)
    rows = np.arange(100, 1100, 100)
    table[rows, 0], table[rows[::2], 1:3] = np.linspace(3.5, 4.0, 10), [30, -40]
    is_suspect = plq.smooth(table).flags[rows, 0] == "suspect"
    flags = plq.smooth(table, together=True).flags[rows, 0]
    assert set(flags[::2][is_suspect[::2]]) == {"outlier"}
    assert set(flags[1::2][is_suspect[1::2]]) == {"suspect"}


def test_where_all_are_missing_the_band_is_about_that_of_a_column_alone():
    truth, table = network(5)
    table.iloc[GAP] = np.nan
    fits = plq.smooth(table, together=True), plq.smooth(table)
    widths = [np.diff([end.a[550] for end in fit.interval(kind="reading")])[0] for fit in fits]
    assert widths[0] == pytest.approx(widths[1], rel=0.3)
    assert error(fits[0].cleaned.a, truth.a) < 1.15 * error(fits[1].cleaned.a, truth.a)


def test_series_of_a_list_may_have_times_of_their_own():
    rng = np.random.default_rng(6)
    weather, days = (
        wandering(rng, 0.995, 3600),
        pd.date_range("2024-01-01", periods=3600, freq="min"),
    )
    truth = pd.Series(weather + rng.normal(0, 0.05, 3600), days)
    first, second = truth[::3].copy(), (5 * truth + rng.normal(0, 0.25, 3600))[101::2]
    first.iloc[GAP] = np.nan
    together, alone = (plq.smooth([first, second], together=each)[0] for each in (True, False))
    assert error(together.cleaned, truth[::3]) < 0.4 * error(alone.cleaned, truth[::3])


def test_a_column_that_fails_or_never_moves_leaves_the_others():
    truth, table = network(7)
    with pytest.warns(plq.ConvergenceWarning):
        fit = plq.smooth(table.assign(empty=np.nan, flat=2.0), together=True)
    assert list(fit.errors) == [4]
    assert error(fit.cleaned.a, truth.a) < 0.2


def test_what_it_cannot_do_is_refused(fitted):
    _, table, fit = fitted
    with pytest.raises(plq.InputError, match="add rows of NaN"):
        fit.at([1200])
    with pytest.raises(plq.InputError, match="there is one"):
        plq.smooth(table.a, together=True)
    with pytest.raises(plq.InputError, match="not for angles"):
        plq.smooth(table, together=True, wrap=360)
    with pytest.raises(plq.InputError, match="not for a cube"):
        plq.smooth(np.zeros((30, 2, 2)), axis=0, together=True)
