"""The size of the page, and how long it takes to write, to open and to redraw.

Run `python -m benchmarks.page`. It needs Chromium and its driver on PATH.
"""

import json
import re
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import plq
from benchmarks.browser import Browser, find_programs

_CLICK = """
const [selector, done] = arguments, start = performance.now();
document.querySelector(selector).click();
requestAnimationFrame(() => setTimeout(() => done(performance.now() - start)));
"""
_CONTROLS = ["#zoom-in", "#zoom-in", "#later", "#zoom-in", "#events button", "#whole"]


def sensor(length, width, rng):
    """Readings with every bit in use, 1% of them outliers, at uneven times in nanoseconds."""
    elapsed = np.cumsum(rng.integers(30e9, 90e9, length))
    times = pd.Timestamp("2024-01-01", tz="Europe/Berlin") + pd.to_timedelta(elapsed)
    days = elapsed[:, None] / 86_400e9
    y = np.sin(2 * np.pi * days) + np.sin(days / 5) + 0.2 * rng.standard_normal((length, width))
    y += 4.0 * (rng.random(y.shape) < 0.01)
    model = plq.Trend(2, 1e-16) + plq.Seasonal("1d", harmonics=2, amplitude=1.0)
    return plq.smooth(y, model, t=times, sigma=0.2)


def track(length, rng):
    turn = np.arange(length) / 3000
    path = 0.01 * np.column_stack([np.sin(turn) + turn / 9, np.cos(1.3 * turn)])
    fixes = [52.0, 6.0] + path + 4e-5 * rng.standard_t(4, path.shape)
    return plq.smooth(fixes, plq.Track(1e-4), sigma=5.0)


def cases(rng):
    yield "200,000 rows", sensor(200_000, 1, rng)
    yield "a track of 200,000 fixes", track(200_000, rng)
    yield "1,000,000 rows", sensor(1_000_000, 1, rng)
    yield "100 series of 10,000 rows", sensor(10_000, 100, rng)


def busy(browser):
    """Return the CPU seconds of the page's own thread, which other programs hardly change."""
    metrics = browser.driver.execute_cdp_cmd("Performance.getMetrics", {})["metrics"]
    return next(each["value"] for each in metrics if each["name"] == "ThreadTime")


def redraw(browser, selector):
    """Return the milliseconds from a click to the next frame: of CPU, and on the clock."""
    before = busy(browser)
    elapsed = browser.driver.execute_async_script(_CLICK, selector)
    return 1000 * (busy(browser) - before), elapsed


def row(name, fit, browser, path):
    start = time.process_time()
    fit.to_html(path)
    writing = time.process_time() - start
    browser.open(path).painted()
    opening = busy(browser)  # which starts afresh with each page
    cpu, clock = np.transpose([redraw(browser, each) for each in 2 * _CONTROLS])
    data = json.loads(re.search(r'"application/json">(.*?)</script>', path.read_text("utf-8"))[1])
    kept = sum(series["keptRows"] for series in data["series"])
    return (
        f"| {name} | {kept:,} | {path.stat().st_size / 1e6:.1f} | {writing:.1f} | {opening:.1f} "
        f"| {np.median(cpu):.0f} | {cpu.max():.0f} | {np.median(clock):.0f} |"
    )


def main():
    if (programs := find_programs()) is None:
        raise SystemExit("this needs chromium and chromedriver on PATH")
    print("| case | rows held | MB | write, s | open, s | redraw, ms | slowest | on the clock |")
    print("|---" * 8 + "|")
    browser = Browser(*programs)
    browser.driver.execute_cdp_cmd("Performance.enable", {})
    with browser.driver, tempfile.TemporaryDirectory() as folder:
        for number, case in enumerate(cases(np.random.default_rng(0))):
            print(row(*case, browser, Path(folder) / f"{number}.html"), flush=True)


if __name__ == "__main__":
    main()
