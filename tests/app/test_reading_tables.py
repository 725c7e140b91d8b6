"""Filters on tables and rows, the tables of every job, a group's plot, ETags and summary lists."""

import io

import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from tests.support.service import CIGARETTES, refusal

FRAME = pd.read_csv(io.BytesIO(CIGARETTES))


@pytest.fixture(scope="module")
def rows(api):
    """The example in two segments, whose text has different dictionaries."""
    first, second = (part.to_csv(index=False).encode() for part in (FRAME[:30], FRAME[30:]))
    return f"/v1/datasets/{api.post(f'/v1/datasets/{api.upload(first)}/rows', content=second).json()['id']}/rows"


@pytest.fixture(scope="module")
def grouped(api, cigarettes):
    return api.run(method="ols", dataset=cigarettes, formula="packs ~ price", by=["year"])


@pytest.mark.parametrize(
    ("form", "read"),
    [
        ("json", lambda reply: reply.json()["data"]),
        ("csv", lambda reply: pd.read_csv(io.BytesIO(reply.content)).to_dict("list")),
        ("parquet", lambda reply: pyarrow.parquet.read_table(io.BytesIO(reply.content)).to_pydict()),
        ("arrow", lambda reply: pa.ipc.open_stream(reply.content).read_all().to_pydict()),
    ],
)
def test_rows_are_filtered_sorted_and_picked_in_every_format(api, rows, form, read):
    query = {"where": "packs > 100", "sort": ["-state", "year"], "columns": ["year", "state"], "offset": 2, "limit": 50}
    passing = FRAME[FRAME.packs > 100].sort_values(["state", "year"], ascending=[False, True])
    reply = api.get(rows, params=query | {"format": form})
    assert list(read(reply).items()) == list(passing[["year", "state"]][2:52].to_dict("list").items())
    assert form != "json" or reply.json()["total"] == len(passing)
    assert read(api.get(rows, params={"where": "packs < 0", "columns": "tax", "format": form})) == {"tax": []}


@pytest.mark.parametrize(
    ("query", "code"),
    [
        ({"where": "pack > 1"}, "unknown_column"),
        ({"where": "packs >"}, "invalid_formula"),
        ({"where": "state"}, "wrong_type"),
        ({"sort": "-pack"}, "unknown_column"),
        ({"columns": "pack"}, "unknown_column"),
    ],
)
def test_a_bad_query_is_refused(api, rows, query, code):
    assert refusal(api.get(rows, params=query)) == (422, code)


def test_every_job_has_its_estimates_tests_and_warnings_as_tables(api, cigarettes, grouped):
    result = api.run(method="ols", dataset=cigarettes, formula="packs ~ price + I(2 * price)")["result"]
    for name, field in (("estimates", "estimate"), ("tests", "statistic"), ("warnings", "code")):
        assert api.get(result["tables"][name]).json()["data"][field] == [row[field] for row in result[name]] != []
    query = {"where": "term == 'price'", "sort": "-year", "columns": ["group", "year"]}
    slopes = api.get(grouped["result"]["tables"]["estimates"], params=query).json()
    assert slopes == {"total": 2, "data": {"group": [{"year": 1995}, {"year": 1985}], "year": [1995, 1985]}}


def test_any_groups_plot_is_drawn_on_request(api, cigarettes, grouped):
    url = grouped["result"]["plots"]["coefficients"]
    alone = api.run(method="ols", dataset=cigarettes, formula="packs ~ price", where="year == 1995")
    expected = api.get(alone["result"]["plots"]["coefficients"]).json()
    assert api.get(url, params={"group": '{"year": 1995}'}).json()["data"] == expected["data"]
    assert refusal(api.get(url, params={"group": '{"year": 1066}'})) == (404, "not_found")
    assert refusal(api.get(url, params={"group": "1995"})) == (422, "invalid_request")


def test_what_never_changes_has_an_etag_until_it_is_deleted(api, cigarettes):
    job = api.run(method="ols", dataset=cigarettes, formula="packs ~ price")
    vcov = job["result"]["tables"]["vcov"]
    urls = [f"/v1/jobs/{job['id']}", vcov, f"{vcov}?limit=1", job["result"]["plots"]["coefficients"]]
    known = {url: {"If-None-Match": api.get(url).headers["etag"]} for url in urls}
    assert [api.get(url, headers=headers).status_code for url, headers in known.items()] == [304] * 4
    assert api.get(urls[2], headers=known[vcov]).status_code == 200
    api.delete(urls[0]).raise_for_status()
    assert [api.get(url, headers=headers).status_code for url, headers in known.items()] == [404] * 4


def test_a_long_list_is_streamed_whole_and_a_summary_leaves_results_out(api):
    groups = {"g": [row // 4 for row in range(4_000)], "y": [row * row % 17 for row in range(4_000)]}
    data = api.post("/v1/datasets", json=groups).json()["id"]
    made = [api.run(method="ols", dataset=data, formula="y ~ 1", by=["g"]) for _ in range(3)][::-1]
    reply = api.get("/v1/jobs", params={"dataset": data})
    assert "content-length" not in reply.headers and reply.json() == {"items": made, "next_cursor": None}
    summary = api.get("/v1/jobs", params={"dataset": data, "view": "summary"}).json()["items"]
    assert summary == [job | {"result": None} for job in made]


def test_long_labels_are_cut_when_drawn_and_stay_apart(probed):
    values = [{"x": "long " * 400 + end, "y": 1} for end in "ab"]
    encoding = {"y": {"field": "x", "type": "nominal"}, "x": {"field": "y", "type": "quantitative"}}
    job = probed.api.run(
        method="probe", plots={"bars": {"data": {"values": values}, "mark": "bar", "encoding": encoding}}
    )
    drawing = probed.api.get(job["result"]["plots"]["bars"], params={"format": "svg"}).text
    assert drawing.count('aria-roledescription="bar"') == 2 and "… (2)" in drawing and "long " * 30 not in drawing
