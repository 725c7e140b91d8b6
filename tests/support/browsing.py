"""Steps that a person takes on the web page."""

import json

from playwright.sync_api import expect


def press(tab, name):
    tab.get_by_role("button", name=name, exact=True).click()


def report(tab):
    return tab.frame_locator("iframe").locator("body")


def shown_job(tab):
    return tab.url.partition("#")[2]


def choose_file(tab, name, text):
    tab.wait_for_selector("[name=formula]")
    tab.set_input_files("#file", {"name": name, "mimeType": "text/csv", "buffer": text.encode()})


def run_json(tab, request):
    tab.wait_for_selector("[name=formula]")
    press(tab, "JSON")
    tab.fill("#json", json.dumps(request))
    press(tab, "Run")


def run_the_example(tab):
    tab.wait_for_selector("[name=formula]")
    press(tab, "Try the example")
    expect(tab.locator("#model-note")).to_contain_text("Cigarette sales")
    press(tab, "Run")
    expect(report(tab)).to_contain_text("Standard errors in parentheses: classical.")
