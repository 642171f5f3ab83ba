"""Headless Chromium on a saved page, for the page's benchmark and its tests."""

import json
import os
import shutil
from pathlib import Path

from selenium import webdriver
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.support.wait import WebDriverWait

_NAMES = ("chromium", "chromium-browser", "google-chrome")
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


def find_programs():
    """Return the browser and its driver on PATH, or None."""
    programs = next(filter(None, map(shutil.which, _NAMES)), None), shutil.which("chromedriver")
    return programs if all(programs) else None


class Browser:
    """Both programs are named, so Selenium downloads neither."""

    def __init__(self, browser, driver):
        options = webdriver.ChromeOptions()
        options.binary_location = browser
        is_root = hasattr(os, "geteuid") and os.geteuid() == 0
        for flag in _FLAGS + ("--no-sandbox",) * is_root:
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
        self.driver = webdriver.Chrome(options, webdriver.ChromeService(driver))
        self.run = self.driver.execute_script

    def open(self, path, width=1280, height=1000):
        self.resize(width, height)
        self.driver.get(Path(path).resolve().as_uri())
        self.wait(lambda: self.find("main").get_attribute("aria-busy") == "false")
        return self

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)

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

    def drag(self, start, end):
        actions = ActionBuilder(self.driver, duration=0)
        pointer = actions.pointer_action
        pointer.move_to_location(*start).pointer_down().move_to_location(*end).pointer_up()
        actions.perform()
        self.painted()

    def complaints(self):
        """Return the console's warnings and errors since the last call."""
        log = self.driver.get_log("browser")
        return [entry["message"] for entry in log if entry["level"] in ("WARNING", "SEVERE")]

    def requests(self):
        """Return the addresses that pages have asked for since the last call."""
        events = [json.loads(e["message"])["message"] for e in self.driver.get_log("performance")]
        sent = [event for event in events if event["method"] == "Network.requestWillBeSent"]
        return [event["params"]["request"]["url"] for event in sent]
