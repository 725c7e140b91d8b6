import subprocess
import sys
from pathlib import Path

from app.factory import openapi_text
from estimation.registry import METHODS
from tests.support.service import CIGARETTES, ROOT, Server

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_the_kept_schema_is_current():
    is_current = (ROOT / "openapi/openapi.json").read_bytes() == openapi_text()
    assert is_current, "openapi/openapi.json is stale. Run `make openapi`."


def test_the_request_is_typed_for_each_method(api):
    body = api.get("/openapi.json").json()["paths"]["/v1/jobs"]["post"]["requestBody"]
    assert set(body["content"]["application/json"]["schema"]["discriminator"]["mapping"]) == set(METHODS)


def test_generated_calls_find_no_crash_and_no_reply_outside_the_schema(start, tmp_path):
    """For a longer search, raise `--max-examples` and drop the seed."""
    server = start(Server(max_wait_seconds=1, max_job_seconds=2))
    dataset = server.api.upload(CIGARETTES)
    job = server.api.run(method="ols", dataset=dataset, formula="packs ~ price")["id"]
    # Real ids take the reading routes past `not_found`.
    (tmp_path / "schemathesis.toml").write_text(
        f'[[operations]]\ninclude-method = "GET"\nparameters = {{ dataset_id = "{dataset}", job_id = "{job}" }}\n'
    )
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json", "--checks", CHECKS]
    command += ["--phases", "fuzzing", "--max-examples", "25", "--seed", "1", "--suppress-health-check", "all"]
    ran = subprocess.run(
        command, cwd=tmp_path, env=server.environment | {"NO_PROXY": "127.0.0.1"}, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stdout[-6_000:] + ran.stderr[-2_000:]
    assert "_crashed" not in server.log()
