"""Every container gives the plain pandas call's answer at uneven times, or an error."""

import subprocess
import sys

import cftime
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import plq

GIVEN = {"model": plq.Trend(2, 1e-17), "sigma": 0.3}
DAYS = np.random.default_rng(0).integers(1, 9, 40).cumsum()
DATES = pd.DatetimeIndex(np.datetime64("2021-01-01", "ns") + DAYS.astype("m8[D]"), name="when")
NOISE = np.random.default_rng(1).normal(0, 0.3, (40, 2))
FRAME = pd.DataFrame(np.sin(DAYS / 20)[:, None] + NOISE, DATES, ["a", "b"])


class OwnSeries(pd.Series):
    pass


class OwnFrame(pd.DataFrame):
    pass


class OwnPolars(pl.DataFrame):
    pass


class OwnIndex(pd.Series):
    """Times in a subclass."""


def signal(y, **more):
    return plq.smooth(y, **GIVEN, **more).signal


@pytest.fixture(scope="module")
def plain():
    found = signal(FRAME)
    assert np.abs(found - signal(FRAME.to_numpy())).max().min() > 0.1  # the times matter
    return found


CONTAINERS = {
    "Series subclass": lambda: OwnSeries(FRAME["a"]),
    "DataFrame subclass": lambda: OwnFrame(FRAME),
    "Dask Series": lambda: dd.from_pandas(FRAME["a"], npartitions=3),
    "Dask DataFrame": lambda: dd.from_pandas(FRAME, npartitions=3),
    "periods": lambda: FRAME.to_period("D"),
    "Arrow dates": lambda: FRAME.set_axis(DATES.astype("timestamp[ns][pyarrow]")),
    "categories": lambda: FRAME.set_axis(pd.CategoricalIndex(DATES)),
    "DataArray": lambda: FRAME["a"].to_xarray(),
    "DataArray of columns": lambda: xr.DataArray(FRAME),
    "DataArray in Dask": lambda: xr.DataArray(FRAME).chunk(7),
    "DataArray of periods": lambda: xr.DataArray(FRAME.to_period("D")),
    "DataArray with a zone": lambda: xr.DataArray(FRAME.tz_localize("Asia/Tokyo")),
    "dates beside the index": lambda: xr.DataArray(
        FRAME.to_numpy(), {"row": range(40), "when": ("row", DATES)}, ("row", "band")
    ),
    "seconds": lambda: xr.DataArray(FRAME.to_numpy(), {"time": DAYS * 86400}, ("time", "band")),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_a_container_lends_its_times(name, plain):
    y = CONTAINERS[name]()
    found = signal(y)
    assert isinstance(found, xr.DataArray if hasattr(y, "dims") else pd.Series | pd.DataFrame)
    assert_allclose(found, plain if found.ndim == 2 else plain["a"], atol=1e-7)


@pytest.mark.parametrize("kind", [pl.LazyFrame, OwnPolars])
def test_polars_frames(kind, plain):
    frame = kind({"when": DATES.to_numpy(), "a": FRAME["a"].to_numpy()})
    found = signal(frame.drop("when"), t=frame.select("when"))
    assert isinstance(found, pl.DataFrame)
    assert_allclose(found["a"], plain["a"], atol=1e-7)
    with pytest.raises(plq.InputError, match=r"'when'.*give it as t="):
        signal(frame)


@pytest.mark.parametrize(
    "t",
    [
        DATES.to_period("D"),
        DATES.to_period("D").array,
        list(DATES.to_period("D")),
        OwnIndex(DATES.to_period("D")),
        OwnIndex(DATES.tz_localize("Asia/Tokyo")),
        xr.DataArray(DATES),
        dd.from_pandas(pd.Series(DATES), npartitions=2),
    ],
    ids=lambda t: type(t).__name__,
)
def test_times_in_any_container(t, plain):
    assert_allclose(signal(FRAME.to_numpy(), t=t), plain, atol=1e-7)


def test_periods_serve_for_other_times_too():
    fit, ahead = plq.smooth(FRAME.to_period("D"), **GIVEN), pd.period_range("2021-03", periods=3)
    expected = plq.smooth(FRAME, **GIVEN).at(ahead.to_timestamp())
    assert fit.at(ahead).index.equals(ahead)
    assert_allclose(fit.at(ahead), expected)
    assert_allclose(fit.at(ahead[1]), expected.iloc[1])
    assert_allclose(fit.to_frame()["a_smooth"], fit.signal["a"])


def test_the_calendar_of_a_climate_model(plain):
    dates = cftime.num2date(DAYS, "days since 2300-01-01", "360_day")
    fit = plq.smooth(xr.DataArray(FRAME.to_numpy(), {"T0": dates}, ("T0", "band")), **GIVEN)
    assert_allclose(fit.signal, plain, atol=1e-7)
    xr.testing.assert_allclose(fit.at(dates[3:6]), fit.signal[3:6])


def test_a_frame_with_time_along_its_columns(plain):
    pd.testing.assert_frame_equal(signal(FRAME.T, axis=1), plain.T)


def test_a_list_of_containers(plain):
    ys = [FRAME["a"].to_xarray(), dd.from_pandas(FRAME["b"], npartitions=2)]
    assert_allclose(np.column_stack(signal(ys)), plain, atol=1e-7)


@pytest.mark.parametrize("label", ["index", "coords", "times"])
def test_an_unknown_container_is_refused_unless_the_times_are_given(label, plain):
    y = type("Odd", (), {label: DATES, "__array__": lambda *_, **__: FRAME.to_numpy()})()
    with pytest.raises(plq.InputError, match=f"Odd.*does not understand.*{label}"):
        signal(y)
    assert_allclose(signal(y, t=DATES), plain)


@pytest.mark.parametrize("y", [FRAME.to_xarray(), dict(FRAME), {1.0, 2.0}, iter([1.0]), object()])
def test_what_is_no_series_is_refused(y):
    with pytest.raises(plq.InputError, match=r"^y "):
        signal(y)


def test_optional_libraries_are_not_imported():
    code = (
        "import sys, numpy, plq;"
        "plq.smooth(numpy.ones((2, 9, 2)), plq.Trend(2, 1.0), sigma=1, axis=1).signal;"
        "assert not {'dask', 'xarray', 'polars'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
