import base64
import hashlib
import json
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from estimation.registry import METHODS
from tests.support.reading import HOSTILE, Document
from tests.support.service import refusal
from tests.support.session import IN_MEMORY, Session, r_data

DEMAND = "log(packs) ~ log(price)"
ACTIVE_TAGS = {"script", "img", "image", "iframe", "a", "link", "object", "foreignobject", "form", "use"}


class ServedLab(Session):
    """Runs a method's example on the service."""

    def __init__(self, api):
        self.api = api

    def upload(self, data):
        return self.api.upload(r_data(data).to_parquet())

    def submit(self, body):
        return SimpleNamespace(**self.api.run(**body))


def report(api, job, format="html"):
    reply = api.get(f"/v1/jobs/{job}/report", params={"format": format})
    assert reply.status_code == 200, reply.text
    return reply.text


def inert(html):
    page = Document(html)
    assert not page.tags & ACTIVE_TAGS
    assert not [name for name, _ in page.attributes if re.fullmatch("on.*|.*href|src|style", name)]
    return page


def markdown_rows(text):
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines() if line.startswith("|")]


@pytest.fixture
def ols(api, cigarettes):
    return lambda formula=DEMAND, **more: api.run(
        **{"method": "ols", "dataset": cigarettes, "formula": formula} | more
    )["id"]


@pytest.mark.parametrize("method", IN_MEMORY)
def test_every_example_has_a_report_in_each_format(api, method):
    job = ServedLab(api).example(METHODS[method].example)
    page = inert(html := report(api, job.id))
    assert html.count("<svg") == len(job.result["plots"])
    assert all(page.row(row["term"]) for row in job.result["estimates"])
    assert all(("title", test["name"]) in page.attributes for test in job.result["tests"])
    assert json.dumps(job.request, indent=2) in page.text
    ids = [value for name, value in page.attributes if name == "id"]
    assert sorted(set(ids)) == sorted(ids) and set(re.findall(r"url\(#(.*?)\)", html)) <= set(ids)
    rows = markdown_rows(report(api, job.id, "markdown"))
    assert len(rows) > 2 and all(len(row) > 1 for row in rows)
    assert "\\bottomrule" in report(api, job.id, "latex")


def test_a_fit_is_set_as_a_journal_would(api, ols):
    """The numbers are those of fixest's feols(log(packs) ~ log(price) | year, cluster = ~state)."""
    job = ols(f"{DEMAND} | year", vcov={"type": "cluster", "by": ["state"]}, where='state != "AL"')
    page = inert(report(api, job))
    assert page.row("log(price)") == ["−1.154***", "−6.07", "<0.001", "−1.537", "−0.771"]
    assert page.row("log(price)", beneath=True)[0] == "(0.190)"
    names = ["year fixed effects", "Clusters of state", "Observations", "Outside “where”", "Rows used"]
    assert [page.row(name)[0] for name in names] == ["Yes", "47", "94", "−2", "94"]
    assert "Standard errors in parentheses: clustered by state. * p < 0.1, ** p < 0.05, *** p < 0.01." in page.text
    assert "log(price) & $-$1.154$^{***}$ \\\\\n & (0.190) \\\\" in report(api, job, "latex")


def test_the_policy_allows_the_style_and_nothing_else(api, ols):
    reply = api.get(f"/v1/jobs/{ols()}/report")
    digest = hashlib.sha256(re.search("<style>(.*)</style>", reply.text, re.DOTALL)[1].encode()).digest()
    policy = reply.headers["content-security-policy"]
    assert reply.headers["content-type"] == "text/html; charset=utf-8"
    assert policy.startswith(f"default-src 'none'; style-src 'sha256-{base64.b64encode(digest).decode()}';")
    assert ("content", policy) in Document(reply.text).attributes


def test_compared_models_stand_side_by_side_even_once_one_is_deleted(api, ols):
    fits = [ols(), ols(f"{DEMAND} + tax | state", vcov="hc1"), ols("packs ~ tax")]
    job = api.run(method="compare", fits=fits)["id"]
    text = report(api, job, "markdown")
    rows = {row[0]: row[1:] for row in reversed(markdown_rows(text))}
    assert rows[""] == ["(1)", "(2)", "(3)"]
    assert [bool(cell) for cell in rows["tax"]] == [False, True, True]
    assert rows["Outcome"] == ["log(packs)", "log(packs)", "packs"]
    assert rows["Standard errors"] == ["classical", "robust (HC1)", "classical"]
    assert rows["state fixed effects"] == ["No", "Yes", "No"]
    assert "Warnings: different_samples." in text
    api.delete(f"/v1/jobs/{fits[2]}").raise_for_status()
    assert inert(report(api, job)).row("state fixed effects") == ["No", "Yes", "?"]


def test_groups_stand_side_by_side(api, ols):
    page, late = inert(report(api, ols(by=["year"]))), inert(report(api, ols(where="year == 1995")))
    assert page.rows[0] == ["", "year = 1985", "year = 1995"]
    assert page.row("log(price)")[1] == late.row("log(price)")[0]
    assert page.row("R²")[1] == late.row("R²")[0]
    assert page.row("year = 1995")[:2] == ["All slopes are 0 (F)", late.row("All slopes are 0 (F)")[0]]


def test_an_audit_leads_with_its_verdicts(api, ols):
    job = api.run(method="diagnostics", fit=ols(), cluster="state")["id"]
    page, audit = inert(report(api, job)), api.table(job, "assumptions")
    assert page.headings[0] == "Verdicts"
    assert all(text in page.text for text in audit["evidence"] + audit["advice"])
    assert markdown_rows(report(api, job, "markdown"))[5] == ["A4 Spherical errors", "Violated"]


def test_a_large_result_says_what_is_left_out(api):
    rng, rows = np.random.default_rng(1), np.arange(1_200)
    frame = pd.DataFrame({"y": rng.normal(size=1_200), "x": rng.normal(size=1_200), "g": rows % 400, "h": rows % 30})
    request = {"method": "ols", "dataset": api.upload(frame.to_parquet())}
    terms, groups = api.run(**request, formula="y ~ C(g)")["id"], api.run(**request, formula="y ~ x", by=["h"])["id"]
    for format in ("html", "latex", "markdown"):
        assert "The first 300 of 400 terms are shown." in (text := report(api, terms, format))
        assert "g[299]" in text and "g[300]" not in text
        assert "The first 24 of 30 groups are shown." in report(api, groups, format)
    assert "The first 8 of 1,200 rows are shown." in report(api, api.run(method="predict", fit=terms)["id"])


def test_a_plot_of_too_many_points_is_left_out_by_name(api):
    frame = pd.DataFrame(np.random.default_rng(3).normal(size=(60_000, 2)), columns=["x", "y"])
    dataset = api.upload(frame.assign(g=np.arange(60_000) % 12).to_parquet())
    page = inert(report(api, api.run(method="pca", dataset=dataset, variables=["x", "y"], by=["g"])["id"]))
    assert "The plot “scores” is left out" in page.text
    assert "Variance by component" in page.drawn_text


def test_a_plot_that_cannot_be_drawn_is_left_out_by_name(probed):
    plots = {"broken": {"mark": "nonsense"}}
    text = inert(report(probed.api, probed.api.run(method="probe", plots=plots)["id"])).text
    assert "The plot “broken” is left out" in text


def test_hostile_names_and_values_stay_text(api):
    rng, column = np.random.default_rng(2), HOSTILE[0]
    frame = pd.DataFrame(
        {HOSTILE[1]: rng.normal(size=160), column: [*HOSTILE, "a\x01\nb", "!"] * 16, "x": rng.normal(size=160)}
    )
    request = {"method": "ols", "dataset": api.upload(frame.to_parquet(), name=HOSTILE[2])}
    fit = api.run(**request, formula=f"`{HOSTILE[1]}` ~ `{column}`")["id"]
    grouped = api.run(**request, formula=f"`{HOSTILE[1]}` ~ x + I(2 * x)", by=[column])["id"]
    compared = api.run(method="compare", fits=[fit] * len(HOSTILE), labels=HOSTILE)["id"]
    for job in (fit, grouped, compared):
        cells = "\n".join(cell for row in inert(report(api, job)).rows for cell in row)
        assert all(name in cells for name in HOSTILE)
        assert "<script" not in report(api, job, "markdown")
        assert "\\input" not in report(api, job, "latex")
    assert HOSTILE[1] in inert(report(api, fit)).drawn_text


def test_only_a_succeeded_job_has_a_report(api, ols, cigarettes):
    failed = api.finish(api.submit(method="ols", dataset=cigarettes, formula=DEMAND, where="year < 0"))["id"]
    assert refusal(reply := api.get(f"/v1/jobs/{failed}/report")) == (409, "conflict")
    assert "failed" in reply.json()["detail"]
    assert refusal(api.get("/v1/jobs/job_0/report")) == (404, "not_found")
    assert refusal(api.get(f"/v1/jobs/{ols()}/report?format=pdf")) == (422, "invalid_request")


@pytest.mark.parametrize("time_effects", [True, False])
def test_a_dynamic_panel_is_compared_with_the_effects_of_its_index(api, time_effects):
    firms = {"dataset": api.upload(r_data("plm/EmplUK").to_parquet()), "index": {"entity": "firm", "time": "year"}}
    pooled = api.run(method="ols", formula="emp ~ lag(emp)", **firms)["id"]
    dynamic = api.run(method="dynamic_panel", formula="emp ~ lag(emp)", time_effects=time_effects, **firms)["id"]
    table = report(api, api.run(method="compare", fits=[pooled, dynamic])["id"], "markdown")
    rows = {name: cells for name, *cells in markdown_rows(table)}
    assert rows["firm fixed effects"] == ["No", "Yes"]
    assert rows.get("year fixed effects") == (["No", "Yes"] if time_effects else None)
