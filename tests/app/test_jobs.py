import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import psutil
import pytest
import statsmodels.formula.api as smf

from estimation.registry import METHODS
from tests.support.service import CIGARETTES, ROOT, Server, refusal

BARS = {
    "data": {"values": [{"x": "<script>", "y": 2}]},
    "mark": "bar",
    "encoding": {"x": {"field": "x", "type": "nominal"}, "y": {"field": "y", "type": "quantitative"}},
}


def test_a_regression_from_upload_to_result(api, cigarettes):
    request = {"method": "ols", "dataset": cigarettes, "formula": "log(packs) ~ log(price)", "vcov": "hc1"}
    reply = api.post("/v1/jobs", json=request)
    assert (reply.status_code, reply.json()["status"], reply.json()["request"]) == (202, "queued", request)
    job = api.get(reply.headers["location"], headers={"Prefer": "wait=60"}).json()
    assert job["created_at"] <= job["started_at"] <= job["finished_at"]

    table = pd.read_csv(ROOT / "examples/cigarettes.csv")
    expected = smf.ols("np.log(packs) ~ np.log(price)", table).fit(cov_type="HC1")
    np.testing.assert_allclose([row["estimate"] for row in job["result"]["estimates"]], expected.params)
    vcov = api.get(job["result"]["tables"]["vcov"]).json()["data"]
    np.testing.assert_allclose([vcov[term] for term in vcov["term"]], expected.cov_params())


def test_the_api_process_loads_no_compiler(server, api, cigarettes):
    api.run(method="ols", dataset=cigarettes, formula="packs ~ price | state")
    api.get("/openapi.json").raise_for_status()
    assert not [mapped.path for mapped in psutil.Process(server.process.pid).memory_maps() if "llvmlite" in mapped.path]


@pytest.mark.parametrize(
    ("change", "status", "code"),
    [
        ({"formula": "packs ~ prize"}, 422, "unknown_column"),
        ({"formula": "packs ~ __import__('os')"}, 422, "invalid_formula"),
        ({"method": "olz"}, 422, "invalid_request"),
        ({"color": "red"}, 422, "invalid_request"),
        ({"dataset": "../../etc/passwd\0"}, 404, "not_found"),
        ({"dataset": "ds_" + "0" * 32}, 404, "not_found"),
        ({"where": "x" * 2**20}, 413, "limit_exceeded"),
        ({"where": "1 + " * 6_000 + "1"}, 422, "limit_exceeded"),
    ],
)
def test_a_wrong_request_is_refused_at_once(api, cigarettes, change, status, code):
    request = {"method": "ols", "dataset": cigarettes, "formula": "packs ~ price"} | change
    assert refusal(api.post("/v1/jobs", json=request)) == (status, code)


@pytest.mark.parametrize("body", [b"", b"{", b'{"level": NaN}', b"\xff", b'"\\ud800"', b"[]", b"[" * 900 + b"]" * 900])
@pytest.mark.parametrize("headers", [{}, {"Idempotency-Key": "k"}])
def test_a_body_that_is_no_request_is_refused(api, body, headers):
    assert refusal(api.post("/v1/jobs", content=body, headers=headers))[1] == "invalid_request"


def test_unknown_routes_and_verbs_are_problems_too(api):
    assert refusal(api.get("/v2/jobs")) == (404, "not_found")
    assert refusal(api.put("/v1/jobs")) == (405, "invalid_request")


def test_what_shows_only_while_running_fails_the_job(api, cigarettes):
    job = api.finish(api.submit(method="ols", dataset=cigarettes, formula="packs ~ price", where="year > 3000"))
    assert (job["status"], job["error"]["code"], job["result"]) == ("failed", "empty_sample", None)
    assert refusal(api.get(f"/v1/jobs/{job['id']}/tables/vcov")) == (409, "conflict")
    assert refusal(api.post(f"/v1/jobs/{job['id']}/cancel")) == (409, "conflict")
    assert api.get("/v1/jobs?status=failed&limit=1").json()["items"] == [job]


def test_an_idempotency_key_gives_one_job_for_one_request(api):
    dataset, headers = api.upload(CIGARETTES), {"Idempotency-Key": "once", "Prefer": "wait=60"}
    request = {"method": "ols", "dataset": dataset, "formula": "packs ~ price"}
    first = api.post("/v1/jobs", json=request, headers=headers).json()
    api.delete(f"/v1/datasets/{dataset}").raise_for_status()
    assert api.post("/v1/jobs", json=dict(reversed(request.items())), headers=headers).json() == first
    assert refusal(api.post("/v1/jobs", json=request | {"level": 0.9}, headers=headers)) == (409, "conflict")


def test_waiting_ends_at_its_time_or_with_the_job(probed, tmp_path):
    api, gate = probed.api, tmp_path / "gate"
    reply = api.post("/v1/jobs", json={"method": "probe", "until": str(gate)}, headers={"Prefer": "foo, wait=0.2"})
    assert (reply.status_code, reply.json()["finished_at"]) == (202, None)
    with ThreadPoolExecutor(60) as pool:  # More than the server has threads or connections.
        waiting = [pool.submit(api.finish, reply.json()["id"]) for _ in range(60)]
        assert refusal(api.delete(reply.headers["location"])) == (409, "conflict")
        api.run(method="probe")
        gate.touch()
    assert {each.result()["status"] for each in waiting} == {"succeeded"}


def test_events_show_progress_and_end_with_the_job(probed):
    job_id = probed.api.submit(method="probe", parts=8, seconds=0.4)
    reply = probed.api.get(f"/v1/jobs/{job_id}/events")
    assert reply.headers["content-type"].startswith("text/event-stream")
    events = [dict(line.split(": ", 1) for line in block.split("\n")) for block in reply.text.strip().split("\n\n")]
    assert [event["event"] for event in events] == ["progress"] * (len(events) - 1) + ["end"]
    done = [json.loads(event["data"])["progress"]["done"] for event in events]
    assert done == sorted(done) and any(0 < step < 80 for step in done) and done[-1] == 80
    assert json.loads(events[-1]["data"]) == probed.api.job(job_id)


def test_plots_come_as_json_and_as_images(probed):
    job = probed.api.run(method="probe", plots={"a/b c": BARS, "broken": {"mark": "nothing"}})
    url = job["result"]["plots"]["a/b c"]
    assert probed.api.get(url).json() == BARS
    assert probed.api.get(url, params={"format": "png"}).content.startswith(b"\x89PNG")
    drawing = probed.api.get(url, params={"format": "svg"}).text
    assert "&lt;script&gt;" in drawing and "<script>" not in drawing
    assert probed.api.get(job["result"]["plots"]["broken"], params={"format": "svg"}).status_code == 422
    assert 'Did you mean "broken"' in probed.api.get(f"/v1/jobs/{job['id']}/plots/brokn").json()["detail"]


def test_a_job_can_read_another_and_save_a_dataset(probed):
    api = probed.api
    first = api.run(method="probe", dataset=api.upload(CIGARETTES), save=True)
    assert api.get(f"/v1/datasets/{first['result']['statistics']['dataset']}").json()["rows"] == 96
    statistics = api.run(method="probe", fit=first["id"])["result"]["statistics"]
    assert (statistics["state"], statistics["rows"]) == ({"secret": 42}, {"copy": 96})


def test_too_many_unfinished_jobs_are_told_to_come_back(start):
    api = start(Server(probes=True, max_unfinished_jobs=2)).api
    first, _ = (api.submit(method="probe", seconds=60) for _ in range(2))
    reply = api.post("/v1/jobs", json={"method": "probe"})
    assert (refusal(reply), reply.headers["retry-after"]) == ((429, "limit_exceeded"), "5")
    api.post(f"/v1/jobs/{first}/cancel")
    api.run(method="probe")


def test_every_method_is_listed_with_its_schema_and_example(api):
    methods = {entry["name"]: entry for entry in api.get("/v1/methods").json()["items"]}
    assert list(methods) == list(METHODS)
    assert api.get("/v1/methods/ols").json() == methods["ols"]
    assert "formula" in methods["ols"]["schema"]["properties"] and methods["ols"]["example"]["method"] == "ols"
