"""`import` from a real PostgreSQL, moto's S3 and a folder, and who may use what."""

import io
from contextlib import closing
from types import SimpleNamespace

import httpx
import psycopg
import pyarrow as pa
import pyarrow.parquet
import pytest

from estimation.importing import ImportRequest
from estimation.table_queries import select_rows
from store.backend import Store
from store.settings import Settings
from store.sources import postgresql as postgresql_source
from store.sources import registry
from store.sources.registry import Source
from tests.support.programs import free_port
from tests.support.service import CIGARETTES, Api, Server, refusal

SHOP = """
    CREATE DOMAIN cents AS numeric(8, 0);
    CREATE TABLE sales (id bigint, product text, week date, units smallint, price numeric(6, 2), share real,
                        promo boolean, seen timestamptz, cost cents, tags text[], "odd ""name"" %" float8);
    INSERT INTO sales VALUES
        (9007199254740993, '007', '2024-01-01', 3, 9.99, 0.1, true, '2024-01-01 12:00+02', 100, '{a}', 'NaN'),
        (2, 'O''Neil "\\"', '2024-01-08', NULL, 10, 0.5, false, NULL, 200, NULL, 1.5),
        (3, 'apple', 'infinity', -5, NULL, NULL, NULL, '2024-01-15 00:00+00', NULL, '{}', -1),
        (4, 'Zebra', '2024-01-15', 7, 0.1, 0.1, true, '2024-01-15 00:00:01+00', 0, NULL, NULL);
    CREATE VIEW fails_late AS SELECT 1 / (900000 - n) AS x FROM generate_series(1, 900000) n;
    CREATE VIEW fails_unless_filtered AS SELECT id, product, week, 1 / (id - 4) AS x FROM sales;
    CREATE SEQUENCE counter;
    CREATE VIEW writes AS SELECT nextval('counter');
"""


def parquet(**columns):
    pyarrow.parquet.write_table(pa.table(columns), sink := io.BytesIO())
    return sink.getvalue()


FILES = {
    "events/year=2023/a.parquet": parquet(user=["x1", "007"], spent=[1, 2]),
    "events/year=2024/a.parquet": parquet(spent=[3.5], user=["12"]),
    "events/year=2024/_SUCCESS": b"done",
    "german/1.csv": b"code;price\nA;1,5\n",
    "german/2.csv": b"code;price\n010;1.234\n",
    "huge/1.csv": b"n\n9007199254740993\n",
    "huge/2.csv": b"n\n0.5\n",
    "broken/1.csv": b"n\n1\n",
    "broken/2.csv": b"n\nmany\n",
}


@pytest.fixture(scope="module")
def shop(postgresql):
    url = postgresql.new_database()
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(SHOP)
    return url


@pytest.fixture(scope="module")
def site(shop, s3, tmp_path_factory):
    """A server with the keys of `ann` and `bob`, and sources of each kind."""
    folder = tmp_path_factory.mktemp("exports")
    httpx.put(f"http://127.0.0.1:{s3.port}/lake", trust_env=False).raise_for_status()
    for path, content in FILES.items():
        (folder / "in" / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / "in" / path).write_bytes(content)
        httpx.put(f"http://127.0.0.1:{s3.port}/lake/in/{path}", content=content, trust_env=False).raise_for_status()
    (folder / "outside.csv").write_text("secret\n1\n")
    (folder / "in" / "link.csv").symlink_to(folder / "outside.csv")
    (folder / "in" / "up").symlink_to(folder)
    environment = {name: value for name, value in s3.environment.items() if not name.startswith("ESTIMAND")}
    with Server(probes=True, environment=environment | {"SHOP_PASSWORD": "p@ss w/rd&"}) as server:
        added = server.command("sources", "add", "shop", shop, "--owner", "ann", "--password-env", "SHOP_PASSWORD")
        assert added.returncode == 0, added.stderr
        with closing(Store(Settings(data_dir=server.data_dir, database_url=None, storage_url=None))) as store:
            registry.add(store, "folder", (folder / "in").as_uri())
            registry.add(store, "lake", "s3://lake/in")
            registry.add(store, "down", f"postgresql://reader@127.0.0.1:{free_port()}/hidden", owners=["ann"])
        with Api(server.url, server.new_key("ann")) as api, Api(server.url, server.new_key("bob")) as other:
            yield SimpleNamespace(server=server, api=api, other=other)


def imported(api, **request):
    return api.get(f"/v1/datasets/{api.run(method='import', **request)['id']}/rows").json()["data"]


def failure(api, **request):
    return api.finish(api.submit(method="import", **request))["error"]


def test_a_table_arrives_with_its_types(site):
    assert imported(site.api, source="shop", table="public.sales", where="id != 4") == {
        "id": [9007199254740993, 2, 3],
        "product": ["007", 'O\'Neil "\\"', "apple"],
        "week": ["2024-01-01", "2024-01-08", None],
        "units": [3, None, -5],
        "price": [9.99, 10, None],
        "share": [0.1, 0.5, None],
        "promo": [True, False, None],
        "seen": ["2024-01-01T10:00:00", None, "2024-01-15T00:00:00"],
        "cost": [100, 200, None],
        "tags": ["{a}", None, "{}"],
        'odd "name" %': [None, 1.5, -1],
    }


@pytest.mark.parametrize(
    "where",
    [
        "week >= '2024-01-08' and units > -1",
        "'2024-01-15' < seen",
        "product in ['007', 'Zebra', \"x'); DROP TABLE sales; --\"]",
        "product != 'apple' and (price <= 9.99)",
        "share == 0.1 and promo == true",
        "units > 2.5 or cost == 200",
        "product > 'Z'",
        "units in [3, 7] and not promo",
        '`odd "name" %` > 0',
    ],
)
def test_pushing_a_condition_down_changes_no_row(shop, where):
    def passing(**pushed):
        request = ImportRequest(method="import", source="shop", table="sales", **pushed)
        table = pa.concat_tables(postgresql_source.read(Source("shop", shop), request))
        return table.take(select_rows(table, where, ())).to_pydict()

    assert passing(where=where) == passing()


@pytest.mark.parametrize("where", ["id < 4", "product in ['apple', 'x']", "week < '2024-01-15' and log(id) > 0"])
def test_simple_comparisons_are_applied_by_the_database(site, where):
    assert imported(site.api, source="shop", table="fails_unless_filtered", where=where, select=["x"]).keys() == {"x"}


@pytest.mark.parametrize(
    ("request_", "code", "words"),
    [
        ({"table": "sales; DROP TABLE sales"}, "not_found", "No table"),
        ({"table": "pg_catalog.pg_authid"}, "not_found", "No table"),
        ({"table": "sales", "select": ["unit"]}, "unknown_column", 'Did you mean "units"'),
        ({"table": "sales", "where": "unit > 1"}, "unknown_column", 'Did you mean "units"'),
        ({"table": "sales", "where": "units > 99"}, "empty_sample", "no row"),
        ({"table": "fails_late"}, "source_failed", "while it was being read"),
        ({"table": "writes"}, "source_failed", "while it was being read"),
        ({"source": "down", "table": "sales"}, "source_failed", "cannot be reached"),
        ({"source": "folder", "path": "broken"}, "wrong_type", 'In "broken/2.csv"'),
        ({"source": "folder", "path": "huge"}, "wrong_type", "above 2^53"),
        ({"source": "folder", "path": "link.csv"}, "invalid_request", "by a link"),
        ({"source": "folder", "path": "up/*.csv"}, "invalid_request", "by a link"),
        ({"source": "folder", "path": "*.csv"}, "not_found", "No file"),
        ({"source": "lake", "path": "nothing"}, "not_found", "No file"),
    ],
)
def test_a_failed_import_names_its_cause_but_no_host_and_leaves_nothing(site, request_, code, words):
    blobs = site.server.data_dir / "blobs"
    before = set(blobs.iterdir())
    error = failure(site.api, **{"source": "shop"} | request_)
    assert error["code"] == code and words in error["detail"], error
    assert "127.0.0.1" not in error["detail"] and set(blobs.iterdir()) == before
    assert "p@ss" not in site.server.log()


@pytest.mark.parametrize(
    "request_",
    [
        {"source": "folder", "path": "../outside.csv"},
        {"source": "lake", "path": "/in/german"},
        {"source": "folder", "table": "sales"},
        {"source": "shop", "table": "sales", "where": "units > mean(units)"},
        {"source": "folder", "path": "german", "read": {"delimeter": ";"}},
    ],
)
def test_a_wrong_import_is_refused_at_once(site, request_):
    assert refusal(site.api.post("/v1/jobs", json={"method": "import"} | request_)) == (422, "invalid_request")


@pytest.mark.parametrize("source", ["folder", "lake"])
def test_files_become_one_table_with_their_folders_as_columns(site, source):
    api, events = site.api, {"user": ["x1", "007", "12"], "spent": [1, 2, 3.5], "year": [2023, 2023, 2024]}
    for path in ("events", "events/*/*.parquet", "**/a.parquet"):
        assert imported(api, source=source, path=path) == events
    assert imported(api, source=source, path="events", select=["user"], where="year == 2024") == {"user": ["12"]}
    assert imported(api, source=source, path="german/?.csv") == {"code": ["A", "010"], "price": [1.5, 1234]}
    assert imported(api, source=source, path="german/2.csv", read={"decimal": ","})["price"] == [1234]
    listed = [item["name"] for item in api.get(f"/v1/sources/{source}").json()["items"]]
    assert listed == sorted(path for path in FILES if "_SUCCESS" not in path)


def test_imports_append_to_an_alias_even_when_there_is_nothing_new(site):
    api = site.api
    api.upload(b"units,product\n1,old\n", alias="history")
    request = {
        "method": "import",
        "source": "shop",
        "table": "sales",
        "select": ["product", "units"],
        "append_to": "@history",
    }
    jobs = [api.submit(**request, where=f"id == {number}") for number in (3, 4, 5)]
    results = [api.finish(job)["result"] for job in jobs]
    assert [result["statistics"]["rows"] for result in results] == [1, 1, 0]
    assert [warning["code"] for warning in results[2]["warnings"]] == ["no_rows"]
    assert sorted(api.get("/v1/datasets/@history/rows").json()["data"]["units"]) == [-5, 1, 7]
    assert failure(api, source="shop", table="sales", append_to="@history")["code"] == "unknown_column"


def test_sources_are_listed_without_their_addresses(site):
    reply = site.api.get("/v1/sources")
    assert reply.json()["items"][-1] == {"name": "shop", "kind": "postgresql"} and "127.0.0.1" not in reply.text
    assert {"name": "public.sales", "kind": "table"} in site.api.get("/v1/sources/shop").json()["items"]
    assert refusal(site.api.get("/v1/sources/down"))[1] == "source_failed"
    assert [source["name"] for source in site.other.get("/v1/sources").json()["items"]] == ["folder", "lake"]


def test_a_worker_lists_a_source_whose_password_the_server_lacks(distributed, shop):
    settings = Settings(data_dir=distributed.data_dir, database_url=distributed.environment["ESTIMAND_DATABASE_URL"])
    with closing(Store(settings)) as store:
        registry.add(store, "locked", shop, "NOT_SET_ANYWHERE")
    reply = distributed.api.get("/v1/sources/locked")
    assert refusal(reply)[1] == "source_failed"
    assert any("NOT_SET_ANYWHERE is not set" in worker.log() for worker in distributed.workers)


def test_what_is_anothers_is_not_found_in_every_field(site, tmp_path):
    api, other = site.api, site.other
    data, own = api.upload(CIGARETTES, alias="anns-data"), other.upload(CIGARETTES)
    fit = api.run(method="ols", dataset=data, formula="packs ~ price")["id"]
    own_fit = other.run(method="ols", dataset=own, formula="packs ~ price")["id"]
    series = other.run(method="arima", dataset=own, variable="packs", order=[1, 0, 0], by=["year"])["id"]
    api.put("/v1/aliases/anns-fit", json={"target": fit})
    saver = api.run(method="predict", fit=fit, save=True)["id"]
    unfinished = api.submit(method="probe", until=str(tmp_path / "gate"))
    own_unfinished = other.submit(method="probe", until=str(tmp_path / "gate"))
    assert api.post("/v1/jobs/@anns-fit/predict", json={"rows": [{"price": 1}]}).is_success

    requests = [{"method": "import", "source": "shop", "table": "sales"}]
    for theirs in (data, "@anns-data", saver, unfinished, f"{fit}/estimates", "@anns-fit/vcov"):
        requests += [
            {"method": "describe", "dataset": theirs},
            {"method": "predict", "fit": own_fit, "dataset": theirs},
            {"method": "predict", "fit": own_unfinished, "dataset": theirs},
            {"method": "forecast", "fit": series, "horizon": 1, "future": theirs},
            {"method": "transform", "dataset": own, "steps": [{"stack": theirs}]},
            {"method": "transform", "dataset": own, "steps": [{"join": theirs, "on": ["state"]}]},
            {"method": "import", "source": "folder", "path": "german", "append_to": theirs},
        ]
    for theirs in (fit, "@anns-fit", unfinished):
        requests += [{"method": "bootstrap", "fit": theirs}, {"method": "compare", "fits": [own_fit, theirs]}]
    for request in requests:
        assert refusal(other.post("/v1/jobs", json=request)) == (404, "not_found"), request
        assert refusal(other.post("/v1/batches", json={"jobs": [{"request": request}]})) == (404, "not_found"), request

    calls = [
        ("GET", "/v1/sources/shop", None),
        ("GET", "/v1/aliases/anns-fit", None),
        ("DELETE", "/v1/aliases/anns-fit", None),
    ]
    calls += [("POST", f"/v1/jobs/{theirs}/predict", {"rows": [{"price": 1}]}) for theirs in (fit, "@anns-fit")]
    calls += [("POST", f"/v1/datasets/{theirs}/rows", [{"x": 1}]) for theirs in (data, "@anns-data", saver)]
    calls += [("PUT", "/v1/aliases/mine", {"target": theirs}) for theirs in (data, fit, "@anns-fit")]
    calls += [("GET", f"/v1/jobs/{fit}/tables/estimates?where=true", None), ("GET", f"/v1/datasets/{saver}", None)]
    for verb, path, body in calls:
        assert refusal(other.request(verb, path, json=body)) == (404, "not_found"), path
    assert (
        other.get("/v1/jobs", params={"dataset": data}).json()["items"]
        == other.get("/v1/aliases").json()["items"]
        == []
    )
    (tmp_path / "gate").touch()
