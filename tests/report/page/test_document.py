"""What goes into the page, read back without a browser."""

import base64
import json
import re
import shlex
import zlib

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import plq
from plq.cli import main
from plq.observations.flags import are_bad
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
        outliers = rows[are_bad(unpacked(series["flags"], "<i8"))]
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
    assert times[are_bad(unpacked(series["flags"], "<i8"))].tolist() == kept[fit.outliers].tolist()
    signal = unpacked(series["channels"][0]["signal"])
    assert signal == pytest.approx(fit.at(np.arange(500).astype(unit)), abs=1e-3)


def test_each_covariate_has_a_panel(path):
    rng = np.random.default_rng(1)
    known = pd.DataFrame({"offer": rng.random(200) < 0.2, "temp": rng.standard_normal(200)})
    y = readings(200) + 2.0 * known["offer"] - known["temp"]
    fit = plq.smooth(y, regressors=known, **GIVEN)
    fit.to_html(path)
    panels = {x["name"]: unpacked(x["values"]) for x in data_of(path)["series"][0]["components"]}
    assert set(panels) == {"trend", "offer", "temp"}
    for name, values in panels.items():
        assert values == pytest.approx(fit.components[name].to_numpy(), abs=1e-3)


@pytest.mark.parametrize("transform", ["none", "log"])
def test_the_parts_go_on_through_gaps_and_forecasts_as_through_empty_rows(path, transform):
    t = np.r_[:100, 140:240]
    y = 9 + readings(240)[t] + np.sin(t * np.pi / 6) + 0.5 * np.sin(t * np.pi / 3.5)
    pd.DataFrame({"t": t, "y": y}).to_csv("log.csv", index=False)
    model = "trend(2, 1e-6) + seasonal(12, 1, intensity=0) + seasonal(7, 1, intensity=1e-5)"
    flags = ["--model", model, "--sigma", "0.1", "--transform", transform, "--forecast", "20"]
    assert main(["smooth", "log.csv", "-o", "out.csv", "--plot", str(path), *flags]) == 0
    (series,) = data_of(path)["series"]
    terms = (
        plq.Trend(2, 1e-6) + plq.Seasonal(12, 1, intensity=0) + plq.Seasonal(7, 1, intensity=1e-5)
    )
    filled = pd.Series(y, t).reindex(range(260)).to_numpy()
    fit = plq.smooth(filled, terms, sigma=0.1, transform=None if transform == "none" else "log")
    for panel, share in zip(series["components"], fit.components.values(), strict=True):
        assert unpacked(panel["values"]) == pytest.approx(share, abs=5e-3)


@pytest.mark.parametrize(
    ("given", "read"),
    [
        ([], ["--decisions", "it's $a_decisions.csv"]),
        (["--decisions", "my marks.csv"], ["--decisions", "my marks.csv"]),
        (["--decisions=marks.tsv"], ["--decisions", "it's $a_decisions.csv"]),
    ],
)
def test_the_command_is_the_users_own_with_one_decisions_file(path, given, read):
    pd.DataFrame({"y": readings(50)}).to_csv("it's $a.csv")
    for name in "my marks.csv", "marks.tsv":
        path.with_name(name).write_text("column,start,end,action\n")
    flags = ["-o", "out.csv", "--plot", "page.html", "--model", "trend(2, 1e-6)", "--sigma=0.1"]
    assert main(["smooth", "it's $a.csv", *given, *flags]) == 0
    assert shlex.split(data_of(path)["command"]) == ["plq", "smooth", "it's $a.csv", *flags, *read]


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize("shape", [(40, 4), (40, 2, 2)])
def test_a_pixel_answers_to_the_name_that_its_page_gives(path, shape, is_lazy):
    cube = xr.DataArray(readings(*shape), dims=("time", "a", "b")[: len(shape)])
    cube = cube.assign_coords(a=np.arange(shape[1]) + 0.5)
    cube = cube.chunk(a=1) if is_lazy else cube
    plq.smooth(cube, axis="time", **GIVEN).to_html(path)
    (name,) = data_of(path)["series"][2]["columns"]
    rows = pd.DataFrame({"column": [name], "start": 5, "end": 5, "action": "drop"})
    fit = plq.smooth(cube, axis="time", decisions=rows, **GIVEN)
    assert np.argwhere(np.asarray(fit.flags).reshape(40, 4) == "dropped").tolist() == [[5, 2]]
    fit.to_html(path)
    spans = [unpacked(series["spans"]).tolist() for series in data_of(path)["series"]]
    assert spans == [[], [], [0, 5, 5], []]
    with pytest.raises(plq.InputError, match="no column"):
        plq.smooth(cube, axis="time", decisions=rows.assign(column="pixel [9, 0]"), **GIVEN)
