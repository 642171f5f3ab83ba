"""What is on the screen after real drags, taps and keys."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from selenium.webdriver import ActionChains, Keys

import plq

pytestmark = pytest.mark.slow

GIVEN = {"model": plq.Trend(2, 1e-6), "sigma": 0.1}
ROWS = np.arange(400)
IN_BOTH = pytest.mark.parametrize("kind", ["chromium", "firefox"])


def spiky(every):
    return np.random.default_rng(0).uniform(-0.17, 0.17, 400) + 0.8 * (ROWS % every == every - 1)


def drag_over(page, first, last, **how):
    """Drag from just before one sound reading to just past another."""
    rows = page.traces()["readings"]["customdata"]
    (left, y), (right, _) = (page.place("readings", rows.index(row)) for row in (first, last))
    page.drag((left - 1, y), (right + 1, y), **how)


@IN_BOTH
def test_every_reading_in_view_is_drawn_after_a_drag(show):
    y = pd.DataFrame({"a": spiky(20), "b": -spiky(20)})
    fit = plq.smooth(y, plq.Trend(1, 0.0), sigma=0.1)
    page = show(fit)

    def check(name):
        low, high = page.layout()["xaxis"]["range"]
        in_view = (low <= ROWS) & (high >= ROWS)
        assert page.visible("readings") == ROWS[in_view & ~fit.outliers[name]].tolist()
        flagged = [row for mark in ("outlier", "above", "below") for row in page.visible(mark)]
        assert sorted(flagged) == ROWS[in_view & fit.outliers[name]].tolist() != []

    page.find("#events li:nth-child(5) button").click()
    drag_over(page, 105, 128)
    assert page.visible("readings") == [*range(105, 119), *range(120, 129)]
    for button in "#later", "#zoom-out":
        check("a")
        page.find(button).click()
    page.pick(1)
    check("b")


@IN_BOTH
def test_the_charts_follow_a_drag_on_the_path_and_its_start_stays_put(show):
    fixes = np.column_stack([52 + ROWS * 1e-5, 6 + ROWS * 3e-5])
    fixes[[200, 210], 0] += 2e-4
    rows = pd.DataFrame({"start": [205, 210], "end": [206, 210], "action": ["drop", "keep"]})
    page = show(plq.smooth(fixes, plq.Track(1e-6), sigma=2.0, decisions=rows), height=1300)
    assert page.visible("start", "path") == [0]
    drawn = page.traces("path")["readings"]["customdata"]
    corners = [page.place("readings", drawn.index(row), "path") for row in (170, 250)]
    page.drag(*corners)
    assert page.layout()["xaxis"]["range"] == pytest.approx([170, 250], abs=3)
    assert set(page.visible("readings", "path")) >= set(range(173, 248)) - {200, 205, 206, 210}
    marks = [page.visible(name, "path") for name in ("outlier", "dropped", "kept", "start")]
    assert marks == [[200], [205, 206], [210], []]


def test_steps_start_from_the_view_and_a_choice_can_be_cleared(show):
    page = show(plq.smooth(spiky(10), plq.Trend(1, 0.0), sigma=0.08))
    drag_over(page, 302, 345)
    page.press("n")
    assert page.visible("chosen") == [309]
    current, box = page.find("#events [aria-current=true]").rect, page.find("#events").rect
    assert box["y"] <= current["y"] <= box["y"] + box["height"] - current["height"] + 1
    page.press(Keys.ESCAPE)
    assert (page.visible("chosen"), page.text("#chosen")) == ([], "")
    drag_over(page, 272, 295)
    page.press("p")
    assert page.visible("chosen") == [289]
    page.find("#clear").click()

    ActionChains(page.driver, duration=0).double_click(page.find("#chart")).perform()
    assert (len(page.visible("readings")), page.visible("chosen")) == (360, [])
    page.press("+" * 12)
    assert 3 <= len(page.visible("readings") + page.visible("outlier")) <= 5
    for count in 1, 0:
        at = page.place("readings", 1)
        page.drag([at[0] + 9 * count, at[1]], [at[0] + 9 * count, at[1]])
        assert len(page.visible("chosen")) == count


def test_axes_stand_out_in_each_theme(show):
    page = show(plq.smooth(spiky(100), **GIVEN))

    def paper_and_ink():
        page.painted()
        grey = imread(io.BytesIO(page.find("#chart").screenshot_as_png))[:300, :35, :3].mean(axis=2)
        paper = np.median(grey)
        return paper, np.abs(grey - paper).max()

    assert paper_and_ink() == pytest.approx((1, 0.85), abs=0.2)
    page.set_scheme("dark")
    assert paper_and_ink() == pytest.approx((0.1, 0.8), abs=0.2)
    page.set_scheme("")
    page.emulate("AutoDarkModeOverride", enabled=True)
    try:
        page.reload()
        assert paper_and_ink() == pytest.approx((0.1, 0.8), abs=0.2)
    finally:
        page.emulate("AutoDarkModeOverride")


def test_a_finger_zooms_chooses_and_marks_on_a_phone(show):
    y = pd.DataFrame({f"sensor {i}": spiky(100)[:60] for i in range(13)})
    page = show(plq.smooth(y, **GIVEN), width=390, height=844, is_phone=True)
    assert "Swipe" in page.text("#help") and "Drag" not in page.text("#help")
    page.find("#find").send_keys("pump")
    assert page.text("#no-match") == 'No series has "pump" in its name.'
    page.run("charts.scrollIntoView()")
    drag_over(page, 20, 40, kind="touch")
    assert page.visible("readings") == list(range(20, 41))
    page.drag(*[page.place("readings", 5)] * 2, kind="touch")
    page.wait(lambda: page.visible("chosen") == [25])
    assert not page.find("#tip").is_displayed() and page.find("#choice").rect["height"] < 844 / 8
    page.find("#selects").click()
    drag_over(page, 30, 35, kind="touch")
    page.find("#drop").click()
    assert page.visible("dropped") == list(range(30, 36))
    assert page.run("return document.documentElement.scrollWidth") <= 390
