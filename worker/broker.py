"""Celery and Redis, which carry job ids and nothing else.

A queued job is announced to every worker, and those with an idle runner claim from the database. So a busy worker
never sits on a job that an idle one could run, and a lost or repeated message costs at most a second.
"""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, Full, Queue

import redis
from celery import Celery
from kombu import Exchange
from kombu.common import Broadcast

from store.failures import unavailable
from worker.logs import log

QUEUED = "estimand.queued"
"""The Celery task, and the exchange over which it is broadcast."""
CHANGED = "estimand.changed"
"""The Redis channel on which servers hear that a job has ended."""

_TIMEOUTS = {"socket_timeout": 1, "socket_connect_timeout": 1}


def celery_app(url: str) -> Celery:
    app = Celery("estimand", broker=url, set_as_current=False, fixups=[])
    app.conf.update(
        task_queues=[Broadcast(QUEUED)],
        task_default_queue=QUEUED,
        task_ignore_result=True,
        task_publish_retry=False,
        accept_content=["json"],
        broker_transport_options=_TIMEOUTS | {"max_retries": 0, "ack_emulation": False, "socket_keepalive": True},
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
    )
    return app


class Broker:
    """Sends from a thread of its own, so that nobody waits for a Redis that is slow or gone."""

    def __init__(self, url: str) -> None:
        self._celery = celery_app(url)
        self._redis = redis.Redis.from_url(url, retry=None, **_TIMEOUTS)
        self._outbox: Queue[tuple[str, str]] = Queue(1_000)
        threading.Thread(target=self._send_all, name="publisher", daemon=True).start()

    def queued(self, job_id: str) -> None:
        self._post(QUEUED, job_id)

    def changed(self, job_id: str) -> None:
        self._post(CHANGED, job_id)

    def check(self) -> None:
        try:
            self._redis.ping()
        except redis.RedisError as error:
            raise unavailable("broker") from error

    def on_queued(self, hear: Callable[[str], None]) -> None:
        """Run a Celery worker, whose one task is to pass each announcement on."""

        @self._celery.task(name=QUEUED, shared=False)
        def pass_on(job_id: str) -> None:
            hear(job_id)

        self._celery.set_default()  # The worker looks its task up there.
        options = {"pool": "solo", "without_heartbeat": True, "without_gossip": True, "without_mingle": True}
        self._keep_listening(lambda: self._celery.WorkController(**options).start())

    def on_changed(self, hear: Callable[[str], None]) -> None:
        def listen() -> None:
            with self._redis.pubsub(ignore_subscribe_messages=True) as channel:
                channel.subscribe(CHANGED)
                while True:
                    if (message := channel.get_message(timeout=5)) is None:
                        channel.ping()
                    elif message["type"] == "message":
                        hear(message["data"].decode())

        self._keep_listening(listen)

    def _keep_listening(self, listen: Callable[[], None]) -> None:
        def run() -> None:
            while True:
                try:
                    listen()
                except Exception as error:
                    log.warning("broker_away", error=type(error).__name__)
                time.sleep(1)

        threading.Thread(target=run, name="listener", daemon=True).start()

    def _post(self, kind: str, job_id: str) -> None:
        with suppress(Full):
            self._outbox.put_nowait((kind, job_id))

    def _send_all(self) -> None:
        while True:
            kind, job_id = self._outbox.get()
            try:
                if kind == QUEUED:
                    # Celery does not declare a broadcast's exchange, and Redis would take it for a direct one.
                    self._celery.send_task(QUEUED, [job_id], declare=[Exchange(QUEUED, "fanout")])
                else:
                    self._redis.publish(CHANGED, job_id)
            except Exception as error:
                log.warning("broker_away", error=type(error).__name__)
                with suppress(Empty):  # Polling has overtaken these by now.
                    while True:
                        self._outbox.get_nowait()
