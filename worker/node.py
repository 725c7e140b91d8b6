"""The background threads of a server or a worker, and the routing of notifications between them."""

import os
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from estimation.errors import Problem
from store import queues, workers
from store.backend import Store
from store.failures import SetupError
from store.notifications import JobEnded, Notification, TasksQueued, WebhooksQueued
from store.scratch import Scratch
from worker.supervisor import Supervisor, TaskObserver
from worker.sweeper import Sweeper

if TYPE_CHECKING:
    from worker.broker import Broker
    from worker.webhook_sender import WebhookSender

REGISTER_SECONDS = 2.0
RECONCILE_SECONDS = 1.0


class ServiceNode:
    """A server passes `on_job_ended`, and runs jobs only if there is no broker. A worker passes its `observer`."""

    def __init__(
        self,
        store: Store,
        on_job_ended: Callable[[str], None] | None = None,
        *,
        name: str | None = None,
        observer: TaskObserver | None = None,
    ) -> None:
        self._store, self._on_job_ended = store, on_job_ended
        self._name = name or f"embedded-{os.getpid()}@{socket.gethostname()}"
        self._broker = _connect_broker(store)
        self._webhook_sender = _webhook_sender(store)
        self._observer = observer or TaskObserver()
        self._registration = threading.Lock()
        self._stopped = False
        self.scratch = Scratch(store.settings)
        runs_jobs = observer is not None or self._broker is None
        self.supervisor = Supervisor(store, self.scratch.name, self._observer) if runs_jobs else None
        self._sweeper = Sweeper(store, self.scratch)
        store.database.listener = self._route

    def start(self) -> None:
        self._sweeper.start()
        if self.supervisor:
            self.supervisor.start()
            self._sweeper.repeat(self._register, REGISTER_SECONDS)
        if self._webhook_sender:
            self._webhook_sender.start()
        if self._broker:
            self._sweeper.repeat(self._reconcile_queues, RECONCILE_SECONDS)
            if self._on_job_ended:
                self._broker.on_job_ended(self._on_job_ended)

    def stop(self) -> None:
        self._sweeper.stop()
        with self._registration:
            self._stopped = True
        if self.supervisor:
            self.supervisor.stop()
            with suppress(Problem):
                workers.unregister(self._store, self.scratch.name)
        if self._webhook_sender:
            self._webhook_sender.stop()
        if self._broker:
            self._broker.close()
        self.scratch.close()

    @property
    def has_runners(self) -> bool:
        """Whether the runners are ready, or this process runs no jobs."""
        return self.supervisor is None or self.supervisor.ready.is_set()

    def wait_until_ready(self) -> None:
        """Block until the runners are ready or the node has stopped. Raises `SetupError` if they never will be."""
        while self.supervisor and not self._stopped and not self.supervisor.ready.wait(0.05):
            if self.supervisor.fault:
                raise SetupError(f"Cannot load the numerical kernels: {self.supervisor.fault}")
        with suppress(Problem):
            self._register()

    def checks(self) -> dict[str, Callable[[], None]]:
        """What must work for this process to be ready. Each check raises a `Problem` if it fails."""
        queue = {"broker": self._broker.check} if self._broker else {"workers": self._check_runners}
        return {"database": self._store.check_database, "storage": self._store.blobs.check} | queue

    def _check_runners(self) -> None:
        if not self.has_runners:
            raise Problem("unavailable", "The workers are starting. The first start compiles the numerical kernels.")

    def _route(self, notification: Notification) -> None:
        match notification:
            case TasksQueued() if self._broker:
                self._broker.publish(notification)
            case TasksQueued() if self.supervisor:
                self.supervisor.wake()
            case JobEnded():
                if self._on_job_ended:
                    self._on_job_ended(notification.job_id)
                if self._broker:
                    self._broker.publish(notification)
            case WebhooksQueued() if self._webhook_sender:
                self._webhook_sender.wake()

    def _register(self) -> None:
        with self._registration:
            if self.supervisor and self.has_runners and not self._stopped:
                workers.register(self._store, self.scratch.name, self._name, self._observer.queues())

    def _reconcile_queues(self) -> None:
        assert self._broker
        queues.update_queued_stages(self._store)
        self._broker.reconcile(lambda: queues.waiting_tasks(self._store))


def _connect_broker(store: Store) -> "Broker | None":
    if store.settings.broker_url is None:
        return None
    from worker.broker import Broker  # Celery takes a while to import, and an embedded server does not need it.

    broker = Broker(store.settings)
    broker.require_usable()
    return broker


def _webhook_sender(store: Store) -> "WebhookSender | None":
    if not store.settings.webhook_urls:
        return None
    from worker.webhook_sender import WebhookSender

    return WebhookSender(store)
