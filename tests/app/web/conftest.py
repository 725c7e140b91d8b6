"""Headless Chromium, and tabs that fail their test if they log an error or call another host."""

import os
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.fixtures import running
from tests.support.programs import find

expect.set_options(timeout=60_000)


@contextmanager
def _chromium():
    """With BROWSER=firefox, the installed Firefox instead, over WebDriver BiDi.

    Firefox ESR 153 needs Playwright 1.58, which does not report the download of a blob, so tests of those time out.
    """
    with sync_playwright() as playwright:
        if os.environ.get("BROWSER") == "firefox":
            browser = playwright.firefox.launch(channel="moz-firefox", executable_path=find("firefox", "firefox-esr"))
        else:
            browser = playwright.chromium.launch(executable_path=find("chromium", "chromium"))
        with browser:
            yield browser


@pytest.fixture(scope="module")
def browser():
    """Not for the session: while Playwright runs, its event loop keeps other tests from starting one."""
    with running(_chromium()) as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """`visit(server)` gives a tab on its page. `refusals` are the errors that the test means to provoke."""
    faults = []
    permissions = ["clipboard-read", "clipboard-write"] if browser.browser_type.name == "chromium" else []
    with browser.new_context(permissions=permissions) as context:
        context.set_default_timeout(60_000)

        def open_tab(server, path="/", refusals=()):
            def logged(message):
                if message.type == "error" and not any(str(each) in message.text for each in refusals):
                    faults.append(message.text)

            def requested(request):
                if not request.url.startswith((f"{server.url}/", "data:", "blob:")):
                    faults.append(request.url)

            tab = context.new_page()
            tab.on("console", logged)
            tab.on("request", requested)
            tab.on("pageerror", lambda error: faults.append(error.stack))
            tab.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
            tab.goto(server.url + path)
            return tab

        yield open_tab
    assert faults == []
