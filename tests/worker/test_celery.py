"""Queues, routes and Celery's own tools, on one shared cluster whose worker is started by the `celery` command."""

import json
import threading
from contextlib import ExitStack, closing, suppress
from types import SimpleNamespace

import httpx
import pytest
import redis

from store.settings import Settings
from tests.support.fixtures import running
from tests.support.programs import Program, Redis, eventually
from tests.support.service import CELERY, Api, Server, Worker, environment_for
from worker.broker import TASK_NAME, create_celery

ROUTES = [{"owner": "night", "queue": "nightly"}, {"min_memory": "1MB", "queue": "large"}]


class Flower(Program):
    def __init__(self, broker_url):
        super().__init__()
        self._environment = environment_for(broker_url=broker_url) | {"FLOWER_UNAUTHENTICATED_API": "true"}

    def start(self):
        return self.launch([*CELERY, "flower", "--address=127.0.0.1", f"--port={self.port}"], env=self._environment)

    def get(self, path):
        return httpx.get(f"http://127.0.0.1:{self.port}/api/{path}", trust_env=False, timeout=30).json()


@pytest.fixture(scope="module")
def cluster(postgresql):
    with ExitStack() as stack:
        broker = stack.enter_context(running(Redis()))
        shared = {"database_url": postgresql.new_database(), "broker_url": broker.url, "probes": True}
        server = stack.enter_context(Server(routes=json.dumps(ROUTES), **shared))
        command = [*CELERY, "worker", "-Q", "default,large", "-n", "first@test", "--without-mingle"]
        worker = stack.enter_context(Worker(command=command, data_dir=server.data_dir, concurrency=1, **shared))
        celery = stack.enter_context(create_celery(Settings(broker_url=broker.url)))
        eventually(lambda: celery.control.ping(limit=1))
        yield SimpleNamespace(
            server=server,
            worker=worker,
            shared=shared,
            celery=celery,
            redis=stack.enter_context(closing(redis.Redis.from_url(broker.url))),
            **{name: stack.enter_context(Api(server.url, server.new_key(name))) for name in ("ann", "bob", "night")},
        )


@pytest.fixture
def events(cluster):
    """The task events that Celery's own receiver gets during the test."""
    heard, listening = [], threading.Event()
    with cluster.celery.connection() as connection:
        receiver = cluster.celery.events.Receiver(connection, handlers={"*": heard.append})
        receiver.on_consume_ready = lambda *_, **__: listening.set()
        thread = threading.Thread(target=receiver.capture, kwargs={"wakeup": False})
        thread.start()
        listening.wait(30)
        yield heard
        receiver.should_stop = True
        thread.join(30)


def active(cluster):
    return eventually(lambda: cluster.celery.control.inspect(["first@test"]).active())["first@test"]


def test_inspect_shows_each_running_task_with_its_job_and_queue(cluster, tmp_path):
    dataset = cluster.ann.upload(b"x\n" + b"1\n" * 50_000)
    job_id = cluster.ann.submit(method="probe", dataset=dataset, until=str(tmp_path / "gate"))
    (task,) = eventually(lambda: active(cluster))
    assert (task["name"], task["delivery_info"]["routing_key"]) == (TASK_NAME, "large")
    assert task["kwargs"] == {"job_id": job_id, "method": "probe", "step": "start"}
    assert task["worker_pid"] in [runner.pid for runner in cluster.worker.runners()]
    assert cluster.server.command("workers").stdout == "first@test\tdefault,large\tcores 1\trunning 1\n"
    (tmp_path / "gate").touch()
    cluster.ann.finish(job_id)
    eventually(lambda: not active(cluster))


def test_every_task_has_its_own_events(cluster, events):
    split = cluster.ann.run(method="probe", parts=3)["id"]
    failed = cluster.ann.finish(cluster.ann.submit(method="probe", do="refuse"))["id"]
    eventually(lambda: any(event["type"] == "task-failed" for event in events))
    tasks = [event for event in events if event["type"] == "task-received" and split in event["kwargs"]]
    assert [task["kwargs"].rpartition(": ")[2].strip("'}") for task in tasks] == [
        "start",
        *(f"part {number}" for number in range(3)),
        "combine",
    ]
    for task in tasks:
        own = [event["type"] for event in events if event.get("uuid") == task["uuid"]]
        assert own == ["task-received", "task-started", "task-succeeded"]
    (failure,) = (event for event in events if event["type"] == "task-failed")
    assert failure["exception"] == "not_converged"
    assert any(event.get("uuid") == failure["uuid"] and failed in event.get("kwargs", "") for event in events)


def test_a_queue_without_a_worker_says_so_and_its_length_follows_its_tasks(cluster, start):
    night, client = cluster.night, cluster.redis
    made = [night.submit(method="probe") for _ in range(5)]
    assert night.job(made[0])["progress"]["stage"] == 'no worker is running for the queue "nightly"'
    eventually(lambda: client.llen("nightly") == 5, 30)
    figures = night.get("/metrics").text
    for line in ('workers{queue="nightly"} 0', 'tasks{queue="nightly"} 5', 'workers{queue="large"} 1'):
        assert f"estimand_queue_{line}" in figures
    assert 'estimand_worker_cores{queues="default,large",worker="first@test"} 1' in figures

    night.post(f"/v1/jobs/{made.pop()}/cancel")
    eventually(lambda: client.llen("nightly") == 4, 30, "the cancelled job's message to be dropped")
    client.delete("nightly")
    eventually(lambda: client.llen("nightly") == 4, 30, "the lost messages to be published again")
    cluster.ann.run(method="probe")
    assert {night.job(job_id)["status"] for job_id in made} == {"queued"}

    for _ in range(3):  # Repeated messages.
        cluster.celery.send_task(TASK_NAME, kwargs={"job_id": made[0], "method": "probe"}, queue="nightly")
    before = night.endings()
    second = start(Worker(queues="nightly", data_dir=cluster.server.data_dir, concurrency=1, **cluster.shared))
    assert {night.finish(job_id)["status"] for job_id in made} == {"succeeded"}
    eventually(lambda: client.llen("nightly") == 0)
    assert night.endings() == before + 4
    assert second.stop() == 0
    assert "no worker" in night.job(night.submit(method="probe"))["progress"]["stage"]


def test_owners_take_turns_although_the_messages_are_first_in_first_out(cluster):
    flood = [cluster.ann.submit(method="probe", seconds=0.1) for _ in range(60)]
    job = cluster.bob.run(method="probe")
    passed = [cluster.ann.job(job_id)["started_at"] for job_id in flood]
    for job_id in flood:
        cluster.ann.post(f"/v1/jobs/{job_id}/cancel")
    assert sum(started is not None and job["created_at"] < started < job["started_at"] for started in passed) <= 2
    assert None in passed, "The flood ended too soon to show anything."


def test_flower_shows_the_worker_and_its_tasks(cluster, start):
    flower = start(Flower(cluster.shared["broker_url"]))
    worker = eventually(lambda: flower.get("workers?refresh=1").get("first@test", {}).get("active_queues"))
    assert {queue["name"] for queue in worker} == {"default", "large"}

    def shown_tasks():
        job_id = cluster.ann.run(method="probe", seconds=0.3)["id"]
        with suppress(TimeoutError):  # Flower may not have been listening yet.
            return eventually(
                lambda: [
                    task for task in flower.get("tasks?state=SUCCESS").values() if job_id in (task["kwargs"] or "")
                ],
                3,
            )

    (task,) = eventually(shown_tasks)
    assert (task["name"], task["worker"]) == (TASK_NAME, "first@test")
    assert "'method': 'probe'" in task["kwargs"] and task["runtime"] >= 0.3
