"""HEAD, Allow, compression in both directions, and the service behind a real nginx."""

import gzip
import json
import socket
import ssl

import httpx
import pytest

from tests.support.programs import Nginx, certificate
from tests.support.service import CIGARETTES, ROOT, Api, Server, refusal

GZIPPED = {"Content-Encoding": "gzip"}


def test_head_gives_the_headers_of_get_and_no_body(api, cigarettes):
    job = api.run(method="ols", dataset=cigarettes, formula="packs ~ price")["id"]
    streamed = [f"/v1/datasets/{cigarettes}/rows?format=csv", f"/v1/jobs/{job}/events", "/v1/jobs?limit=1"]
    for path in ["/", "/healthz", "/assets/api.js", "/v1/methods/ols", f"/v1/jobs/{job}", "/v1/jobs/none", *streamed]:
        head, get = api.head(path), api.get(path)
        assert (head.status_code, head.content) == (get.status_code, b""), path
        for name in ("content-type", "content-length", "etag"):
            assert head.headers.get(name) == get.headers.get(name), (path, name)


def test_head_does_not_hold_its_connection_for_a_stream(probed, tmp_path):
    with Api(probed.url) as api:
        job_id = api.submit(method="probe", until=str(tmp_path / "gate"))
        assert api.head(f"/v1/jobs/{job_id}/events").status_code == 200
        assert api.post(f"/v1/jobs/{job_id}/cancel").is_success
    assert "request_crashed" not in probed.log()


@pytest.mark.parametrize(
    ("path", "verbs"),
    [
        ("/v1/jobs", "GET, HEAD, POST"),
        ("/v1/aliases/name", "GET, HEAD, PUT, DELETE"),
        ("/v1/jobs/id/cancel", "POST"),
        ("/healthz", "GET, HEAD"),
    ],
)
def test_allow_names_every_verb(api, path, verbs):
    reply = api.patch(path)
    assert (refusal(reply), reply.headers["allow"]) == ((405, "invalid_request"), verbs)


@pytest.mark.parametrize(
    ("accepted", "encoding"),
    [("gzip", "gzip"), ("br, GZIP;q=0.5", "gzip"), ("*", "gzip"), ("gzip;q=0, *", None), ("identity", None)],
)
def test_replies_are_compressed_where_the_caller_accepts_it(api, cigarettes, accepted, encoding):
    for query in ("", "?format=csv"):
        path = f"/v1/datasets/{cigarettes}/rows{query}"
        reply = api.get(path, headers={"Accept-Encoding": accepted})
        assert reply.headers.get("content-encoding") == encoding and "Accept-Encoding" in reply.headers["vary"]
        assert reply.content == api.get(path, headers={"Accept-Encoding": "identity"}).content


def test_events_are_not_compressed(api, cigarettes):
    job = api.run(method="ols", dataset=cigarettes, formula="packs ~ price + income")["id"]
    reply = api.get(f"/v1/jobs/{job}/events")
    assert len(reply.content) > 1_000 and "content-encoding" not in reply.headers


def test_a_body_may_be_gzipped(api):
    rows = b"x\n" + b"7\n" * 2**18  # It inflates in several steps, and the stream has two members.
    dataset = api.post("/v1/datasets", content=gzip.compress(rows) + gzip.compress(b"8\n"), headers=GZIPPED).json()
    assert dataset["rows"] == 2**18 + 1
    request = json.dumps({"method": "describe", "dataset": dataset["id"]}).encode()
    assert api.post("/v1/jobs", content=gzip.compress(request), headers=GZIPPED).is_success


@pytest.mark.parametrize(
    ("body", "encoding", "expected"),
    [
        (gzip.compress(b" " * 5_000_000), "gzip", (413, "limit_exceeded")),
        (gzip.compress(b"{}")[:-4], "gzip", (400, "invalid_request")),
        (b"{}", "gzip", (400, "invalid_request")),
        (b"{}", "br", (415, "invalid_request")),
    ],
    ids=["too large inside", "cut short", "not gzip", "another encoding"],
)
def test_a_bad_compressed_body_is_refused(api, body, encoding, expected):
    assert refusal(api.post("/v1/jobs", content=body, headers={"Content-Encoding": encoding})) == expected


@pytest.mark.parametrize("header", ["Forwarded", "X-Forwarded-For", "X-Forwarded-Proto", "X-Real-IP", "Via"])
def test_without_keys_a_request_that_shows_a_proxy_is_refused(api, header):
    reply = api.get("/v1/jobs", headers={header: "127.0.0.1"})
    assert refusal(reply) == (403, "unauthorized") and "Make a key first" in reply.json()["detail"]
    assert api.get("/healthz", headers={header: "127.0.0.1"}).is_success


def test_without_keys_http_1_0_is_refused(server):
    with socket.create_connection(("127.0.0.1", server.port)) as connection:
        connection.sendall(b"GET /v1/jobs HTTP/1.0\r\nHost: localhost\r\n\r\n")
        assert connection.recv(12) == b"HTTP/1.1 403"


def test_nginx_with_its_defaults_does_not_open_a_service_without_keys(start, server):
    site = "server {{ listen 127.0.0.1:{}; location / {{ proxy_pass {}; }} }}"
    nginx = start(Nginx(lambda nginx: site.format(nginx.port, server.url)))
    with Api(f"http://127.0.0.1:{nginx.port}") as outside:
        assert refusal(outside.get("/v1/jobs", headers={"Host": "public.example"})) == (403, "unauthorized")


def test_the_shipped_nginx_configuration_serves_under_a_sub_path_once_a_key_exists(start):
    server = start(Server(probes=True, root_path="/stats/"))

    def site(nginx):
        certificate(nginx.folder)
        text = (ROOT / "deploy/nginx.conf").read_text().replace("/etc/estimand", str(nginx.folder))
        text = text.replace(":8000", f":{server.port}").replace("listen 443", f"listen 127.0.0.1:{nginx.port}")
        return text.replace("location = /", "location = /stats/").replace("location / ", "location /stats/ ")

    nginx = start(Nginx(site))
    trusted = ssl.create_default_context(cafile=nginx.folder / "certificate.pem")
    with httpx.Client(base_url=f"https://127.0.0.1:{nginx.port}", verify=trusted, trust_env=False, timeout=120) as api:
        for reply in (api.get("/stats/v1/jobs"), server.api.get("/v1/jobs", headers={"Via": "1.1 proxy"})):
            assert refusal(reply) == (403, "unauthorized")
        api.headers["Authorization"] = f"Bearer {server.new_key('ann')}"

        rows = CIGARETTES + CIGARETTES.partition(b"\n")[2] * 300  # Past nginx's default limit of 1 MiB.
        dataset = api.get(api.post("/stats/v1/datasets", content=rows).headers["location"]).json()
        request = {"method": "ols", "dataset": dataset["id"], "formula": "packs ~ price"}
        location = api.post("/stats/v1/jobs", json=request).headers["location"]
        assert "event: end" in api.get(f"{location}/events").text
        assert api.get(api.get(location).json()["result"]["tables"]["vcov"]).json()["total"] == 2

        for path in ("", "docs", "assets/docs.js", "readyz"):
            assert api.get(f"/stats/{path}").status_code == 200, path
        assert api.get("/stats/openapi.json").json()["servers"] == [{"url": "/stats"}]
        assert api.get("/stats/v1/jobs/").headers["location"] == str(api.base_url.join("/stats/v1/jobs"))
        assert api.get("/stats/metrics").status_code == 404
