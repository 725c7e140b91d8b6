"""Every method's example through the whole service, as `GET /v1/methods` gives it."""

import io
import json
from functools import cache

import psutil
import pyarrow.parquet as pq
import pytest

from tests.support.service import CIGARETTES, Server
from tests.support.session import IN_MEMORY, r_data


@cache
def uploaded(api, name):
    return api.upload(r_data(name).to_csv(index=False).encode())


@pytest.mark.parametrize("name", IN_MEMORY)
def test_the_example_succeeds_and_its_outputs_can_be_fetched(api, name):
    entry = api.get(f"/v1/methods/{name}").json()
    ids = {"$data": uploaded(api, entry["example_data"])} if entry["example_data"] else {}
    for number, request in enumerate([*entry["example_fits"], entry["example"]], 1):
        text = json.dumps(request)
        for placeholder, identifier in ids.items():
            text = text.replace(f'"{placeholder}"', f'"{identifier}"')
        job = api.run(**json.loads(text))
        ids[f"${number}"] = job["id"]
    for url in job["result"]["tables"].values():
        page = api.get(url, params={"limit": 1}).json()
        file = pq.read_table(io.BytesIO(api.get(url, params={"format": "parquet"}).content))
        assert (file.column_names, file.num_rows) == (list(page["data"]), page["total"])
        assert api.get(url, params={"format": "csv"}).text.count("\n") > page["total"]
    for url in job["result"]["plots"].values():
        assert "vega-lite" in api.get(url).json()["$schema"]


def test_saved_predictions_are_a_dataset_like_any_other(api, cigarettes):
    fit = api.run(method="ols", dataset=cigarettes, formula="packs ~ price")["id"]
    changes = {"price": "2 * price", "late": "year > 1990", "word": 'ifelse(late, "a", "b")', "place": "state"}
    saved = api.run(method="predict", fit=fit, columns=changes, save=True)["result"]["statistics"]["dataset"]
    types = {column["name"]: column["type"] for column in api.get(f"/v1/datasets/{saved}").json()["columns"]}
    assert [types[name] for name in (*changes, "prediction")] == ["number", "boolean", "text", "text", "number"]
    assert api.run(method="ols", dataset=saved, formula="prediction ~ word")["result"]["sample"]["used"] == 96


def libraries(process):
    return {mapped.path for mapped in process.memory_maps() if "site-packages" in mapped.path}


def test_no_request_waited_for_a_library(server, api, cigarettes):
    """The runners hold no compiled library that the template had not loaded before the server was ready."""
    api.run(method="ols", dataset=cigarettes, formula="packs ~ price | state")
    for runner in server.runners():
        assert libraries(runner) <= libraries(runner.parent())


def test_the_api_has_all_that_scoring_needs_once_it_is_ready_and_no_compiler(start):
    server = start(Server(concurrency=1))
    process = psutil.Process(server.process.pid)
    before = libraries(process)
    fit = server.api.run(method="ols", dataset=server.api.upload(CIGARETTES), formula="packs ~ price | state")["id"]
    server.api.post(f"/v1/jobs/{fit}/predict", json={"rows": [{"price": 100, "state": "AL"}]}).raise_for_status()
    assert libraries(process) == before and not any("llvmlite" in path for path in before)
