"""Many series in one call equal the same series one at a time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import plq
from plq.smoothing import lanes

RNG = np.random.default_rng(0)
TABLE = np.sin(np.arange(700) / 40)[:, None] + 0.3 * RNG.standard_t(2, (700, 39))
TABLE[RNG.random(TABLE.shape) < 0.1] = np.nan
GIVEN = {"model": plq.Trend(2, 1e-4), "sigma": 0.3}


@pytest.fixture
def in_lanes(monkeypatch):
    """The results that came out of lanes."""
    solved, solve = [], lanes.solve_in_lanes

    def recorded(jobs):
        results = solve(jobs)
        solved.extend(filter(None, results))
        return results

    monkeypatch.setattr(lanes, "solve_in_lanes", recorded)
    return solved


@pytest.mark.parametrize(
    "settings",
    [
        GIVEN,
        GIVEN | {"measurement": "l2", "t": np.sort(RNG.uniform(0, 700, 700))[::-1]},
        GIVEN | {"measurement": "vapnik:0.4"},
        GIVEN | {"model": plq.Trend(1, 1e-3) + plq.Seasonal(12, 1, 0), "process": "huber"},
    ],
)
def test_columns_in_lanes_equal_single_fits(settings, in_lanes):
    table = TABLE + 1e6 * np.arange(39)
    table[5, 3] = 1e3 if settings.get("measurement") == "l2" else 9.99e15
    fit = plq.smooth(table, **settings)
    alone = [plq.smooth(column, **settings) for column in table.T]
    assert len(in_lanes) == 39
    assert_allclose(fit.states, np.hstack([each.states for each in alone]), rtol=0, atol=1e-5)
    assert_allclose(fit.interval()[0][:, 7], alone[7].interval()[0], rtol=0, atol=1e-4)
    assert_allclose(
        [e.outcome.objective for e in fit._columns.solved], [f.objective for f in alone]
    )


@pytest.mark.parametrize("process", ["l2", "huber"])
def test_ramps_in_lanes_need_no_barrier(process, in_lanes, monkeypatch):
    monkeypatch.delattr(lanes, "InteriorPoint")
    settings = GIVEN | {"process": process, "sigma": np.linspace(0.2, 0.5, len(TABLE))}
    fit, alone = plq.smooth(TABLE, **settings), [plq.smooth(y, **settings) for y in TABLE.T]
    assert len(in_lanes) == 39
    assert_allclose(fit.signal.T, [each.signal for each in alone], rtol=0, atol=1e-8)
    assert fit.objective == pytest.approx(sum(each.objective for each in alone))


def test_a_column_of_tiny_readings_keeps_its_own_accuracy():
    table = TABLE * np.where(np.arange(39) == 4, 1e-9, 1.0)
    both = GIVEN | {"measurement": "l1", "process": "l1"}
    assert_allclose(plq.smooth(table, **both).signal[:, 4], plq.smooth(table[:, 4], **both).signal)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_ragged_list_equals_single_fits(workers, in_lanes):
    series = [column[: 700 - 4 * i] for i, column in enumerate(TABLE.T)]
    sigmas = np.linspace(0.2, 0.5, 39).tolist()
    fits = plq.smooth(series, GIVEN["model"], sigma=sigmas, workers=workers)
    assert fits.converged and len(in_lanes) == 39
    for y, sigma, fit in zip(series, sigmas, fits, strict=True):
        alone = plq.smooth(y, GIVEN["model"], sigma=sigma)
        assert_allclose(fit.signal, alone.signal, atol=1e-8)
        assert_allclose(fit.at([10.5]), alone.at([10.5]), atol=1e-8)
        assert_allclose(fit.state_cov, alone.state_cov, rtol=1e-6, atol=1e-12)


def test_each_of_a_list_keeps_its_times_container_and_tuning():
    dated = pd.Series(TABLE[:90, 0], pd.date_range("2024-01-01", periods=90))
    fits = plq.smooth([dated, TABLE[:90, 1]], t=[None, np.arange(90.0) ** 2])
    pd.testing.assert_series_equal(fits.signal[0], plq.smooth(dated).signal)
    assert_array_equal(fits[1].signal, plq.smooth(TABLE[:90, 1], t=np.arange(90.0) ** 2).signal)


def test_nested_lists_of_one_length_are_rows():
    assert plq.smooth([[1, 2], [2, 3], [3, 5]], **GIVEN).signal.shape == (3, 2)


def test_bad_columns_are_reported_and_the_rest_are_kept():
    table = TABLE.copy()
    table[:, 2], table[9, 20], table[1:, 38] = np.nan, np.inf, np.nan
    with pytest.warns(plq.ConvergenceWarning, match="3 of the series failed.*column 2"):
        fit = plq.smooth(table, **GIVEN)
    assert (list(fit.errors), fit.status, fit.converged) == ([2, 20, 38], "failed", False)
    assert "row 9" in str(fit.errors[20])
    assert np.isnan(fit.signal[:, [2, 20, 38]]).all() and np.isnan(fit.interval()[0][:, 2]).all()
    assert not fit.outliers[:, 2].any()
    assert_allclose(fit.signal[:, 3], plq.smooth(table[:, 3], **GIVEN).signal, atol=1e-8)


def test_a_bad_series_in_a_list_is_reported_and_the_rest_are_kept():
    with pytest.warns(plq.ConvergenceWarning, match=r"y\[1\]"):
        fits = plq.smooth([[1, 2, 3], ["a", "b"], [np.nan], [2, 4, 6, 8]], **GIVEN)
    assert (list(fits.errors), fits[1], fits.converged) == ([1, 2], None, False)
    assert_allclose(fits[3].signal, [2, 4, 6, 8])


def test_a_failed_column_reports_no_settings_but_those_given():
    table = TABLE[:, :3] * [1, 1, 100]
    table[:, 1] = np.nan
    with pytest.warns(plq.ConvergenceWarning):
        fit = plq.smooth(table)
    assert fit.settings["model"][1] is None and fit.settings["sigma"][0, 1] is None
    with pytest.warns(plq.ConvergenceWarning):
        assert_array_equal(plq.smooth(table, **fit.settings).signal, fit.signal)


@pytest.mark.parametrize("tol", [1e-9, 1e-3])
def test_each_lane_meets_the_tolerance_by_its_own_loss(tol, in_lanes):
    table = TABLE * np.geomspace(1e-7, 1, 39)
    settings = GIVEN | {"measurement": "l1", "process": "l1"}
    fit = plq.smooth(table, **settings, tol=tol)
    assert fit.converged and in_lanes
    for estimate in in_lanes:
        best = plq.smooth(estimate.series.values, **settings, tol=1e-12).objective
        assert estimate.outcome.gap <= tol * estimate.outcome.objective
        assert estimate.outcome.objective - best <= estimate.outcome.gap + 1e-11 * best
