"""Roles, quotas, usage and webhooks, on one shared server with keys. Each test has a name of its own."""

import threading
from contextlib import ExitStack

import pytest

from store.keys import Role
from tests.support.programs import eventually
from tests.support.receiver import Receiver
from tests.support.service import CIGARETTES, Api, Server, refusal

QUOTA, RATE = 400_000, 150
ROWS = b"x\n" + b"1.5\n" * 20_000
"""About 160,000 bytes once stored."""


@pytest.fixture(scope="module")
def receiver():
    def answer(call):
        if call.path == "/hooks/slow":
            released.wait(60)
        if call.path == "/hooks/flaky" and len(receiver.at(call.path)) == 1:
            return 500, b"a private reply"
        return 307 if call.path == "/hooks/moved" else 204

    released = threading.Event()
    with Receiver(answer) as receiver:
        yield receiver
        released.set()


@pytest.fixture(scope="module")
def shared(receiver):
    quotas = {"max_owner_bytes": QUOTA, "max_requests_per_minute": RATE}
    with Server(probes=True, webhook_urls=f"{receiver.url}/hooks", **quotas) as server:
        same = {"Idempotency-Key": "same"}
        server.keyless_dataset = server.api.upload(CIGARETTES)
        server.keyless_job = server.api.post("/v1/jobs", json={"method": "probe"}, headers=same).json()["id"]
        server.api.finish(server.keyless_job)
        server.api.put("/v1/aliases/sales", json={"target": server.keyless_dataset}).raise_for_status()
        server.new_key("first")
        yield server


@pytest.fixture
def caller(shared, request):
    """`caller()` is a client with a new key of this test's name, or of another."""
    with ExitStack() as stack:
        yield lambda name=request.node.name, **options: stack.enter_context(
            Api(shared.url, shared.new_key(name, **options))
        )


def test_each_role_reaches_its_own_routes_and_no_others(caller):
    writer, reader, scorer = (caller(role=role) for role in (Role.WRITER, Role.READER, Role.SCORER))
    fit = writer.run(method="ols", dataset=writer.upload(CIGARETTES), formula="packs ~ price")["id"]
    for api in (reader, scorer):
        assert api.post(f"/v1/jobs/{fit}/predict", json={"rows": [{"price": 100}]}).json()["predictions"]
    assert reader.job(fit) == writer.job(fit)
    assert (reader.head("/v1/jobs").status_code, scorer.head("/v1/jobs").status_code) == (200, 403)

    for path, verbs in writer.get("/openapi.json").json()["paths"].items():
        for verb in verbs:
            if "security" in verbs[verb] and not path.endswith("/predict"):
                assert refusal(scorer.request(verb, path)) == (403, "forbidden"), (verb, path)
                readable = verb == "get" and path.split("/")[2] in ("jobs", "datasets", "aliases")
                assert (reader.request(verb, path).status_code != 403) is readable, (verb, path)


def test_a_key_stops_working_when_it_expires(shared, caller):
    assert caller(expires_in_days=1).get("/v1/jobs").is_success
    key = shared.command("keys", "create", "brief", "--role", "reader", "--expires", "1e-9").stdout.strip()
    reply = shared.api.get("/v1/jobs", headers={"Authorization": f"Bearer {key}"})
    assert refusal(reply) == (401, "unauthorized") and "expired" in reply.json()["detail"]
    listed = [line.split("\t") for line in shared.command("keys", "list").stdout.splitlines()]
    assert [fields[3:5] for fields in listed if fields[0] == "brief"] == [["expired", "reader"]]


def test_a_name_adopts_what_was_made_without_a_key(shared, caller):
    api, same = caller("heir"), {"Idempotency-Key": "same"}
    own = api.post("/v1/jobs", json={"method": "probe"}, headers=same).json()["id"]
    api.put("/v1/aliases/sales", json={"target": api.upload(CIGARETTES)})
    assert 'alias "sales"' in shared.command("keys", "adopt", "heir").stderr
    api.delete("/v1/aliases/sales")
    assert "datasets 1, jobs 1, aliases 1" in shared.command("keys", "adopt", "heir").stdout
    assert api.get("/v1/datasets/@sales").json()["id"] == shared.keyless_dataset
    assert api.job(shared.keyless_job)["status"] == "succeeded"
    assert api.post("/v1/jobs", json={"method": "probe"}, headers=same).json()["id"] == own
    assert api.get("/v1/usage").json()["jobs"] == 2


def test_nothing_is_stored_past_the_quota_and_deleting_makes_room(shared, caller):
    api, blobs = caller(), shared.data_dir / "blobs"
    first, second = api.upload(ROWS), api.upload(ROWS)
    stored, before = api.get("/v1/usage").json()["bytes"], set(blobs.iterdir())
    assert 320_000 <= stored < 330_000
    for path in ("/v1/datasets", f"/v1/datasets/{first}/rows"):
        reply = api.post(path, content=ROWS)
        assert refusal(reply) == (413, "limit_exceeded") and "ESTIMAND_MAX_OWNER_BYTES" in reply.json()["detail"]
    for request in ({}, {"save": True}):
        error = api.finish(api.submit(method="probe", dataset=first, **request))["error"]
        assert error["code"] == "limit_exceeded" and "ESTIMAND_MAX_OWNER_BYTES" in error["detail"]
    eventually(lambda: set(blobs.iterdir()) == before, 30, "the refused files to be deleted")
    assert caller("another").upload(ROWS)

    api.delete(f"/v1/datasets/{second}").raise_for_status()
    job_id = api.run(method="probe", dataset=first)["id"]
    assert api.get("/v1/usage").json()["bytes"] > 320_000
    api.delete(f"/v1/jobs/{job_id}").raise_for_status()
    assert api.get("/v1/usage").json()["bytes"] < 170_000


def test_usage_counts_jobs_and_seconds_even_once_they_are_deleted(caller):
    api = caller()
    api.delete(f"/v1/jobs/{api.run(method='probe', seconds=0.2)['id']}").raise_for_status()
    usage = api.get("/v1/usage").json()
    assert (usage["bytes"], usage["jobs"], usage["unfinished_jobs"]) == (0, 1, 0)
    assert 0.2 <= usage["computing_seconds"] < 60
    assert (usage["limits"]["max_owner_bytes"], usage["limits"]["max_requests_per_minute"]) == (QUOTA, RATE)


def test_a_key_past_its_rate_is_told_how_long_to_wait(caller):
    api = caller()
    assert {api.get("/v1/datasets").status_code for _ in range(RATE)} == {200}
    reply = api.get("/v1/datasets")
    assert refusal(reply) == (429, "limit_exceeded") and "ESTIMAND_MAX_REQUESTS_PER_MINUTE" in reply.json()["detail"]
    assert 1 <= int(reply.headers["retry-after"]) <= 60
    assert caller().get("/v1/datasets").is_success, "The name's other keys have their own minutes."


def subscribe(api, url, **fields):
    reply = api.post("/v1/webhooks", json={"url": url} | fields)
    assert reply.status_code == 201, reply.text
    return reply.json()


def test_a_webhook_hears_of_its_owners_jobs_with_a_standard_signature(caller, receiver):
    api, other = caller(), caller("another")
    webhook = subscribe(api, f"{receiver.url}/hooks/all")
    secret = webhook.pop("secret")
    other.run(method="probe")
    made = api.post("/v1/jobs?label=team:pricing", json={"method": "probe"}, headers={"Prefer": "wait=60"}).json()["id"]
    failed = api.finish(api.submit(method="probe", do="refuse"))
    eventually(lambda: len(receiver.at("/hooks/all")) == 2)
    events = {event["type"]: event for event in (call.verified(secret) for call in receiver.at("/hooks/all"))}
    expected = {"id": made, "status": "succeeded", "method": "probe", "labels": {"team": "pricing"}}
    assert events["job.succeeded"]["data"] == expected
    assert events["job.failed"]["timestamp"] == failed["finished_at"]

    path = f"/v1/webhooks/{webhook['id']}"
    assert api.get("/v1/webhooks").json()["items"] == [webhook] == [api.get(path).json()]
    for reply in (other.get(path), other.get(f"{path}/deliveries"), other.delete(path)):
        assert refusal(reply) == (404, "not_found")
    assert (api.delete(path).status_code, api.get(path).status_code) == (204, 404)


def test_failures_are_retried_redirects_are_not_followed_and_a_slow_receiver_delays_no_other(caller, receiver):
    api = caller()
    subscribe(api, f"{receiver.url}/hooks/slow")
    for _ in range(8):
        api.run(method="probe")
    flaky, moved = (
        subscribe(api, f"{receiver.url}/hooks/{name}", events=["job.failed"]) for name in ("flaky", "moved")
    )
    api.run(method="probe")
    job_id = api.submit(method="probe", do="refuse")
    eventually(lambda: len(receiver.at("/hooks/flaky")) == 2 <= len(receiver.at("/hooks/moved")))

    def attempts(webhook):
        return caller().get(f"/v1/webhooks/{webhook['id']}/deliveries").json()["items"]

    second, first = eventually(lambda: len(found := attempts(flaky)) == 2 and found)
    assert [(each["attempt"], each["status_code"], each["succeeded"]) for each in (first, second)] == [
        (1, 500, False),
        (2, 204, True),
    ]
    assert {call.headers["webhook-id"] for call in receiver.at("/hooks/flaky")} == {first["id"]}
    assert first["job"] == job_id and first["next_attempt_at"] and "private" not in str(first)
    assert attempts(moved)[0]["error"] == "redirect" and not receiver.at("/redirected")
    assert {call.status for call in receiver.at("/hooks/slow")} == {None}


def test_a_bad_webhook_is_refused_with_its_cause(caller, receiver, api):
    url = f"{receiver.url}/hooks"
    for body, words in [
        ({"url": f"{url}x"}, "ESTIMAND_WEBHOOK_URLS"),
        ({"url": url, "events": ["job.started"]}, "job.succeeded"),
        ({"url": url, "event": []}, 'no field "event"'),
        ([], "dictionary"),
    ]:
        reply = caller().post("/v1/webhooks", json=body)
        assert refusal(reply) == (422, "invalid_request") and words in reply.json()["detail"]
    assert "Webhooks are off" in api.post("/v1/webhooks", json={"url": url}).json()["detail"]
