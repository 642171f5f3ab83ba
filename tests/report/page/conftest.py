"""One browser of each kind for all the page's tests."""

import os
from contextlib import ExitStack
from functools import cache

import pytest

from benchmarks.browser import Browser, find_programs


@pytest.fixture(scope="session")
def start_browser(tmp_path_factory):
    with ExitStack() as running:

        @cache
        def start(kind):
            if (programs := find_programs(kind)) is None:
                is_required = kind == "chromium" and os.environ.get("PLQ_REQUIRE_BROWSER")
                (pytest.fail if is_required else pytest.skip)(
                    f"needs {kind} and its driver on PATH"
                )
            browser = Browser(*programs, tmp_path_factory.mktemp("downloads"))
            running.enter_context(browser.driver)
            return browser

        yield start


@pytest.fixture
def kind():
    """The browser, unless a test is parametrised by it."""
    return "chromium"


@pytest.fixture
def show(start_browser, kind, tmp_path, monkeypatch):
    """Open the page of a fit. Afterwards, the console must be empty and nothing else fetched."""
    browser, path = start_browser(kind), tmp_path / "page.html"
    monkeypatch.chdir(tmp_path)

    def opened(fit=None, **device):
        if fit is not None:
            fit.to_html(path)
        return browser.open(path, **device)

    if browser.is_chromium:
        browser.requests()
    yield opened
    browser.run("if (location.protocol === 'file:') localStorage.clear()")
    if browser.is_chromium:
        assert browser.complaints() == []
        assert {url for url in browser.requests() if not url.startswith("data:")} == {path.as_uri()}
