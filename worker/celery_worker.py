"""Runs jobs inside a Celery worker.

Celery consumes the queues, answers remote control and sends heartbeats and events. Its pool is the supervisor's
runners, which can be measured and killed one at a time. A message is taken only when a core is free. Which task it
stands for is known only after the claim, so that is when the task is shown to `inspect active`, events and Flower.
"""

import os
import signal
import socket
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from celery import Celery, bootsteps, signals
from celery.concurrency.base import BasePool
from celery.worker import state
from celery.worker.request import Request
from kombu import Message

from store.failures import SetupError
from store.leases import Claim
from store.lifecycle import COMBINE, START
from store.settings import Settings
from store.startup import open_store
from worker import logs
from worker.broker import TASK_NAME, create_celery
from worker.logs import log
from worker.messages import Claimed
from worker.node import ServiceNode
from worker.processes import start_fork_server
from worker.supervisor import TaskMessage, TaskObserver
from worker.wakeup import WakeupSocket

EVENT_SECONDS = 0.2
"""Task events are sent in batches this far apart, which keeps them out of a small job's round trip."""
MAX_UNSENT_EVENTS = 10_000


def create_app(settings: Settings) -> Celery:
    """The Celery application of a worker, and of the tools that inspect one."""
    app = create_celery(settings)
    app.estimand_settings = settings
    app.conf.update(
        worker_pool=RunnerPool,
        worker_concurrency=settings.concurrency,
        worker_send_task_events=True,
        worker_redirect_stdouts=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
    )
    app.steps["consumer"].add(RunnerFeed)

    @app.task(name=TASK_NAME, shared=False, Strategy=f"{__name__}:message_handler")
    def run_task(job_id: str, method: str) -> None:
        raise NotImplementedError("This task runs only through estimand's own pool.")

    return app


def work(settings: Settings, queues: Sequence[str], name: str | None) -> int:
    """Run a worker until it is told to stop. Returns its exit code."""
    hostname = name or f"estimand-{os.getpid()}"
    app = create_app(settings)
    app.set_default()  # Celery looks the task up there.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: _stop_worker(0))
    # Celery's `Worker` would add a banner and messages of its own to the JSON log.
    worker = app.WorkController(
        hostname=hostname if "@" in hostname else f"{hostname}@{socket.gethostname()}",
        queues=list(queues),
        without_gossip=True,
        without_mingle=True,
    )
    worker.start()
    return worker.exitcode or 0


def _stop_worker(exit_code: int) -> None:
    """Celery's event loop checks this each time it wakes. Any thread or signal handler may call it."""
    state.should_stop = exit_code


@signals.worker_init.connect
def _use_runners(sender: Any, **_: Any) -> None:
    """No other pool can run jobs, so Celery's `--pool` option is overruled."""
    if hasattr(sender.app, "estimand_settings") and sender.pool_cls is not RunnerPool:
        print("estimand runs jobs in its own pool of processes, so --pool has no effect.", file=sys.stderr)
        sender.pool_cls = RunnerPool


@signals.setup_logging.connect
def _keep_own_logging(**_: Any) -> None:
    """Connecting to this signal stops Celery from configuring the logs."""


class RunnerPool(BasePool):
    def __init__(self, limit: int, *, app: Celery, initargs: tuple[Celery, str], **options: Any) -> None:
        super().__init__(limit, app=app, **options)
        settings, hostname = app.estimand_settings.model_copy(update={"concurrency": limit}), initargs[1]
        logs.configure(settings.log_level)
        self.reporter = TaskReporter(app, hostname)
        try:
            start_fork_server(settings.data_dir, also=__name__)
            self.node = ServiceNode(open_store(settings), name=hostname, observer=self.reporter)
        except SetupError as error:
            sys.exit(str(error))
        assert self.node.supervisor
        self.supervisor = self.node.supervisor
        self._stopped = False

    def on_start(self) -> None:
        self.node.start()
        threading.Thread(target=self._report_readiness, name="readiness", daemon=True).start()

    def on_stop(self) -> None:
        if not self._stopped:
            self._stopped = True
            self.node.stop()
            log.info("stopped")

    on_terminate = on_stop

    def _report_readiness(self) -> None:
        try:
            self.node.wait_until_ready()
            log.info("ready", concurrency=self.limit, queues=sorted(self.reporter.queues()))
        except SetupError as error:
            print(error, file=sys.stderr)
            _stop_worker(1)


def message_handler(task: Any, app: Celery, consumer: Any, **_: Any) -> Callable[..., None]:
    """The task's Celery strategy: what the worker does with each of its messages."""

    def handle(message: Message, *_: Any) -> None:
        message.ack()
        names = message.payload[1]
        queue = message.delivery_info["routing_key"]
        consumer.pool.supervisor.deliver(TaskMessage(message.headers["id"], names["job_id"], names["method"], queue))

    return handle


class RunnerFeed(bootsteps.StartStopStep):
    """Connects the pool to each new connection to Redis: it limits consumption to free cores, and sends the events."""

    requires = ("celery.worker.consumer.tasks:Tasks",)
    _timer: Any = None

    def start(self, consumer: Any) -> None:
        pool, channel = consumer.pool, consumer.task_consumer.channel
        # The answer to a pop that is already under way must be read in any case. The supervisor passes it on.
        channel.qos.can_consume = lambda: bool(channel._in_poll) or pool.supervisor.has_capacity()
        self._timer = consumer.timer.call_repeatedly(EVENT_SECONDS, pool.reporter.send_events, (consumer,))

    def register_with_event_loop(self, consumer: Any, hub: Any) -> None:
        wakeup = consumer.pool.reporter.wakeup
        hub.add_reader(wakeup.fileno(), wakeup.clear)

    def stop(self, consumer: Any) -> None:
        if self._timer:
            self._timer.cancel()


class RunningTask(Request):
    """A claimed task, as Celery's remote control sees it. Only estimand's own routes can stop its job."""

    def terminate(self, *_: Any, **__: Any) -> None:
        log.warning("revoke_ignored", job_id=self.kwargs["job_id"], remedy="POST /v1/jobs/{id}/cancel")

    def cancel(self, *_: Any, **__: Any) -> None:
        """Celery calls this in a cold shutdown. Stopping the pool then returns the task to its queue."""


class TaskReporter(TaskObserver):
    """Shows the supervisor's tasks to Celery."""

    def __init__(self, app: Celery, hostname: str) -> None:
        self._app, self._hostname = app, hostname
        self._running: dict[Claim, RunningTask] = {}
        self._events: deque[tuple[str, dict[str, Any]]] = deque(maxlen=MAX_UNSENT_EVENTS)
        self.wakeup = WakeupSocket()
        """Makes Celery's event loop ask again whether it may take a message."""

    def queues(self) -> frozenset[str]:
        return frozenset(self._app.amqp.queues.consume_from)

    def task_started(self, task: Claimed, message_id: str | None, pid: int) -> None:
        number = task.claim.number
        step = {START: "start", COMBINE: "combine"}.get(number, f"part {number}")
        names = {"job_id": task.claim.job_id, "method": task.method, "step": step}
        headers = {"id": message_id or str(uuid.uuid4()), "task": TASK_NAME, "argsrepr": "()", "kwargsrepr": str(names)}
        message = Message(headers=headers, delivery_info={"exchange": "", "routing_key": task.queue})
        request = RunningTask(message, body=((), names, {}), decoded=True, app=self._app, hostname=self._hostname)
        request.on_accepted(pid, time.monotonic())
        self._running[task.claim] = request
        retries = task.claim.attempt - 1
        self._add_event("task-received", request, name=TASK_NAME, args="()", kwargs=str(names), retries=retries)
        self._add_event("task-started", request, routing_key=task.queue)

    def task_finished(self, claim: Claim, outcome: str) -> None:
        request = self._running.pop(claim)
        state.task_ready(request)
        if outcome == "succeeded":
            self._add_event("task-succeeded", request, result="None", runtime=time.time() - request.time_start)
        elif outcome == "interrupted":
            self._add_event("task-revoked", request, terminated=True, signum=int(signal.SIGKILL), expired=False)
        else:
            self._add_event("task-failed", request, exception=outcome, traceback="")

    def capacity_freed(self) -> None:
        self.wakeup.set()

    def send_events(self, consumer: Any) -> None:
        """Call from Celery's event loop."""
        while self._events and consumer.event_dispatcher:
            kind, fields = self._events.popleft()
            consumer.event_dispatcher.send(kind, **fields)

    def _add_event(self, kind: str, request: RunningTask, **fields: Any) -> None:
        self._events.append((kind, {"uuid": request.id, "timestamp": time.time()} | fields))
