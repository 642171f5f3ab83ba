"""The page in headless Chromium, used as a person would use it."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select

import plq
from plq.cli import main
from plq.report.page import document

pytestmark = pytest.mark.slow

GIVEN = {"model": plq.Trend(2, 1e-6), "sigma": 0.1}
ROWS = np.arange(400)


def noise(*shape):
    return np.random.default_rng(0).uniform(-0.17, 0.17, shape)


def numbers(text, label):
    line = re.search(rf"(?:^|· ){label}: ([^·\n]*)", text, re.MULTILINE)[1]
    return [float(each) for each in line.split(" to ")]


def test_a_dirty_log_with_a_forecast(show, tmp_path):
    y = 20 + np.sin(ROWS * np.pi / 12) + noise(400) + 3.0 * (ROWS >= 250)
    y[100], y[150:170] = 24.0, -9999.0
    times = pd.date_range("2024-05-01", periods=400, freq="h")
    log, out = tmp_path / "log.csv", tmp_path / "out.csv"
    pd.DataFrame({"time": times, "flow": y, "operator": "Ann"}).to_csv(log, index=False)
    model = "trend(order=1, intensity=1e-10) + steps(weight=20) + seasonal(1d, 1, amplitude=1)"
    flags = ["--model", model, "--sigma", "0.1", "--faults", "bridge", "--forecast", "20d"]
    files = [str(log), "-o", str(out), "--plot", str(tmp_path / "page.html")]
    assert main(["smooth", *files, *flags]) == 0
    page, table = show(height=1400), pd.read_csv(out)
    assert "outlier" in page.text("#findings")
    assert "forecast reaches far" in page.text("#doubts")
    titles = [each["text"] for each in page.layout()["annotations"]]
    assert titles == [f"<b>{x}</b>" for x in ("trend", "steps", "season of 1 day", "residuals")]

    tip = page.hover("outlier", 0)
    assert tip.startswith("2024-05-05 04:00\noutlier")
    assert numbers(tip, "reading") == [24.0]
    spot = page.find("#spot").rect
    assert [spot["x"] + 7, spot["y"] + 7] == pytest.approx(page.place("outlier", 0), abs=2)
    band = table.loc[100, ["flow_lower", "flow_upper"]].tolist()
    assert numbers(tip, "95% band") == pytest.approx(band, abs=1e-3)
    assert numbers(tip, "residual") == pytest.approx([24 - table["flow_smooth"][100]], abs=1e-3)
    assert "error code, 20 readings" in page.hover("below", 10)
    tip = page.hover("forecast", 200)
    expected = table["flow_smooth"][pd.to_datetime(table["time"]) == tip.splitlines()[0]]
    assert numbers(tip, "forecast") == pytest.approx(expected.tolist(), abs=1e-3)

    ahead = [x["y"] for x in page.run("return chart.data") if x["name"] == "component ahead"]
    assert sum(y[-1] for y in ahead) == pytest.approx(table["flow_smooth"].iloc[-1], abs=5e-3)
    assert len(ahead) == 3 and "skipped 'operator'" in page.text("#reading")

    traces = page.traces()  # colour aside, no two marks are alike
    marks = [traces[name]["marker"].get("symbol") for name in ("readings", "outlier", "below")]
    dashes = [traces[name]["line"]["dash"] for name in ("signal", "forecast", "jumps")]
    assert len({*marks, *dashes}) == 6

    Select(page.find("#kind")).select_by_value("jump")
    page.find("#events button").click()
    assert page.text("#chosen").startswith("2024-05-11 10:00 · jump of +")
    assert page.traces()["readings"]["customdata"] == list(range(210, 291))
    layout = page.layout()
    assert layout["xaxis5"]["range"] == layout["xaxis"]["range"]


def test_each_reason_has_its_own_mark_and_filter(show):
    y = noise(400)
    y[[50, 70, 100, 101, 150]], y[250:270] = (0.6, 1.5, 9.0, 9.0, 0.7), 0.05
    rows = {"start": [150, 200, 300], "end": [150, 209, 349], "action": ["keep", "drop", "drift"]}
    given = {"valid": (-5, 5), "min_outlier": 1, "decisions": pd.DataFrame(rows).assign(amount=0.1)}
    fit = plq.smooth(y, plq.Trend(1, 1e-5), sigma=0.1, faults="bridge", **given)
    page = show(fit)
    assert "suspect, +0." in page.hover("suspect", 0)
    assert "corrected by up to 0.1" in page.text("#events")
    page.find("#full-scale").click()
    reasons = ["outlier", "fault", "invalid", "dropped", "suspect", "kept"]
    assert len({page.traces()[reason]["marker"]["symbol"] for reason in reasons}) == len(reasons)
    for reason in reasons:
        assert page.visible(reason) == ROWS[fit.flags == reason].tolist() != []
        assert reason in page.text("#key")
        Select(page.find("#kind")).select_by_value(reason)
        assert page.text("#events").startswith(reason)
        assert page.text("#events-shown") == "1 to 1 of 1"


def test_a_long_series_zooms_to_single_readings_and_lists_thousands_of_events(show, monkeypatch):
    rows = np.arange(60_000)
    y = np.sin(rows / 3000) + noise(len(rows)) + 0.8 * (rows % 20 == 7)
    y[31_007] += 0.5
    fit = plq.smooth(y, **GIVEN)
    page = show(fit)
    drawn = page.traces()["readings"]["y"]
    assert len(drawn) < 4000 and y.min() in drawn
    assert not page.find("#thinned").is_displayed()
    for _ in range(2):
        x, height = page.place("signal", len(page.traces()["signal"]["x"]) // 2)
        page.drag((x - 20, height), (x + 20, height))
    low, high = page.layout()["xaxis"]["range"]
    sound = rows[(rows >= low) & (rows <= high) & ~fit.outliers]
    assert 50 < len(sound) < 200
    assert page.traces()["readings"]["y"] == y[sound].tolist()
    assert numbers(page.hover("readings", 30), "reading") == [y[sound[30]]]

    page.find("#events-on").click()
    assert page.text("#events-shown") == "51 to 100 of 3,000"
    Select(page.find("#order")).select_by_value("size")
    page.find("#events button").click()
    assert page.traces()["chosen"]["customdata"] == [31_007]

    monkeypatch.setattr(document, "_MOST_ROWS", 1000)
    page = show(fit)
    assert "thinned" in page.text("#thinned") and "60,000 rows" in page.text("#thinned")
    assert page.text("#events-shown") == "1 to 50 of 3,000"


def test_the_keyboard_in_a_narrow_window(show):
    y = pd.DataFrame({"a" * 150: noise(400) + 2.0 * (ROWS % 150 == 99), "b": noise(400)})
    page = show(plq.smooth(y, **GIVEN), width=360, height=640)
    assert page.run("return document.documentElement.scrollWidth") <= 360
    page.find("#full-scale").send_keys(Keys.TAB)
    chart = page.driver.switch_to.active_element
    chart.send_keys("n", "n", Keys.ARROW_RIGHT)
    assert page.text("#chosen").startswith("row 250 · reading")
    chart.send_keys("++")
    assert page.traces()["readings"]["customdata"] == [246, 247, 248, 250, 251, 252, 253, 254]
    chart.send_keys("0")
    assert len(page.traces()["readings"]["x"]) == 397
    page.find("#order").send_keys(Keys.TAB)
    page.driver.switch_to.active_element.send_keys(Keys.ARROW_DOWN)
    assert page.traces()["chosen"]["customdata"] == [399]
    x, height = page.place("chosen", 0)
    assert 0 < x < 360 and 0 < height < 640
    page.resize(700, 640)
    page.wait(lambda: page.layout()["width"] > 600)


def test_names_stay_text_and_a_failed_series_says_why(show):
    names = ["</script><script>x=1</script>", "<img src=a.png> <b>&amp;", "%{y} $x$ $data", "<!--"]
    y = pd.DataFrame(noise(50, 4) + np.arange(4), columns=names)
    y["<!--"] = np.nan
    with pytest.warns(plq.ConvergenceWarning, match="failed"):
        page = show(plq.smooth(y, t=pd.Series(ROWS[:50], name="<i>$t$</i>"), **GIVEN))
    assert page.text("#time-name") == "<i>$t$</i>"
    assert page.text("#name") == names[0]
    for j in (1, 2):
        page.pick(j)
        assert (page.text("#name"), page.driver.title) == (names[j], f"{names[j]} - plq")
        assert page.traces()["readings"]["y"] == y[names[j]].tolist()
    page.pick(3)
    assert "not smoothed" in page.text("#problem") and "<!--" in page.text("#problem")
    assert not page.find("#chart").is_displayed()


def test_values_and_times_keep_their_digits(show):
    steps = pd.to_timedelta(ROWS[:40] * 7)
    hours = pd.date_range("2024-10-26 08:00", periods=40, freq="h", tz="Europe/Berlin")
    expected = [
        (pd.Timestamp("2024-01-01 12:00:00.000000001") + steps, "2024-01-01 12:00:00.000000134"),
        (hours, "2024-10-27 02:00 +01:00"),
        (2**62 + ROWS[:40], f"time {2**62 + 19}"),
        (1.7e9 + ROWS[:40] / 1000, "time 1700000000.019"),
        (pd.to_timedelta(ROWS[:40] * 90, "min"), "1 d 04:30:00"),
        (pd.date_range("1900-01-01", periods=40, freq="MS"), "1901-08-01"),
    ]
    y = 1e9 + noise(40) / 10
    fits = plq.smooth([y] * 6, plq.Trend(1, 0.0), t=[t for t, _ in expected], sigma=0.01)
    page = show(fits)
    for i, (_, text) in enumerate(expected):
        if i:
            page.pick(i)
        tip = page.hover("readings", 19)
        assert tip.splitlines()[0] == text
        assert numbers(tip, "reading") == [y[19]]
        assert abs(numbers(tip, "signal")[0] - fits[i].signal[19]) < 1e-4
        for axis in ("xaxis", "yaxis"):
            labels = page.layout()[axis]["ticktext"]
            assert len(labels) > 1 and all(a != b for a, b in pairwise(labels))


def test_angles_cross_north_unbroken_and_a_track_crosses_the_date_line(show):
    heading = (20 * np.sin(ROWS / 40) + noise(400)) % 360
    fixes = np.column_stack([60 + ROWS * 1e-5, (ROWS * 2e-5 + 359.996) % 360 - 180])
    fixes += 1e-4 * noise(400, 2)
    fixes[300, 0] += 5e-4
    fits = plq.Fits(
        [plq.smooth(heading, wrap=360, **GIVEN), plq.smooth(fixes, plq.Track(1e-6), sigma=2.0)]
    )
    page = show(fits, height=1400)
    assert np.ptp([y for y in page.traces()["signal"]["y"] if y is not None]) < 45
    assert {"350", "10"} <= set(page.layout()["yaxis"]["ticktext"])
    page.pick(1)
    path = page.traces("path")["signal"]
    metres = 399 * 1.112  # at 60°, as far east as north
    assert [path["x"][-1], path["y"][-1]] == pytest.approx([metres, metres], abs=3)
    tip = page.hover("outlier", 0, "path")
    assert numbers(tip, "longitude reading") == [fixes[300, 1]]
    assert float(re.search(r"([\d.]+) m from the path", tip)[1]) == pytest.approx(55.6, abs=3)
    page.find("#events button").click()
    assert len(page.traces("path")["readings"]["x"]) == 80
    x, y = page.place("readings", 40, "path")
    page.drag((x - 40, y - 40), (x + 40, y + 40))
    assert 5 < len(page.traces("path")["readings"]["x"]) < 40
