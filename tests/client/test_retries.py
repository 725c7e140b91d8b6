"""The client against a scripted network."""

import time
from email.utils import formatdate

import httpx
import pytest

from estimand import Client, EstimandError

DONE = httpx.Response(200, json={"id": "job_1", "status": "succeeded", "result": {"estimates": [], "tables": {}}})
STORED = httpx.Response(201, json={"id": "ds_1"})


def busy(status=503, **headers):
    return httpx.Response(status, json={"code": "unavailable", "detail": "Away."}, headers=headers)


@pytest.fixture
def pauses(monkeypatch):
    monkeypatch.setattr(time, "sleep", (taken := []).append)
    return taken


def scripted(*replies, **options):
    """A client whose calls get these replies or failures in turn, and the list of the requests that it made."""
    requests, script = [], iter(replies)

    def answer(request):
        requests.append(request)
        if isinstance(reply := next(script), BaseException):
            raise reply
        return reply

    return Client(transport=httpx.MockTransport(answer), **options), requests


def test_a_job_is_posted_again_under_the_same_key(pauses):
    client, requests = scripted(
        httpx.ReadError("cut"), httpx.Response(502), busy(429, **{"Retry-After": "7"}), DONE, DONE
    )
    assert client.run("power").id == "job_1"
    assert len({request.headers["Idempotency-Key"] for request in requests}) == 1
    assert pauses[0] < pauses[1] < pauses[2] == 7
    client.run("power")
    assert requests[-1].headers["Idempotency-Key"] != requests[0].headers["Idempotency-Key"]


def test_retry_after_may_be_a_date_and_may_be_too_far_off(pauses):
    soon = formatdate(time.time() + 100, usegmt=True)
    client, _ = scripted(busy(**{"Retry-After": soon}), busy(**{"Retry-After": "3600"}))
    with pytest.raises(EstimandError, match="unavailable"):
        client.run("power")
    assert len(pauses) == 1
    assert 60 < pauses[0] <= 100


def test_an_upload_is_repeated_whole_where_it_cannot_have_been_stored(pauses):
    client, requests = scripted(httpx.ConnectError("refused"), busy(), STORED)
    assert client.upload(b"x\n1\n").id == "ds_1"
    assert [b"x\n1\n" in request.content for request in requests] == [True] * 3


@pytest.mark.parametrize("failure", [httpx.ReadError("cut"), httpx.Response(504)])
def test_an_upload_that_may_have_been_stored_is_repeated_with_its_idempotency_key(failure, pauses):
    client, requests = scripted(failure, STORED)
    assert client.upload(b"x\n1\n").id == "ds_1"
    assert requests[0].headers["idempotency-key"] == requests[1].headers["idempotency-key"]


def test_retries_end(pauses):
    client, _ = scripted(*[httpx.ConnectError("refused")] * 3, retries=2)
    with pytest.raises(EstimandError, match=r"unreachable: No reply from http://127\.0\.0\.1:8000"):
        client.methods()
    assert len(pauses) == 2


def test_ctrl_c_before_the_first_reply_finds_the_job_by_its_key_and_cancels_it():
    queued = httpx.Response(202, json={"id": "job_1", "status": "queued"})
    client, requests = scripted(KeyboardInterrupt(), queued, DONE)
    with pytest.raises(KeyboardInterrupt):
        client.run("power")
    assert requests[0].headers["Idempotency-Key"] == requests[1].headers["Idempotency-Key"]
    assert requests[2].url.path == "/v1/jobs/job_1/cancel"


def test_another_service_at_the_address_is_a_bad_reply():
    with pytest.raises(EstimandError, match="bad_reply"):
        scripted(httpx.Response(200, text="<html>"))[0].methods()


def test_the_key_comes_from_the_environment_unless_given(monkeypatch):
    monkeypatch.setenv("ESTIMAND_API_KEY", "first")
    for options, expected in [({}, "Bearer first"), ({"key": "second"}, "Bearer second")]:
        client, requests = scripted(DONE, **options)
        client.job("job_1")
        assert requests[0].headers["Authorization"] == expected
