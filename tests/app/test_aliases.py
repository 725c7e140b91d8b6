"""Aliases and labels, on both databases."""

import secrets

import pytest

from tests.support.service import CIGARETTES, refusal


@pytest.fixture
def name():
    return f"n.{secrets.token_hex(4)}"


def submit(api, request, **parameters):
    return api.post("/v1/jobs", json=request, params=parameters).json()["id"]


def target(api, name):
    return api.get(f"/v1/aliases/{name}").json()["target"]


def test_an_alias_stands_for_its_target_in_paths_and_requests(service, name):
    api = service.api
    first, second = api.upload(CIGARETTES, alias=name), api.upload(CIGARETTES)
    assert api.get(f"/v1/datasets/@{name}").json()["id"] == first
    job = api.run(method="ols", dataset=f"@{name}", formula="packs ~ price", where=f"state != '@{name}'")
    assert (job["request"]["dataset"], job["request"]["where"]) == (first, f"state != '@{name}'")

    moved = api.put(f"/v1/aliases/{name}", json={"target": second}).json()
    assert (moved["target"], moved["history"]) == (second, [second, first])
    assert moved in api.get("/v1/aliases", params={"limit": 1_000}).json()["items"]
    assert refusal(api.get(f"/v1/jobs/@{name}")) == (404, "not_found")

    api.put(f"/v1/aliases/{name}", json={"target": job["id"]}).raise_for_status()
    assert api.job(f"@{name}") == job
    assert api.table(f"@{name}", "estimates")["term"] == ["Intercept", "price"]
    assert api.get(f"/v1/jobs/@{name}/report", params={"format": "markdown"}).is_success


def test_a_target_cannot_be_deleted_until_its_alias_is(service, name):
    api = service.api
    job = api.finish(submit(api, {"method": "probe", "dataset": api.upload(CIGARETTES), "save": True}, alias=name))
    saved = job["result"]["statistics"]["dataset"]
    assert api.get(f"/v1/datasets/@{name}").json()["id"] == saved
    for path in (f"/v1/jobs/{job['id']}", f"/v1/datasets/{saved}"):
        assert refusal(api.delete(path)) == (409, "conflict")
    assert api.delete(f"/v1/aliases/{name}").status_code == 204
    assert refusal(api.get(f"/v1/aliases/{name}")) == (404, "not_found")
    assert api.delete(f"/v1/jobs/{job['id']}").status_code == api.delete(f"/v1/datasets/{saved}").status_code == 204


def test_only_the_latest_submission_that_succeeds_moves_an_alias(service, name, tmp_path):
    api, gate = service.api, tmp_path / "gate"
    slow = submit(api, {"method": "probe", "until": str(gate)}, alias=name)
    assert refusal(api.put(f"/v1/aliases/{name}", json={"target": slow})) == (409, "conflict")
    quick = api.finish(submit(api, {"method": "probe"}, alias=name))["id"]
    assert api.finish(submit(api, {"method": "probe", "do": "refuse"}, alias=name))["status"] == "failed"
    gate.touch()
    assert api.finish(slow)["status"] == "succeeded"
    assert target(api, name) == quick


@pytest.mark.parametrize("bad", ["a b", "a" * 101, "é", "%00"])
def test_a_bad_name_is_refused(api, cigarettes, bad):
    assert refusal(api.put(f"/v1/aliases/{bad}", json={"target": cigarettes})) == (422, "invalid_request")
    assert refusal(api.get(f"/v1/datasets/@{bad}")) == (404, "not_found")


def test_lists_are_filtered_by_labels_method_dataset_and_name(service, name):
    api = service.api
    dataset = api.upload(CIGARETTES, name=name, label=[f"{name}:a:B", "team:pricing"])
    other = api.upload(CIGARETTES, name=name.upper(), label=f"{name}:a:b")
    fit = submit(api, {"method": "ols", "dataset": dataset, "formula": "packs ~ price"}, label=f"{name}:100%")
    later = api.run(method="hypothesis", fit=api.finish(fit)["id"], null=["price = 0"])["id"]

    def listed(kind, **filters):
        return [item["id"] for item in api.get(f"/v1/{kind}", params=filters).json()["items"]]

    assert api.get(f"/v1/datasets/{dataset}").json()["labels"] == {name: "a:B", "team": "pricing"}
    assert listed("datasets", name=name) == listed("datasets", label=[f"{name}:a:B", "team:pricing"]) == [dataset]
    assert listed("datasets", label=f"{name}:a:b") == [other]
    assert listed("jobs", dataset=dataset) == [later, fit]
    assert listed("jobs", dataset=dataset, method="ols") == listed("jobs", label=f"{name}:100%") == [fit]
    for bad in ("no-value", "a b:c", "a:\0"):
        assert refusal(api.get("/v1/jobs", params={"label": bad})) == (422, "invalid_request")
