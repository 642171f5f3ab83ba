"""What goes into the page, read back without a browser."""

import base64
import json
import re
import zlib

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import plq
from plq.cli import main
from plq.report.page import document
from plq.report.page.thinning import fair_share

GIVEN = {"model": plq.Trend(2, 1e-6), "sigma": 0.1}


def readings(*shape):
    rng = np.random.default_rng(0)
    noise = 0.1 * rng.standard_normal(shape) + 3.0 * (rng.random(shape) < 0.005)
    return (np.sin(np.arange(shape[0]) / 50) + noise.T).T


def data_of(path):
    return json.loads(re.search(r'"application/json">(.*?)</script>', path.read_text("utf-8"))[1])


def names(path):
    return [series["name"] for series in data_of(path)["series"]]


def unpacked(text, dtype="<f8"):
    planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8).reshape(8, -1)
    return planes.cumsum(axis=1, dtype=np.uint8).T.copy().view(dtype).ravel()


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "page.html"


def test_200_000_rows_are_all_in_the_page(path):
    y = readings(200_000)
    fit = plq.smooth(y, **GIVEN)
    fit.to_html(path)
    (channel,) = data_of(path)["series"][0]["channels"]
    np.testing.assert_array_equal(unpacked(channel["readings"]), y)
    np.testing.assert_allclose(unpacked(channel["signal"]), fit.signal, rtol=1e-4)
    assert path.stat().st_size <= 12_000_000


def test_thinning_keeps_the_outliers_and_the_extremes(path, monkeypatch):
    monkeypatch.setattr(document, "MOST_BYTES", 2_150_000)
    y = readings(10_000, 3)
    fit = plq.smooth(y, **GIVEN)
    fit.to_html(path)
    assert path.stat().st_size <= 2_150_000
    for j, series in enumerate(data_of(path)["series"]):
        rows = unpacked(series["times"]["values"], "<i8")
        assert series["keptRows"] == len(rows) < series["rows"] == len(y)
        outliers = rows[unpacked(series["outliers"], "<i8")]
        np.testing.assert_array_equal(outliers, np.flatnonzero(fit.outliers[:, j]))
        np.testing.assert_array_equal(unpacked(series["channels"][0]["readings"]), y[rows, j])
        assert {0, len(y) - 1, y[:, j].argmin(), fit.signal[:, j].argmax()} <= set(rows)


def test_short_series_leave_their_share_to_long_ones():
    assert fair_share([10, 1000, 500], 410) == 200
    assert fair_share([10, 20], 100) == 20


def test_pixels_are_named_by_their_coordinates_and_empty_ones_go_first(path, monkeypatch):
    cube = xr.DataArray(readings(40, 2, 2), dims=("time", "lat", "lon"), coords={"lat": [1.5, 2.5]})
    cube[:, 0, 0] = np.nan
    fit = plq.smooth(cube, axis="time", **GIVEN)
    fit.to_html(path)
    assert data_of(path)["series"][0] == {
        "name": "lat=1.5, lon=0",
        "problem": "every reading is missing",
    }
    monkeypatch.setattr(document, "MOST_SERIES", 2)
    fit.to_html(path)
    assert (names(path), data_of(path)["count"]) == (["lat=1.5, lon=1", "lat=2.5, lon=0"], 4)


def test_a_lazy_fit_writes_its_page_at_once(path):
    plq.smooth(da.from_array(readings(40, 2, 1), (40, 1, 1)), axis=0, **GIVEN).to_html(path)
    assert names(path) == ["pixel [0, 0]", "pixel [1, 0]"]


def test_a_list_of_series_shares_one_page(path):
    with pytest.warns(plq.ConvergenceWarning, match="failed"):
        fits = plq.smooth([pd.Series(readings(50), name="a"), np.full(9, np.nan)], **GIVEN)
    fits.to_html(path)
    assert names(path) == ["series 0: a", "series 1: y"]
    assert "missing" in data_of(path)["series"][1]["problem"]


def test_a_failure_leaves_the_old_file(path, monkeypatch):
    def fail(*_):
        raise MemoryError

    path.write_text("old")
    monkeypatch.setattr(document, "_data", fail)
    with pytest.raises(MemoryError):
        plq.smooth(readings(50), **GIVEN).to_html(path)
    assert [each.read_text() for each in path.parent.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("target", "message"), [("no/x.html", "does not exist"), (".", "a folder"), (3, "name of a")]
)
def test_a_bad_path_is_refused(path, target, message):
    with pytest.raises(plq.InputError, match=message):
        plq.smooth(readings(50), **GIVEN).to_html(target)


def test_the_command_shows_more_groups_than_a_picture_holds(path):
    table = pd.DataFrame({"t": np.arange(600) // 30, "site": np.arange(600) % 30})
    table.assign(y=readings(600)).to_csv("log.csv", index=False)
    flags = ["--by", "site", "--intensity", "1e-6", "--sigma", "0.1", "--level", "0.8"]
    assert main(["smooth", "log.csv", "-o", "out.csv", "--plot", str(path), *flags]) == 0
    assert [series["level"] for series in data_of(path)["series"]] == [0.8] * 30


def test_one_page_for_many_files_is_refused(path, capsys):
    for name in ("a.csv", "b.csv"):
        pd.DataFrame({"y": readings(50)}).to_csv(name)
    assert main(["smooth", "a.csv", "b.csv", "-o", "out", "--plot", str(path)]) == 2
    assert "holds one input file" in capsys.readouterr().err
    assert not path.exists()


@pytest.mark.parametrize("unit", ["i8", "f8", "M8[D]"])
def test_a_gap_without_rows_has_the_signal_and_events_keep_their_times(path, unit):
    kept = np.r_[:200, 300:500]
    y = readings(500)[kept]
    y[[50, 250]] += 4
    fit = plq.smooth(
        y, plq.Trend(2, 1e-6 / 86400.0 ** (3 * ("M" in unit))), t=kept.astype(unit), sigma=0.1
    )
    fit.to_html(path)
    (series,) = data_of(path)["series"]
    times = unpacked(series["times"]["values"], "<f8" if unit == "f8" else "<i8")
    assert times == pytest.approx(np.arange(500))
    assert series["rows"] == series["keptRows"] == 400
    assert times[unpacked(series["outliers"], "<i8")].tolist() == kept[fit.outliers].tolist()
    signal = unpacked(series["channels"][0]["signal"])
    assert signal == pytest.approx(fit.at(np.arange(500).astype(unit)), abs=1e-3)
