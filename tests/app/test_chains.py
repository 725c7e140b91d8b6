"""Jobs as data, chains, batches and reuse, on both databases."""

import secrets
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.service import CIGARETTES, refusal

WAIT = {"Prefer": "wait=100"}


@pytest.fixture
def data(service):
    return service.api.upload(CIGARETTES)


def ols(dataset, **fields):
    return {"method": "ols", "dataset": dataset, "formula": "packs ~ price"} | fields


def batch(api, *requests, headers=WAIT):
    entries = [request if "request" in request else {"request": request} for request in requests]
    return api.post("/v1/batches", json={"jobs": entries}, headers=headers)


def test_a_chain_waits_without_a_runner_and_is_checked_when_it_starts(service, data, tmp_path):
    api, gate = service.api, tmp_path / "gate"
    first = api.submit(method="probe", dataset=data, save=True, until=str(gate))
    fit, wrong = api.submit(**ols(first)), api.submit(**ols(first, formula="packs ~ prize"))
    draws = api.submit(method="bootstrap", fit=fit, replications=99)
    assert refusal(api.post("/v1/jobs", json=ols(first, color="red"))) == (422, "invalid_request")
    api.run(method="probe")
    assert [api.job(job)["status"] for job in (fit, wrong, draws)] == ["queued"] * 3
    gate.touch()

    assert api.finish(wrong)["error"]["code"] == "unknown_column"
    assert isinstance(api.finish(draws)["request"]["seed"], int) and api.job(draws)["status"] == "succeeded"
    assert api.job(fit)["request"]["dataset"] == api.job(first)["result"]["statistics"]["dataset"]
    assert api.job(fit)["result"]["estimates"] == api.run(**ols(data))["result"]["estimates"]


def test_a_job_that_does_not_succeed_fails_all_that_follow_it(service, data, tmp_path):
    api, name = service.api, secrets.token_hex(4)
    links = [{"method": "probe", "fit": f"${number}"} for number in range(1, 30)]
    first = {"method": "probe", "until": str(tmp_path / "never")}
    last = {"request": {"method": "compare", "fits": ["$2", "$30"]}, "alias": name}
    ids = [job["id"] for job in batch(api, first, *links, last, headers={}).json()["jobs"]]
    api.post(f"/v1/jobs/{ids[20]}/cancel").raise_for_status()
    assert [api.job(job)["status"] for job in ids[19:22]] == ["queued", "cancelled", "failed"]
    api.post(f"/v1/jobs/{ids[0]}/cancel").raise_for_status()
    errors = [api.finish(job)["error"] for job in ids[1:20] + ids[21:]]
    assert {error["code"] for error in errors} == {"dependency_failed"} and ids[0] in errors[5]["detail"]
    assert refusal(api.get(f"/v1/aliases/{name}")) == (404, "not_found")
    assert refusal(api.post("/v1/jobs", json=ols(ids[0]))) == (409, "conflict")


def test_one_batch_fits_and_works_on_the_fits_table(service, data):
    api, name = service.api, secrets.token_hex(4)
    requests = [
        {"request": ols(data, by=["year"]), "alias": name, "labels": {"run": name}},
        {
            "method": "mean_test",
            "dataset": "$1/estimates",
            "variable": "estimate",
            "where": "term != '$1' and term == 'price'",
        },
    ]
    headers = WAIT | {"Idempotency-Key": name}
    reply = batch(api, *requests, headers=headers)
    fit, mean = reply.json()["jobs"]
    slopes = [row["estimate"] for row in fit["result"]["estimates"] if row["term"] == "price"]
    assert (reply.status_code, fit["labels"], mean["request"]["dataset"]) == (
        200,
        {"run": name},
        f"{fit['id']}/estimates",
    )
    assert "'$1'" in mean["request"]["where"]
    assert mean["result"]["estimates"][0]["estimate"] == pytest.approx(sum(slopes) / 2)
    assert api.run(**requests[1] | {"dataset": f"@{name}/estimates"})["request"] == mean["request"]
    assert batch(api, *requests, headers=headers).json() == reply.json()
    assert refusal(batch(api, requests[0], headers=headers)) == (409, "conflict")
    assert refusal(api.post("/v1/jobs", json=ols(fit["id"]))) == (404, "not_found")
    assert refusal(api.post("/v1/jobs", json=ols(f"{fit['id']}/nothing"))) == (404, "not_found")


@pytest.mark.parametrize(
    ("second", "code"),
    [
        ({"formula": "packs ~ prize"}, "unknown_column"),
        ({"dataset": "$2"}, "invalid_request"),
        ({"dataset": "@no"}, "not_found"),
    ],
)
def test_a_batch_is_accepted_whole_or_not_at_all(api, second, code):
    data = api.upload(CIGARETTES)
    reply = batch(api, ols(data), ols(data) | second)
    assert refusal(reply)[1] == code and "job 2" in reply.json()["detail"]
    assert api.get("/v1/jobs", params={"dataset": data}).json()["items"] == []


def test_many_callers_who_prefer_reuse_cause_one_job(service, data):
    api, name = service.api, secrets.token_hex(4)
    api.put(f"/v1/aliases/{name}", json={"target": data})
    vcov = {"type": "cluster", "by": ["state"]}
    request = ols(data, columns={"one": "1", "two": "2"}, vcov=vcov)
    shuffled = ols(f"@{name}", vcov=dict(reversed(vcov.items())), columns={"two": "2", "one": "1"})

    def post(body, **options):
        return api.post("/v1/jobs", json=body, headers=[("Prefer", "reuse"), ("Prefer", "wait=100")], **options)

    with ThreadPoolExecutor(12) as pool:
        replies = list(pool.map(post, [request, shuffled] * 6))
    [job] = {reply.json()["id"] for reply in replies}
    assert sorted(reply.headers.get("preference-applied", "") for reply in replies) == [""] + ["reuse"] * 11
    assert {reply.status_code for reply in replies} == {200}
    assert post(request, params={"alias": f"{name}.fit"}).json()["id"] == api.job(f"@{name}.fit")["id"] == job

    newest = api.run(**request)["id"]
    assert newest != job and post(request).json()["id"] == newest
    columns = {"price": "tax", "cost": "price"}
    in_order, reversed_order = (
        post(ols(data, columns=each)).json()["id"] for each in (columns, dict(reversed(columns.items())))
    )
    assert in_order != reversed_order
    failing = ols(data, where="year > 3000")
    assert post(failing).json()["id"] != post(failing).json()["id"]
