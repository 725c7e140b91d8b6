"""The page has one key, one dataset, one request and one job, and everything that it shows agrees with them."""

import io
import json
import re

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.support.browsing import choose_file, press, report, run_json, run_the_example, shown_job
from tests.support.service import CIGARETTES, Server

COMMAS = "x;y\n1,111;2\n2,222;3\n3,333;7\n4,444;8\n"
POINTS = "x,y\n1.111,2\n2.222,3\n3.333,7\n"


def first_cell(tab):
    return tab.locator("#preview td").first


def request_of(tab):
    """Through the JSON view and back."""
    tab.click("#as-json")
    request = json.loads(tab.input_value("#json"))
    tab.click("#as-form")
    return request


def read_again(tab, **options):
    if tab.get_attribute("#reading", "open") is None:
        tab.click("#reading summary")
    for name, value in options.items():
        tab.locator(f"#reading select[name={name}]").select_option(value)
    press(tab, "Read the file again")


def test_another_owners_key_at_the_prompt_empties_the_page(visit, start):
    server = start(Server(concurrency=1))
    first, second = (server.command("keys", "create", name).stdout.strip() for name in ("first", "second"))
    tab = visit(server, refusals=[401])
    tab.get_by_label("Key", exact=True).fill(first)
    press(tab, "Use this key")
    run_the_example(tab)
    assert server.command("keys", "revoke", "first").returncode == 0
    press(tab, "Run")
    tab.get_by_label("Key", exact=True).fill(second)
    with tab.expect_navigation(url=f"{server.url}/"):
        press(tab, "Use this key")
    expect(tab.locator("#no-jobs")).to_have_text("None yet.")
    expect(tab.locator("[name=formula]")).to_have_value("")
    expect(tab.locator("iframe, #preview table, #jobs a")).to_have_count(0)
    assert server.api.get("/v1/jobs", headers={"Authorization": f"Bearer {second}"}).json()["items"] == []


def test_the_chosen_dataset_stays_and_options_belong_to_one_file(visit, server):
    tab = visit(server, refusals=[422])
    choose_file(tab, "commas.csv", COMMAS)
    expect(tab.locator("#data-problem")).to_contain_text("unreadable_file")
    read_again(tab, decimal=",")
    expect(first_cell(tab)).to_have_text("1.111")
    tab.fill("[name=formula]", "y ~ x")
    press(tab, "Run")
    expect(report(tab)).to_contain_text("Observations")
    read_again(tab, decimal=".")
    expect(first_cell(tab)).to_have_text("1111")
    chosen = request_of(tab)["dataset"]
    for method in ("predict", "ols"):
        tab.select_option("#method", method)
    assert request_of(tab) == {"method": "ols", "dataset": chosen, "formula": "y ~ x"}
    expect(first_cell(tab)).to_have_text("1111")

    read_again(tab, decimal=",")
    expect(first_cell(tab)).to_have_text("1.111")
    choose_file(tab, "points.csv", POINTS)
    expect(tab.locator("#preview h3")).to_contain_text("points.csv")
    expect(first_cell(tab)).to_have_text("1.111")
    expect(tab.locator("#reading select[name=decimal]")).to_have_value("—")


def test_the_preview_and_the_model_are_one_dataset(visit, server, cigarettes):
    tab, held = visit(server, refusals=[404]), []
    tab.route(re.compile(r"name=slow\.csv"), lambda route: held.append(route))
    choose_file(tab, "slow.csv", POINTS)
    choose_file(tab, "quick.csv", POINTS)
    expect(tab.locator("#preview h3")).to_contain_text("quick.csv")
    held[0].continue_()
    expect(tab.locator("[name=dataset]")).to_contain_text("slow.csv")
    expect(tab.locator("[name=dataset] option:checked")).to_contain_text("quick.csv")
    expect(tab.locator("#preview h3")).to_contain_text("quick.csv")
    quick = request_of(tab)["dataset"]

    tab.select_option("[name=dataset]", cigarettes)
    expect(tab.locator("#preview h3")).to_contain_text("cigarettes")
    expect(tab.locator("#reread")).to_be_disabled()
    tab.click("#as-json")
    tab.fill("#json", json.dumps({"method": "ols", "dataset": quick}))
    expect(tab.locator("#preview h3")).to_contain_text("quick.csv")
    tab.fill("#json", json.dumps({"method": "ols", "dataset": "ds_0"}))
    expect(tab.locator("#data-problem")).to_contain_text("not_found")
    expect(tab.locator("#preview table")).to_have_count(0)


def test_shared_fields_and_drafts_stay_and_a_note_names_what_was_dropped(visit, server, cigarettes):
    tab = visit(server)
    shared = {"dataset": cigarettes, "formula": "y ~ x", "weights": "w", "vcov": {"type": "cluster", "by": ["g"]}}
    written = {"method": "mle", "dataset": cigarettes, "log_likelihood": "-(y - a)^2", "parameters": {"a": 1}}
    for request, other in (({"method": "ols", **shared, "restrictions": ["x = 1"]}, "logit"), (written, "gmm")):
        tab.wait_for_selector("#preview table")
        tab.click("#as-json")
        tab.fill("#json", json.dumps(request))
        tab.click("#as-form")
        tab.select_option("#method", other)
        expect(tab.locator("#model-note")).to_contain_text("restrictions" if other == "logit" else "log likelihood")
        assert request_of(tab).items() >= (shared if other == "logit" else {"parameters": {"a": 1}}).items()
        tab.reload()
        tab.wait_for_selector("#preview table")
        expect(tab.locator("#method")).to_have_value(other)
        tab.select_option("#method", request["method"])
        assert request_of(tab).items() >= request.items()
        press(tab, "Clear the form")


def test_a_lost_connection_is_said_and_the_page_recovers(visit, start):
    server = start(Server(probes=True, concurrency=1))
    tab = visit(server, refusals=["ERR_", "NS_ERROR"])
    run_json(tab, {"method": "probe", "seconds": 3})
    expect(tab.locator("#status")).to_have_text("running")
    server.stop()
    expect(tab.locator("#offline")).to_be_visible()
    expect(tab.locator("#status")).to_have_text("connection lost")
    press(tab, "Run")
    expect(tab.locator("#model-problem")).to_contain_text("did not answer")
    server.start()
    expect(tab.locator("#status")).to_have_text("succeeded")
    expect(tab.locator("#offline:visible, .problem")).to_have_count(0)


def test_old_things_can_be_found_and_told_apart(visit, server):
    old = server.api.upload(CIGARETTES, name="the oldest")
    request = {"method": "ols", "dataset": old, "formula": "packs ~ taxs"}
    plain = server.api.run(**request)["id"]
    server.api.run(**request, vcov={"type": "cluster", "by": ["state"]}, where="year > 1990")
    for number in range(55):
        filler = server.api.upload(b"a\n1\n2\n", name=f"filler {number}")
    for _ in range(13):
        server.api.run(method="describe", dataset=filler)
    tab = visit(server)
    tab.get_by_label("Search for dataset").fill("oldest")
    expect(tab.locator("[name=dataset]")).to_contain_text("the oldest")
    tab.fill("#job-search", "taxs oldest")
    expect(tab.locator("#jobs .particulars")).to_have_text(
        ["the oldest · vcov cluster by state · where year > 1990", "the oldest"]
    )
    tab.select_option("#method", "predict")
    tab.select_option("[name=fit]", plain)
    expect(tab.locator("[name=fit]")).not_to_contain_text("describe")


def test_on_a_phone_the_result_and_a_refusal_are_in_view(visit, server, cigarettes):
    job = server.api.run(method="ols", dataset=cigarettes, formula="packs ~ price + tax")["id"]
    tab = visit(server, refusals=[422])
    tab.set_viewport_size({"width": 360, "height": 640})
    tab.goto("about:blank")
    tab.goto(f"{server.url}/#{job}")
    label = report(tab).locator("svg text").first
    expect(label).to_be_attached()
    expect(tab.locator("#result-heading")).to_be_in_viewport()
    assert label.evaluate("(text) => text.getScreenCTM().a * parseFloat(getComputedStyle(text).fontSize)") >= 9.5
    choose_file(tab, "broken.csv", "")
    expect(tab.locator("#data-problem .problem")).to_be_in_viewport()


def test_a_half_filled_order_returns_from_json_and_errors_name_its_boxes(visit, server, cigarettes):
    tab = visit(server, refusals=[422])
    tab.wait_for_selector("#preview table")
    tab.select_option("#method", "arima")
    tab.fill("[name=variable]", "packs")
    tab.select_option("select[name=order]", "a list")
    tab.get_by_label("order p", exact=True).fill("1")
    assert request_of(tab)["order"] == [1, None, None]
    expect(tab.get_by_label("order p", exact=True)).to_have_value("1")
    press(tab, "Run")
    expect(tab.locator("#model-problem")).to_contain_text('In "order d"')
    expect(tab.get_by_label("order d", exact=True)).to_have_attribute("aria-invalid", "true")
    tab.get_by_label("order d", exact=True).fill("0")
    expect(tab.locator("#model-problem")).to_be_empty()


def test_sheets_and_columns_are_picked_from_lists(visit, server):
    with pd.ExcelWriter(book := io.BytesIO()) as writer:
        for sheet in ("north", "south"):
            pd.DataFrame({f"{sheet} code": [1, 2], "sales": [3, 4]}).to_excel(writer, sheet_name=sheet, index=False)
    tab = visit(server)
    tab.wait_for_selector("[name=formula]")
    tab.set_input_files("#file", {"name": "book.xlsx", "mimeType": "application/zip", "buffer": book.getvalue()})
    expect(tab.locator("#preview")).to_contain_text("north code")
    read_again(tab, sheet="south")
    expect(tab.locator("#preview")).to_contain_text("south code")
    tab.get_by_label("Add to text").click()
    tab.get_by_label("text 1", exact=True).select_option("south code")
    press(tab, "Read the file again")
    expect(tab.locator("#preview th").first).to_have_text("south codetext")


def test_a_dataset_is_named_and_a_job_deleted(visit, server):
    tab = visit(server, refusals=[404, 409])
    run_the_example(tab)
    job, dataset = shown_job(tab), request_of(tab)["dataset"]
    tab.locator("#preview").get_by_role("button", name="Rename").click()
    tab.fill("#alias", "smoking")
    tab.keyboard.press("Enter")
    expect(tab.locator("#preview h3")).to_contain_text("@smoking")
    assert server.api.get("/v1/aliases/smoking").json()["target"] == dataset
    tab.locator("#preview").get_by_role("button", name="Delete").click()
    press(tab, "Delete it")
    expect(tab.locator("#delete-dialog")).to_contain_text("conflict")
    press(tab, "Keep it")
    tab.locator("#result").get_by_role("button", name="Delete").click()
    press(tab, "Delete it")
    expect(tab.locator(f"iframe, #jobs a[href='#{job}']")).to_have_count(0)
    assert server.api.get(f"/v1/jobs/{job}").status_code == 404


def test_a_warnings_remedy_is_a_button(visit, server):
    counts = server.api.upload(b"x,y\n" + b"".join(b"%d,%d\n" % (at % 5, at**3 % 47) for at in range(200)))
    job = server.api.run(method="poisson", dataset=counts, formula="y ~ x")
    tab = visit(server, f"/#{job['id']}")
    press(tab, "Run the remedy for overdispersion")
    expect(report(tab)).to_contain_text("robust (HC1)")


def test_groups_are_sorted_searched_plotted_and_scored(visit, server):
    rows = [(f'shop "{shop}"', x, shop * x + x % 2) for shop in range(30) for x in range(6)]
    sales = server.api.upload(pd.DataFrame(rows, columns=["shop name", "x", "y"]).to_parquet())
    job = server.api.run(method="ols", dataset=sales, formula="y ~ x", by=["shop name"])["id"]
    tab = visit(server, f"/#{job}")
    groups = tab.locator("#groups")
    expect(groups).to_contain_text("1 to 10 of 60 rows")
    for order in ("ascending", "descending"):
        groups.get_by_role("button", name="estimate", exact=True).click()
        expect(groups.locator("[aria-sort]")).to_have_attribute("aria-sort", order)
    expect(groups.locator("tbody tr").first).to_contain_text('shop "29"')
    tab.get_by_label("Search the groups").fill('"7" inter')
    expect(groups.locator("tbody tr")).to_have_count(1)
    groups.get_by_role("button", name='Plot shop "7"').click()
    expect(groups.locator("img")).to_have_js_property("complete", True)

    tab.click("#what-if summary")
    tab.locator("#what-if").get_by_label("shop name").fill('shop "7"')
    tab.locator("#what-if").get_by_label("x", exact=True).fill("10")
    (wanted,) = server.api.post(f"/v1/jobs/{job}/predict", json={"rows": [{"shop name": 'shop "7"', "x": 10}]}).json()[
        "predictions"
    ]
    assert wanted["prediction"] == pytest.approx(71.142857)
    expect(tab.locator("#what-if dd").first).to_have_text("71.1429")
