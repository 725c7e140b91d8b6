"""The form holds any request, and the code that the page offers sends that same request."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from estimation.registry import METHODS
from tests.support.service import ROOT

ENTER = (Path(__file__).parent / "enter.js").read_text()

AWKWARD = [
    {
        "method": "ols",
        "dataset": "$data",
        "formula": "y ~ x",
        "vcov": {"type": "conley", "axes": ["a"], "cutoff": 1e-9},
    },
    {"method": "ols", "dataset": "$data", "vcov": {"type": "iid", "small_sample": False}, "by": ["a b", "c"]},
    {"method": "penalized", "dataset": "$data", "lambda": [0.1, 0], "folds": "g", "standardize": False},
    {"method": "dynamic_panel", "dataset": "$data", "gmm": [{"variable": "y", "lags": [2, 4]}], "steps": 1},
    {"method": "arima", "dataset": "$data", "order": "auto", "seasonal": [0, 1, 1, 12]},
    {"method": "marginal_effects", "fit": "$1", "values": {"a": True, "b": 0, "c": "1"}},
    {"method": "forecast", "fit": "$1", "future": {"x": [1, 2.5]}},
    {"method": "bayes", "dataset": "$data", "priors": {"a": "flat"}, "proposal_scale": {"a": 0.5}},
]


@pytest.fixture
def tab(visit, server, cigarettes):
    tab = visit(server)
    tab.wait_for_selector("#preview table")
    return tab


def as_json(tab):
    tab.click("#as-json")
    return tab.input_value("#json")


def type_json(tab, text):
    tab.click("#as-json")
    tab.fill("#json", text)


def test_every_example_can_be_entered_and_comes_out_the_same(visit, server, cigarettes):
    fits = [server.api.run(method="ols", dataset=cigarettes, formula=f"packs ~ {x}")["id"] for x in ("price", "tax")]
    series = server.api.run(method="arima", dataset=cigarettes, variable="packs", order=[1, 0, 0])["id"]
    effect = server.api.run(
        method="ate", dataset=cigarettes, outcome="packs", columns={"w": "tax > 40"}, treatment="w"
    )["id"]
    tab = visit(server)
    tab.wait_for_selector("#preview table")
    through_json = """() => ["as-json", "as-form", "as-json", "as-form"].map((id) => {
        document.getElementById(id).click();
        return [document.getElementById("json").value, document.getElementById("json").hidden];
    })"""
    for request in [*(method.example.request for method in METHODS.values()), *AWKWARD]:
        first = {"forecast": series, "randomization_test": effect}.get(request["method"], fits[0])
        text = json.dumps(request).replace("$data", cigarettes).replace("$1", first).replace("$2", fits[1])
        tab.evaluate(ENTER, text)
        (entered, _), (_, is_back_in_the_form), (again, _), _ = tab.evaluate(through_json)
        assert json.loads(entered) == json.loads(again) == json.loads(text)
        assert is_back_in_the_form, text


def test_order_and_long_numbers_survive_the_form(tab, cigarettes):
    columns = '"columns": {"b": "1", "1995": "b", "__proto__": "2"}'
    type_json(tab, f'{{"method": "mixture", "dataset": "{cigarettes}", {columns}, "seed": 9223372036854775807}}')
    tab.click("#as-form")
    expect(tab.get_by_label("columns 2 name")).to_have_value("1995")
    assert columns in (text := as_json(tab))
    assert '"seed": 9223372036854775807' in text


def test_nothing_typed_is_lost(tab):
    type_json(tab, '{"method": "ols", "formula": "y ~ x", "vcvo": "hc1"}')
    tab.click("#as-form")
    expect(tab.locator("#model-note")).to_contain_text("stays as JSON")
    assert "vcvo" in tab.input_value("#json")

    tab.fill("#json", '{"method": "ols", "columns": {"a": "1", "b": "2"}}')
    tab.click("#as-form")
    tab.get_by_label("columns 2 name").fill("a")
    tab.click("#run")
    expect(tab.locator("#model-problem")).to_contain_text('"a" comes twice')
    tab.get_by_label("Remove columns 1").click()
    assert json.loads(as_json(tab))["columns"] == {"a": "2"}


def test_every_control_has_a_name(tab):
    nameless = """(methods) => methods.flatMap((name) => {
        Object.assign(document.getElementById("method"), {value: name}).dispatchEvent(new Event("change"));
        document.querySelectorAll("#fields .rows > .link").forEach((adder) => adder.click());
        return [...document.querySelectorAll("input, select, textarea")]
            .filter((each) => !each.labels.length && !each.ariaLabel && !each.hasAttribute("aria-labelledby"))
            .map((each) => each.outerHTML);
    })"""
    assert tab.evaluate(nameless, list(METHODS)) == []


@pytest.mark.parametrize(("language", "program"), [("curl", ["sh", "-c"]), ("python", [sys.executable, "-c"])])
def test_copied_code_sends_the_same_request(tab, api, cigarettes, language, program):
    request = {
        "method": "penalized",
        "dataset": cigarettes,
        "formula": "packs ~ price + tax",
        "where": """state != "it's $HOME `echo x` !! é" and state != '"'\n and year > 0""",
        "lambda": 0.5,
        "standardize": False,
        "by": None,
        "seed": 2**63 - 1,
    }
    type_json(tab, json.dumps(request))
    tab.click(f"#copy-{language}")
    expect(tab.locator("#copy-status")).to_contain_text("Copied")
    code, before = tab.evaluate("navigator.clipboard.readText()"), api.get("/v1/jobs?limit=1").json()["items"]
    environment = {"PATH": os.environ["PATH"], "PYTHONPATH": str(ROOT / "client")}
    subprocess.run([*program, code], env=environment, check=True, capture_output=True, timeout=100)
    (job,) = api.get("/v1/jobs?limit=1").json()["items"]
    assert [job] != before
    assert {"by": None} | job["request"] == request
