import pytest

from tests.support.service import CIGARETTES, Api, Server, refusal


@pytest.fixture(scope="module")
def keyed():
    with Server(probes=True, cors_origins="https://notebook.example, https://other.example/") as server:
        server.before_keys = server.api.upload(CIGARETTES)
        server.keys = {name: server.command("keys", "create", name).stdout for name in ("ann", "bob")}
        with Api(server.url, server.keys["ann"].strip()) as ann, Api(server.url, server.keys["bob"].strip()) as bob:
            server.ann, server.bob = ann, bob
            yield server


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.example"},
        {"Host": "localhost.rebound.example:8000"},
        {"Host": "[broken"},
        {"Origin": "https://site.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ],
)
def test_without_keys_foreign_hosts_and_origins_are_refused(api, headers):
    assert refusal(api.post("/v1/datasets", content=CIGARETTES, headers=headers)) == (403, "unauthorized")


@pytest.mark.parametrize("host", ["localhost:8000", "127.0.0.1", "[::1]:9"])
def test_without_keys_the_services_own_page_may_call(api, host):
    assert api.get("/v1/jobs", headers={"Host": host, "Origin": f"http://{host}"}).status_code == 200


def test_without_keys_the_server_listens_on_loopback_only(server):
    refused = server.command("serve", "--host", "0.0.0.0", "--port", str(server.port))
    assert refused.returncode == 1 and "estimand keys create" in refused.stderr


def test_behind_a_gateway_nothing_is_asked(start):
    server = start(Server(probes=True, auth="off"))
    assert "asks for no key" in server.command("keys", "create", "ann").stderr
    assert server.api.get("/v1/jobs", headers={"Host": "api.example", "Origin": "https://site.example"}).is_success


def test_every_route_but_the_public_ones_needs_a_key(keyed):
    paths = keyed.api.get("/openapi.json", headers={"Host": "api.example"}).json()["paths"]
    for path, verb in [(route, verb) for route, verbs in paths.items() for verb in verbs]:
        reply = keyed.api.request(verb, path.replace("{name}", "ols"))
        if path.startswith("/v1") and not path.startswith("/v1/methods"):
            assert (refusal(reply), reply.headers["www-authenticate"]) == ((401, "unauthorized"), "Bearer"), path
        else:
            assert reply.is_success, path


def test_each_name_sees_only_what_it_made(keyed):
    ann, bob, same_key = keyed.ann, keyed.bob, {"Idempotency-Key": "same"}
    dataset = ann.upload(CIGARETTES)
    job = ann.run(method="probe", dataset=dataset, plots={"plot": {}})["id"]
    for verb, path in [
        *(("GET", f"/v1/datasets/{dataset}{tail}") for tail in ("", "/rows")),
        *(("GET", f"/v1/jobs/{job}{tail}") for tail in ("", "/events", "/tables/copy", "/plots/plot")),
        ("GET", f"/v1/datasets/{keyed.before_keys}"),
        ("POST", f"/v1/jobs/{job}/cancel"),
        ("DELETE", f"/v1/jobs/{job}"),
        ("DELETE", f"/v1/datasets/{dataset}"),
    ]:
        assert refusal(bob.request(verb, path)) == (404, "not_found"), path
    for request in ({"method": "ols", "dataset": dataset, "formula": "packs ~ price"}, {"method": "probe", "fit": job}):
        assert refusal(bob.post("/v1/jobs", json=request)) == (404, "not_found")
    assert bob.get("/v1/jobs").json()["items"] == bob.get("/v1/datasets").json()["items"] == []
    made = {api.post("/v1/jobs", json={"method": "probe"}, headers=same_key).json()["id"] for api in (ann, bob)}
    assert len(made) == 2


def test_a_key_is_printed_alone_and_never_stored(keyed):
    key = keyed.keys["ann"].strip()
    assert keyed.keys["ann"].split() == [key]
    assert key not in keyed.command("keys", "list").stdout + keyed.log()
    assert not any(key.encode() in file.read_bytes() for file in keyed.data_dir.glob("estimand.db*"))


def test_revoking_takes_effect_at_once_and_the_last_key_leaves_the_door_shut(start):
    server = start(Server(probes=True))
    old = server.command("keys", "create", "ann").stdout.strip()
    old_id = server.command("keys", "list").stdout.split("\t")[1]
    new = server.command("keys", "create", "ann").stdout.strip()

    def statuses():
        return [
            server.api.get("/v1/jobs", headers={"Authorization": f"Bearer {key}"}).status_code for key in (old, new)
        ]

    assert statuses() == [200, 200]
    server.command("keys", "revoke", "ann", "--id", old_id)
    assert statuses() == [401, 200]
    assert 'Did you mean "ann"' in server.command("keys", "revoke", "anne").stderr
    server.command("keys", "revoke", "ann")
    server.stop()
    server.start()
    assert statuses() == [401, 401]
    assert server.api.get("/v1/jobs").status_code == 401


def test_listed_origins_may_call_from_a_browser(keyed):
    asking = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization, prefer"}
    for origin, allowed in (("https://other.example", True), ("https://site.example", False)):
        reply = keyed.api.options("/v1/jobs", headers=asking | {"Origin": origin})
        assert (reply.headers.get("access-control-allow-origin") == origin) is allowed
