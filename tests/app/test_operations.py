"""Metrics, logs, readiness, a full disk, and the command's own refusals."""

import resource
import sqlite3
import subprocess
from contextlib import closing

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.programs import Redis, eventually, free_port
from tests.support.service import CIGARETTES, COMMAND, Server, Worker, environment_for, refusal

LONG_COLUMN = b"x\n" + b"1\n" * 150_000


def metrics(api):
    families = text_string_to_metric_families(api.get("/metrics").text)
    return {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}


def test_metrics_and_readiness_follow_the_queue_and_the_broker(start):
    redis = start(Redis())
    server = start(Server(probes=True, broker_url=redis.url))
    api = server.api
    made = [api.submit(method="probe", **request) for request in ({"seconds": 0.3}, {"do": "refuse"}, {})]
    api.post(f"/v1/jobs/{made[2]}/cancel")
    assert metrics(api)["estimand_queue_depth",] == 2

    redis.stop()
    reply = api.get("/readyz")
    assert (refusal(reply), reply.json()["checks"]["broker"]) == ((503, "unavailable"), "unavailable")
    start(Worker(probes=True, broker_url=redis.url, data_dir=server.data_dir))
    api.run(method="probe")
    assert [api.finish(job_id)["status"] for job_id in made] == ["succeeded", "failed", "cancelled"]

    figures = metrics(api)
    assert figures["estimand_queue_depth",] == figures["estimand_jobs_running",] == 0
    assert figures["estimand_jobs_finished_total", "probe", "succeeded"] == 2
    assert figures["estimand_job_failures_total", "not_converged", "probe"] == 1
    assert figures["estimand_job_wait_seconds_count", "probe"] == 4
    assert figures["estimand_job_duration_seconds_sum", "probe"] >= 0.3
    assert figures["estimand_job_duration_seconds_bucket", "0.25", "probe"] <= 3
    assert figures["estimand_http_requests_total", "POST", "/v1/jobs", "202"] == 3
    redis.start()
    assert eventually(lambda: api.get("/readyz").is_success)


def test_logs_are_json_with_ids_and_none_of_the_users_words(start):
    server = start(Server(probes=True, log_level="info"))
    api = server.api
    dataset = api.upload(b"private_y,private_x\n1,2\n2,1\n4,4\n", name="private")
    request = {"method": "ols", "dataset": dataset, "formula": "private_y ~ private_x"}
    job = api.post("/v1/jobs", json=request, headers={"X-Request-Id": "mine-1", "Prefer": "wait=60"})
    api.post("/v1/jobs", json=request | {"formula": "private_y ~ private_z"})
    api.get("/v1/jobs/private?private=1")
    crashed = api.finish(api.submit(method="probe", do="raise"))
    server.stop()

    assert job.headers["x-request-id"] == "mine-1"
    assert "private" not in server.log()
    seen = {(event["event"], event.get("request_id"), event.get("job_id")) for event in server.events()}
    assert {("request", "mine-1", job.json()["id"]), ("job_crashed", None, crashed["id"])} <= seen


@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="needs Linux, to cap another process's files")
def test_a_full_disk_gives_507_and_leaves_nothing_half_written(start):
    server = start(Server(probes=True))
    api, dataset = server.api, server.api.upload(LONG_COLUMN)
    blobs = set((server.data_dir / "blobs").iterdir())

    def cap_files(size):
        for process in [psutil.Process(server.process.pid), *server.descendants()]:
            process.rlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    cap_files(1_000_000)  # Room for the upload itself, but not for the table that it makes.
    for content in (LONG_COLUMN, LONG_COLUMN * 4):
        assert refusal(api.post("/v1/datasets", content=content)) == (507, "storage_full")
    waiting = api.submit(method="probe", dataset=dataset)
    eventually(lambda: "job_waits" in server.log())
    cap_files(1)
    assert refusal(api.post("/v1/jobs", json={"method": "probe"})) == (507, "storage_full")

    cap_files(resource.RLIM_INFINITY)
    assert api.finish(waiting)["status"] == "succeeded"
    assert [job["id"] for job in api.get("/v1/jobs").json()["items"]] == [waiting]
    api.delete(f"/v1/jobs/{waiting}").raise_for_status()
    assert [found["id"] for found in api.get("/v1/datasets").json()["items"]] == [dataset]
    assert set((server.data_dir / "blobs").iterdir()) == blobs
    api.run(method="probe", dataset=api.upload(CIGARETTES))


def test_a_retention_period_clears_jobs_datasets_and_their_files(start):
    server = start(Server(probes=True, retention_days=1))
    api, blobs = server.api, server.data_dir / "blobs"
    api.submit(method="probe", dataset=api.upload(LONG_COLUMN))
    with closing(sqlite3.connect(server.data_dir / "estimand.db", timeout=60, isolation_level=None)) as database:

        def age_everything():
            database.execute("UPDATE datasets SET created_at = 1")
            database.execute("UPDATE jobs SET finished_at = 1 WHERE finished_at > 1")
            return not any(blobs.iterdir())

        eventually(age_everything)
    assert api.get("/v1/jobs").json()["items"] == api.get("/v1/datasets").json()["items"] == []


@pytest.mark.parametrize(
    ("arguments", "settings", "words"),
    [
        (["worker"], {}, "ESTIMAND_BROKER_URL"),
        (["serve"], {"max_job_seconds": "soon"}, "ESTIMAND_MAX_JOB_SECONDS"),
        (["serve"], {"storage_url": "ftp://127.0.0.1"}, "ESTIMAND_STORAGE_URL"),
        (["keys", "list"], {"database_url": f"postgresql://a:secret@127.0.0.1:{free_port()}/b"}, "Cannot open"),
        (["keys", "create", "a\tb"], {}, "A key's name"),
    ],
    ids=["no broker", "not a number", "unknown storage", "no database", "bad name"],
)
def test_the_command_says_what_is_wrong(tmp_path, arguments, settings, words):
    environment = environment_for(data_dir=tmp_path, **settings)
    ran = subprocess.run([*COMMAND, *arguments], env=environment, capture_output=True, text=True, timeout=180)
    assert (ran.returncode, ran.stdout) == (1, "")
    assert words in ran.stderr and "Traceback" not in ran.stderr and "secret" not in ran.stderr


@pytest.mark.parametrize("command", ["serve", "worker"])
def test_a_process_whose_kernels_cannot_be_loaded_exits_with_the_cause(tmp_path, redis, command):
    arguments, settings = (["--port", "0"], {}) if command == "serve" else ([], {"broker_url": f"{redis.url[:-1]}1"})
    environment = environment_for(True, data_dir=tmp_path, **settings) | {"PROBE_WARM_UP_FAULT": "no compiler"}
    ran = subprocess.run([*COMMAND, command, *arguments], env=environment, capture_output=True, text=True, timeout=180)
    assert ran.returncode == 1 and "Cannot load the numerical kernels: RuntimeError: no compiler" in ran.stderr


def test_a_port_in_use_is_named(server):
    assert f"Cannot listen on port {server.port}" in server.command("serve", "--port", str(server.port)).stderr
