"""Headless Chromium or Firefox on a saved page, for the page's benchmark and its tests."""

import json
import os
import shutil
from pathlib import Path

from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.common.actions.pointer_input import PointerInput
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

_PROGRAMS = {
    "chromium": (("chromium", "chromium-browser", "google-chrome"), "chromedriver"),
    "firefox": (("firefox-esr", "firefox"), "geckodriver"),
}
_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
)
_PAINTED = "requestAnimationFrame(() => setTimeout(arguments[0]))"
_PLACE = """
const [plot, name, index] = [document.getElementById(arguments[0]), arguments[1], arguments[2]];
const {x, y} = plot.data.find((trace) => trace.name === name);
const box = plot.querySelector(".nsewdrag").getBoundingClientRect();
const share = (value, {range: [low, high]}) => (value - low) / (high - low);
return [box.left + box.width * share(x.at(index), plot.layout.xaxis),
        box.bottom - box.height * share(y.at(index), plot.layout.yaxis)];
"""
_VISIBLE = """
const [plot, name] = [document.getElementById(arguments[0]), arguments[1]];
const box = plot.querySelector(".nsewdrag").getBoundingClientRect();
return [...plot.querySelectorAll(".subplot.xy .trace")]
  .filter((group) => group.__data__[0].trace.name === name)
  .flatMap((group) => [...group.querySelectorAll(".point")])
  .filter((point) => {
    const {left, top, width, height} = point.getBoundingClientRect();
    const [x, y] = [left + width / 2, top + height / 2];
    return width > 0 && x >= box.left && x <= box.right && y >= box.top && y <= box.bottom;
  })
  .map((point) => point.__data__.data);
"""


def find_programs(kind="chromium"):
    """Return the browser and its driver on PATH, or None."""
    names, driver = _PROGRAMS[kind]
    programs = next(filter(None, map(shutil.which, names)), None), shutil.which(driver)
    return programs if all(programs) else None


def _chromium(browser, driver, downloads):
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in _FLAGS + ("--no-sandbox",) * is_root:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    options.add_experimental_option("prefs", {"download.default_directory": downloads})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


def _firefox(browser, driver, downloads):
    options = webdriver.FirefoxOptions()
    options.binary_location = browser
    options.add_argument("--headless")
    options.set_preference("browser.download.folderList", 2)
    options.set_preference("browser.download.dir", downloads)
    options.set_preference("browser.download.alwaysOpenPanel", False)
    return webdriver.Firefox(options, webdriver.FirefoxService(driver))


class Browser:
    """Both programs are named, so Selenium downloads neither. Only Chromium emulates and logs."""

    def __init__(self, browser, driver, downloads="."):
        self.is_chromium, self.downloads = "chrom" in Path(driver).name, Path(downloads).resolve()
        start = _chromium if self.is_chromium else _firefox
        self.driver = start(browser, driver, str(self.downloads))
        self.run = self.driver.execute_script

    def open(self, path, width=1280, height=1000, is_phone=False, scheme="light"):
        self.resize(width, height)
        if self.is_chromium:
            self.emulate("TouchEmulationEnabled", enabled=is_phone)
            self.set_scheme(scheme)
        self.driver.get(Path(path).resolve().as_uri())
        return self._loaded()

    def reload(self):
        self.driver.refresh()
        return self._loaded()

    def _loaded(self):
        self.wait(lambda: self.find("main").get_attribute("aria-busy") == "false")
        return self

    def emulate(self, what, **values):
        self.driver.execute_cdp_cmd(f"Emulation.set{what}", values)

    def set_scheme(self, scheme):
        self.emulate("EmulatedMedia", features=[{"name": "prefers-color-scheme", "value": scheme}])

    def resize(self, width, height):
        if self.is_chromium:
            size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
            self.emulate("DeviceMetricsOverride", **size)
        else:
            self.driver.set_window_size(width, height + 100)

    def wait(self, condition):
        return WebDriverWait(self.driver, 30, 0.02).until(lambda _: condition())

    def painted(self):
        self.driver.execute_async_script(_PAINTED)

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def text(self, selector):
        return self.find(selector).text

    def traces(self, plot="chart"):
        """Return the first trace of each name."""
        return {trace["name"]: trace for trace in reversed(self._of_plot(plot, "data"))}

    def layout(self, plot="chart"):
        return self._of_plot(plot, "layout")

    def _of_plot(self, plot, part):
        return json.loads(
            self.run(f"return JSON.stringify(document.getElementById('{plot}').{part})")
        )

    def place(self, name, index, plot="chart"):
        """Return where in the window a point of the top panel is drawn."""
        return [round(each) for each in self.run(_PLACE, plot, name, index)]

    def hover(self, name, index, plot="chart"):
        """Point at a point, and return the text that appears."""
        actions = ActionBuilder(self.driver, duration=0)
        actions.pointer_action.move_to_location(0, 0)
        actions.pointer_action.move_to_location(*self.place(name, index, plot))
        actions.perform()
        return self.wait(lambda: self.text("#tip"))

    def visible(self, name, plot="chart"):
        """Return the rows of a trace whose marks take up room in the top panel."""
        return self.run(_VISIBLE, plot, name)

    def drag(self, start, end, kind="mouse", shift=False):
        if shift:
            ActionChains(self.driver).key_down(Keys.SHIFT).perform()
        actions = ActionBuilder(self.driver, PointerInput(kind, kind), duration=0)
        pointer = actions.pointer_action.move_to_location(*start).pointer_down()
        pointer.move_to_location(*((a + b) // 2 for a, b in zip(start, end, strict=True)))
        pointer.move_to_location(*end).pointer_up()
        actions.perform()
        if shift:
            ActionChains(self.driver).key_up(Keys.SHIFT).perform()
        self.painted()

    def pick(self, index):
        """Open another series."""
        before = self.text("#name")
        Select(self.find("#series")).select_by_index(index)
        self.wait(lambda: self.text("#name") != before)
        self.painted()

    def press(self, *keys):
        self.driver.switch_to.active_element.send_keys(*keys)

    def download(self, folder):
        """Press the button, and move the file that arrives into a folder."""
        self.find("#download").send_keys(Keys.ENTER)
        file = self.downloads / Path(self.text("#file")).name
        self.wait(lambda: list(self.downloads.iterdir()) == [file] and file.stat().st_size)
        return Path(shutil.move(file, Path(folder) / file.name))

    def complaints(self):
        """Return the console's warnings and errors since the last call."""
        log = self.driver.get_log("browser")
        return [entry["message"] for entry in log if entry["level"] in ("WARNING", "SEVERE")]

    def requests(self):
        """Return the addresses that pages have asked for since the last call."""
        events = [json.loads(e["message"])["message"] for e in self.driver.get_log("performance")]
        sent = [event for event in events if event["method"] == "Network.requestWillBeSent"]
        return [event["params"]["request"]["url"] for event in sent]
