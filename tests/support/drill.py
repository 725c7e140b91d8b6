"""The fault drill: submit jobs while workers, the API, Redis and PostgreSQL are killed, frozen and restarted.

    python -m tests.support.drill [--jobs 500] [--rounds 3]

Every accepted job must end exactly once, and with the right numbers unless its worker died three times. The jobs go
to two queues, and a webhook that often fails must still hear of every one. `drill_data` adds appends and chains.
"""

import argparse
import random
import signal
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import httpx
import numpy as np

from tests.support.drill_data import DataWorkload
from tests.support.probe import expected_draws
from tests.support.programs import PostgreSQL, Redis, eventually, kill
from tests.support.receiver import Receiver
from tests.support.service import Api, Server, Worker

CALLERS = 4
SECONDS_PER_ROUND = 20
OWN_FAULTS = ("request_crashed", "job_crashed", "supervisor_failed", "sweep_failed", "webhook_crashed")


class Cluster:
    """One API and two workers, of which one also takes a second queue.

    Each has a data folder of its own, so only leases reveal a death.
    """

    def __init__(self, stack):
        self.database, self.redis = stack.enter_context(PostgreSQL()), stack.enter_context(Redis())
        shared = {"database_url": self.database.url, "broker_url": self.redis.url, "lease_seconds": 3, "probes": True}
        shared["storage_url"] = (self.redis.folder / "blobs").as_uri()
        self.receiver = stack.enter_context(Receiver(lambda call: 500 if call.number % 5 == 0 else 204))
        shared |= {"webhook_urls": self.receiver.url, "routes": '[{"method": "bootstrap", "queue": "large"}]'}
        self.server = stack.enter_context(Server(**shared))
        self.workers = [stack.enter_context(Worker(queues=queues, **shared)) for queues in ("default", "default,large")]
        self.random = random.Random(0)

    def faults(self):
        return [
            self.kill_a_worker,
            self.restart_redis_empty,
            self.kill_the_api,
            self.kill_runners,
            self.freeze_redis,
            self.crash_postgresql,
            self.kill_every_worker,
        ]

    def events(self):
        return [event for program in [self.server, *self.workers] for event in program.events()]

    def losses(self):
        """How often each job has had a task lost, by the logs."""
        lost = (event["job_id"] for event in self.events() if event["event"] in ("lease_lost", "runner_died"))
        return Counter(filter(None, lost))

    def kill_a_worker(self):
        self._restart([self.random.choice(self.workers)], signal.SIGKILL)

    def kill_every_worker(self):
        self._restart(self.workers, signal.SIGKILL)

    def kill_runners(self):
        kill(self.random.choice(self.workers).descendants())

    def kill_the_api(self):
        self._restart([self.server], signal.SIGKILL)

    def restart_redis_empty(self):
        self._restart([self.redis], signal.SIGKILL)

    def freeze_redis(self):
        self.redis.process.send_signal(signal.SIGSTOP)
        time.sleep(3)
        self.redis.process.send_signal(signal.SIGCONT)

    def crash_postgresql(self):
        self._restart([self.database], signal.SIGQUIT)

    @staticmethod
    def _restart(programs, how):
        for program in programs:
            program.stop(how)
        time.sleep(0.5)
        for program in programs:
            program.start()


class Workload:
    """Regressions checked against NumPy, bootstraps checked against an undisturbed run, and slow jobs in parts."""

    def __init__(self, api):
        self.x, noise = np.random.default_rng(0).normal(size=(2, 5_000))
        self.y = 1 + 2 * self.x + noise
        columns = {"row": list(range(len(self.x))), "x": self.x.tolist(), "y": self.y.tolist()}
        self.ols = {"method": "ols", "dataset": api.post("/v1/datasets", json=columns).json()["id"], "formula": "y ~ x"}
        self.bootstrap = {"method": "bootstrap", "fit": api.run(**self.ols)["id"], "replications": 2_999, "seed": 1}
        self.undisturbed = api.run(**self.bootstrap)["result"]["estimates"]
        self.own_jobs = 2

    def request(self, number):
        if number % 3 == 0:
            return {"method": "probe", "parts": 3, "seconds": 0.25, "seed": number}
        return self.bootstrap if number % 10 == 1 else self.ols | {"where": f"row >= {number % 4_000}"}

    def is_right(self, api, number, job):
        match job["request"]["method"]:
            case "probe":
                return api.table(job["id"], "draws")["draw"] == expected_draws(number, 3)
            case "bootstrap":
                return job["result"]["estimates"] == self.undisturbed
        expected = np.polyfit(self.x[number % 4_000 :], self.y[number % 4_000 :], 1)[::-1]
        return np.allclose([row["estimate"] for row in job["result"]["estimates"]], expected, rtol=1e-10, atol=0)


def drill(jobs, rounds, say=lambda _: None):
    """Gives what went wrong, if anything."""
    with ExitStack() as stack:
        cluster = Cluster(stack)
        api = stack.enter_context(Api(cluster.server.url))
        workload = Workload(api)
        secret = api.post("/v1/webhooks", json={"url": cluster.receiver.url}).json()["secret"]
        data = DataWorkload(api, steps=max(1, jobs // 6), seconds=rounds * SECONDS_PER_ROUND)
        replies, began = [], time.monotonic()

        def submit(number):
            time.sleep(max(0, began + rounds * SECONDS_PER_ROUND * number / jobs - time.monotonic()))
            return _insist(api, workload.request(number), f"drill-{number}", replies)

        with ThreadPoolExecutor(CALLERS + 1) as callers:
            appending = callers.submit(data.run)
            accepted = callers.map(submit, range(jobs))
            for fault in cluster.faults() * rounds:
                time.sleep(1)
                say(fault.__name__.replace("_", " "))
                fault()
        appending.result()
        ended, chained = [api.finish(job_id) for job_id in accepted], data.ended()
        outcomes = Counter(job["error"]["code"] if job["error"] else job["status"] for job in ended + chained)
        say(f"replies: {dict(Counter(replies))}\noutcomes: {dict(outcomes)}")
        say(f"tasks taken up again: {cluster.losses().total()}")
        return [
            *_findings(cluster, workload, ended, replies, workload.own_jobs + len(chained)),
            *data.findings(),
            *_webhook_findings(cluster.receiver, secret, ended + chained),
        ]


def _insist(api, request, key, replies):
    """Repeat a request until it is accepted, as a careful client would."""
    for _ in range(1_000):
        try:
            reply = api.post("/v1/jobs", json=request, headers={"Idempotency-Key": key})
            replies.append(reply.status_code)
            if reply.is_success:
                return reply.json()["id"]
        except httpx.TransportError:
            replies.append("no connection")
        time.sleep(0.1)
    raise TimeoutError(f"{key} was never accepted.")


def _findings(cluster, workload, ended, replies, other_jobs):
    api, losses = cluster.server.api, cluster.losses()
    if strange := set(replies) - {200, 202, 503, "no connection"}:
        yield f"callers were answered {strange}"
    for number, job in enumerate(ended):
        if job["status"] != "succeeded" and (job["error"]["code"] != "worker_lost" or losses[job["id"]] < 3):
            yield f"job {number} ended with {job['error']}"
        elif job["status"] == "succeeded" and not workload.is_right(api, number, job):
            yield f"job {number} has the wrong numbers"
        if api.job(job["id"]) != job:
            yield f"job {number} changed after it had ended"
    if (endings := api.endings()) != len(ended) + other_jobs:
        yield f"{len(ended) + other_jobs} jobs ended {endings} times"
    for status in ("queued", "running"):
        if api.get("/v1/jobs", params={"status": status}).json()["items"]:
            yield f"a job that nobody was told of is {status}"
    yield from (f"logged: {event}" for event in cluster.events() if event["event"] in OWN_FAULTS)


def _webhook_findings(receiver, secret, ended):
    def accepted():
        return [call for call in receiver.calls if call.status == 204]

    with suppress(TimeoutError):  # A delivery whose sender was killed waits for its lease.
        eventually(lambda: len({call.headers["webhook-id"] for call in accepted()}) >= len(ended), 90)
    events = {call.headers["webhook-id"]: call.verified(secret) for call in accepted()}
    heard = Counter((event["data"]["id"], event["type"]) for event in events.values())
    expected = Counter((job["id"], f"job.{job['status']}") for job in ended)
    if heard != expected:
        yield f"the webhook missed {list(expected - heard)}, and wrongly heard {list(heard - expected)}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--jobs", type=int, default=500)
    parser.add_argument("--rounds", type=int, default=3, help="how often each fault strikes")
    options = parser.parse_args()
    findings = drill(options.jobs, options.rounds, lambda line: print(line, flush=True))
    print(*findings or ["Every job ended exactly once."], sep="\n")
    sys.exit(bool(findings))
