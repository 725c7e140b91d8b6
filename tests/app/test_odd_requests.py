"""What careless programs and odd data send, on both databases."""

import http.client
import json
from codecs import BOM_UTF8
from contextlib import closing, suppress
from xml.etree import ElementTree

import pytest

from tests.support.service import CIGARETTES, refusal

MARKUP = "<svg onload=\"alert('x')\">"


def test_control_characters_and_markup_pass_through_a_job_as_text(service):
    api = service.api
    columns = {"y": [2, 3, 1, 4, 4, 1, 2, 7], "g": ["a\0b\x01\uffff", "=cmd()"] * 4, MARKUP: [1, 5, 2, 3, 9, 1, 3, 2]}
    dataset = api.post("/v1/datasets", json=columns, params={"name": "a\0b"}).json()["id"]
    assert api.get(f"/v1/datasets/{dataset}").json()["name"] == "a\0b"
    job = api.run(method="ols", dataset=dataset, formula=f"y ~ g + `{MARKUP}`", columns={"\0": "1"})
    assert api.table(job["id"], "vcov")["term"][1] == "g[a\0b\x01\uffff]"

    plot = job["result"]["plots"]["coefficients"]
    reply = api.get(plot, params={"format": "svg"})
    drawing = ElementTree.fromstring(reply.content)
    assert MARKUP in "".join(drawing.itertext())
    assert not any("onload" in element.attrib for element in drawing.iter())
    assert "default-src 'none'" in reply.headers["content-security-policy"]
    assert api.get(plot, params={"format": "png"}).content.startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("path", "code"),
    [
        ("/v1/jobs/%00", "not_found"),
        ("/v1/jobs/%ff%ed%a0%80/tables/%00", "not_found"),
        ("/v1/datasets/%00/rows", "not_found"),
        ("/v1/jobs?cursor=%00", "invalid_request"),
        ("/v1/datasets?cursor=1e999-ds_" + "0" * 32, "invalid_request"),
        ("/v1/jobs?status=%00", "invalid_request"),
        ("/v1/jobs?limit=" + "9" * 30, "invalid_request"),
        ("/v1/jobs/job_" + "0" * 32 + "?wait=5", "invalid_request"),
    ],
)
def test_odd_addresses_are_refused(service, path, code):
    assert refusal(service.api.get(path))[1] == code


@pytest.mark.parametrize(
    "headers",
    [
        {"Idempotency-Key": b"\xff\xfe"},
        {"Prefer": "wait=-1"},
        {"Prefer": "wait=" + "9" * 999},
        {"X-Request-Id": b"\xff"},
    ],
)
def test_odd_headers_do_no_harm(service, headers):
    assert service.api.post("/v1/jobs", json={"method": "probe"}, headers=headers).is_success


@pytest.mark.parametrize(
    ("more", "code", "words"),
    [
        ('"level": 1e999', "invalid_request", "not JSON"),
        ('"where": "\\ud800"', "invalid_request", "not JSON"),
        ('"vcov": ' + '{"a":' * 900 + "1" + "}" * 900, "invalid_request", '"vcov.type" is required'),
        ('"columns": ' + json.dumps({f"c{n}": "1" for n in range(5_001)}), "limit_exceeded", "MAX_DESIGN_COLUMNS"),
        ('"where": "' + "(" * 101 + "1" + ")" * 101 + '"', "limit_exceeded", "MAX_EXPRESSION_DEPTH"),
    ],
    ids=["huge", "surrogate", "nested", "columns", "brackets"],
)
def test_odd_fields_are_refused(api, cigarettes, more, code, words):
    reply = api.post("/v1/jobs", content=f'{{"method": "ols", "dataset": "{cigarettes}", "formula": "tax~1", {more}}}')
    assert refusal(reply)[1] == code and words in reply.json()["detail"]


def test_a_request_saved_with_a_byte_order_mark_is_read(probed):
    assert probed.api.post("/v1/jobs", content=BOM_UTF8 + b'{"method": "probe"}').is_success


def test_a_client_that_offers_http_2_keeps_its_body(api):
    offer = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AA"}
    assert api.post("/v1/datasets", content=CIGARETTES, headers=offer).json()["rows"] == 96


def test_endless_headers_are_cut_off(server):
    with closing(http.client.HTTPConnection("127.0.0.1", server.port)) as connection, suppress(ConnectionError):
        connection.request("GET", "/healthz", headers={"Padding": "x" * 5_000_000})
        assert connection.getresponse().status in (400, 431)
    assert server.api.head("/healthz").status_code == server.api.head("/readyz").status_code == 200
