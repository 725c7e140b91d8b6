"""Headless Chromium, and tabs that fail their test if they log an error or call another host."""

from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.fixtures import running
from tests.support.programs import find

expect.set_options(timeout=60_000)


@contextmanager
def _chromium():
    program = find("chromium", "chromium")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program) as browser:
        yield browser


@pytest.fixture(scope="module")
def browser():
    """Not for the session: while Playwright runs, its event loop keeps other tests from starting one."""
    with running(_chromium()) as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """`visit(server)` gives a tab on its page. `refusals` are the statuses that the test means to provoke."""
    faults = []
    with browser.new_context(permissions=["clipboard-read", "clipboard-write"]) as context:
        context.set_default_timeout(60_000)

        def open_tab(server, path="/", refusals=()):
            def logged(message):
                if message.type == "error" and not any(f"status of {status}" in message.text for status in refusals):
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
