"""Writes a data folder of the current stored format, which every later release must go on reading.

    python -m tests.support.keep_format NAME

It becomes tests/store/formats/NAME.tar.gz, with what the service answered beside it in NAME.json. Add one whenever the
stored format changes, and never replace one that a release has written.
"""

import json
import sys
import tarfile
import tempfile
from pathlib import Path

from store.segments import MERGED_AT_ONCE
from tests.support.service import CIGARETTES, ROOT, Api, Server

FORMATS = ROOT / "tests/store/formats"
EVERY_TYPE = """name,count,share,listed,day,moment,stray
Åland,1,0.5,TRUE,2020-01-31,2020-01-31 10:00:00,1
b,,-1e-3,FALSE,2020-02-29,2020-02-29 10:00:00.25,2
,3,,,,,3
b,4,2,TRUE,2020-03-31,2020-03-31 00:00:00,4
c,5,3,TRUE,2020-04-30,2020-04-30 00:00:00,some
""".encode()
LISTS = ("/v1/datasets", "/v1/jobs", "/v1/aliases", "/v1/sources", "/v1/webhooks", "/v1/jobs?label=step:load")
SCORED = ("/v1/jobs/@demand/predict", "/v1/jobs/@orphan/predict")
WEBHOOK_URL = "http://127.0.0.1:9/never-called"
"""No job fails after the webhook is made, so nothing is ever sent to it."""
REPEATED = {"Idempotency-Key": "kept", "Prefer": "wait=100"}


def fill(api):
    """Store one of everything. Gives the first job, and requests that build on what is stored."""
    api.upload(EVERY_TYPE, name="every type")
    data = {"dataset": api.upload(CIGARETTES, name="cigarettes")}
    request = {"method": "ols", **data, "columns": {"real": "price / cpi"}, "formula": "log(packs) ~ log(real) | state"}
    first = api.post("/v1/jobs", json=request, headers=REPEATED).json()
    logit = api.run(method="logit", **data, formula="I(packs > 100) ~ scale(tax) + C(year)")["id"]
    api.run(method="ols", **data, formula="packs ~ price", by=["year"])
    api.run(method="bootstrap", fit=first["id"], replications=99, seed=1)
    many_rows = api.upload(b"tax,year\n" + b"40,1985\n60,1995\n" * 3_000)
    api.run(method="predict", fit=logit, dataset=many_rows)  # Its table is large enough for a blob.
    api.finish(api.submit(method="ols", **data, formula="packs ~ price", where="year > 3000"))
    grouped = fill_second_format(api, data["dataset"])
    return first, [
        {"method": "shrink", "fit": grouped, "term": "price"},
        {"method": "describe", "dataset": "@demand/estimates", "variables": ["estimate"]},
        {"method": "predict", "fit": "@orphan", **data},
        {"method": "ols", "dataset": "@growing", "formula": "count ~ name"},
        {"method": "hypothesis", "fit": first["id"], "null": ["log(real) = -1"]},
        {"method": "predict", "fit": first["id"]},
        {"method": "marginal_effects", "fit": logit},
        {"method": "ols", **data, "formula": "packs ~ tax"},
    ]


def fill_second_format(api, cigarettes):
    """Aliases, labels, appends, a chain, an import, a webhook, and a model whose dataset is deleted."""
    api.upload(b"name,count\na,0\n", alias="growing", label="kind:appended")
    for number in range(1, MERGED_AT_ONCE + 2):
        row, key = f"name,count\n{'ab'[number % 2]},{number / 2}\n", {"Idempotency-Key": f"row-{number}"}
        appended = api.post("/v1/datasets/@growing/rows", content=row, headers=key).json()
        if number > 2:
            api.delete(f"/v1/datasets/{appended['parent']}").raise_for_status()
    chain = [
        {"request": {"method": "import", "source": "examples", "path": "cigarettes.csv"}, "labels": {"step": "load"}},
        {"request": {"method": "transform", "dataset": "$1", "steps": [{"where": "price < 200"}]}, "alias": "cheap"},
        {"request": {"method": "ols", "dataset": "$2", "formula": "packs ~ price", "by": ["year"]}, "alias": "demand"},
        {"request": {"method": "ols", "dataset": "$2", "formula": "packs ~ nothing"}},
        {"request": {"method": "hypothesis", "fit": "$4", "null": ["nothing = 0"]}},
    ]
    batch = api.post("/v1/batches", json={"jobs": chain}, headers=REPEATED).json()["jobs"]
    training = api.upload(CIGARETTES)
    orphan = api.run(method="poisson", dataset=training, formula="packs ~ scale(price) | state")["id"]
    api.put("/v1/aliases/orphan", json={"target": cigarettes}).raise_for_status()
    api.put("/v1/aliases/orphan", json={"target": orphan}).raise_for_status()
    api.delete(f"/v1/datasets/{training}").raise_for_status()
    api.post("/v1/webhooks", json={"url": WEBHOOK_URL, "events": ["job.failed"]}).raise_for_status()
    return batch[2]["id"]


def scores(api):
    rows = [{"state": "AL", "year": 1995, "price": 150}]
    return {path: {"rows": rows, "reply": api.post(path, json={"rows": rows}).json()} for path in SCORED}


def replies(api):
    """What every route that reads gives, by its address."""
    found = {path: api.get(path).json() for path in LISTS}
    paths = [f"/v1/datasets/{dataset['id']}/rows?limit=5" for dataset in found["/v1/datasets"]["items"]]
    for result in (job["result"] for job in found["/v1/jobs"]["items"] if job["result"]):
        paths += [*(f"{url}?limit=5" for url in result["tables"].values()), *list(result["plots"].values())[:1]]
    return found | {path: api.get(path).json() for path in paths}


def keep(name):
    with tempfile.TemporaryDirectory() as folder, Server(webhook_urls=WEBHOOK_URL) as server:
        Path(folder, "cigarettes.csv").write_bytes(CIGARETTES)
        server.command("sources", "add", "examples", Path(folder).as_uri(), "--owner", "kept").check_returncode()
        key = server.command("keys", "create", "kept").stdout.strip()
        with Api(server.url, key) as api:
            first, requests = fill(api)
            kept = {"key": key, "first": first, "replies": replies(api), "scores": scores(api), "later": []}
            for request in requests:
                job = api.run(**request)
                kept["later"].append({"request": request, "result": job["result"]})
                api.delete(f"/v1/jobs/{job['id']}").raise_for_status()
        server.stop()
        with tarfile.open(FORMATS / f"{name}.tar.gz", "x:gz") as archive:
            for path in [*server.data_dir.glob("estimand.db*"), server.data_dir / "blobs"]:
                archive.add(path, path.name)
    (FORMATS / f"{name}.json").write_text(json.dumps(kept) + "\n")


if __name__ == "__main__":
    keep(sys.argv[1])
