import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import plq
from plq.cli import main

HOURS = pd.date_range("2024-03-30 12:00", periods=40, freq="h")
Y = 10 + np.sin(np.arange(40) / 5)
GIVEN = ["--model", "trend(1,1e-3)", "--sigma", "0.1", "--workers", "1"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def through(data, *flags, **decoding):
    data.to_netcdf("in.nc")
    assert main(["smooth", "in.nc", "-o", "out.nc", *GIVEN, *flags]) == 0
    return xr.load_dataset("out.nc", **decoding)


def test_a_grid_keeps_its_dimensions_and_gets_attributes():
    values = Y[:, None, None] + np.arange(6.0).reshape(1, 2, 3)
    values[:, 1, 1], values[7, 0, 2] = np.nan, 99.0
    coords = {"time": HOURS, "lat": [52.5, 51.1], "lon": [3, 1, 2], "height": [2.0]}
    t = xr.DataArray(values[..., None], coords, attrs={"units": "K"})
    t = t.transpose("lat", "height", "time", "lon")
    result = through(xr.Dataset({"t": t}), "--flags", "--derivative")
    xr.testing.assert_equal(result.t, t)
    xr.testing.assert_allclose(result.t_smooth, plq.smooth(t, plq.Trend(1, 1e-3), sigma=0.1).signal)
    assert (result.t_lower.units, result.t_derivative.units) == ("K", "K s-1")
    assert "units" not in result.t_flag.attrs and result.t_outlier.sum() == 1
    words = dict(zip(result.t_flag.flag_values, result.t_flag.flag_meanings.split(), strict=True))
    found = [words[result.t_flag[i, 0, 7, j].item()] for i, j in [(0, 0), (0, 2), (1, 1)]]
    assert found == ["good", "outlier", "missing"]


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_packed_stations_come_out_as_a_table(smoothed, form):
    stored = np.round(100 * np.array([Y, Y + 1])).astype("i2")
    stored[0, 3:6] = -99, 5000, -32767
    attrs = {"scale_factor": 0.01, "add_offset": 5.0, "missing_value": np.int16(-99)}
    data = xr.Dataset({"t": (("station", "time"), stored, attrs | {"valid_max": np.int16(2000)})})
    data["name"] = "station", ["north", "south"], {"cf_role": "timeseries_id"}
    data["qc"] = ("station", "time"), stored % 2, {"flag_values": [0, 1]}
    data.assign_coords(time=HOURS).to_netcdf("in.nc", format=form)
    result = smoothed("in.nc", *GIVEN)
    assert list(result.station) == ["north"] * 40 + ["south"] * 40 and "qc" not in result
    assert list(pd.to_datetime(result.time)) == [*HOURS] * 2
    expected = np.where((stored < 0) | (stored > 2000), np.nan, stored / 100 + 5)
    np.testing.assert_allclose(result.t, expected.ravel())


def test_times_may_be_counted_and_a_station_named_twice():
    data = xr.Dataset({"t": (("time", "station"), np.c_[Y, Y + 1])}, {"lat": ("station", [5, 6])})
    xr.testing.assert_equal(through(data, "--by", "lat").t.drop_vars("time"), data.t)


def test_ragged_stations_are_not_pooled():
    data = xr.Dataset({"t": ("obs", np.r_[Y, Y[:30] + 5]), "time": ("obs", [*HOURS, *HOURS[:30]])})
    with_sizes = data.assign(size=("station", [40, 30], {"sample_dimension": "obs"}))
    np.testing.assert_allclose(through(with_sizes).t_smooth[:30, 1], Y[:30] + 5, atol=0.05)
    data.to_netcdf("in.nc")
    assert main(["smooth", "in.nc", *GIVEN]) == 2


@pytest.mark.parametrize("calendar", ["360_day", "noleap", "proleptic_gregorian"])
def test_times_of_any_calendar_and_century_come_back(calendar):
    t = xr.date_range("1601", periods=42, freq="30D", calendar=calendar, use_cftime=True)
    span = "60d" if calendar == "proleptic_gregorian" else "60"
    result = through(xr.Dataset({"t": ("time", Y)}, {"time": t[:40]}), "--forecast", span)
    assert list(result.time.values) == list(t)


def test_a_table_and_its_events_go_to_netcdf(log, smoothed):
    log.rename(columns={"flow": "flow (l/s)"}).to_csv("log.csv", index=False)
    flags = ["log.csv", "--by", "site", "--column", "flow", "--flags", "qartod", *GIVEN]
    assert main(["smooth", *flags, "-o", "out.nc", "--events", "events.nc"]) == 0
    table, result = smoothed(*flags), xr.load_dataset("out.nc")
    rows = result.sel(
        when=xr.DataArray(pd.to_datetime(table.when).values), site=xr.DataArray(list(table.site))
    )
    np.testing.assert_allclose(rows["flow (l_s)_smooth"], table["flow (l/s)_smooth"])
    np.testing.assert_array_equal(rows["flow (l_s)_flag"], table["flow (l/s)_flag"])
    assert 9.0 in xr.load_dataset("events.nc").reading


def test_a_cut_file_and_a_missing_extra_are_named(log, capsys, monkeypatch):
    xr.Dataset({"t": ("time", Y)}, {"time": HOURS}).to_netcdf("in.nc", format="NETCDF3_CLASSIC")
    Path("cut.nc").write_bytes(Path("in.nc").read_bytes()[:-50])
    assert main(["smooth", "cut.nc"]) == 2 and "damaged" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    for flags in (["in.nc"], ["log.csv", "-o", "out.nc"]):
        assert main(["smooth", *flags]) == 2 and "plq[cubes]" in capsys.readouterr().err
    assert not Path("out.nc").exists()
