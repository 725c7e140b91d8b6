"""The service as real processes, and a small client for it.

    with Server() as server:                                  # embedded
        job = server.api.run(method="ols", dataset=server.api.upload(CIGARETTES), formula="packs ~ price")

Keyword arguments are settings: `Server(max_columns=3)` sets ESTIMAND_MAX_COLUMNS. With `probes=True` the service also
knows the method `probe` of `tests.support.probe`.
"""

import io
import json
import os
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import httpx
import psutil

from store import keys
from store.backend import Store
from store.settings import Settings
from tests.support.programs import Program, eventually

ROOT = Path(__file__).resolve().parents[2]
CIGARETTES = (ROOT / "examples" / "cigarettes.csv").read_bytes()
COMMAND = [sys.executable, "-m", "app"]
CELERY = [sys.executable, "-m", "celery", "-A", "worker.celery_app"]
ENDED = ("succeeded", "failed", "cancelled")


class Api(httpx.Client):
    def __init__(self, url, key=None):
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        super().__init__(base_url=url, headers=headers, timeout=120, trust_env=False, verify=False)

    def upload(self, content, **options):
        """The id of a new dataset."""
        if isinstance(content, bytes):
            content = io.BytesIO(content)  # httpx sends plain bytes in a time that grows with the square of their size
        return _json(self.post("/v1/datasets", content=content, params=options))["id"]

    def submit(self, **request):
        """The id of a new job."""
        return _json(self.post("/v1/jobs", json=request))["id"]

    def job(self, job_id, wait=0):
        return _json(self.get(f"/v1/jobs/{job_id}", headers={"Prefer": f"wait={wait}"}))

    def finish(self, job_id):
        """The job, once it has ended."""
        job = self.job(job_id, wait=100)
        assert job["status"] in ENDED, job
        return job

    def run(self, **request):
        """A job that has succeeded."""
        job = _json(self.post("/v1/jobs", json=request, headers={"Prefer": "wait=100"}))
        assert job["status"] == "succeeded", job["error"] or job
        return job

    def table(self, job_id, name):
        return _json(self.get(f"/v1/jobs/{job_id}/tables/{name}", params={"limit": 100_000}))["data"]

    def endings(self):
        """How often any job has ended, by the database's count."""
        lines = self.get("/metrics").text.splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith("estimand_jobs_finished_total"))

    def until(self, job_id, condition):
        return eventually(lambda: condition(job := self.job(job_id)) and job, what=f"a change in {job_id}")


def _json(reply):
    assert reply.is_success, reply.text
    return reply.json()


def environment_for(probes=False, **settings):
    return {
        **{name: value for name, value in os.environ.items() if not name.startswith(("ESTIMAND_", "AWS_"))},
        **{f"ESTIMAND_{name.upper()}": str(value) for name, value in settings.items()},
        "PYTHONPATH": os.pathsep.join([str(ROOT), *[str(ROOT / "tests/support/injected")] * probes]),
    }


def refusal(reply):
    """A problem reply's status and code."""
    assert reply.headers["content-type"] == "application/problem+json", reply.text
    assert reply.json()["detail"]
    return reply.status_code, reply.json()["code"]


class _Estimand(Program):
    def __init__(self, *, probes=False, environment=None, **settings):
        super().__init__()
        if not probes:  # The first start compiles the kernels.
            self.seconds_to_start = 600
        settings = {"data_dir": self.folder / "data", "concurrency": 2, "log_level": "debug"} | settings
        self.data_dir = Path(settings["data_dir"])
        self.environment = environment_for(probes, **settings) | (environment or {})

    def command(self, *arguments):
        """Run `estimand ...` with the same settings."""
        return subprocess.run([*COMMAND, *arguments], env=self.environment, capture_output=True, text=True, timeout=180)

    def new_key(self, name, **options):
        """A key, made as `estimand keys create` would but without starting a process."""
        url = self.environment.get("ESTIMAND_DATABASE_URL")
        with closing(Store(Settings(data_dir=self.data_dir, database_url=url, storage_url=None))) as store:
            return keys.create(store, name, **options)

    def runners(self):
        """The processes that run jobs. They are the children of the fork server."""
        found = []
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.Error):
                found += child.children() if "forkserver" in " ".join(child.cmdline()) else []
        return found

    def events(self):
        """The log's lines, each of which must be JSON."""
        return [json.loads(line) for line in self.log().splitlines()]


class Server(_Estimand):
    def __init__(self, **options):
        super().__init__(**options)
        self.url = f"http://127.0.0.1:{self.port}"
        self.api = Api(self.url)

    def start(self):
        return self.launch([*COMMAND, "serve", "--port", str(self.port)], env=self.environment)

    def answers(self):
        with suppress(httpx.TransportError):
            return self.api.get("/readyz").is_success
        return False

    def __exit__(self, *_):
        self.api.close()
        super().__exit__()


class Worker(_Estimand):
    """`estimand worker`, or another `command` that runs one."""

    def __init__(self, *, queues=None, command=(*COMMAND, "worker"), **options):
        super().__init__(**options)
        self._command = [*command, *(["--queues", queues] if queues else [])]

    def start(self):
        self._times_ready = self.log().count('"ready"') if self.process else 0
        return self.launch(self._command, env=self.environment)

    def answers(self):
        return self.log().count('"ready"') > self._times_ready
