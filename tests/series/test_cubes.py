"""Cubes in NumPy, xarray and Dask give each pixel the answer that it has alone."""

import warnings

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import plq
from plq.series import blocks, lazy

MODEL = plq.Trend(2, 1e-17)
GIVEN = {"model": MODEL, "sigma": 0.3}
DAYS = np.random.default_rng(0).integers(1, 9, 30).cumsum()
DATES = pd.DatetimeIndex(np.datetime64("2021-01-01", "ns") + DAYS.astype("m8[D]"), name="time")
AHEAD = pd.date_range("2021-02-01", periods=4, freq="40D")
RESULTS = {
    "signal": lambda fit: fit.signal,
    "residuals": lambda fit: fit.residuals,
    "outliers": lambda fit: fit.outliers,
    "cleaned": lambda fit: fit.cleaned,
    "trend": lambda fit: fit.components["trend"],
    "slope": lambda fit: fit.derivative() * 86400,
    "lower": lambda fit: fit.interval(0.8)[0],
    "ahead": lambda fit: fit.at(AHEAD),
    "upper ahead": lambda fit: fit.interval(times=AHEAD, kind="reading")[1],
    "one time": lambda fit: fit.at(AHEAD[1]),
    "timescale": lambda fit: fit.timescale / 86400,
}


@pytest.fixture
def cube():
    """Time is in the middle, and the pixels of the first row are wholly missing."""
    values = np.sin(DAYS / 20)[:, None] + np.random.default_rng(1).normal(0, 0.3, (3, 30, 4))
    values[0], values[1, 5:9, 2], values[2, 11, 1] = np.nan, np.nan, 9.0
    coords = {"time": DATES, "x": [5, 6, 7, 8], "scene": ("time", range(30)), "crs": 4326}
    return xr.DataArray(values, coords, ("y", "time", "x"), "ndvi", {"source": "made up"})


@pytest.fixture
def solves(monkeypatch):
    calls, solve = [], blocks.estimate_pixels
    monkeypatch.setattr(blocks, "estimate_pixels", lambda *a: calls.append(1) or solve(*a))
    return calls


@pytest.mark.parametrize("chunks", [None, {"y": 1, "time": 7, "x": 3}])
def test_each_result_is_that_of_the_pixel_alone(cube, chunks):
    with warnings.catch_warnings(action="error"):
        fit = plq.smooth(cube.chunk(chunks) if chunks else cube, **GIVEN)
        (found,) = dask.compute({name: result(fit) for name, result in RESULTS.items()})
    for y, x in [(1, 2), (2, 1), (2, 3)]:
        alone = plq.smooth(pd.Series(cube.values[y, :, x], DATES), **GIVEN)
        for name, result in RESULTS.items():
            assert_allclose(found[name].isel(y=y, x=x), result(alone), atol=1e-6, err_msg=name)
    assert not found.pop("outliers")[0].any()
    assert all(result.isel(y=0).isnull().all() for result in found.values())
    xr.testing.assert_identical(found["signal"], cube.copy(data=found["signal"].values))
    assert found["ahead"].indexes["time"].equals(AHEAD)
    assert found["one time"].dims == found["timescale"].dims == ("y", "x")
    assert dask.compute(fit.converged, fit.status, fit.errors) == (True, "converged", {})
    assert repr(fit)


@pytest.mark.parametrize("wrap", [np.asarray, np.ma.masked_invalid, da.from_array])
@pytest.mark.parametrize("shape", [(30,), (3, 30), (30, 3), (2, 1, 30, 2), (1, 1, 30)])
def test_any_rank_and_axis(shape, wrap):
    y, axis = np.random.default_rng(0).normal(size=shape), shape.index(30)
    y.flat[4] = np.nan
    expected = np.apply_along_axis(lambda v: plq.smooth(v, t=DATES, **GIVEN).signal, axis, y)
    found = plq.smooth(wrap(y), t=DATES, axis=axis - len(shape), **GIVEN).signal
    assert type(found) is type(wrap(y))
    assert_allclose(np.asarray(found), expected, atol=1e-7)


def test_nothing_is_computed_until_it_is_asked_for(cube):
    def refuse(*_, **__):
        raise AssertionError("computed")

    y = cube.chunk({"time": 4, "x": 2})
    with dask.config.set(scheduler=refuse):
        fit = plq.smooth(y, sigma=abs(y) + 1)
        results = [result(fit) for result in RESULTS.values()]
        results += [fit.converged, fit.errors, fit.states, fit.components["seasonal_2"]]
        assert "Lazy" in repr(fit)
    assert all(map(dask.is_dask_collection, results))
    assert fit.signal.chunks == y.chunks


def test_results_asked_for_together_share_one_solve(cube, solves, tmp_path):
    fit = plq.smooth(cube.chunk({"x": 2}), **GIVEN)
    dask.compute(fit.signal, fit.outliers.data, *fit.interval(), fit.converged)
    assert len(solves) == 2
    results = xr.Dataset({"signal": fit.signal, "outliers": fit.outliers})
    results.to_zarr(tmp_path / "out.zarr", consolidated=False)
    assert len(solves) == 4
    dask.compute(fit.signal, fit.converged)
    assert len(solves) == 6
    dask.compute(fit.signal, fit.errors, fit.jumps)
    assert len(solves) == 8


def test_a_large_chunk_is_solved_in_small_blocks(cube, solves, monkeypatch):
    monkeypatch.setattr(lazy, "_BLOCK_READINGS", 60)
    found = plq.smooth(cube.chunk(), **GIVEN).signal
    assert found.chunks == cube.chunk().chunks
    xr.testing.assert_allclose(found.compute(), plq.smooth(cube, **GIVEN).signal)
    assert len(solves) >= 6


def test_the_other_results_of_a_lazy_fit(cube):
    eager, fit = (plq.smooth(y, **GIVEN) for y in (cube, cube.chunk({"y": 2, "x": 3})))
    assert_allclose(fit.states.compute(), eager.states)
    assert_allclose(fit.objective.compute(), eager.objective)
    pd.testing.assert_frame_equal(fit.to_frame().compute(), eager.to_frame())


@pytest.mark.parametrize("chunks", [None, 2])
@pytest.mark.parametrize("dims", [("time",), ("x", "y"), ("x",), ("time", "x", "y")])
def test_sigma_and_bounds_go_by_name(cube, dims, chunks):
    shape = [cube.sizes[dim] for dim in dims]
    sigma = xr.DataArray(np.random.default_rng(2).uniform(0.2, 0.9, shape), dims=dims)
    y, own = (a.chunk(chunks) if chunks else a for a in (cube, sigma))
    found = plq.smooth(y, MODEL, sigma=own, bounds=(None, sigma)).signal
    one = sigma.broadcast_like(cube).isel(y=2, x=1).values
    alone = plq.smooth(cube.values[2, :, 1], MODEL, t=DATES, sigma=one, bounds=(None, one))
    assert_allclose(found[2, :, 1], alone.signal, atol=1e-7)


def test_settings_repeat_a_fit_in_memory_or_lazily(cube):
    small = cube[:, :, :2]
    fit = plq.smooth(small, plq.Trend())
    for y in (small, small.chunk(1)):
        assert_allclose(plq.smooth(y, **fit.settings).signal, fit.signal, atol=1e-6)


@pytest.mark.parametrize("chunks", [None, 1])
def test_a_pixel_that_fails_is_named_and_spoils_no_other(cube, chunks):
    cube[2, 3, 1] = np.inf
    with pytest.warns(plq.ConvergenceWarning, match="failed"):  # noqa: PT031
        fit = plq.smooth(cube.chunk(chunks) if chunks else cube, **GIVEN)
        signal, errors, converged = dask.compute(fit.signal, fit.errors, fit.converged)
    assert list(errors) == [9] and "pixel [2, 1] of y is infinite" in str(errors[9])
    assert not converged
    assert_array_equal(np.flatnonzero(signal.isnull().any("time")), [0, 1, 2, 3, 9])


@pytest.mark.parametrize("wrap", [np.asarray, lambda y: da.from_array(y, 1)])
def test_a_state_space_has_the_channels_of_a_table_but_not_the_pixels_of_a_cube(wrap):
    y = np.random.default_rng(0).normal(size=(2, 2, 12))
    two, one = plq.StateSpace(1.0, [[1.0], [2.0]], 1.0, 1.0), plq.StateSpace(1.0, 1.0, 1.0, 1.0)
    assert_allclose(plq.smooth(wrap(y[0]), two, axis=1).signal.T, plq.smooth(y[0].T, two).signal)
    assert_allclose(plq.smooth(wrap(y), one, axis=2).signal[1, 0], plq.smooth(y[1, 0], one).signal)


def test_tune_takes_a_cube(cube):
    grid, y = {"intensity": [1e-19, 1e-16]}, cube[1:, :, :1]
    found = plq.tune(y, plq.Trend(), grid, sigma=0.3, folds=2)
    table = plq.tune(y.values[:, :, 0].T, plq.Trend(), grid, t=DATES, sigma=0.3, folds=2)
    assert_allclose(found.errors, table.errors)
    assert found.fit.signal.dims == cube.dims


@pytest.mark.parametrize("chunks", [None, 2])
@pytest.mark.parametrize(
    ("change", "more", "message"),
    [
        (lambda y: y.data, {}, "say with axis="),
        (lambda y: y.data, {"axis": "time"}, "axis must be a whole number from -3 to 2"),
        (lambda y: y, {"axis": "depth"}, "one of y's dimensions"),
        (lambda y: y, {"axis": 3}, "axis must be"),
        (lambda y: y.assign_coords(x=AHEAD), {}, "more than one"),
        (lambda y: y.drop_vars("time").rename(time="k"), {}, "none of them"),
        (lambda y: y, {"t": DATES[1:]}, "one time for each"),
        (lambda y: y, {"sigma": np.ones(7)}, "each time, pixel or reading"),
        (lambda y: y, {"sigma": xr.DataArray(np.ones(4), {"x": range(4)})}, "differs from y"),
        (lambda y: y, {"sigma": -1}, "sigma must be"),
        (lambda y: y, {"reject": [3, 3]}, "lists 2 entries"),
        (lambda y: y, {"measurement": plq.vector_huber(1.0)}, "ties columns"),
        (lambda y: y.astype(complex), {}, "real numbers"),
    ],
)
def test_bad_arguments_are_refused_at_once(cube, chunks, change, more, message):
    with pytest.raises(plq.InputError, match=message):
        plq.smooth(change(cube.chunk(chunks) if chunks else cube), **GIVEN | more)
