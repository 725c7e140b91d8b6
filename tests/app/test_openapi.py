from app.factory import openapi_text
from estimation.registry import METHODS
from tests.support.fuzz import fuzz
from tests.support.service import ROOT


def test_the_kept_schema_is_current():
    is_current = (ROOT / "openapi/openapi.json").read_bytes() == openapi_text()
    assert is_current, "openapi/openapi.json is stale. Run `make generate`."


def test_the_request_is_typed_for_each_method(api):
    body = api.get("/openapi.json").json()["paths"]["/v1/jobs"]["post"]["requestBody"]
    assert set(body["content"]["application/json"]["schema"]["discriminator"]["mapping"]) == set(METHODS)


def test_generated_calls_find_no_crash_and_no_reply_outside_the_schema():
    faults, report = fuzz(examples=25, seed=1)
    assert not faults, report[-6_000:]
