"""Everything that a server or a worker keeps running in the background, and how news of a job travels between them."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from estimation.errors import Problem
from store.backend import Store
from store.notifications import JobEnded, Notification, TasksQueued
from store.scratch import Scratch
from worker.supervisor import Supervisor, TaskObserver
from worker.sweeper import Sweeper

if TYPE_CHECKING:
    from worker.broker import Broker


class ServiceNode:
    """A server passes `on_change`, and runs jobs itself only without a broker. A worker always runs them."""

    def __init__(self, store: Store, on_change: Callable[[str], None] | None = None) -> None:
        self._store, self._on_change = store, on_change
        self.scratch = Scratch(store.settings)
        self._broker: Broker | None = None
        if url := store.settings.broker_url:
            from worker import broker

            self._broker = broker.Broker(url)
        runs_jobs = on_change is None or self._broker is None
        self._supervisor = Supervisor(store, self.scratch.name, TaskObserver()) if runs_jobs else None
        self._sweeper = Sweeper(store, self.scratch)
        store.database.listener = self._on_notification

    def start(self) -> None:
        if supervisor := self._supervisor:
            supervisor.start()
            if self._broker:
                self._broker.on_queued(lambda _: supervisor.wake())
        if self._broker and self._on_change:
            self._broker.on_changed(self._on_change)
        self._sweeper.start()

    def stop(self) -> None:
        self._sweeper.stop()
        if self._supervisor:
            self._supervisor.stop()
        self.scratch.close()

    def _on_notification(self, notification: Notification) -> None:
        if isinstance(notification, TasksQueued):
            self.queued(notification.job_id)
        elif isinstance(notification, JobEnded):
            self.changed(notification.job_id)

    def queued(self, job_id: str) -> None:
        if self._supervisor:
            self._supervisor.wake()
        if self._broker:
            self._broker.queued(job_id)

    def changed(self, job_id: str) -> None:
        if self._on_change:
            self._on_change(job_id)
        if self._broker:
            self._broker.changed(job_id)

    @property
    def has_runners(self) -> bool:
        """Whether they are ready, if it runs jobs at all."""
        return self._supervisor is None or self._supervisor.ready.is_set()

    def checks(self) -> dict[str, Callable[[], None]]:
        """What must answer for this process to be of use. Each raises a `Problem` where it does not."""
        queue = {"broker": self._broker.check} if self._broker else {"workers": self._check_runners}
        return {"database": self._store.check_database, "storage": self._store.blobs.check} | queue

    def _check_runners(self) -> None:
        if not self.has_runners:
            raise Problem("unavailable", "The workers are starting. The first time, they compile for up to a minute.")


Node = ServiceNode
