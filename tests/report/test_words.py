"""The summary says what was planted, and its advice can be typed as it stands."""

import re

import numpy as np
import pandas as pd
import pytest

import plq
from plq.report import summary
from plq.series.collection import Fits

RNG = np.random.default_rng(1)
K = np.arange(600)
HOURS = pd.date_range("2024", periods=600, freq="h")
Y = np.sin(K / 60 + (K / 150) ** 2) + 0.4 * RNG.standard_normal(600)
FIXES = np.column_stack([50 + 1e-4 * K + 2e-4 * Y, 8 + 2e-4 * Y[::-1]])
GIVEN = {"model": plq.Trend(2, 1e-4), "sigma": 0.4}


def number(pattern, text):
    return float(re.search(pattern.replace("#", r"([\d.]+)"), text)[1])


def test_it_says_what_was_planted():
    y = pd.Series(Y + 2 * np.sin(2 * np.pi * K / 24) - 6 * (K >= 400), HOURS)
    y.iloc[[50, 150, 250]] += 9
    y.iloc[300:323] = np.nan
    fit = plq.smooth(y)
    text = repr(fit)
    assert number(r"a daily season \(# from", text) == pytest.approx(4, rel=0.1)
    assert number("noise is about # in the data's units", text) == pytest.approx(0.4, rel=0.15)
    assert number("1 jump: down # at 2024-01-17T16:00", text) == pytest.approx(6, rel=0.1)
    assert 3 <= number("found # outliers", text) == fit.outliers.sum() <= 5
    assert "1 gap (1 day long, from 2024-01-13T11:00)" in text
    assert not re.search("Warning|intensity|[Mm]atern|[Hh]uber|sigma", text)


def test_noise_on_a_log_scale_is_a_percentage():
    fit = plq.smooth(np.exp(Y / 4), plq.Trend(2, 1e-5), sigma=np.log(1.1), transform="log")
    assert "noise is about 10% " in repr(fit)


def test_long_gaps_that_stay_empty_are_not_called_bridged():
    text = repr(plq.smooth(np.where((K > 100) & (K < 150), np.nan, Y), **GIVEN, max_gap=10))
    assert "left those longer than 10 rows empty" in text and "bridged" not in text


@pytest.mark.parametrize(
    ("y", "given", "name"),
    [
        (Y, {"t": HOURS}, "timescale"),
        (Y, {"t": K * 1e-7}, "timescale"),
        (Y, {"model": plq.Trend(2)}, "timescale"),
        (Y, GIVEN, "sigma"),
        (Y, {"model": plq.Steps(3.0)}, "sigma"),
        (40 * Y % 360, {"wrap": 360}, "timescale"),
        (RNG.poisson(np.exp(1 + np.sin(K / 30))), {"measurement": "poisson"}, "timescale"),
        (FIXES, {"model": plq.Track(), "process": "l2"}, "timescale"),
        (FIXES, {"model": plq.Track(1.0, 20.0)}, "sigma"),
        (Y, {"model": plq.StateSpace([[1.0]], [[1.0]], process_cov=[[0.01]])}, "sigma"),
    ],
)
def test_the_advice_does_what_it_says(y, given, name):
    fit = plq.smooth(y, **given)
    pattern = r"smoother signal, give (.+); for more detail, (.+)\.$"
    smoother, sharper = (
        eval(f"dict({typed})") for typed in re.search(pattern, repr(fit), re.MULTILINE).groups()
    )
    assert list(smoother) == list(sharper) == [name]
    fits = plq.smooth(y, **given | smoother), fit, plq.smooth(y, **given | sharper)
    misfits = [np.abs(each.residuals).mean() for each in fits]
    assert misfits[0] > misfits[1] > misfits[2]


@pytest.mark.parametrize("scale", [np.positive, np.exp])
def test_a_timescale_can_keep_the_seasons(scale):
    y = pd.Series(scale(Y + np.sin(2 * np.pi * K / 24)), HOURS)
    fit = plq.smooth(y)
    typed = re.search(r"give (timescale=\S+);.*\n.*unless you add (.*)\.", repr(fit)).groups()
    kept = plq.smooth(y, **eval(f"dict({', '.join(typed)})"))
    assert "a daily season" in repr(kept) and kept.timescale > 1.5 * fit.timescale
    assert ("log scale" in repr(kept)) == (scale is np.exp)


def advised(fit, lead):
    return eval("dict({})".format(re.search(rf"{lead}, give (.+?)(;|\.$)", repr(fit), re.M)[1]))


def test_outliers_count_in_full_as_advised():
    y = Y + 9 * (K == 50)
    plain = plq.smooth(y, **advised(robust := plq.smooth(y), "count in full in the signal"))
    assert "count in full" not in repr(plain)
    assert plain.signal[50] > robust.signal[50] + 0.1


def test_a_size_is_advised_for_slight_outliers_alone():
    spikes = (K % 50 == 25) * np.linspace(2, 4, 600)
    table = pd.DataFrame({"a b": Y + 30 * np.sin(K / 90) + spikes, "c": Y + 9 * spikes})
    fit = plq.smooth(table)
    assert repr(fit).count("min_outlier") == 1
    before, after = (x.outliers.sum() for x in (fit, plq.smooth(table, **advised(fit, "as read"))))
    assert 0 < after["a b"] <= before["a b"] / 2 and after["c"] == before["c"]


def test_only_an_odd_run_is_told_of_and_its_remedy_leaves_it_out():
    assert "Runs" not in repr(plq.smooth(np.round(8.5 + 0.3 * np.sin(K / 15) ** 3, 2)))
    y = np.maximum(Y + 0.5, 0) * (np.sin(K / 30) > -0.5)
    fit = plq.smooth(y, **advised(plq.smooth(y), "if the sensor failed"))
    assert np.array_equal(fit.flags == "invalid", y == 0)


def test_a_notebook_gets_the_same_words_and_names_as_text():
    with pytest.warns(plq.ConvergenceWarning):
        fit = plq.smooth(pd.DataFrame({"<script>a": Y, "b&c": -Y, "<i>": np.inf}), **GIVEN)
    for html in (fit._repr_html_(), Fits([fit])._repr_html_()):
        assert "&lt;script&gt;a" in html and "b&amp;c" in html and "&lt;i&gt;" in html
        assert set(re.findall(r"</?(\w+)", html)) == {"div", "strong"}
        assert "1 column FAILED" in html and html.count("a trend that moves") == 2


def test_a_fit_that_did_not_converge_is_unmistakable():
    with pytest.warns(plq.ConvergenceWarning):
        fits = plq.smooth([Y, Y[:50], np.full(9, np.inf)], **GIVEN, max_iter=1, measurement="l1")
    assert repr(fits[0]).startswith("Fit of 600 rows: NOT CONVERGED (")
    assert "Warning: The solver did not converge" in repr(fits[0])
    assert repr(fits).startswith("Fits of 3 series: 1 FAILED, 2 NOT CONVERGED")
    assert "failed: [2]" in repr(fits)


def test_only_the_columns_shown_are_worked_on(monkeypatch):
    calls, account = [], summary.account
    monkeypatch.setattr(summary, "account", lambda *given: calls.append(1) or account(*given))
    assert "and 46 more columns" in repr(plq.smooth(np.tile(Y[:, None], 50), **GIVEN))
    assert len(calls) == 4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("y", "given"),
    [
        ([3.0], {}),
        (np.zeros(50), {}),
        (np.arange(50.0), {}),
        (Y[:50], {"t": np.zeros(50)}),
        (Y[:50], {"t": pd.to_timedelta(K[:50][::-1], "s")}),
        (Y[:50], {"model": plq.Trend(1, 1), "sigma": 0}),
        (Y[:50], {"model": plq.Trend(1, 1), "sigma": np.linspace(0, 1, 50)}),
        (Y[:50], {"model": plq.Trend(1, 1), "measurement": plq.student_t(3)}),
        (Y[:50], {"model": plq.Regressors(np.ones((50, 1))) + plq.Kinks()}),
        (np.zeros(50), {"measurement": "poisson"}),
        (FIXES, GIVEN | {"measurement": plq.vector_huber(2.0)}),
    ],
)
def test_odd_fits_have_a_summary(y, given):
    text = repr(plq.smooth(y, **given))
    assert "The signal is" in text and not re.search(r"\b(nan|inf|None)\b(?!, None|\))", text)
