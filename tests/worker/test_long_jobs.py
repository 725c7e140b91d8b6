"""Real bootstraps and chains: the same bits however they are shared out or disturbed."""

import signal
from hashlib import sha256

import numpy as np
import pytest

from tests.support.programs import eventually, is_computing, kill
from tests.support.service import CIGARETTES, Server, Worker

FORMULA = "log(packs) ~ log(price) + log(income)"


def requests(api):
    dataset = api.upload(CIGARETTES)
    fit = api.run(method="ols", dataset=dataset, formula=FORMULA)["id"]
    return {
        "bootstrap": {"method": "bootstrap", "fit": fit, "replications": 300_000, "seed": 7},
        "bayes": {"method": "bayes", "dataset": dataset, "formula": FORMULA, "warmup": 200, "draws": 200, "seed": 7},
    }


def numbers(api, job):
    assert job["status"] == "succeeded", job["error"]
    draws = api.get(job["result"]["tables"]["draws"], params={"format": "parquet"}).raise_for_status()
    return job["result"]["estimates"], sha256(draws.content).hexdigest()


@pytest.fixture(scope="module")
def on_one_core():
    with Server(probes=True, concurrency=1) as server:
        return {name: numbers(server.api, server.api.run(**each)) for name, each in requests(server.api).items()}


def test_a_seed_gives_the_same_bits_on_several_workers_as_on_one(service, on_one_core):
    for name, request in requests(service.api).items():
        assert numbers(service.api, service.api.run(**request)) == on_one_core[name], name


def test_a_bootstrap_that_loses_every_worker_gives_the_undisturbed_numbers(start, postgresql, redis, on_one_core):
    shared = {"database_url": postgresql.new_database(), "broker_url": redis.url, "probes": True}
    server = start(Server(**shared))
    workers = [start(Worker(data_dir=server.data_dir, concurrency=1, **shared)) for _ in range(2)]
    api, request = server.api, requests(server.api)["bootstrap"]
    processes = [process for worker in workers for process in worker.descendants()]

    job_id = api.submit(**request)
    api.until(job_id, lambda job: job["progress"]["done"] >= 10_000)
    for worker in workers:
        worker.process.send_signal(signal.SIGKILL)
    kill(processes)
    assert api.job(job_id)["finished_at"] is None

    workers[0].stop()
    workers[0].start()
    assert numbers(api, api.finish(job_id)) == on_one_core["bootstrap"]
    assert api.endings() == 2


def test_cancelling_stops_chains_inside_their_compiled_loop(probed):
    api, (x, y) = probed.api, np.random.default_rng(0).normal(size=(2, 20_000))
    dataset = api.post("/v1/datasets", json={"x": x.tolist(), "y": (y > x).tolist()}).json()["id"]
    job_id = api.submit(method="bayes", dataset=dataset, formula="y ~ x", family="logit", chains=2, draws=900_000)
    api.until(job_id, lambda job: job["progress"]["done"])
    runners = probed.runners()
    api.post(f"/v1/jobs/{job_id}/cancel").raise_for_status()
    eventually(lambda: not all(runner.is_running() for runner in runners))
    eventually(lambda: not any(map(is_computing, probed.runners())))
    assert api.job(job_id)["status"] == "cancelled"
