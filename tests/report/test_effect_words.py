import re

import matplotlib.pyplot as plt
import numpy as np
import pytest

import plq
import shop
from plq.report.page.views import views_of
from plq.series.fit import columns_of


@pytest.fixture(scope="module")
def fit():
    _, y, X = shop.simulate()
    X = X.assign(never=0.0, idle=np.random.default_rng(5).normal(size=len(y)))
    return plq.smooth(y, regressors=X, holidays=shop.HOLIDAYS)


def size(text, phrase):
    return float(re.search(re.escape(phrase) + r" ([\d.]+)%? ± [\d.]+", text)[1])


def test_each_effect_is_told(fit):
    text = repr(fit)
    assert abs(size(text, "'offer' adds") - 40) < 2
    assert abs(size(text, "Each unit of 'temp' adds") - 1) < 0.3 and "the effect bends" in text
    assert abs(size(text, f"'{shop.STORM}' takes off") - 20) < 2
    assert abs(size(text, "A holiday takes off") - 50) < 4
    assert "no clear effect of 'idle'" in text and "cannot tell the effect of 'never'" in text
    assert "give timescale=" in text and "<b>" not in fit._repr_html_()


def test_on_a_log_scale_effects_are_percentages():
    _, y, X = shop.simulate()
    y[:] = 100 * 1.25**X.offer * 1.5 ** (y.index.day == 1)
    y *= np.random.default_rng(0).lognormal(0, 0.02, len(y))
    text = repr(plq.smooth(y, regressors=X.offer, transform="log"))
    assert abs(size(text, "'offer' adds") - 25) < 1 and "% ± " in text
    assert abs(size(text, "Day 1 of the month adds") - 50) < 3


def test_each_effect_has_a_panel(fit):
    names = ["offer", "temp", shop.SKY, "never", "idle", "holidays"]
    figure = fit.plot().figure
    assert [ax.get_title("left") for ax in figure.axes[1:]] == names
    plt.close(figure)
    assert set(names) < set(next(views_of(columns_of(fit))).components())
