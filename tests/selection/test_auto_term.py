"""`Auto()` adds what the data need to the user's own terms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import plq
from plq.cli import main

K, RNG = np.arange(900), np.random.default_rng(0)
X, REST = RNG.standard_normal(900), np.sin(K / 120) + np.sin(2 * np.pi * K / 29)
NOISE = 0.2 * RNG.standard_normal(900) + 6 * (K % 83 == 40)
OWN = {
    "steps": (plq.Steps(at=[500]), 0.4 * (K >= 500)),
    "regressors": (plq.Regressors(X, 0), 3 * X),
    "drifting regressors": (plq.Regressors(X), (1 + K / 500) * X),
    "seasonal": (plq.Seasonal(7), 0.5 * (K % 7 == 2)),
    "drifting seasonal": (plq.Seasonal(7, 1, 1e-4), (1 + K / 900) * np.sin(2 * np.pi * K / 7)),
    "kinks": (plq.Kinks(), np.abs(K - 400) / 30),
    "trend": (plq.Trend(2, 0), K / 50),
}


def test_alone_it_is_the_automatic_fit():
    assert_array_equal(plq.smooth(REST + NOISE, plq.Auto()).signal, plq.smooth(REST + NOISE).signal)


@pytest.mark.parametrize("name", OWN)
def test_a_term_stays_and_the_rest_is_found(name):
    term, share = OWN[name]
    fit = plq.smooth(y := REST + share + NOISE, term + plq.Auto())
    assert np.sqrt(np.mean((fit.signal - REST - share) ** 2)) < 0.1 and fit.outliers[40::83].all()
    given = {
        key: p.value for key, p in term.parameters().items() if p.value is not None and key != "X"
    }
    kept = [t.parameters() for t in fit.settings["model"].terms if type(t) is type(term)]
    assert any(all(own[key].value == value for key, value in given.items()) for own in kept)
    assert_allclose(plq.smooth(y, **fit.settings).signal, fit.signal, atol=1e-9)


def test_it_has_a_text_form(tmp_path):
    pd.DataFrame({"time": K, "y": REST + NOISE}).to_csv(tmp_path / "in.csv", index=False)
    arguments = [
        tmp_path / "in.csv",
        "--model",
        "steps(at=[500]) + auto",
        "-o",
        tmp_path / "out.csv",
    ]
    assert main(["smooth", *map(str, arguments)]) == 0
    assert np.abs(pd.read_csv(tmp_path / "out.csv").y_smooth - REST).max() < 0.3


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: plq.smooth(REST, noise=plq.Auto()), "add that to the model"),
        (lambda: plq.Stream(plq.Steps(1) + plq.Auto(), sigma=1), "cannot choose"),
    ],
)
def test_where_it_has_no_place_it_is_refused(call, words):
    with pytest.raises(plq.InputError, match=words):
        call()


def test_with_a_timescale_it_keeps_the_seasons():
    assert np.std(plq.smooth(REST + NOISE, plq.Auto(), timescale=200).signal - REST) < 0.06
    slow = plq.smooth(REST + NOISE, timescale=200).signal
    assert np.std(slow - np.sin(K / 120)) < 0.15


@pytest.mark.parametrize("name", OWN)
def test_with_a_timescale_it_keeps_the_terms_beside_it(name):
    term, part = OWN[name]
    fit = plq.smooth(REST + part + NOISE, term + plq.Auto(), timescale=200)
    assert type(term) in map(type, fit.settings["model"].terms)
    assert np.std(fit.signal - REST - part) < 0.1
