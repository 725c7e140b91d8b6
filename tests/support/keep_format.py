"""Writes a data folder of today's stored format, which every later release must go on reading.

    python -m tests.support.keep_format NAME

It becomes tests/store/formats/NAME.tar.gz, with what the service answered beside it in NAME.json. Add one whenever the
stored format changes, and never replace one that a release has written.
"""

import json
import sys
import tarfile

from tests.support.service import CIGARETTES, ROOT, Api, Server

FORMATS = ROOT / "tests/store/formats"
EVERY_TYPE = """name,count,share,listed,day,moment,stray
Åland,1,0.5,TRUE,2020-01-31,2020-01-31 10:00:00,1
b,,-1e-3,FALSE,2020-02-29,2020-02-29 10:00:00.25,2
,3,,,,,3
b,4,2,TRUE,2020-03-31,2020-03-31 00:00:00,4
c,5,3,TRUE,2020-04-30,2020-04-30 00:00:00,some
""".encode()
REPEATED = {"Idempotency-Key": "kept", "Prefer": "wait=100"}


def fill(api):
    """Store one of everything. Gives the first job, and requests that build on what is stored."""
    api.upload(EVERY_TYPE, name="every type")
    data = {"dataset": api.upload(CIGARETTES, name="cigarettes")}
    request = {"method": "ols", **data, "columns": {"real": "price / cpi"}, "formula": "log(packs) ~ log(real) | state"}
    first = api.post("/v1/jobs", json=request, headers=REPEATED).json()
    logit = api.run(method="logit", **data, formula="I(packs > 100) ~ scale(tax) + C(year)")["id"]
    api.run(method="ols", **data, formula="packs ~ price", by=["year"])
    api.run(method="bootstrap", fit=first["id"], replications=9_000, seed=1)  # Its draws are large enough for a blob.
    api.finish(api.submit(method="ols", **data, formula="packs ~ price", where="year > 3000"))
    return first, [
        {"method": "hypothesis", "fit": first["id"], "null": ["log(real) = -1"]},
        {"method": "predict", "fit": first["id"]},
        {"method": "marginal_effects", "fit": logit},
        {"method": "ols", **data, "formula": "packs ~ tax"},
    ]


def replies(api):
    """What every route that reads gives, by its address."""
    found = {path: api.get(path).json() for path in ("/v1/datasets", "/v1/jobs")}
    paths = [f"/v1/datasets/{dataset['id']}/rows?limit=5" for dataset in found["/v1/datasets"]["items"]]
    for result in (job["result"] for job in found["/v1/jobs"]["items"] if job["result"]):
        paths += [*(f"{url}?limit=5" for url in result["tables"].values()), *list(result["plots"].values())[:1]]
    return found | {path: api.get(path).json() for path in paths}


def keep(name):
    with Server() as server:
        key = server.command("keys", "create", "kept").stdout.strip()
        with Api(server.url, key) as api:
            first, requests = fill(api)
            kept = {"key": key, "first": first, "replies": replies(api), "later": []}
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
