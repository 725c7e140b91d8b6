"""Processes are killed, frozen and stopped in the middle of jobs."""

import os
import signal
from contextlib import suppress

import psutil
import pytest

from tests.support.probe import expected_draws
from tests.support.programs import PostgreSQL, eventually
from tests.support.service import CIGARETTES, Server, Worker, refusal


def alive(processes):
    living = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            living += [process] * (process.status() != "zombie")
    return living


def test_after_kill_9_of_the_server_jobs_finish_once_and_earlier_work_is_whole(start, tmp_path):
    server = start(Server(probes=True, lease_seconds=600))
    api, dataset = server.api, server.api.upload(CIGARETTES)
    earlier = api.run(method="ols", dataset=dataset, formula="packs ~ price")
    rows, vcov = api.get(f"/v1/datasets/{dataset}/rows").json(), api.table(earlier["id"], "vcov")
    whole = api.submit(method="probe", dataset=dataset, save=True, until=str(tmp_path / "gate"))
    split = api.submit(method="probe", parts=40, seconds=0.05, seed=3)
    api.until(split, lambda job: job["progress"]["done"] >= 30)

    children = server.descendants()
    server.stop(signal.SIGKILL)
    eventually(lambda: not alive(children), what="the runners to end with their server")
    (tmp_path / "gate").touch()
    server.start()

    assert api.finish(whole)["status"] == api.finish(split)["status"] == "succeeded"
    draws = api.table(split, "draws")
    assert draws["draw"] == expected_draws(3, 40)
    assert draws["pid"][0] in {child.pid for child in children}, "finished parts are not run again"
    assert (api.job(earlier["id"]), api.table(earlier["id"], "vcov")) == (earlier, vcov)
    assert api.get(f"/v1/datasets/{dataset}/rows").json() == rows
    assert (server.api.endings(), len(api.get("/v1/datasets").json()["items"])) == (3, 2)


def test_sigterm_releases_waiting_callers_and_hands_jobs_back(start, tmp_path):
    server = start(Server(probes=True, lease_seconds=600))
    job_id = server.api.submit(method="probe", until=str(tmp_path / "gate"))
    for _ in range(3):  # As many deaths would end the job.
        server.api.until(job_id, lambda job: job["status"] == "running")
        children = server.descendants()
        with server.api.stream("GET", f"/v1/jobs/{job_id}/events") as events:
            for process in children:  # As a service manager does.
                process.terminate()
            assert server.stop() == 0
            assert b"event: progress" in events.read()
        eventually(lambda children=children: not alive(children))
        server.start()
    (tmp_path / "gate").touch()
    assert server.api.finish(job_id)["status"] == "succeeded"
    assert [event["job_id"] for event in server.events() if event["event"] == "job_handed_back"] == [job_id] * 3


@pytest.fixture
def cluster(start, postgresql, redis, s3):
    """A server and the settings for its workers. They share no disk, so only leases reveal a death."""
    shared = {"database_url": postgresql.new_database(), "broker_url": redis.url, "environment": s3.environment}
    shared |= {"probes": True, "lease_seconds": 4}
    return start(Server(**shared)), shared


def test_workers_that_share_no_disk_work_from_s3(start, cluster, s3):
    server, shared = cluster
    start(Worker(**shared))
    api, before = server.api, set(s3.keys())
    dataset = api.upload(b"x\n" + b"".join(b"%d\n" % number for number in range(50_000)))
    job = api.run(method="probe", dataset=dataset)["id"]
    assert api.table(job, "copy") == {"x": list(range(50_000))}
    assert len(set(s3.keys()) - before) == 2
    api.delete(f"/v1/jobs/{job}"), api.delete(f"/v1/datasets/{dataset}")
    assert set(s3.keys()) == before


def test_a_frozen_worker_loses_its_job_and_cannot_finish_it_too(start, cluster, tmp_path):
    server, shared = cluster
    frozen = start(Worker(**shared))
    job_id = server.api.submit(method="probe", until=str(tmp_path / "gate"))
    server.api.until(job_id, lambda job: job["progress"]["stage"])
    processes = [psutil.Process(frozen.process.pid), *frozen.descendants()]
    for process in processes:
        process.suspend()
    try:
        (tmp_path / "gate").touch()
        start(Worker(**shared))
        job = server.api.finish(job_id)
    finally:
        for process in processes:
            process.resume()
    assert job["result"]["statistics"]["pid"] not in {process.pid for process in processes}
    assert frozen.stop() == 0
    assert (server.api.job(job_id), server.api.endings()) == (job, 1)


def test_a_worker_stops_whichever_of_its_threads_gets_the_signal(start, redis):
    """Linux hands a signal that is sent to a thread's id to that thread."""
    worker = start(Worker(probes=True, broker_url=redis.url))
    os.kill(psutil.Process(worker.process.pid).threads()[-1].id, signal.SIGTERM)
    assert worker.process.wait(30) == 0


def test_while_the_database_is_down_callers_get_503_and_running_jobs_go_on(start, tmp_path):
    database = start(PostgreSQL())
    server = start(Server(probes=True, database_url=database.url, lease_seconds=5))
    api = server.api
    job_id = api.submit(method="probe", until=str(tmp_path / "gate"))
    api.until(job_id, lambda job: job["progress"]["stage"])

    database.stop(signal.SIGQUIT)
    (tmp_path / "gate").touch()
    for reply in (api.post("/v1/jobs", json={"method": "probe"}), api.post("/v1/datasets", content=CIGARETTES)):
        assert (refusal(reply), reply.headers["retry-after"]) == ((503, "unavailable"), "2")
    assert api.get("/readyz").json()["checks"] == {"database": "unavailable", "storage": "ok", "workers": "ok"}
    assert api.get("/healthz").is_success and "estimand_database_up 0" in api.get("/metrics").text
    eventually(lambda: server.log().count("recover_tasks") > 6, what="the lease to run out")

    database.start()
    assert api.finish(job_id)["status"] == "succeeded"
    assert (server.api.endings(), api.get("/v1/datasets").json()["items"]) == (1, [])
    assert "lease_lost" not in server.log()
