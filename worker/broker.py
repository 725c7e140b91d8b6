"""Celery and Redis as a sender uses them: one message for each waiting task, and a channel for jobs that have ended.

The database owns every task. A message only entitles one worker to claim the next task of its queue, so a lost or
repeated message does no harm, and `reconcile` brings each queue's length back to its number of waiting tasks.
"""

import os
import ssl
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from queue import Empty, Full, Queue
from typing import Any
from urllib.parse import parse_qsl, urlencode

import redis
from celery import Celery

from estimation.errors import Problem
from store.failures import SetupError, misconfigured, reason, unavailable
from store.notifications import JobEnded, TasksQueued
from store.settings import DEFAULT_QUEUE, Settings
from worker.logs import log

TASK_NAME = "estimand.run_task"
ENDED_CHANNEL = "estimand.changed"
"""The Redis channel on which servers hear that a job has ended."""
RECONCILE_LOCK = "estimand.reconciling"
RECONCILE_MILLISECONDS = 900
MAX_REPUBLISHED = 2_000
"""The most messages that one reconciliation adds to a queue, so that it does not hold up new jobs for long."""

_BATCH = 20
_TIMEOUTS: dict[str, Any] = {"socket_timeout": 1, "socket_connect_timeout": 1}
_CERTIFICATE_MODES = {"required": ssl.CERT_REQUIRED, "optional": ssl.CERT_OPTIONAL, "none": ssl.CERT_NONE}
_CELERY_OVERRIDES = ("CELERY_BROKER_URL", "CELERY_BROKER_READ_URL", "CELERY_BROKER_WRITE_URL", "CELERY_RESULT_BACKEND")
"""Celery prefers these variables to its configuration, so another application's would redirect this one."""


def split_tls_options(url: str) -> tuple[str, dict[str, Any]]:
    """The URL without its `ssl_*` parameters, and those as options that Celery and redis-py both understand.

    The certificate and the host name are verified unless the URL says otherwise. Celery's own default verifies neither.
    """
    address, _, query = url.partition("?")
    parameters = dict(parse_qsl(query))
    tls: dict[str, Any] = {name: parameters.pop(name) for name in list(parameters) if name.startswith("ssl_")}
    if not url.startswith("rediss:"):
        if tls:
            raise SetupError("ESTIMAND_BROKER_URL has ssl_ options, so it must start with rediss://.")
        return url, {}
    mode = _CERTIFICATE_MODES.get(tls.get("ssl_cert_reqs", "required").lower().removeprefix("cert_"))
    if mode is None:
        raise SetupError("In ESTIMAND_BROKER_URL, ssl_cert_reqs must be required, optional or none.")
    check_hostname = tls.get("ssl_check_hostname", "true").lower() not in ("false", "no", "0")
    tls |= {"ssl_cert_reqs": mode, "ssl_check_hostname": check_hostname and mode != ssl.CERT_NONE}
    return f"{address}?{urlencode(parameters)}".rstrip("?"), tls


def create_celery(settings: Settings) -> Celery:
    if settings.broker_url is None:
        raise SetupError("A worker needs ESTIMAND_BROKER_URL. Without a broker, `estimand serve` runs the jobs itself.")
    for name in _CELERY_OVERRIDES:
        os.environ.pop(name, None)
    url, tls = split_tls_options(settings.broker_url)
    app = Celery("estimand", broker=url, set_as_current=False, fixups=[])
    app.conf.update(
        task_default_queue=DEFAULT_QUEUE,
        task_ignore_result=True,
        task_publish_retry=False,
        accept_content=["json"],
        broker_use_ssl=tls or False,
        # Leases take the place of acknowledgments, and one priority keeps each queue in a single Redis list.
        broker_transport_options=_TIMEOUTS
        | {"max_retries": 0, "ack_emulation": False, "priority_steps": [0], "socket_keepalive": True},
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
    )
    return app


class Broker:
    """Publishes from a thread of its own, so that nobody waits for a Redis that is slow or down."""

    def __init__(self, settings: Settings) -> None:
        self._celery = create_celery(settings)
        url, tls = split_tls_options(settings.broker_url or "")
        self._redis = redis.Redis.from_url(url, retry=None, **_TIMEOUTS, **tls)
        self._queues = {DEFAULT_QUEUE, *(route.queue for route in settings.routes)}
        self._outbox: Queue[TasksQueued | JobEnded] = Queue(10_000)
        self._closed = threading.Event()
        self._publisher = threading.Thread(target=self._publish_all, name="publisher", daemon=True)
        self._publisher.start()

    def close(self) -> None:
        """Stop listening, and allow a moment to publish what is left, such as the tasks that a worker hands back."""
        self._closed.set()
        self._publisher.join(1)

    def publish(self, notification: TasksQueued | JobEnded) -> None:
        with suppress(Full):
            self._outbox.put_nowait(notification)

    def check(self) -> None:
        try:
            self._redis.ping()
        except redis.RedisError as error:
            raise (misconfigured if _remedy(error) else unavailable)("broker") from error

    def require_usable(self) -> None:
        """Refuse to start with a wrong certificate or password. A Redis that is merely down may come back."""
        try:
            self.check()
        except Problem as problem:
            if remedy := _remedy(problem.__cause__):
                raise SetupError(f"Cannot use the broker: {reason(problem)}\n{remedy}") from None

    def reconcile(self, waiting_tasks: Callable[[], Iterable[TasksQueued]]) -> None:
        """Publish again for tasks whose messages were lost, and drop the messages of tasks that no longer wait.

        Of all the processes that call this, one does the work in each second.
        """
        with suppress(redis.RedisError):
            if not self._outbox.empty():  # The lengths are about to change.
                return
            if not self._redis.set(RECONCILE_LOCK, "", nx=True, px=RECONCILE_MILLISECONDS):
                return
            before = self._lengths()
            by_queue: defaultdict[str, list[TasksQueued]] = defaultdict(list)
            for queued in waiting_tasks():
                by_queue[queued.queue].append(queued)
            self._queues |= set(by_queue)
            # Messages come and go during the query, so only a difference that holds before and after it is corrected.
            for queue, after in self._lengths().items():
                lengths = (before.get(queue, after), after)
                waiting = sum(queued.tasks for queued in by_queue[queue])
                if (surplus := min(lengths) - waiting) > 0:
                    self._redis.ltrim(queue, 0, -surplus - 1)
                self._republish(by_queue[queue], min(waiting - max(lengths), MAX_REPUBLISHED))

    def on_job_ended(self, hear: Callable[[str], None]) -> None:
        """Call `hear` with the id of each job that ends anywhere, from a thread that outlasts restarts of Redis."""

        def listen() -> None:
            while not self._closed.is_set():
                try:
                    self._subscribe(hear)
                except Exception as error:
                    log.warning("broker_down", error=type(error).__name__)
                self._closed.wait(1)

        threading.Thread(target=listen, name="listener", daemon=True).start()

    def _subscribe(self, hear: Callable[[str], None]) -> None:
        with self._redis.pubsub(ignore_subscribe_messages=True) as channel:
            channel.subscribe(ENDED_CHANNEL)
            while not self._closed.is_set():
                if (message := channel.get_message(timeout=5)) is None:
                    channel.ping()
                elif message["type"] == "message":
                    hear(message["data"].decode())

    def _lengths(self) -> dict[str, int]:
        with self._redis.pipeline(transaction=False) as pipeline:
            for queue in self._queues:
                pipeline.llen(queue)
            return dict(zip(self._queues, pipeline.execute(), strict=True))

    def _republish(self, waiting: list[TasksQueued], missing: int) -> None:
        for queued in waiting:
            if missing <= 0:
                return
            self.publish(queued._replace(tasks=min(queued.tasks, missing)))
            missing -= queued.tasks

    def _publish_all(self) -> None:
        while not (self._closed.is_set() and self._outbox.empty()):
            try:
                self._send(self._outbox.get(timeout=0.2))
            except Empty:
                pass
            except Exception as error:
                log.warning("broker_down", error=type(error).__name__)
                with suppress(Empty):  # Polling and `reconcile` make up for these.
                    while True:
                        self._outbox.get_nowait()

    def _send(self, notification: TasksQueued | JobEnded) -> None:
        if isinstance(notification, JobEnded):
            self._redis.publish(ENDED_CHANNEL, notification.job_id)
            return
        job_id, method, queue, tasks = notification
        for _ in range(min(tasks, _BATCH)):
            self._celery.send_task(TASK_NAME, kwargs={"job_id": job_id, "method": method}, queue=queue)
        if tasks > _BATCH:  # A job of many parts must not hold up what is behind it.
            self.publish(notification._replace(tasks=tasks - _BATCH))


def _remedy(error: BaseException | None) -> str | None:
    """What the operator should change, if the error is one that waiting will not cure."""
    if isinstance(error, redis.AuthenticationError | redis.exceptions.NoPermissionError):
        return "Check the user and the password in ESTIMAND_BROKER_URL."
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return (
            "The certificate of a rediss:// broker is verified. For a private authority, add "
            "?ssl_ca_certs=/PATH/ca.pem to ESTIMAND_BROKER_URL. To go without verification, add ?ssl_cert_reqs=none."
        )
    return None
