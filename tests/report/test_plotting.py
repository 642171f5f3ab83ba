"""What the picture of a fit holds."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import plq


def drawn(y, model, sigma=1.0):
    figure = Figure(figsize=(11, 4))
    ax = plq.smooth(y, model, sigma=sigma).plot(figure.subplots())
    figure.savefig(io.BytesIO())
    handles, labels = ax.get_legend_handles_labels()
    return ax, dict(zip(labels, handles, strict=True))


def noise(count):
    return np.random.default_rng(0).normal(size=count)


def test_jumps_are_marked_and_far_outliers_do_not_set_the_scale():
    y = noise(200) + 10 * (np.arange(200) >= 120)
    y[[30, 60]] = 1e12, -1e6
    ax, marks = drawn(y, plq.Steps(3))
    assert [segment[0, 0] for segment in marks["jumps"].get_segments()] == [120]
    assert marks["above the scale"].get_xdata().tolist() == [30]
    assert marks["below the scale"].get_xdata().tolist() == [60]
    assert np.ptp(ax.get_ylim()) < 40


def test_each_reason_has_its_mark_and_corrections_show():
    y = noise(200)
    y[[10, 20, 30, 40]] = 4.5, 6.5, -5.0, 6.0
    rows = {"start": [40, 50, 100], "end": [40, 51, 119], "action": ["keep", "drop", "offset"]}
    given = {"valid": (-4.5, 9), "min_outlier": 5, "decisions": pd.DataFrame(rows).assign(amount=1)}
    ax = plq.smooth(y, plq.Trend(1, 1e-4), sigma=1, **given).plot(Figure().subplots())
    marks = {line.get_label(): line for line in ax.lines}
    places = {"suspect": [10], "outliers": [20], "invalid": [30], "kept": [40], "dropped": [50, 51]}
    assert {label: marks[label].get_xdata().tolist() for label in places} == places
    assert [x for x in places if marks[x].get_markerfacecolor() == "none"] == ["suspect", "kept"]
    assert marks["uncorrected"].get_ydata().tolist() == y[100:120].tolist()


def test_a_series_of_mostly_zeros_shows_its_other_readings():
    y = np.where(np.arange(500) % 10 == 3, 100 + 10 * noise(500), 0.0)
    _, marks = drawn(y, plq.Trend(1, 1e-6), 0.01)
    assert len(marks["outliers"].get_xdata()) == 50


def test_a_huge_band_in_a_gap_does_not_set_the_scale():
    y = noise(2000)
    y[500:1500] = np.nan
    ax, _ = drawn(y, plq.Trend(3, 1))
    assert np.ptp(ax.get_ylim()) < 30


def test_a_long_series_is_thinned_but_keeps_its_outlier_and_a_legible_legend():
    y = noise(200_000)
    y[123_456] = 1e6
    ax, marks = drawn(y, plq.Trend(1, 1e-3))
    assert len(marks["signal"].get_xdata()) < 5000
    assert marks["above the scale"].get_xdata().tolist() == [123_456]
    assert min(line.get_markersize() for line in ax.get_legend().get_lines()) >= 6


def test_each_column_needs_its_axes():
    fit = plq.smooth(noise(40).reshape(20, 2), plq.Trend(1, 1), sigma=1)
    assert len(fit.plot(Figure().subplots(2))) == 2
    with pytest.raises(plq.InputError, match="each of the 2 columns"):
        fit.plot(Figure().subplots())


@pytest.mark.parametrize("size", [300, 12_000])
@pytest.mark.parametrize("are_dates", [False, True])
def test_a_gap_without_rows_shows_the_season_and_a_wider_band(size, are_dates):
    k = np.delete(np.arange(size), np.s_[size // 3 : size // 2])
    t, period = (k.astype("datetime64[s]") if are_dates else k), size / 20
    model = plq.Trend(1, 0.01) + plq.Seasonal(period, amplitude=[3.0])
    fit = plq.smooth(3 * np.sin(2 * np.pi * k / period), model, t=t, sigma=0.1)
    ax = fit.plot(Figure().subplots())
    x, line = next(each for each in ax.lines if each.get_label() == "signal").get_data()
    x = x.astype("datetime64[us]").astype(float) / 1e6 if are_dates else x
    inside = (x > size // 3) & (x < size // 2)
    assert line[inside] == pytest.approx(3 * np.sin(2 * np.pi * x[inside] / period), abs=0.3)
    assert np.ptp(line[inside]) > 5.5
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() > 3.5
