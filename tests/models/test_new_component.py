"""The component that docs/architecture.md adds works everywhere, with no change to the package."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import plq
from plq.models import forms
from plq.models.components import KINDS

PAGE = Path(__file__).parents[2] / "docs/architecture.md"
T = np.sort(np.random.default_rng(0).uniform(0, 60, 300))
TRUTH = 5 + 8 * np.exp(-T / 12)
Y = TRUTH + 0.2 * np.random.default_rng(1).standard_t(3, T.size)


@pytest.fixture
def Decay():
    section = PAGE.read_text(encoding="utf-8").partition("## Adding a term")[2]
    scope = {"__name__": __name__}
    exec(re.search(r"```python[^\n]*\n(.*?)```", section, re.DOTALL)[1], scope)
    yield scope["Decay"]
    del KINDS["decay"]


def test_it_smooths_and_forecasts_as_least_squares_does(Decay):
    fit = plq.smooth(Y, plq.Trend(1, 0) + Decay(12, 0), t=T, sigma=0.2, measurement="l2")
    slope, level = np.polyfit(np.exp(-T / 12), Y, 1)
    times = np.array([0.5, 30.1, 80])
    assert_allclose(fit.at(times), level + slope * np.exp(-times / 12), rtol=1e-8)
    assert_allclose(fit.components["decay"], slope * np.exp(-T / 12), rtol=1e-7)


def test_it_is_tuned(Decay):
    fit = plq.smooth(Y, plq.Trend(1, 0) + Decay(12), t=T)
    low, high = fit.interval(times=[30.0, 90.0])
    assert np.abs(fit.signal - TRUTH).max() < 0.2 and low[1] < 5 < high[1]
    tuned = plq.tune(Y, plq.Trend(1, 0) + Decay(1, 0), {"lifetime": [3, 12, 48]}, t=T)
    assert tuned.best == {"lifetime": 12}


def test_its_time_is_estimated_and_the_search_starts_from_it(Decay):
    assert plq.smooth(Y, plq.Trend(1, 0) + Decay(None, 0), t=T).settings["model"].terms[
        1
    ].lifetime == pytest.approx(12, rel=0.1)
    fit = plq.smooth(Y, Decay(12, 0) + plq.Auto(), t=T)
    assert np.abs(fit.signal - TRUTH).max() < 0.3 and fit.components["decay"][0] > 0


def test_it_is_written_down_and_streams(Decay, tmp_path):
    model = plq.Trend(1, 0) + Decay(12, 0.01)
    assert forms.parse_model(forms.model_text(model)) == model
    stream = plq.Stream(model, sigma=0.2, measurement="l2", lag=0)
    for y, t in zip(Y[:60], T, strict=False):
        stream.update(y, t)
    stream.save(tmp_path / "stream.json")
    point = plq.Stream.load(tmp_path / "stream.json").update(Y[60], T[60])
    whole = plq.smooth(Y[:61], model, t=T[:61], sigma=0.2, measurement="l2")
    assert point.signal == pytest.approx(whole.signal[-1], rel=1e-8)
