import secrets
import time

import psutil
import pytest

from tests.support.service import CIGARETTES, Server, refusal

ROWS = [
    {"state": "AL", "year": 1995, "price": 150, "packs": 1},
    {"state": "CA", "year": 1985, "price": 99.5, "packs": 1},
]


def score(api, job, rows=ROWS, **options):
    return api.post(f"/v1/jobs/{job}/predict", json={"rows": rows, **options})


@pytest.mark.parametrize(
    "model",
    [
        {"method": "ols", "formula": "log(packs) ~ scale(price) + C(year)"},
        {"method": "poisson", "formula": "packs ~ log(price) | state"},
        {"method": "ols", "formula": "packs ~ price", "by": ["year"]},
    ],
    ids=["plain", "fixed effects", "grouped"],
)
def test_scoring_equals_a_predict_job_after_the_training_data_are_deleted(server, api, model):
    training, new = api.upload(CIGARETTES), api.post("/v1/datasets", json=ROWS).json()["id"]
    fit = api.run(dataset=training, **model)["id"]
    assert api.delete(f"/v1/datasets/{training}").status_code == 204
    table = api.table(api.run(method="predict", fit=fit, dataset=new, level=0.9)["id"], "predictions")
    expected = sorted(
        (dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)), key=lambda row: row["row"]
    )
    scored = score(api, fit, level=0.9).json()["predictions"]
    assert [row.pop("group", None) for row in scored] == [row.pop("group", None) for row in expected]
    assert scored == [
        {name: value and pytest.approx(value, rel=1e-12) for name, value in row.items()} for row in expected
    ]
    assert scored[0]["prediction"] > 0
    assert not [mapped for mapped in psutil.Process(server.process.pid).memory_maps() if "llvmlite" in mapped.path]


def test_tests_and_forecasts_need_no_training_data(api):
    data = api.upload(CIGARETTES)
    fit = api.run(method="ols", dataset=data, formula="packs ~ price + tax")["id"]
    series = api.run(method="arima", dataset=data, variable="packs", order=[1, 0, 0])["id"]
    later = [
        {"method": "hypothesis", "fit": fit, "null": ["price = 0"]},
        {"method": "delta", "fit": fit, "expressions": {"ratio": "price / tax"}},
        {"method": "forecast", "fit": series, "horizon": 3},
    ]
    before = [api.run(**request)["result"] for request in later]
    api.delete(f"/v1/datasets/{data}").raise_for_status()
    for request, result in zip(later, before, strict=True):
        assert api.run(**request)["result"] | {"tables": {}, "plots": {}} == result | {"tables": {}, "plots": {}}
    assert api.finish(api.submit(method="bootstrap", fit=fit))["error"]["code"] == "not_found"


def test_bad_rows_and_jobs_are_refused(api, cigarettes):
    fit = api.run(method="ols", dataset=cigarettes, formula="packs ~ price + state")["id"]
    assert refusal(score(api, fit, [{"price": 1}])) == (422, "unknown_column")
    assert refusal(score(api, fit, [{"price": "dear", "state": "AL"}])) == (422, "wrong_type")
    assert refusal(score(api, fit, ROWS[:1] * 10_001)) == (422, "limit_exceeded")
    unseen = score(api, fit, [{"price": 1, "state": "Atlantis"}]).json()
    assert unseen["predictions"][0]["prediction"] is None and unseen["warnings"][0]["code"] == "unseen_levels"
    assert refusal(score(api, api.run(method="describe", dataset=cigarettes)["id"])) == (422, "invalid_request")
    assert refusal(score(api, cigarettes)) == (404, "not_found")


def test_a_server_without_workers_scores_and_sees_moves_and_deletions_within_a_second(distributed, start):
    api, name = distributed.api, secrets.token_hex(4)
    data = api.upload(CIGARETTES)
    old, new = (api.run(method="ols", dataset=data, formula=f"{y} ~ price")["id"] for y in ("packs", "tax"))
    shared = {key: distributed.environment[f"ESTIMAND_{key.upper()}"] for key in ("database_url", "broker_url")}
    other = start(Server(probes=True, data_dir=distributed.data_dir, model_cache_bytes=80_000, **shared)).api

    api.put(f"/v1/aliases/{name}", json={"target": old})
    assert score(other, f"@{name}").json() == score(api, f"@{name}").json() == score(other, old).json()
    api.put(f"/v1/aliases/{name}", json={"target": new})
    api.delete(f"/v1/jobs/{old}").raise_for_status()
    assert score(api, f"@{name}").json() == score(api, new).json()
    time.sleep(1)
    assert score(other, f"@{name}").json() == score(api, new).json()
    assert refusal(score(other, old)) == (404, "not_found")
