"""Models as text, and as they are stored."""

from dataclasses import dataclass
from typing import Any, ClassVar

import pytest

import plq
from plq.models import forms
from plq.models.components import KINDS
from plq.models.forms import model_text, parse_model
from plq.models.model import Unit


@dataclass(frozen=True)
class Tagged(plq.Kinks):
    tag: Any = None
    name = "tagged"
    units: ClassVar = {"weight": Unit.SCALE, "tag": Unit.OTHER}


del KINDS["tagged"]  # so that other files' tests do not see it


@pytest.fixture(autouse=True)
def with_tagged(monkeypatch):
    monkeypatch.setitem(KINDS, "tagged", Tagged)


def test_lengths_of_time_take_units():
    model = parse_model("matern(order=2, length_scale=6h, amplitude=1) + trend(damping=90d)")
    assert model == plq.Matern(2, 21_600, 1) + plq.Trend(damping=7_776_000)
    assert parse_model(model_text(model)) == model
    with pytest.raises(plq.InputError, match="needs dates"):
        parse_model("trend(damping=90d)", has_dates=False)


def test_an_undamped_trend_is_written_without_damping():
    trend = plq.Trend(3, 0.5)
    assert repr(trend) == "Trend(order=3, intensity=0.5)"
    assert model_text(trend) == "trend(order=3, intensity=0.5)"
    assert forms.recipe_of(trend) == ("Trend", [3, 0.5])
    assert repr(plq.Trend(damping=4)) == "Trend(order=2, intensity=None, damping=4.0)"


@pytest.mark.parametrize("tag", ["local", 0.1, (), (0.1,), (1 / 3, 0.0, 1e22, -2.5e-300, 5.0)])
def test_words_and_lists_come_back_exactly(tag):
    model = Tagged(2, tag) + plq.Trend()
    assert parse_model(model_text(model)) == model


@pytest.mark.parametrize("text", ["[0.5 0 1e+2]", "[ 0.5, 0, 100 ]"])
def test_a_list_takes_spaces_or_commas(text):
    assert parse_model(f"tagged(tag={text}, weight=2)") == Tagged(2, (0.5, 0.0, 100.0))


@pytest.mark.parametrize("text", ["[1 x]", "[1 2", "[84 values]", "1 2"])
def test_a_bad_list_is_refused(text):
    with pytest.raises(plq.InputError, match="tag must be a"):
        parse_model(f"tagged(tag={text})")


@pytest.mark.parametrize(
    ("model", "text"),
    [
        (Tagged(tag=(1 / 3, 0.0)), "tagged(tag=[0.333 0])"),
        (Tagged(tag=(0.5,) * 84), "tagged(tag=[84 values])"),
        (Tagged(tag="local"), "tagged(tag=local)"),
        (plq.Matern(1, 12.3456), "matern(order=1, length_scale=12.3)"),
        (plq.Trend(damping=12.3456), "trend(order=2, damping=12.3)"),
        (plq.Seasonal(365.2422), "seasonal(period=365.2422)"),
    ],
)
def test_digits_round_all_but_a_period(model, text):
    assert model_text(model, digits=3) == text
