"""schemathesis against a service of its own: no call may crash it, or get a reply that the schema does not describe.

python -m tests.support.fuzz [--examples 500] [--seed N] [--postgresql]
"""

import argparse
import os
import random
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from tests.support.programs import PostgreSQL
from tests.support.service import CIGARETTES, Server

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"

# Real ids and a real formula take the calls past `not_found` and into the methods.
CONFIGURATION = """
hooks = "hooks.py"

[[operations]]
include-path-regex = "/tables/"
parameters = {{ job_id = "{fit}", "path.name" = "vcov" }}

[[operations]]
include-method = "GET"
parameters = {{ dataset_id = "{dataset}", job_id = "{fit}" }}
"""
HOOKS = """
import schemathesis

@schemathesis.hook
def map_body(context, body):
    if not isinstance(body, dict):
        return body
    return body | {{field: value for field, value in {real!r}.items() if field in body}}
"""


def fuzz(examples, seed, **settings):
    """Gives what went wrong, if anything, and schemathesis' report."""
    with Server(max_wait_seconds=1, max_job_seconds=2, **settings) as server:
        real = {"dataset": server.api.upload(CIGARETTES), "formula": "packs ~ price"}
        real["fit"] = server.api.run(method="ols", **real)["id"]
        (server.folder / "schemathesis.toml").write_text(CONFIGURATION.format(**real))
        (server.folder / "hooks.py").write_text(HOOKS.format(real=real))
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json"]
        command += ["--checks", CHECKS, "--phases", "fuzzing", "--suppress-health-check", "all"]
        command += ["--max-examples", str(examples), "--seed", str(seed), "--request-timeout", "120"]
        environment = os.environ | {"NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"}
        ran = subprocess.run(command, cwd=server.folder, env=environment, capture_output=True, text=True)
        faults = [event for event in server.events() if event["event"].endswith("_crashed")]
    return faults + ["schemathesis failed"] * bool(ran.returncode), ran.stdout + ran.stderr


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--examples", type=int, default=500, help="calls of each route")
    parser.add_argument("--seed", type=int, default=random.randrange(2**31))
    parser.add_argument("--postgresql", action="store_true")
    options = parser.parse_args()
    with ExitStack() as stack:
        database = {"database_url": stack.enter_context(PostgreSQL()).url} if options.postgresql else {}
        faults, report = fuzz(options.examples, options.seed, **database)
    print(report, *faults, sep="\n")
    sys.exit(bool(faults))
