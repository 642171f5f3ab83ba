"""Containers mean what their own documentation says."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import plq
from plq.data.timeline import Timeline

HOURS = pd.date_range("2024-03-30 12:00", periods=40, freq="h")
Y = 10 + np.sin(np.arange(40) / 5)
GIVEN = {"model": plq.Trend(2, 1e-12), "sigma": 0.1}


@pytest.mark.parametrize("unit", ["ns", "us", "s"])
def test_dates_may_span_centuries_in_any_unit(unit):
    years = pd.date_range("1700", periods=500, freq="YS", unit=unit)
    seconds = [(year - years[0].to_pydatetime()).total_seconds() for year in years.to_pydatetime()]
    np.testing.assert_array_equal(Timeline.of(years, 500).times, seconds)
    fit = plq.smooth(pd.Series(np.array(seconds) / 1e10, years), plq.Trend(2, 1e-32), sigma=0.1)
    for day in ["1500-01-01", "2050-01-01", "2400-01-01"]:
        days = (np.datetime64(day) - np.datetime64("1700-01-01")).astype(int)
        assert fit.at(np.datetime64(day)) == pytest.approx(days * 86400 / 1e10, abs=1e-6)


@pytest.mark.parametrize(
    "convert",
    [
        lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
        lambda t: pd.Index(t.convert_dtypes(dtype_backend="pyarrow")),
        lambda t: t.astype("category"),
        lambda t: pa.chunked_array([pa.array(t)]),
        lambda t: pa.table({"time": t}),
        pa.array,
        pl.from_pandas,
    ],
)
def test_times_keep_their_zone(convert):
    t = pd.Series(HOURS.tz_localize("UTC").tz_convert("Europe/Berlin"))
    wall = t.dt.tz_localize(None) - HOURS[0]
    np.testing.assert_array_equal(
        Timeline.of(convert(t), 40).on_wall_clock(), wall.dt.total_seconds()
    )


@pytest.mark.parametrize("calendar", ["360_day", "noleap", "all_leap", "julian", "standard"])
@pytest.mark.parametrize("drift", [{"amplitude": 10.0}, {"intensity": 0.0}])
def test_months_are_those_of_the_calendar(calendar, drift):
    t = xr.date_range("1950", periods=600, freq="MS", calendar=calendar, use_cftime=True)
    y = xr.DataArray(10 * np.sin(np.pi * np.arange(600) / 6), {"time": t})
    model = plq.Trend(1, 1e-16) + plq.Seasonal("1y", 1, clock="local", **drift)
    fit = plq.smooth(y[:590], model, sigma=0.01)
    np.testing.assert_allclose(fit.at(t), y, atol=1e-3)
    assert list(fit.to_frame()["time"]) == list(t[:590])


@pytest.mark.parametrize(("calendar", "days"), [("360_day", 360), ("noleap", 365)])
def test_a_year_is_that_of_the_calendar(calendar, days):
    t = xr.date_range("2001", periods=700, freq="20D", calendar=calendar, use_cftime=True)
    truth = 10 * np.sin(2 * np.pi * 20 * np.arange(700) / days)
    y = xr.DataArray(truth + np.random.default_rng(0).normal(0, 0.1, 700), {"time": t})
    given = plq.smooth(y, plq.Trend(1, 1e-16) + plq.Seasonal("1y", 1, 0.0), sigma=0.1)
    for fit in (given, plq.smooth(y)):
        seasons = [term for term in fit.settings["model"].terms if isinstance(term, plq.Seasonal)]
        assert [term.period / 86400 for term in seasons] == [days]
        np.testing.assert_allclose(fit.signal, truth, atol=0.05)
    with pytest.raises(plq.InputError, match="calendar"):
        given.at(xr.date_range("2001", periods=2, calendar="all_leap", use_cftime=True))


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize(
    ("kind", "mark", "attrs"),
    [
        ("u2", 0, {"_FillValue": 0}),
        ("f4", 1e20, {"missing_value": 1e20}),
        ("i2", -8, {"_FillValue": -9, "missing_value": [-7, -8]}),
    ],
)
def test_fill_values_are_missing(kind, mark, attrs, is_lazy):
    values, is_lost = np.round(100 * Y), np.arange(40) % 3 == 1
    y = xr.DataArray(np.where(is_lost, mark, values).astype(kind), {"time": HOURS}, attrs=attrs)
    fit = plq.smooth(y.chunk() if is_lazy else y, **GIVEN)
    plain = plq.smooth(np.where(is_lost, np.nan, values), t=HOURS, **GIVEN)
    np.testing.assert_allclose(fit.signal, plain.signal)
    assert not fit.signal.attrs and y.attrs == attrs


@pytest.mark.parametrize("is_lazy", [False, True])
def test_results_have_only_the_attributes_that_hold(is_lazy):
    level = {"site": "a", "units": "K", "standard_name": "air_temperature", "add_offset": 273.0}
    y = xr.DataArray(Y, {"time": HOURS}, attrs=level | {"valid_range": [0, 20]})
    fit = plq.smooth(y.chunk() if is_lazy else y, **GIVEN)
    for each in (fit.signal, fit.cleaned, fit.at(HOURS[:2]), *fit.interval(), fit.derivative(0)):
        assert each.attrs == level
    assert fit.outliers.attrs == fit.flags.attrs == {"site": "a"}
    assert fit.residuals.attrs == fit.components["trend"].attrs == {"site": "a", "units": "K"}
    for each in (fit.derivative(), *fit.interval(derivative=1)):
        assert each.attrs == {"site": "a", "units": "K s-1"}


def test_polars_gets_a_fixed_offset_as_the_same_instants():
    t = HOURS.tz_localize("+05:30")
    assert plq.smooth(pl.Series(Y), t=t, **GIVEN).to_frame()["time"].to_list() == list(t)


def test_columns_keep_their_levels():
    columns = pd.MultiIndex.from_tuples([("a", "x"), ("b", "x")], names=["site", "kind"])
    y = pd.DataFrame(np.c_[Y, Y + 1], HOURS, columns)
    fit = plq.smooth(y, **GIVEN)
    for each in (fit.signal, fit.flags, fit.at(HOURS[:2]), *fit.interval()):
        pd.testing.assert_index_equal(each.columns, columns)
    pd.testing.assert_index_equal(fit.at(HOURS[0]).index, columns)
    pd.testing.assert_index_equal(plq.smooth(y.T, axis=1, **GIVEN).signal.index, columns)
    np.testing.assert_array_equal(fit.to_frame()["b"]["x_smooth"], fit.signal["b", "x"])


def test_estimate_takes_the_calendars_year_too():
    t = xr.date_range("2001", periods=300, freq="20D", calendar="360_day", use_cftime=True)
    truth = 10 * np.sin(2 * np.pi * np.arange(300) / 18)
    y = xr.DataArray(truth + np.random.default_rng(0).normal(0, 0.1, 300), {"time": t})

    def build(size):
        return plq.Trend(1, 0) + plq.Seasonal("1y", 1, amplitude=size)

    np.testing.assert_allclose(plq.estimate(y, build, {"size": 1}).signal, truth, atol=0.05)
