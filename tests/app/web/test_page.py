import json
import re

import pytest
from playwright.sync_api import expect

from tests.support.browsing import choose_file, press, report, run_json, run_the_example, shown_job
from tests.support.reading import HOSTILE
from tests.support.service import Api, Server, refusal


@pytest.mark.parametrize("width", [1280, 360])
def test_from_the_example_to_a_remedy(visit, server, width):
    tab = visit(server)
    tab.set_viewport_size({"width": width, "height": 800})
    run_the_example(tab)
    expect(tab).to_have_title(re.compile(r"^ols: log\(packs\) ~ "))
    tab.get_by_role("button", name="Audit this fit").dblclick()
    expect(report(tab)).to_contain_text("A4 · Spherical errors")
    assert tab.evaluate("getSelection().isCollapsed")
    for root in (tab.locator("html"), tab.frame_locator("iframe").locator("html")):
        assert root.evaluate("(root) => root.scrollWidth <= root.clientWidth")
    press(tab, "Run the remedy for A4")
    expect(report(tab)).to_contain_text("clustered by state")
    assert report(tab).evaluate("(body) => getComputedStyle(body).margin") == "0px", "The report's style is blocked."
    assert server.api.job(shown_job(tab))["request"]["vcov"] == {"type": "cluster", "by": ["state"]}
    expect(tab.get_by_label("vcov by 1", exact=True)).to_have_value("state")
    expect(tab.locator("#jobs strong").nth(1)).to_have_text("diagnostics")

    press(tab, "LaTeX")
    expect(tab.locator("#copied")).to_have_value(re.compile(r"\\begin\{tabular\}"))
    tab.reload()
    expect(report(tab)).to_contain_text("clustered by state")
    with tab.expect_download() as download:
        report(tab).get_by_role("button", name="Download as CSV").click()
    assert download.value.path().read_text().startswith('"term","estimate","std_error"')


def test_a_file_is_read_again_with_an_option(visit, server):
    tab = visit(server, refusals=[422])
    choose_file(tab, "sales.csv", "day;amount\n01/02/2020;1,234\n03/04/2020;2,345\n")
    expect(tab.locator("#data-problem")).to_contain_text("unreadable_file")
    tab.get_by_label("decimal").select_option(",")
    press(tab, "Read the file again")
    expect(tab.locator("#preview .warning")).to_contain_text("ambiguous_dates")
    tab.get_by_label("dayfirst").select_option("true")
    press(tab, "Read the file again")
    expect(tab.locator("#preview tbody tr").first.locator("td")).to_have_text(["2020-02-01", "1.234"])
    expect(tab.locator("#preview th")).to_have_text(["daydate", "amountnumber"])
    expect(tab.locator("#preview .facts")).to_contain_text("delimiter;")


def test_a_dropped_file_with_hostile_names_stays_text(visit, server):
    name, tab = HOSTILE[1], visit(server, refusals=[422])
    tab.wait_for_selector("[name=formula]")
    text = json.dumps({"y": [at * at % 7 for at in range(24)], name: HOSTILE * 3})
    drop = """([text, name]) => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([text], name));
        document.getElementById("drop").dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
    }"""
    tab.evaluate(drop, [text, HOSTILE[0]])
    expect(tab.locator("#preview h3")).to_contain_text(HOSTILE[0])
    expect(tab.locator("#preview td:nth-child(2)")).to_have_text(HOSTILE[:5])
    tab.fill("[name=formula]", "y ~ `<b>`")
    tab.keyboard.press("Enter")
    expect(tab.locator("#model-problem")).to_contain_text('No column "<b>"')
    tab.fill("[name=formula]", "y ~ ")
    press(tab, name)
    tab.keyboard.press("Enter")
    expect(report(tab)).to_contain_text(f"`{name}`[{HOSTILE[0]}]")
    expect(tab.locator("#jobs .about").first).to_have_text(f"y ~ `{name}`")
    expect(tab.locator("main :is(img, script, b)")).to_have_count(0)


def test_progress_cancelling_and_failure(visit, probed):
    tab = visit(probed)
    run_json(tab, {"method": "probe", "seconds": 60})
    expect(tab.locator("#outcome")).to_contain_text(re.compile(r"probing: [1-9]\d* of 100"))
    press(tab, "Cancel")
    expect(tab.locator("#status")).to_have_text("cancelled")
    expect(tab.locator("#jobs a").first).to_contain_text("cancelled")
    assert probed.api.job(shown_job(tab))["status"] == "cancelled"
    tab.fill("#json", '{"method": "probe", "do": "refuse"}')
    press(tab, "Run")
    expect(tab.locator("#outcome .problem")).to_contain_text("not_converged It did not converge.")


def test_a_key_is_asked_for_once_and_kept_out_of_copied_code(visit, start):
    server = start(Server(probes=True, concurrency=1))
    key = server.command("keys", "create", "analyst").stdout.strip()
    tab = visit(server, refusals=[401])
    tab.get_by_label("Key", exact=True).fill("wrong")
    tab.keyboard.press("Enter")
    expect(tab.locator("#key-problem")).to_contain_text("unknown or revoked")
    tab.get_by_label("Key", exact=True).fill(key)
    press(tab, "Use this key")
    run_the_example(tab)
    tab.reload()
    expect(report(tab).locator("svg")).to_be_visible()
    with Api(server.url, key) as api:
        assert api.job(shown_job(tab))["status"] == "succeeded"
    tab.locator("#result").get_by_role("button", name="curl").click()
    assert "Bearer $ESTIMAND_API_KEY" in (code := tab.input_value("#copied"))
    assert key not in code


def test_the_reference_shows_each_methods_example(visit, server):
    tab = visit(server, "/docs")
    tab.get_by_text("Create Job").click()
    tab.locator(".examples-select select").first.select_option("bayes")
    expect(tab.locator(".opblock-section-request-body")).to_contain_text('"method": "bayes"')
    tab.locator(".opblock-section-request-body").get_by_role("tab", name="Schema").click()
    tab.locator(".opblock-section-request-body").get_by_role("button", name="One of").click()
    expect(tab.locator(".opblock-section-request-body .model-container")).to_contain_text("BayesRequest")


def test_only_assets_are_served(api):
    assert "script-src 'self';" in api.get("/").headers["content-security-policy"]
    etag = api.get("/assets/main.js").headers["etag"]
    assert api.get("/assets/main.js", headers={"If-None-Match": etag}).status_code == 304
    for name in ("nothing.js", "%2e%2e", "..%2f..%2ffactory.py", "a%00b", "x" * 300):
        assert refusal(api.get(f"/assets/{name}")) == (404, "not_found")
